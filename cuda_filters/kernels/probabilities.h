// Class probabilities, as a plane for each class. An item is a pixel.
#pragma once
#include "floats.h"

namespace cf {

// Less than this counts as 0, since a GPU flushes the smallest floats and a CPU does not.
constexpr float NEGLIGIBLE = 1e-20f;
// A calibration curve has a point for each value of a float's upper bits, from 0 to just past 1.
constexpr int CURVE_SHIFT = 16;
constexpr int CURVE_POINTS = 16258;

// Weighs each class, brings the sum to `share`, and adds the result to the planes `places` of the total.
// The source is a window of the total, and only the pixels that are `wanted` are added.
// Each class of the source adds at least `lowest`.
CF_FN void add_probabilities(Span span, const float* source, const u8* wanted, const float* weights,
                             const i32* places, float* total, float share, float lowest, i64 classes, i64 pixels,
                             i64 cols, i64 total_pixels, i64 total_cols, i64 corner) {
  for_rows(span, cols, [&](i64 row, i64 first, i64 length) {
    for (i64 col = first; col < first + length; col += FLOAT_LANES) {
      const i64 count = first + length - col, from = row * cols + col;
      const Floats is_wanted = load_floats(wanted + from, count), zero = spread(0);
      Floats sum = zero;
      for (i64 k = 0; k < classes; ++k) sum += weights[k] * load_floats(source + k * pixels + from, count);
      sum = greater(sum, spread(NEGLIGIBLE));
      for (i64 k = 0; k < classes; ++k) {
        const Floats value = weights[k] * load_floats(source + k * pixels + from, count) / sum * share;
        const Floats kept = is_wanted > 0 ? greater(value, spread(lowest)) : zero;
        float* to = total + places[k] * total_pixels + corner + row * total_cols + col;
        store_floats(to, load_floats(to, count) + (kept > NEGLIGIBLE ? kept : zero), count);
      }
    }
  });
}
CF_KERNEL(add_probabilities)

// Powers differ from device to device, so the curve is interpolated in a table instead.
CF_FN float on_curve(const float* curve, float probability) {
  union {
    float real;
    u32 bits;
  } value;
  value.real = probability > NEGLIGIBLE ? (probability < 1 ? probability : 1.0f) : 0.0f;
  const u32 point = value.bits >> CURVE_SHIFT;
  const float between = (float)(i32)(value.bits - (point << CURVE_SHIFT)) * (1.0f / (1 << CURVE_SHIFT));
  return curve[point] + (curve[point + 1] - curve[point]) * between;
}

CF_FN void calibrate(Span span, float* probabilities, const float* curve, i64 classes, i64 pixels) {
  for (i64 p = span.begin; p < span.end; ++p) {
    float sum = 0;
    for (i64 k = 0; k < classes; ++k) {
      float& value = probabilities[k * pixels + p];
      value = on_curve(curve, value);
      sum += value;
    }
    for (i64 k = 0; k < classes; ++k) probabilities[k * pixels + p] /= sum > NEGLIGIBLE ? sum : 1.0f;
  }
}
CF_KERNEL(calibrate)

// A tie goes to the first class.
CF_FN void most_probable(Span span, const float* probabilities, u16* winners, float* highest, i64 classes,
                         i64 pixels) {
  for (i64 p = span.begin; p < span.end; p += FLOAT_LANES) {
    const i64 count = span.end - p;
    Floats best = load_floats(probabilities + p, count), winner = spread(0);
    for (i64 k = 1; k < classes; ++k) {
      const Floats value = load_floats(probabilities + k * pixels + p, count);
      winner = value > best ? spread((float)k) : winner;
      best = greater(value, best);
    }
    store_floats(winners + p, winner, count);
    store_floats(highest + p, best, count);
  }
}
CF_KERNEL(most_probable)

// Here an item is one class of one pixel.
CF_FN void to_percent(Span span, const float* probabilities, u8* percent) {
  for (i64 p = span.begin; p < span.end; p += FLOAT_LANES) {
    const Floats value = clip(load_floats(probabilities + p, span.end - p), 0, 1);
    store_floats(percent + p, to_stored(value * 100.0f), span.end - p);
  }
}
CF_KERNEL(to_percent)

}  // namespace cf
