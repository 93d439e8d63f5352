#include "morphology.h"

extern "C" __global__ void slide(i64 items, const u8* values, u8* out, i64 stride, i64 size, i64 greatest) {
  CF_PACKED(slide, values, out, stride, size, greatest);
}

extern "C" __global__ void adopt_nearest(i64 items, const u8* candidates, const u8* safe, const u8* voters,
    u8* adopted, u8* progress, i64 rows, i64 cols, i64 reach, i64 diagonal) {
  CF_PACKED(adopt_nearest, candidates, safe, voters, adopted, progress, rows, cols, reach, diagonal);
}

extern "C" __global__ void overlay(i64 items, const u8* top, const u8* below, u8* out) {
  CF_PACKED(overlay, top, below, out);
}
