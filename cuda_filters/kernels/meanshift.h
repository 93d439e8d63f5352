// Mean shift in the joint space of position and spectrum (Comaniciu and Meer 2002), with flat kernels.
// An item is a pixel, which climbs to its mode alone. All sums are integers, so devices agree exactly.
#pragma once
#include "lanes.h"

namespace cf {

constexpr int SPECTRUM = 8;

// The sum of squared differences. Values lie in 0..16000, so it fits.
CF_FN i32 spectral_distance(const i16* a, const i16* b) {
#if !CF_GPU && defined(__SSE2__)
  const __m128i apart = _mm_sub_epi16(_mm_loadu_si128((const __m128i*)a), _mm_loadu_si128((const __m128i*)b));
  __m128i sums = _mm_madd_epi16(apart, apart);
  sums = _mm_add_epi32(sums, _mm_shuffle_epi32(sums, 0x4e));
  return _mm_cvtsi128_si32(_mm_add_epi32(sums, _mm_shuffle_epi32(sums, 0xb1)));
#else
  i32 sum = 0;
  CF_UNROLL
  for (int band = 0; band < SPECTRUM; ++band) sum += (a[band] - b[band]) * (a[band] - b[band]);
  return sum;
#endif
}

// `image` and `modes` are (rows, cols, SPECTRUM); a pixel whose first value is negative is missing.
// `widths[k]` is half the width of the disc in its row k, of 2 * radius + 1. A pixel stops when nothing
// moves, after `rounds`, or before it would stray over `reach` rows or columns from home.
CF_FN void mean_shift(Span span, const i16* image, const i32* widths, i16* modes, i64 rows, i64 cols, i64 radius,
                      i64 range_squared, i64 reach, i64 rounds) {
  for (i64 p = span.begin; p < span.end; ++p) {
    const i64 home_row = p / cols, home_col = p - home_row * cols;
    i64 row = home_row, col = home_col;
    i16 centre[SPECTRUM];
    CF_UNROLL
    for (int band = 0; band < SPECTRUM; ++band) centre[band] = image[p * SPECTRUM + band];
    for (i64 round = 0; round < rounds && centre[0] >= 0; ++round) {
      // Sums of differences from the centre, each within the range, fit 16 bits in a row of the disc.
      i32 sums[SPECTRUM] = {}, count = 0, down = 0, across = 0;
      for (i64 r = row < radius ? 0 : row - radius; r < least(row + radius + 1, rows); ++r) {
        const i64 width = widths[r - row + radius];
        const i32 before = count;
        i16 line[SPECTRUM] = {};
        for (i64 c = col < width ? 0 : col - width; c < least(col + width + 1, cols); ++c) {
          const i16* other = image + (r * cols + c) * SPECTRUM;
          const i32 near = -(i32)((spectral_distance(other, centre) <= range_squared) & (other[0] >= 0));
          for (int band = 0; band < SPECTRUM; ++band) line[band] += (i16)(other[band] - centre[band]) & (i16)near;
          across += (i32)(c - col + radius) & near;
          count -= near;
        }
        CF_UNROLL
        for (int band = 0; band < SPECTRUM; ++band) sums[band] += line[band];
        down += (count - before) * (i32)(r - row + radius);
      }
      if (!count) break;
      const i64 next_row = row - radius + (2 * down + count) / (2 * count);
      const i64 next_col = col - radius + (2 * across + count) / (2 * count);
      if (next_row > home_row + reach || next_row < home_row - reach) break;
      if (next_col > home_col + reach || next_col < home_col - reach) break;
      bool moved = next_row != row || next_col != col;
      row = next_row, col = next_col;
      CF_UNROLL
      for (int band = 0; band < SPECTRUM; ++band) {
        const i16 mean = (i16)((2 * (sums[band] + count * centre[band]) + count) / (2 * count));
        moved |= mean != centre[band];
        centre[band] = mean;
      }
      if (!moved) break;
    }
    CF_UNROLL
    for (int band = 0; band < SPECTRUM; ++band) modes[p * SPECTRUM + band] = centre[band];
  }
}
CF_KERNEL(mean_shift)

}  // namespace cf
