#include "neighbourhood.h"

extern "C" __global__ void blur(i64 items, const float* source, const float* weights, float* out, i64 cols,
    i64 source_rows, i64 source_cols, i64 top, i64 left, i64 radius, i64 is_down) {
  CF_EACH(blur, source, weights, out, cols, source_rows, source_cols, top, left, radius, is_down);
}

extern "C" __global__ void start_moments_int16(i64 items, const i16* band, const double* scaling, float* moments,
    float* physical, i64 pixels) {
  CF_EACH(start_moments_int16, band, scaling, moments, physical, pixels);
}

extern "C" __global__ void start_moments_float32(i64 items, const float* band, const double* scaling, float* moments,
    float* physical, i64 pixels) {
  CF_EACH(start_moments_float32, band, scaling, moments, physical, pixels);
}

extern "C" __global__ void pool_moments(i64 items, const float* source, float* out, i64 pixels, i64 cols,
    i64 source_rows, i64 source_cols, i64 top, i64 left, i64 radius, i64 is_down) {
  CF_EACH(pool_moments, source, out, pixels, cols, source_rows, source_cols, top, left, radius, is_down);
}

extern "C" __global__ void finish_moments(i64 items, const float* moments, float* mean, float* deviation, i64 pixels) {
  CF_EACH(finish_moments, moments, mean, deviation, pixels);
}
