#include "incidence.h"

extern "C" __global__ void restless_mode(i64 items, const u8* cube, u8* out, i64 years, i64 pixels, i64 max_changes) {
  CF_PACKED(restless_mode, cube, out, years, pixels, max_changes);
}

extern "C" __global__ void flag_small_years(i64 items, const u8* cube, const u8* mode, u8* flags, i64 years, i64 rows,
    i64 cols, i64 min_pixels, i64 diagonal) {
  CF_EACH(flag_small_years, cube, mode, flags, years, rows, cols, min_pixels, diagonal);
}

extern "C" __global__ void settle_flagged(i64 items, u8* cube, const u8* mode, const u8* flags, i64 years, i64 pixels) {
  CF_EACH(settle_flagged, cube, mode, flags, years, pixels);
}
