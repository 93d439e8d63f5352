#include "texture.h"

extern "C" __global__ void grey_levels(i64 items, const i16* band, u8* levels, i64 step) {
  CF_EACH(grey_levels, band, levels, step);
}

extern "C" __global__ void entropy(i64 items, const u8* levels, const i64* terms, i16* out, i64 rows, i64 cols) {
  CF_SPANS(16, entropy, levels, terms, out, rows, cols);
}

extern "C" __global__ void cooccurrence(i64 items, const u8* levels, i16* contrast, i16* correlation, i64 cols,
                                        float contrast_steps, float correlation_steps) {
  CF_EACH(cooccurrence, levels, contrast, correlation, cols, contrast_steps, correlation_steps);
}
