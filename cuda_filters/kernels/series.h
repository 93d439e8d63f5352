// Questions about one series: x[year] holds the classes of neighbouring pixels, 0 for a gap.
#pragma once
#include "lanes.h"

namespace cf {

constexpr int MAX_YEARS = 255;  // years are counted in bytes

CF_FN void load_series(Bytes* x, const u8* from, int years, i64 pixels, i64 count) {
  for (int t = 0; t < years; ++t) {
    // More streams than the hardware follows by itself.
    if (count > 4 * 64) prefetch(from + t * pixels + 4 * 64);
    x[t] = load(from + t * pixels, count);
  }
}

// Calls body(k, count) for each lane's own classes, ascending; k is 0 once a lane has run out.
// The cost follows how many classes a pixel has seen, not the size of the legend.
template <class Body>
CF_FN void for_classes(const Bytes* x, int years, Body body) {
  Bytes k = splat(0);
  for (bool first = true;; first = false) {
    const Bytes next = k + splat(1);
    Bytes count = splat(0), distance = splat(255);
    for (int t = 0; t < years; ++t) {
      count = count_if(eq(x[t], k), count);
      distance = min(distance, Bytes(x[t] - next));  // lower classes wrap round to far away
    }
    if (!first) body(k, select(is_class(k), count, splat(0)));
    const Bytes found = next + distance;
    const Mask more = first ? gt(found, k) : gt(found, k) & is_class(k);
    if (!any(more)) return;
    k = select(more, found, splat(0));
  }
}

// The running winner of a vote whose classes arrive ascending, so that ties go to the lowest.
struct Mode {
  Bytes winner, votes;
  CF_FN Mode() : winner(splat(0)), votes(splat(0)) {}
  CF_FN void offer(Bytes k, Bytes count) {
    winner = select(gt(count, votes), k, winner);
    votes = max(count, votes);
  }
};

CF_FN Bytes count_changes(const Bytes* x, int years) {
  Bytes last = x[0], changes = splat(0);
  for (int t = 1; t < years; ++t) {
    const Mask seen = is_class(x[t]);
    changes = count_if(seen & is_class(last) & ne(x[t], last), changes);
    last = select(seen, x[t], last);
  }
  return changes;
}

}  // namespace cf
