// The majority class of each segment. An item is a segment, whose pixels are
// members[starts[segment]] up to members[starts[segment + 1]].
#pragma once
#include "prelude.h"

namespace cf {

// Works in place. Gaps neither vote nor change, ties go to the lowest class, and an `excluded` class
// is neither removed nor added.
CF_FN void segment_majority(Span span, u8* plane, const i32* members, const i32* starts, const u8* excluded) {
  i32 votes[256] = {};
  for (i64 segment = span.begin; segment < span.end; ++segment) {
    const i32 *first = members + starts[segment], *end = members + starts[segment + 1];
    int winner = 0;
    for (const i32* pixel = first; pixel < end; ++pixel) {
      const int k = plane[*pixel];
      votes[k] += k != 0;
      if (votes[k] > votes[winner] || (votes[k] == votes[winner] && k && k < winner)) winner = k;
    }
    for (const i32* pixel = first; pixel < end; ++pixel) {
      const int k = plane[*pixel];
      votes[k] = 0;
      if (k && !excluded[k] && !excluded[winner]) plane[*pixel] = (u8)winner;
    }
  }
}
CF_KERNEL(segment_majority)

}  // namespace cf
