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

// Grey-level co-occurrence in each 3 x 3 window: contrast and correlation, as means over the four
// directions that have a pair of pixels with values. `levels` has a frame one pixel wide around the
// output. A symmetric matrix's moments are sums over its pairs, so no matrix is built; the sums stay
// below 2^24, and so are exact.
CF_FN void cooccurrence(Span span, const u8* levels, i16* contrast, i16* correlation, i64 cols, float contrast_steps,
                        float correlation_steps) {
  for_rows(span, cols, [&](i64 row, i64 first, i64 length) {
    for (i64 col = first; col < first + length; col += FLOAT_LANES) {
      const i64 count = first + length - col;
      Floats window[9];
      CF_UNROLL
      for (int i = 0; i < 9; ++i) window[i] = load_floats(levels + (row + i / 3) * (cols + 2) + col + i % 3, count);
      Floats contrasts = spread(0), correlations = spread(0), directions = spread(0);
      CF_UNROLL
      for (int direction = 0; direction < 4; ++direction) {
        const int down = direction > 0, across = direction ? direction - 2 : 1;
        Floats cells = spread(0), sum = spread(0), squares = spread(0), products = spread(0);
        CF_UNROLL
        for (int i = 0; i < 9; ++i) {
          if (i / 3 + down > 2 || i % 3 + across < 0 || i % 3 + across > 2) continue;
          const Floats other = window[i + 3 * down + across], paired = lesser(window[i] * other, spread(1));
          const Floats a = window[i] * paired, b = other * paired;
          cells += 2 * paired, sum += a + b, squares += a * a + b * b, products += 2 * a * b;
        }
        const Floats variance = cells * squares - sum * sum, present = lesser(cells, spread(1));
        contrasts += 2 * (squares - products) / greater(cells, spread(1));
        correlations += variance > 0 ? (cells * products - sum * sum) / variance : present;
        directions += present;
      }
      const Floats divisor = window[4] * directions > 0 ? directions : spread(not_a_number());
      store_floats(contrast + row * cols + col, to_stored(contrasts / divisor * contrast_steps), count);
      store_floats(correlation + row * cols + col, to_stored(correlations / divisor * correlation_steps), count);
    }
  });
}
CF_KERNEL(cooccurrence)

}  // namespace cf
