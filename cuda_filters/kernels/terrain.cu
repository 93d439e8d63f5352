#include "terrain.h"

extern "C" __global__ void slope(i64 items, const float* heights, const float* spacing, const float* limits, i16* out,
                                 i64 cols) {
  CF_EACH(slope, heights, spacing, limits, out, cols);
}

extern "C" __global__ void gradient(i64 items, const float* heights, const float* spacing, float* across, float* down,
                                    i64 cols) {
  CF_EACH(gradient, heights, spacing, across, down, cols);
}
