// The GPU's lanes of class bytes: four pixels packed into one 32-bit word, so that a warp moves
// 128 bytes with each load. lanes.h has the same operations for the CPU's vectors.
#pragma once
#include "prelude.h"

namespace cf {

constexpr int LANES = 4;
struct Bytes { u32 word; };
typedef u32 Mask;  // 0xff in each lane that is set

CF_FN Bytes splat(int value) { return {(u32)(u8)value * 0x01010101u}; }
CF_FN Bytes operator+(Bytes a, Bytes b) { return {__vadd4(a.word, b.word)}; }
CF_FN Bytes operator-(Bytes a, Bytes b) { return {__vsub4(a.word, b.word)}; }
CF_FN Bytes max(Bytes a, Bytes b) { return {__vmaxu4(a.word, b.word)}; }
CF_FN Bytes min(Bytes a, Bytes b) { return {__vminu4(a.word, b.word)}; }
CF_FN Mask eq(Bytes a, Bytes b) { return __vcmpeq4(a.word, b.word); }
CF_FN Mask gt(Bytes a, Bytes b) { return __vcmpgtu4(a.word, b.word); }
CF_FN bool any(Mask mask) { return mask != 0; }
CF_FN Bytes select(Mask mask, Bytes yes, Bytes no) { return {(yes.word & mask) | (no.word & ~mask)}; }
// No count passes 255, so nothing carries into the next lane.
CF_FN Bytes count_if(Mask mask, Bytes count) { return {count.word + (mask & 0x01010101u)}; }
// The product gathers the lowest bit of each lane in the top byte.
CF_FN u64 bits(Mask mask) { return (mask & 0x01010101u) * 0x01020408u >> 24; }
CF_FN int lowest_bit(u64 set) { return __ffs((int)set) - 1; }

CF_FN Bytes lookup(const u8* table, Bytes index) {
  u32 word = 0;
  CF_UNROLL
  for (int lane = 0; lane < LANES; ++lane) word |= (u32)table[index.word >> 8 * lane & 255] << 8 * lane;
  return {word};
}

// A GPU can load and store a word only at a multiple of its size.
CF_FN u32 misalignment(const u8* at) { return (u32)((u64)at % LANES); }

// `count` is how many pixels are left; lanes past it read as gaps and are not stored.
CF_FN Bytes load(const u8* from, i64 count) {
  if (count >= LANES && !misalignment(from)) return {*(const u32*)from};
  u32 word = 0;
  CF_UNROLL
  for (int lane = 0; lane < LANES; ++lane)
    if (lane < count) word |= (u32)from[lane] << 8 * lane;
  return {word};
}

// For stencils, whose buffers are padded: it reads the two aligned words that hold the four pixels.
CF_FN Bytes load(const u8* from) {
  const u32 offset = misalignment(from);
  const u32* words = (const u32*)(from - offset);
  return {__funnelshift_r(words[0], words[offset != 0], 8 * offset)};
}

CF_FN void store(u8* to, Bytes value, i64 count = LANES) {
  if (count >= LANES && !misalignment(to)) {
    *(u32*)to = value.word;
    return;
  }
  CF_UNROLL
  for (int lane = 0; lane < LANES; ++lane)
    if (lane < count) to[lane] = (u8)(value.word >> 8 * lane);
}

}  // namespace cf
