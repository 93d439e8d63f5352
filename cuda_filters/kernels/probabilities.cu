#include "probabilities.h"

extern "C" __global__ void add_probabilities(i64 items, const float* source, const u8* wanted, const float* weights,
    const i32* places, float* total, float share, float lowest, i64 classes, i64 pixels, i64 cols, i64 total_pixels,
    i64 total_cols, i64 corner) {
  CF_EACH(add_probabilities, source, wanted, weights, places, total, share, lowest, classes, pixels, cols,
          total_pixels, total_cols, corner);
}

extern "C" __global__ void calibrate(i64 items, float* probabilities, const float* curve, i64 classes, i64 pixels) {
  CF_EACH(calibrate, probabilities, curve, classes, pixels);
}

extern "C" __global__ void most_probable(i64 items, const float* probabilities, u16* winners, float* highest,
    i64 classes, i64 pixels) {
  CF_EACH(most_probable, probabilities, winners, highest, classes, pixels);
}

extern "C" __global__ void to_percent(i64 items, const float* probabilities, u8* percent) {
  CF_EACH(to_percent, probabilities, percent);
}
