// Opening, closing and the removal of small patches, one plane at a time. An item is a pixel.
//
// Each step splits the classes into candidates, which may change, and voters. It then finds which candidates
// are safe, because a square fits there or their patch is large. The others adopt the class of the nearest voters.
#pragma once
#include "lanes.h"

namespace cf {

// The least, or the greatest, of `size` values that lie `stride` apart: one side of a square.
CF_FN void slide(Span span, const u8* values, u8* out, i64 stride, i64 size, i64 greatest) {
  for (i64 p = span.begin; p < span.end; p += LANES) {
    const i64 count = span.end - p;
    Bytes extreme = load(values + p, count);
    for (i64 i = 1; i < size; ++i) {
      const Bytes next = load(values + p + i * stride, count);
      extreme = greatest ? max(extreme, next) : min(extreme, next);
    }
    store(out + p, extreme, count);
  }
}
CF_KERNEL(slide)

// The commonest class on the square ring at `distance` from a pixel, the lowest in a tie; 0 if there is none.
CF_FN int ring_winner(const u8* voters, i64 rows, i64 cols, i64 row, i64 col, int distance, bool diagonal) {
  int winner = 0, most_votes = 0;
  for (int previous = 0;;) {
    int k = 256, votes = 0;  // the lowest class above `previous`
    for (int dy = -distance; dy <= distance; ++dy) {
      const int step = dy == -distance || dy == distance ? 1 : 2 * distance;
      for (int dx = -distance; dx <= distance; dx += step) {
        const i64 y = row + dy, x = col + dx;
        if (y < 0 || y >= rows || x < 0 || x >= cols || (!diagonal && dy && dx)) continue;
        const int voter = voters[y * cols + x];
        if (voter > previous && voter < k) k = voter, votes = 0;
        votes += voter == k;
      }
    }
    if (!votes) return winner;
    if (votes > most_votes) winner = k, most_votes = votes;
    previous = k;
  }
}

// `adopted` gets the voters, and the candidates that are not safe and have a voter within `reach`.
// Racing threads all store the same 1, so `progress` needs no atomics.
CF_FN void adopt_nearest(Span span, const u8* candidates, const u8* safe, const u8* voters, u8* adopted, u8* progress,
                         i64 rows, i64 cols, i64 reach, i64 diagonal) {
  for (i64 p = span.begin; p < span.end; p += LANES) {
    const i64 count = span.end - p;
    const Bytes candidate = load(candidates + p, count), voter = load(voters + p, count);
    store(adopted + p, voter, count);
    for_lanes(is_class(candidate) & ne(candidate, load(safe + p, count)) & is_gap(voter), [&](int lane) {
      const i64 at = p + lane;
      int winner = 0;
      for (int distance = 1; distance <= reach && !winner; ++distance)
        winner = ring_winner(voters, rows, cols, at / cols, at % cols, distance, diagonal);
      if (winner) adopted[at] = (u8)winner, progress[0] = 1;
    });
  }
}
CF_KERNEL(adopt_nearest)

// The class in `top` where it has one, else that in `below`.
CF_FN void overlay(Span span, const u8* top, const u8* below, u8* out) {
  for (i64 p = span.begin; p < span.end; p += LANES) {
    const i64 count = span.end - p;
    const Bytes upper = load(top + p, count);
    store(out + p, select(is_class(upper), upper, load(below + p, count)), count);
  }
}
CF_KERNEL(overlay)

}  // namespace cf
