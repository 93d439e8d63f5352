// Texture of a stored band, on grey levels that are fixed steps of reflectance.
#pragma once
#include "floats.h"

namespace cf {

// Grey levels count from 1, because 0 marks a pixel with no value.
CF_FN void grey_levels(Span span, const i16* band, u8* levels, i64 step) {
  for (i64 p = span.begin; p < span.end; ++p) {
    const i32 level = band[p] < 0 ? 1 : band[p] / (i32)step + 1;
    levels[p] = band[p] == (i16)FEATURE_NODATA ? 0 : (u8)least(level, 255);
  }
}
CF_KERNEL(grey_levels)

constexpr int ENTROPY_RADIUS = 5;

// Shannon entropy of the pixels with a value in each 11 x 11 window, in thousandths of a bit. A
// histogram slides along the span. `terms[n]` is n log2(n) thousandths in units of 2^-24: integers
// add up the same wherever a span starts.
CF_FN void entropy(Span span, const u8* levels, const i64* terms, i16* out, i64 rows, i64 cols) {
  for_rows(span, cols, [&](i64 row, i64 col, i64 count) {
    const i64 top = row < ENTROPY_RADIUS ? 0 : row - ENTROPY_RADIUS, bottom = least(row + ENTROPY_RADIUS + 1, rows);
    u8 histogram[256] = {};
    i64 sum = 0;
    int total = 0;
    auto slide = [&](i64 column, int change) {
      if (column < 0 || column >= cols) return;
      for (i64 r = top; r < bottom; ++r) {
        const u8 level = levels[r * cols + column];
        const int before = histogram[level];
        histogram[level] = (u8)(before + change);
        sum += terms[before + change] - terms[before];
      }
      total += change * (int)(bottom - top);
    };
    for (i64 c = col - ENTROPY_RADIUS; c < col + ENTROPY_RADIUS; ++c) slide(c, 1);
    for (i64 c = col; c < col + count; ++c) {
      slide(c + ENTROPY_RADIUS, 1);
      i16 value = (i16)FEATURE_NODATA;
      if (levels[row * cols + c]) {
        const int present = total - histogram[0];
        const i64 halves = (terms[present] - sum + terms[histogram[0]]) >> 23;
        value = (i16)(((i32)halves / present + 1) / 2);
      }
      out[row * cols + c] = value;
      slide(c - ENTROPY_RADIUS, -1);
    }
  });
}
CF_KERNEL(entropy)

}  // namespace cf
