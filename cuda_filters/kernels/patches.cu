#include "patches.h"

extern "C" __global__ void frame_planes(i64 items, const u8* planes, u8* frame, i64 rows, i64 cols) {
  CF_PACKED(frame_planes, planes, frame, rows, cols);
}

extern "C" __global__ void seed_patches(i64 items, const u8* frame, u8* large, i64 cols, i64 min_pixels, i64 diagonal)
    {
  CF_PACKED(seed_patches, frame, large, cols, min_pixels, diagonal);
}

extern "C" __global__ void grow_patches(i64 items, const u8* frame, const u8* large, u8* grown, i64 cols,
    i64 diagonal) {
  CF_PACKED(grow_patches, frame, large, grown, cols, diagonal);
}

extern "C" __global__ void link_patches(i64 items, const u8* frame, u8* large, i32* parent, i32* size, i64 cols,
    i64 min_pixels, i64 diagonal, i64 phase) {
  CF_PACKED(link_patches, frame, large, parent, size, cols, min_pixels, diagonal, phase);
}

extern "C" __global__ void absorb_small(i64 items, const u8* frame, const u8* large, u8* out, i64 rows, i64 cols) {
  CF_PACKED(absorb_small, frame, large, out, rows, cols);
}

extern "C" __global__ void replace_small(i64 items, const u8* frame, const u8* large, const u8* planes,
    const u8* fallback, u8* out, i64 rows, i64 cols) {
  CF_PACKED(replace_small, frame, large, planes, fallback, out, rows, cols);
}
