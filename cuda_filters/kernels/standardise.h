// From stored features to a model's input: physical values, with gaps filled, in standard deviations
// from the mean. An item is a pixel of the batch, which is laid out (pixels, bands).
#pragma once
#include "missing.h"

namespace cf {

// A row of `scaling`. The last three hold float values.
struct BandScaling { double scale, offset, fill, mean, deviation; };

template <class T>
CF_FN void standardise(Span span, const T* features, const double* scaling, float* batch, i64 bands, i64 pixels,
                       i64 first, float limit) {
  for (i64 b = 0; b < bands; ++b) {
    const BandScaling band = ((const BandScaling*)scaling)[b];
    const T* plane = features + b * pixels + first;
    for (i64 p = span.begin; p < span.end; ++p) {
      const T stored = plane[p];
      const float physical = (float)(is_missing(stored, stored) ? band.fill : stored * band.scale + band.offset);
      const float value = (physical - (float)band.mean) / (float)band.deviation;
      batch[p * bands + b] = value < -limit ? -limit : value > limit ? limit : value;
    }
  }
}

CF_FN void standardise_int16(Span span, const i16* features, const double* scaling, float* batch, i64 bands,
                             i64 pixels, i64 first, float limit) {
  standardise(span, features, scaling, batch, bands, pixels, first, limit);
}
CF_KERNEL(standardise_int16)

CF_FN void standardise_float32(Span span, const float* features, const double* scaling, float* batch, i64 bands,
                               i64 pixels, i64 first, float limit) {
  standardise(span, features, scaling, batch, bands, pixels, first, limit);
}
CF_KERNEL(standardise_float32)

}  // namespace cf
