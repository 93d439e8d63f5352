// Slope from a pixel's four neighbours. An item is a pixel.
#pragma once
#include "floats.h"

namespace cf {

constexpr int SLOPE_LIMITS = 1 << 14;

// The rise over one pixel. Beside a missing height (NaN), the other side alone tells it.
CF_FN float rise(float before, float here, float after) {
  return before != before ? after - here : after != after ? here - before : (after - before) * 0.5f;
}

// `heights` has a frame one pixel wide around the output; `spacing` holds each row's pixel width and height.
// The gradient is the rise per unit of distance, along the row and down the column.
struct Gradient {
  float across, down;
};

CF_FN Gradient gradient_at(const float* here, const float* spacing, i64 row, i64 cols) {
  return {rise(here[-1], *here, here[1]) / spacing[2 * row],
          rise(here[-cols - 2], *here, here[cols + 2]) / spacing[2 * row + 1]};
}

CF_FN void gradient(Span span, const float* heights, const float* spacing, float* across, float* down, i64 cols) {
  for_rows(span, cols, [&](i64 row, i64 first, i64 count) {
    for (i64 col = first; col < first + count; ++col) {
      const Gradient found = gradient_at(heights + (row + 1) * (cols + 2) + col + 1, spacing, row, cols);
      across[row * cols + col] = found.across;
      down[row * cols + col] = found.down;
    }
  });
}
CF_KERNEL(gradient)

// Arc tangents differ from device to device, so the stored angle is looked up instead:
// `limits[k]` is the squared gradient from which it rounds to more than k.
CF_FN void slope(Span span, const float* heights, const float* spacing, const float* limits, i16* out, i64 cols) {
  for_rows(span, cols, [&](i64 row, i64 first, i64 count) {
    for (i64 col = first; col < first + count; ++col) {
      const float* here = heights + (row + 1) * (cols + 2) + col + 1;
      const Gradient found = gradient_at(here, spacing, row, cols);
      const float squared = found.across * found.across + found.down * found.down;
      int steps = 0;
      CF_UNROLL
      for (int half = SLOPE_LIMITS / 2; half; half /= 2) steps += half * (limits[steps + half - 1] <= squared);
      out[row * cols + col] = *here == *here && squared < infinity() ? (i16)steps : (i16)FEATURE_NODATA;
    }
  });
}
CF_KERNEL(slope)

}  // namespace cf
