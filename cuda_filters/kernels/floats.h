// Lanes of floats: a vector on the CPU, one pixel on the GPU. Arithmetic and ?: work on both.
// Nothing here may fuse or reorder, because stored values must not depend on the device.
#pragma once
#include "lanes.h"

namespace cf {

// lesser and greater give their second argument if the first is NaN.
#if CF_GPU
constexpr int FLOAT_LANES = 1;
typedef float Floats;
typedef i32 Ints;
CF_FN float infinity() { return __int_as_float(0x7f800000); }
CF_FN float not_a_number() { return __int_as_float(0x7fc00000); }
CF_FN Floats spread(float value) { return value; }
CF_FN Floats square_root(Floats value) { return sqrtf(value); }
CF_FN Floats lesser(Floats a, Floats b) { return a < b ? a : b; }
CF_FN Floats greater(Floats a, Floats b) { return a > b ? a : b; }
CF_FN Ints to_ints(Floats value) { return (i32)value; }
CF_FN Floats to_floats(Ints value) { return (float)value; }
CF_FN Ints bits_of(Floats value) { return __float_as_int(value); }
CF_FN Floats from_bits(Ints value) { return __int_as_float(value); }
CF_FN float first_lane(Floats value) { return value; }
CF_FN bool any_positive(Floats value) { return value > 0; }
template <class T> CF_FN Floats load_floats(const T* from, i64) { return (float)*from; }
template <class T> CF_FN void store_floats(T* to, Floats value, i64) { *to = (T)value; }
CF_FN constexpr i64 workspace_stride() { return WARP; }
#else
constexpr int FLOAT_LANES = LANES / 4;
template <class T> struct Narrow { typedef T type __attribute__((vector_size(FLOAT_LANES * sizeof(T)))); };
typedef Narrow<float>::type Floats;
typedef Narrow<i32>::type Ints;

CF_FN float infinity() { return __builtin_inff(); }
CF_FN float not_a_number() { return __builtin_nanf(""); }
CF_FN Floats spread(float value) { return value - Floats{}; }
CF_FN Floats square_root(Floats value) {
  for (int lane = 0; lane < FLOAT_LANES; ++lane) value[lane] = __builtin_sqrtf(value[lane]);
  return value;
}
#if defined(__AVX512BW__)
CF_FN Floats lesser(Floats a, Floats b) { return _mm512_maskz_min_ps(0xffff, a, b); }
CF_FN Floats greater(Floats a, Floats b) { return _mm512_maskz_max_ps(0xffff, a, b); }
#elif defined(__AVX2__)
CF_FN Floats lesser(Floats a, Floats b) { return _mm256_min_ps(a, b); }
CF_FN Floats greater(Floats a, Floats b) { return _mm256_max_ps(a, b); }
#elif defined(__SSE2__)
CF_FN Floats lesser(Floats a, Floats b) { return _mm_min_ps(a, b); }
CF_FN Floats greater(Floats a, Floats b) { return _mm_max_ps(a, b); }
#else
CF_FN Floats lesser(Floats a, Floats b) { return a < b ? a : b; }
CF_FN Floats greater(Floats a, Floats b) { return a > b ? a : b; }
#endif
CF_FN Ints to_ints(Floats value) { return __builtin_convertvector(value, Ints); }
CF_FN Floats to_floats(Ints value) { return __builtin_convertvector(value, Floats); }
CF_FN Ints bits_of(Floats value) { return (Ints)value; }
CF_FN Floats from_bits(Ints value) { return (Floats)value; }
CF_FN float first_lane(Floats value) { return value[0]; }
CF_FN bool any_positive(Floats value) { return any_bit((Bytes)(value > 0)); }

template <class T>
CF_FN Floats widen(const T* from) {
  typename Narrow<T>::type values;
  __builtin_memcpy(&values, from, sizeof values);
  return __builtin_convertvector(values, Floats);
}
// GCC widens narrow integers piece by piece unless it is told the instruction.
#if defined(__AVX512BW__)
CF_FN Floats widen(const u8* from) {
  return __builtin_convertvector((Ints)_mm512_maskz_cvtepu8_epi32(0xffff, _mm_loadu_si128((const __m128i*)from)), Floats);
}
CF_FN Floats widen(const u16* from) {
  const __m256i values = _mm256_loadu_si256((const __m256i*)from);
  return __builtin_convertvector((Ints)_mm512_maskz_cvtepu16_epi32(0xffff, values), Floats);
}
#elif defined(__AVX2__)
CF_FN Floats widen(const u8* from) { return _mm256_cvtepi32_ps(_mm256_cvtepu8_epi32(_mm_loadl_epi64((const __m128i*)from))); }
CF_FN Floats widen(const u16* from) { return _mm256_cvtepi32_ps(_mm256_cvtepu16_epi32(_mm_loadu_si128((const __m128i*)from))); }
#endif

template <class T>
CF_FN Floats load_floats(const T* from, i64 count) {
  T last[FLOAT_LANES];
  if (__builtin_expect(count < FLOAT_LANES, 0)) {
    for (int lane = 0; lane < FLOAT_LANES; ++lane) last[lane] = lane < count ? from[lane] : 0;
    from = last;
  }
  return widen(from);
}
template <class T>
CF_FN void store_floats(T* to, Floats value, i64 count) {
  typename Narrow<T>::type narrow;
  if constexpr (sizeof(T) == sizeof(float)) narrow = __builtin_convertvector(value, typename Narrow<T>::type);
  else narrow = __builtin_convertvector(__builtin_convertvector(value, Ints), typename Narrow<T>::type);
  if (count >= FLOAT_LANES) __builtin_memcpy(to, &narrow, sizeof narrow);
  else __builtin_memcpy(to, &narrow, count * sizeof(T));
}
CF_FN constexpr i64 workspace_stride() { return 1; }
#endif

CF_FN Floats truncate(Floats value) { return to_floats(to_ints(value)); }
// Halves round to even. Adding 1.5 * 2^23 leaves no bits for a fraction.
CF_FN Floats nearest_whole(Floats value) { return (value + 12582912.0f) - 12582912.0f; }
CF_FN Floats magnitude(Floats value) { return value < 0 ? -value : value; }
CF_FN Floats clip(Floats value, float low, float high) {
  return lesser(greater(value, spread(low)), spread(high));
}

// Feature files are int16: halves round to even, large values saturate, infinity is nodata.
constexpr float FEATURE_NODATA = -32768;
CF_FN Floats to_stored(Floats steps) {
  const Floats rounded = nearest_whole(clip(steps, -32767, 32767));
  return steps < infinity() ? rounded : spread(FEATURE_NODATA);
}

// An array of Floats in a thread's workspace.
struct Rows {
  Floats* first;
  CF_FN Floats& operator[](i64 row) const { return first[row * workspace_stride()]; }
  CF_FN Rows from(i64 row) const { return Rows{first + row * workspace_stride()}; }
};
CF_FN Rows workspace_of(Span span) { return Rows{(Floats*)span.workspace}; }

// rows[row], for each lane's own row.
CF_FN Floats gather(Rows rows, Floats row) {
#if CF_GPU
  return rows[(i64)row];
#else
  const Ints at = __builtin_convertvector(row, Ints);
  Floats value;
  CF_UNROLL
  for (int lane = 0; lane < FLOAT_LANES; ++lane) value[lane] = rows[at[lane]][lane];
  return value;
#endif
}

}  // namespace cf
