#include "segments.h"

extern "C" __global__ void segment_majority(i64 items, u8* plane, const i32* members, const i32* starts,
    const u8* excluded) {
  CF_SPANS(16, segment_majority, plane, members, starts, excluded);
}
