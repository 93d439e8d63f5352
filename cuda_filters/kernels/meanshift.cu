#include "meanshift.h"

extern "C" __global__ void mean_shift(i64 items, const i16* image, const i32* widths, i16* modes, i64 rows, i64 cols,
    i64 radius, i64 range_squared, i64 reach, i64 rounds) {
  CF_EACH(mean_shift, image, widths, modes, rows, cols, radius, range_squared, reach, rounds);
}
