// Sums over a pixel's neighbours, first along the rows and then down the columns. An item is a pixel of the result.
// The neighbours are always added in one order, and those beyond the array add nothing, so tiles leave no seams.
#pragma once
#include "floats.h"
#include "missing.h"

namespace cf {

// The pixels of a row whose sums are kept in registers at once.
constexpr int RUN = CF_GPU ? 1 : 64;

// Where the result lies in the source, and the direction of the sum.
struct Sweep {
  i64 source_rows, source_cols, top, left, radius, is_down;

  // Calls body(tap, at, begin, end) for each neighbour: pixels begin to end of the run have it at `at + pixel`.
  template <class Body>
  CF_FN void for_taps(i64 row, i64 col, i64 count, Body body) const {
    for (i64 tap = 0; tap <= 2 * radius; ++tap) {
      const i64 y = top + row + (is_down ? tap - radius : 0), x = left + col + (is_down ? 0 : tap - radius);
      if (y >= 0 && y < source_rows) body(tap, y * source_cols + x, x < 0 ? -x : 0, least(count, source_cols - x));
    }
  }
};

template <class Body>
CF_FN void for_runs(Span span, i64 cols, Body body) {
  for_rows(span, cols, [&](i64 row, i64 first, i64 count) {
    for (i64 done = 0; done < count; done += RUN) body(row, first + done, least(RUN, count - done));
  });
}

CF_FN void blur(Span span, const float* source, const float* weights, float* out, i64 cols, i64 source_rows,
                i64 source_cols, i64 top, i64 left, i64 radius, i64 is_down) {
  const Sweep sweep{source_rows, source_cols, top, left, radius, is_down};
  for_runs(span, cols, [&](i64 row, i64 col, i64 count) {
    float sum[RUN] = {};
    sweep.for_taps(row, col, count, [&](i64 tap, i64 at, i64 begin, i64 end) {
      for (i64 p = begin; p < end; ++p) sum[p] += weights[tap] * source[at + p];
    });
    for (i64 p = 0; p < count; ++p) out[row * cols + col + p] = sum[p];
  });
}
CF_KERNEL(blur)

// Moments are three planes: how many values there are, their mean, and the sum of their squared deviations.
// These are the moments of single pixels. `scaling` holds the scale and offset that give a physical value.
template <class T>
CF_FN void start_moments(Span span, const T* band, const double* scaling, float* moments, float* physical,
                         i64 pixels) {
  for (i64 p = span.begin; p < span.end; ++p) {
    const bool missing = is_missing(band[p], band[p]);
    const float value = (float)(band[p] * scaling[0] + scaling[1]);
    moments[p] = missing ? 0.0f : 1.0f;
    moments[pixels + p] = missing ? 0.0f : value;
    moments[2 * pixels + p] = 0;
    physical[p] = missing ? not_a_number() : value;
  }
}

CF_FN void start_moments_int16(Span span, const i16* band, const double* scaling, float* moments, float* physical,
                               i64 pixels) {
  start_moments(span, band, scaling, moments, physical, pixels);
}
CF_KERNEL(start_moments_int16)

CF_FN void start_moments_float32(Span span, const float* band, const double* scaling, float* moments, float* physical,
                                 i64 pixels) {
  start_moments(span, band, scaling, moments, physical, pixels);
}
CF_KERNEL(start_moments_float32)

// Deviations are taken from the pooled mean in a second pass, since a sum of plain squares would lose its digits.
CF_FN void pool_moments(Span span, const float* source, float* out, i64 pixels, i64 cols, i64 source_rows,
                        i64 source_cols, i64 top, i64 left, i64 radius, i64 is_down) {
  const Sweep sweep{source_rows, source_cols, top, left, radius, is_down};
  const float *counts = source, *means = counts + source_rows * source_cols;
  const float* squares = means + source_rows * source_cols;
  for_runs(span, cols, [&](i64 row, i64 col, i64 count) {
    float number[RUN] = {}, mean[RUN] = {}, square[RUN] = {};
    sweep.for_taps(row, col, count, [&](i64, i64 at, i64 begin, i64 end) {
      for (i64 p = begin; p < end; ++p) {
        number[p] += counts[at + p];
        mean[p] += counts[at + p] * means[at + p];
      }
    });
    for (i64 p = 0; p < count; ++p) mean[p] /= number[p] < 1 ? 1.0f : number[p];
    sweep.for_taps(row, col, count, [&](i64, i64 at, i64 begin, i64 end) {
      for (i64 p = begin; p < end; ++p) {
        const float deviation = means[at + p] - mean[p];
        square[p] += squares[at + p] + counts[at + p] * deviation * deviation;
      }
    });
    float* first = out + row * cols + col;
    for (i64 p = 0; p < count; ++p) first[p] = number[p];
    for (i64 p = 0; p < count; ++p) first[pixels + p] = mean[p];
    for (i64 p = 0; p < count; ++p) first[2 * pixels + p] = square[p];
  });
}
CF_KERNEL(pool_moments)

CF_FN void finish_moments(Span span, const float* moments, float* mean, float* deviation, i64 pixels) {
  for (i64 p = span.begin; p < span.end; p += FLOAT_LANES) {
    const i64 count = span.end - p;
    const Floats number = load_floats(moments + p, count), nothing = spread(not_a_number());
    const Floats variance = load_floats(moments + 2 * pixels + p, count) / greater(number, spread(1));
    store_floats(mean + p, number > 0 ? load_floats(moments + pixels + p, count) : nothing, count);
    store_floats(deviation + p, number > 0 ? square_root(variance) : nothing, count);
  }
}
CF_KERNEL(finish_moments)

}  // namespace cf
