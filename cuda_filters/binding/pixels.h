// Steps of reading scenes, which run only on the host and would each take NumPy several passes.
#pragma once
#include <algorithm>
#include <cmath>
#include <vector>

#include "../kernels/floats.h"

namespace cf {

// TIFF's predictor 2 stores each sample as its difference from the one to its left.
template <class T>
void undo_differences(T* row, i64 cols) {
  i64 col = 1;
#if defined(__SSE2__)
  if constexpr (sizeof(T) == 2) {
    __m128i carried = _mm_setzero_si128();
    for (col = 0; col + 8 <= cols; col += 8) {
      __m128i sums = _mm_loadu_si128((const __m128i*)(row + col));
      sums = _mm_add_epi16(sums, _mm_slli_epi64(sums, 16));
      sums = _mm_add_epi16(sums, _mm_slli_epi64(sums, 32));
      sums = _mm_add_epi16(sums, _mm_slli_si128(_mm_shufflelo_epi16(sums, 0xff), 8));
      _mm_storeu_si128((__m128i*)(row + col), _mm_add_epi16(sums, carried));
      carried = _mm_add_epi16(carried, _mm_shuffle_epi32(_mm_shufflehi_epi16(sums, 0xff), 0xff));
    }
    col = std::max<i64>(col, 1);
  }
#endif
  for (T sum = row[col - 1]; col < cols; ++col) row[col] = sum += row[col];
}

// Predictor 3 stores a row of floats as four runs of bytes, the highest first, and takes their differences.
inline void undo_float_differences(u32* row, i64 cols, std::vector<u8>& bytes) {
  bytes.assign((u8*)row, (u8*)(row + cols));
  undo_differences(bytes.data(), 4 * cols);
  const u8* runs = bytes.data();
  for (i64 col = 0; col < cols; ++col)
    row[col] = (u32)runs[col] << 24 | runs[cols + col] << 16 | runs[2 * cols + col] << 8 | runs[3 * cols + col];
}

// Clears `usable` where a number lies outside low to high, or is one of two others.
template <class T>
void drop_invalid(const T* __restrict numbers, u8* __restrict usable, i64 count, T low, T high, T first, T second) {
  for (i64 i = 0; i < count; ++i)
    usable[i] &= (numbers[i] >= low) & (numbers[i] <= high) & (numbers[i] != first) & (numbers[i] != second);
}

// The source pixels along one axis that a box covers. Slivers from rounding are left out.
struct Cover {
  i64 first, end;
  double low, high;
  Cover(double centre, double half, i64 size) : low(centre - half), high(centre + half) {
    first = std::max<i64>((i64)std::floor(low + 1e-4), 0), end = std::min<i64>((i64)std::ceil(high - 1e-4), size);
  }
  float weight(i64 pixel) const { return (float)(std::min<double>(pixel + 1, high) - std::max<double>(pixel, low)); }
};

template <class T>
struct Source {
  const T* values;
  const u8* valid;
  i64 rows, cols;
  // A centre on an edge goes to the later pixel, whichever way rounding leans.
  static i64 pixel(double centre, i64 size) { return centre + 1e-7 >= 0 && centre + 1e-7 < size ? (i64)(centre + 1e-7) : -1; }
};

// The mean of the valid pixels in a box round each centre, weighted by area. It is NaN where the pixel
// under the centre is not valid, so that scenes which abut leave no seam.
template <class T>
void average_boxes(Source<T> source, const double* ys, const double* xs, double half_height, double half_width,
                   float* out, i64 count) {
  for (i64 i = 0; i < count; ++i) {
    const i64 row = source.pixel(ys[i], source.rows), col = source.pixel(xs[i], source.cols);
    out[i] = not_a_number();
    if (row < 0 || col < 0 || !source.valid[row * source.cols + col]) continue;
    const Cover down(ys[i], half_height, source.rows), across(xs[i], half_width, source.cols);
    float sum = 0, area = 0;
    for (i64 r = down.first; r < down.end; ++r)
      for (i64 c = across.first; c < across.end; ++c)
        if (source.valid[r * source.cols + c]) {
          const float weight = down.weight(r) * across.weight(c);
          sum += weight * (float)source.values[r * source.cols + c], area += weight;
        }
    out[i] = sum / area;
  }
}

// The same for grids with parallel axes: whole rows are summed first, which the compiler vectorises.
template <class T>
void average_rows_and_columns(Source<T> source, const double* ys, const double* xs, double half_height,
                              double half_width, float* out, i64 rows, i64 cols) {
  const i64 taps = (i64)std::ceil(2 * half_width) + 1;
  std::vector<i64> firsts(cols), centres(cols);
  std::vector<float> weights(cols * taps), sums(source.cols + taps), areas(source.cols + taps);
  for (i64 col = 0; col < cols; ++col) {
    centres[col] = source.pixel(xs[col], source.cols);
    if (centres[col] < 0) continue;
    const Cover across(xs[col], half_width, source.cols);
    firsts[col] = across.first;
    for (i64 c = across.first; c < across.end; ++c) weights[col * taps + c - across.first] = across.weight(c);
  }
  for (i64 row = 0; row < rows; ++row, out += cols) {
    std::fill(out, out + cols, not_a_number());
    const i64 centre = source.pixel(ys[row], source.rows);
    if (centre < 0) continue;
    std::fill(sums.begin(), sums.end(), 0), std::fill(areas.begin(), areas.end(), 0);
    const Cover down(ys[row], half_height, source.rows);
    for (i64 r = down.first; r < down.end; ++r) {
      const T* __restrict values = source.values + r * source.cols;
      const u8* __restrict valid = source.valid + r * source.cols;
      float *__restrict sum = sums.data(), *__restrict area = areas.data(), weight = down.weight(r);
      for (i64 c = 0, end = source.cols; c < end; ++c)
        sum[c] += weight * valid[c] * (float)values[c], area[c] += weight * valid[c];
    }
    for (i64 col = 0; col < cols; ++col) {
      if (centres[col] < 0 || !source.valid[centre * source.cols + centres[col]]) continue;
      float sum = 0, area = 0;
      for (i64 tap = 0; tap < taps; ++tap) {
        const float weight = weights[col * taps + tap];
        sum += weight * sums[firsts[col] + tap], area += weight * areas[firsts[col] + tap];
      }
      out[col] = sum / area;
    }
  }
}

// The same for boxes of exactly 2 x 2 pixels, rounded to whole numbers: one row of the result from two of the source.
// It clears `usable` in place of giving NaN.
inline void average_pairs(const u16* __restrict values, const u8* __restrict valid, u16* __restrict out,
                          u8* __restrict usable, i64 cols) {
  for (i64 col = 0; col < cols; ++col) {
    const i64 upper = 2 * col, lower = upper + 2 * cols;
    const i32 area = valid[upper] + valid[upper + 1] + valid[lower] + valid[lower + 1];
    const i32 sum = values[upper] * valid[upper] + values[upper + 1] * valid[upper + 1] +
                    values[lower] * valid[lower] + values[lower + 1] * valid[lower + 1];
    out[col] = (u16)(i32)(((float)sum / (float)std::max(area, 1) + 12582912.0f) - 12582912.0f);  // as nearest_whole
    usable[col] &= valid[lower + 1];
  }
}

}  // namespace cf
