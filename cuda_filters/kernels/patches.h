// Which pixels lie in patches of at least min_pixels, and what becomes of the others.
//
// Planes are first copied into a frame of gaps, so that the stencils need no bounds checks and an
// item is simply a cell of the frame. `large` then holds a pixel's class once its patch is known to
// be large enough, else 0:
//   1. seed: the pixels that reach min_pixels of their class within two steps;
//   2. grow, twice: their neighbours in the patch. Every pixel of a patch of five or more is within
//      two steps of a seed, so this is the whole answer up to min_pixels = 5;
//   3. beyond five, union-find settles the pixels that are still open.
#pragma once
#include "lanes.h"

namespace cf {

constexpr int BORDER = 2;

// Where a row of the stacked planes starts in the frame.
CF_FN i64 framed(i64 row, i64 rows, i64 cols) {
  return (row + row / rows * BORDER + BORDER) * (cols + BORDER) + BORDER;
}
CF_FN i64 first_cell(i64 cols) { return framed(0, 1, cols); }

CF_FN void frame_planes(Span span, const u8* planes, u8* frame, i64 rows, i64 cols) {
  for_rows(span, cols, [&](i64 row, i64 col, i64 count) {
    const u8* from = planes + row * cols + col;
    u8* to = frame + framed(row, rows, cols) + col;
    for (i64 i = 0; i < count; i += LANES) store(to + i, load(from + i, count - i), count - i);
  });
}
CF_KERNEL(frame_planes)

template <bool DIAGONAL>
CF_FN Bytes seed(const u8* at, i64 pitch, Bytes others) {
  const Bytes self = load(at);
  if (!any(is_class(self))) return self;
  Bytes count = splat(0);
  auto same = [&](int dy, int dx) { return eq(load(at + dy * pitch + dx), self); };
  auto add = [&](Mask reached) { count = count_if(reached, count); };
  const Mask n = same(-1, 0), s = same(1, 0), w = same(0, -1), e = same(0, 1);
  const Mask nw = same(-1, -1), ne = same(-1, 1), sw = same(1, -1), se = same(1, 1);
  add(n), add(s), add(w), add(e);
  if (DIAGONAL) add(nw), add(ne), add(sw), add(se);
  else add(nw & (n | w)), add(ne & (n | e)), add(sw & (s | w)), add(se & (s | e));
  if (!any(gt(others, count) & is_class(self))) return self;
  if (DIAGONAL) {
    // One side of the outer ring, from the three inner cells that lead to it.
    auto side = [&](Mask a, Mask b, Mask c, int dy, int dx, int sy, int sx) {
      add(same(dy - sy, dx - sx) & (a | b)), add(same(dy, dx) & (a | b | c)), add(same(dy + sy, dx + sx) & (b | c));
    };
    side(nw, n, ne, -2, 0, 0, 1), side(sw, s, se, 2, 0, 0, 1);
    side(nw, w, sw, 0, -2, 1, 0), side(ne, e, se, 0, 2, 1, 0);
    add(same(-2, -2) & nw), add(same(-2, 2) & ne), add(same(2, -2) & sw), add(same(2, 2) & se);
  } else {
    add(same(-2, 0) & n), add(same(2, 0) & s), add(same(0, -2) & w), add(same(0, 2) & e);
  }
  return select(gt(others, count), splat(0), self);
}

CF_FN void seed_patches(Span span, const u8* frame, u8* large, i64 cols, i64 min_pixels, i64 diagonal) {
  const Bytes others = splat((int)least(min_pixels - 1, 255));
  const i64 pitch = cols + BORDER, first = first_cell(cols);
  for (i64 p = first + span.begin; p < first + span.end; p += LANES)
    store(large + p, diagonal ? seed<true>(frame + p, pitch, others) : seed<false>(frame + p, pitch, others));
}
CF_KERNEL(seed_patches)

CF_FN Mask touches(const u8* at, i64 pitch, Bytes self, bool diagonal) {
  auto same = [&](i64 offset) { return eq(load(at + offset), self); };
  const Mask straight = same(-1) | same(1) | same(-pitch) | same(pitch);
  return diagonal ? straight | same(-pitch - 1) | same(-pitch + 1) | same(pitch - 1) | same(pitch + 1) : straight;
}

CF_FN void grow_patches(Span span, const u8* frame, const u8* large, u8* grown, i64 cols, i64 diagonal) {
  const i64 first = first_cell(cols);
  for (i64 p = first + span.begin; p < first + span.end; p += LANES) {
    const Bytes self = load(frame + p), known = load(large + p);
    store(grown + p, any(ne(self, known)) ? select(touches(large + p, cols + BORDER, self, diagonal), self, known) : self);
  }
}
CF_KERNEL(grow_patches)

CF_FN i32 root_of(i32* parent, i32 cell) {
  for (i32 up = shared_load(parent + cell); up != cell;) {
    const i32 above = shared_load(parent + up);
    if (above != up) shared_store(parent + cell, above);  // any ancestor is a valid parent
    cell = up, up = above;
  }
  return cell;
}

CF_FN void unite(i32* parent, i32 a, i32 b) {
  for (a = root_of(parent, a), b = root_of(parent, b); a != b;) {
    const i32 high = a > b ? a : b, low = a > b ? b : a;
    const i32 seen = atomic_swap_if(parent + high, high, low);
    if (seen == high) return;
    a = root_of(parent, seen), b = low;
  }
}

enum Phase { start, join, measure, settle };

// One phase of the union-find over the open pixels. A phase reads what the last has finished.
CF_FN void link_patches(Span span, const u8* frame, u8* large, i32* parent, i32* size, i64 cols,
                        i64 min_pixels, i64 diagonal, i64 phase) {
  const i64 pitch = cols + BORDER, first = first_cell(cols);
  for (i64 p = first + span.begin; p < first + span.end; p += LANES) {
    const Bytes self = load(frame + p);
    const Mask open = ne(self, load(large + p));
    if (!any(open)) continue;
    const u64 anchored = phase == measure ? bits(touches(large + p, pitch, self, diagonal)) : 0;
    for_lanes(open, [&](int lane) {
      if (p + lane >= first + span.end) return;
      const i32 cell = (i32)(p + lane);
      auto link = [&](i64 offset) {
        const bool linked = frame[cell + offset] == frame[cell] && !large[cell + offset];
        if (linked) unite(parent, cell, (i32)(cell + offset));
        return linked;
      };
      if (phase == start) {
        parent[cell] = cell, size[cell] = 0;
      } else if (phase == join) {
        // With diagonals, the cell above is itself linked to the other three.
        if (link(-pitch) && diagonal) return;
        link(-1);
        if (diagonal) link(-pitch - 1), link(-pitch + 1);
      } else {
        i32* total = size + root_of(parent, cell);
        const bool enough = shared_load(total) >= min_pixels;
        if (phase == settle && enough) large[cell] = frame[cell];
        if (phase == measure && !enough) {
          if (anchored >> lane & 1) atomic_add(total, (i32)min_pixels);
          else atomic_add(total, 1);
        }
      }
    });
  }
}
CF_KERNEL(link_patches)

// The most frequent class among the eight neighbours, gaps aside; ties go to the lowest.
CF_FN Bytes neighbours_vote(const u8* at, i64 pitch, Mask wanted) {
  const Bytes around[8] = {load(at - pitch - 1), load(at - pitch), load(at - pitch + 1), load(at - 1),
                           load(at + 1), load(at + pitch - 1), load(at + pitch), load(at + pitch + 1)};
  Bytes highest = splat(0), below_lowest = splat(255);
  CF_UNROLL
  for (int i = 0; i < 8; ++i) {
    highest = max(highest, around[i]);
    below_lowest = min(below_lowest, Bytes(around[i] - splat(1)));
  }
  if (!any(wanted & ne(Bytes(below_lowest + splat(1)), highest))) return highest;
  // The first neighbour of each class counts all of that class's votes.
  Bytes votes[8], most = splat(0);
  CF_UNROLL
  for (int i = 0; i < 8; ++i) {
    Bytes count = splat(1);
    CF_UNROLL
    for (int j = i + 1; j < 8; ++j) count = count_if(eq(around[i], around[j]), count);
    votes[i] = select(is_gap(around[i]), splat(0), count);
    most = max(most, votes[i]);
  }
  Bytes winner = highest;
  CF_UNROLL
  for (int i = 0; i < 8; ++i) winner = min(winner, select(eq(votes[i], most), around[i], winner));
  return winner;
}

// Small patches take the vote of their neighbours in large ones. An item is a pixel of `out`.
CF_FN void absorb_small(Span span, const u8* frame, const u8* large, u8* out, i64 rows, i64 cols) {
  for_rows(span, cols, [&](i64 row, i64 col, i64 count) {
    u8* to = out + row * cols + col;
    for (i64 p = framed(row, rows, cols) + col; count > 0; p += LANES, to += LANES, count -= LANES) {
      Bytes self = load(frame + p);
      const Mask small = ne(self, load(large + p));
      if (any(small)) {
        const Bytes winner = neighbours_vote(large + p, cols + BORDER, small);
        self = select(small & is_class(winner), winner, self);
      }
      store(to, self, count);
    }
  });
}
CF_KERNEL(absorb_small)

// Pixels of small patches take the class in the plane `fallback`, where it has one.
CF_FN void replace_small(Span span, const u8* frame, const u8* large, const u8* planes, const u8* fallback,
                         u8* out, i64 rows, i64 cols) {
  for_rows(span, cols, [&](i64 row, i64 col, i64 count) {
    const u8* other = fallback + row % rows * cols + col;
    const i64 p = framed(row, rows, cols) + col, at = row * cols + col;
    for (i64 i = 0; i < count; i += LANES) {
      const Bytes instead = load(other + i, count - i);
      const Mask small = ne(load(frame + p + i), load(large + p + i)) & is_class(instead);
      store(out + at + i, select(small, instead, load(planes + at + i, count - i)), count - i);
    }
  });
}
CF_KERNEL(replace_small)

}  // namespace cf
