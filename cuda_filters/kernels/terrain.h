// Slope from a pixel's four neighbours. An item is a pixel.
#pragma once
#include "floats.h"

namespace cf {

constexpr int SLOPE_LIMITS = 1 << 14;

// The rise over one pixel. Beside a missing height (NaN), the other side alone tells it.
CF_FN float rise(float before, float here, float after) {
  return before != before ? after - here : after != after ? here - before : (after - before) * 0.5f;
}

// `heights` has a frame one pixel wide around the output; `spacing` holds each row's pixel width and
// height. Arc tangents differ from device to device, so the stored angle is looked up instead:
// `limits[k]` is the squared gradient from which it rounds to more than k.
CF_FN void slope(Span span, const float* heights, const float* spacing, const float* limits, i16* out, i64 cols) {
  for_rows(span, cols, [&](i64 row, i64 first, i64 count) {
    for (i64 col = first; col < first + count; ++col) {
      const float* here = heights + (row + 1) * (cols + 2) + col + 1;
      const float across = rise(here[-1], *here, here[1]) / spacing[2 * row];
      const float down = rise(here[-cols - 2], *here, here[cols + 2]) / spacing[2 * row + 1];
      const float squared = across * across + down * down;
      int steps = 0;
      CF_UNROLL
      for (int half = SLOPE_LIMITS / 2; half; half /= 2) steps += half * (limits[steps + half - 1] <= squared);
      out[row * cols + col] = *here == *here && squared < infinity() ? (i16)steps : (i16)FEATURE_NODATA;
    }
  });
}
CF_KERNEL(slope)

}  // namespace cf
