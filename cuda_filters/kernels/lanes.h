// Lanes of class bytes: a vector of the ISA's own width on the CPU, a word of four pixels on the GPU.
// Comparisons give a Mask, which combines with &, | and ~.
#pragma once
#include "prelude.h"

#if CF_GPU
#include "packed.h"
#elif defined(__SSE2__)
#include <immintrin.h>
#elif defined(__aarch64__)
#include <arm_neon.h>
#endif

namespace cf {

#if !CF_GPU
#if defined(__AVX512BW__)
constexpr int LANES = 64;
#elif defined(__AVX2__)
constexpr int LANES = 32;
#else
constexpr int LANES = 16;
#endif
typedef u8 Bytes __attribute__((vector_size(LANES)));

CF_FN Bytes splat(int value) { return Bytes{} + (u8)value; }
CF_FN int lowest_bit(u64 set) { return __builtin_ctzll(set); }

#if defined(__AVX512BW__)
typedef __mmask64 Mask;
CF_FN Mask eq(Bytes a, Bytes b) { return _mm512_cmpeq_epu8_mask((__m512i)a, (__m512i)b); }
CF_FN Mask gt(Bytes a, Bytes b) { return _mm512_cmpgt_epu8_mask((__m512i)a, (__m512i)b); }
CF_FN u64 bits(Mask mask) { return mask; }
CF_FN Bytes select(Mask mask, Bytes yes, Bytes no) {
  return (Bytes)_mm512_mask_blend_epi8(mask, (__m512i)no, (__m512i)yes);
}
CF_FN Bytes count_if(Mask mask, Bytes count) {
  return (Bytes)_mm512_mask_add_epi8((__m512i)count, mask, (__m512i)count, (__m512i)splat(1));
}
CF_FN Bytes lookup(const u8* table, Bytes index) {
  auto half = [&](const u8* first) {
    return (Bytes)_mm512_permutex2var_epi8(_mm512_loadu_si512(first), (__m512i)index, _mm512_loadu_si512(first + 64));
  };
  return select(_mm512_movepi8_mask((__m512i)index), half(table + 128), half(table));
}
CF_FN Bytes load_part(const u8* from, i64 count) {
  return (Bytes)_mm512_maskz_loadu_epi8((1ull << count) - 1, from);
}
CF_FN void store_part(u8* to, Bytes value, i64 count) {
  _mm512_mask_storeu_epi8(to, (1ull << count) - 1, (__m512i)value);
}
#else
typedef Bytes Mask;
CF_FN Mask eq(Bytes a, Bytes b) { return (Mask)(a == b); }
CF_FN Mask gt(Bytes a, Bytes b) { return (Mask)(a > b); }
CF_FN Bytes count_if(Mask mask, Bytes count) { return count - mask; }
CF_FN Bytes select(Mask mask, Bytes yes, Bytes no) { return (mask & yes) | (~mask & no); }
CF_FN u64 bits(Mask mask) {
#if defined(__AVX2__)
  return (u32)_mm256_movemask_epi8((__m256i)mask);
#elif defined(__SSE2__)
  return (u32)_mm_movemask_epi8((__m128i)mask);
#elif defined(__aarch64__)
  const Bytes weights = {1, 2, 4, 8, 16, 32, 64, 128, 1, 2, 4, 8, 16, 32, 64, 128};
  const uint8x16_t set = (uint8x16_t)(mask & weights);
  return vaddv_u8(vget_low_u8(set)) | vaddv_u8(vget_high_u8(set)) << 8;
#else
  u64 set = 0;
  for (int lane = 0; lane < LANES; ++lane) set |= (u64)(mask[lane] & 1) << lane;
  return set;
#endif
}
CF_FN Bytes lookup16(const u8* table, Bytes index) {
#if defined(__AVX2__)
  const __m256i rows = _mm256_broadcastsi128_si256(_mm_loadu_si128((const __m128i*)table));
  return (Bytes)_mm256_shuffle_epi8(rows, (__m256i)index);
#elif defined(__aarch64__)
  return (Bytes)vqtbl1q_u8(vld1q_u8(table), (uint8x16_t)index);
#else
  Bytes out;
  for (int lane = 0; lane < LANES; ++lane) out[lane] = table[index[lane]];
  return out;
#endif
}
// table[index] from 256 entries, 16 at a time, and only as far as the lanes reach.
CF_FN Bytes lookup(const u8* table, Bytes index) {
  const Bytes low = index & 15;
  Bytes out = lookup16(table, low);
  for (int base = 16; base < 256; base += 16) {
    const Mask beyond = gt(index, splat(base - 1));
    if (!bits(beyond)) break;
    out = select(beyond, lookup16(table + base, low), out);
  }
  return out;
}
CF_FN Bytes load_part(const u8* from, i64 count) {
  Bytes value = {};
  __builtin_memcpy(&value, from, count);
  return value;
}
CF_FN void store_part(u8* to, Bytes value, i64 count) { __builtin_memcpy(to, &value, count); }
#endif

// `count` is how many pixels are left; lanes past it read as gaps and are not stored.
CF_FN Bytes load(const u8* from, i64 count = LANES) {
  if (__builtin_expect(count < LANES, 0)) return load_part(from, count);
  Bytes value;
  __builtin_memcpy(&value, from, LANES);
  return value;
}
CF_FN void store(u8* to, Bytes value, i64 count = LANES) {
  if (__builtin_expect(count < LANES, 0)) return store_part(to, value, count);
  __builtin_memcpy(to, &value, LANES);
}

CF_FN bool any(Mask mask) { return bits(mask) != 0; }
CF_FN Bytes max(Bytes a, Bytes b) { return a > b ? a : b; }
CF_FN Bytes min(Bytes a, Bytes b) { return a < b ? a : b; }
#endif

CF_FN Mask ne(Bytes a, Bytes b) { return ~eq(a, b); }
CF_FN Mask is_class(Bytes value) { return ne(value, splat(0)); }
CF_FN Mask is_gap(Bytes value) { return eq(value, splat(0)); }
CF_FN bool any_bit(Bytes value) {
#if !CF_GPU && defined(__AVX512BW__)
  return _mm512_test_epi32_mask((__m512i)value, (__m512i)value);
#elif !CF_GPU && defined(__AVX2__)
  return !_mm256_testz_si256((__m256i)value, (__m256i)value);
#else
  return any(is_class(value));
#endif
}
CF_FN Mask listed(const u8* table, Bytes value) { return is_class(lookup(table, value)); }

// Calls body(lane) for each lane of the mask.
template <class Body>
CF_FN void for_lanes(Mask mask, Body body) {
  for (u64 set = bits(mask); set; set &= set - 1) body(lowest_bit(set));
}

}  // namespace cf
