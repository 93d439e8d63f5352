// The per-pixel steps of a chain, fused. An item is a pixel: its whole series is loaded once,
// goes through every step while it sits in L1 (or a GPU thread's local memory), and is stored once.
#pragma once
#include "series.h"

namespace cf {

constexpr int USUAL_YEARS = 64;

enum Operation { gap_fill, window, first_year, last_year, frequency, canopy, stabilise };

// One step's row of `program`, and its three rows of `tables`.
struct Instruction { float operation, guarded, a, b, c; };
struct Tables { u8 classes[256], excluded[256], skipped[256]; };

CF_FN void fill_gaps(Bytes* x, int years) {
  Bytes last = x[0];
  const bool starts_open = any(is_gap(last));
  for (int t = 1; t < years; ++t) x[t] = last = select(is_gap(x[t]), last, x[t]);
  if (starts_open)
    for (int t = years - 2; t >= 0; --t) x[t] = last = select(is_gap(x[t]), last, x[t]);
}

// Taking the classes in turn never makes a new window, and spoils exactly those that overlap one
// of an earlier class. So all windows are found in one sweep, each claims its years with its
// class's priority, and a claim wins when no overlapping one is stronger.
template <int WIDTH, int CAPACITY>
CF_FN void close_windows(Bytes* x, int years, const u8* priority, Bytes* spare) {
  constexpr int INSIDE = WIDTH - 2;
  if (years < WIDTH) return;
  Bytes* claim = spare + INSIDE;
  u8 open[CAPACITY];
  int count = 0;
  const int starts = years - WIDTH + 1;
  CF_UNROLL
  for (int d = 1; d <= INSIDE; ++d) claim[-d] = claim[starts - 1 + d] = splat(0);
  // Latest first, so that no window waits for the store of the one before.
  for (int t = starts - 1; t >= 0; --t) {
    Mask inside = eq(x[t + 1], x[t]);
    CF_UNROLL
    for (int d = 2; d <= INSIDE; ++d) inside = inside | eq(x[t + d], x[t]);
    const Mask found = eq(x[t], x[t + WIDTH - 1]) & ~inside;
    claim[t] = select(found, x[t], splat(0));
    open[count] = (u8)t;
    count += any(found);
  }
  for (int i = 0; i < count; ++i) claim[open[i]] = lookup(priority, claim[open[i]]);
  // The first round only reads the claims. Few are contested, and only those go on.
  for (bool first = true; count; first = false) {
    int left = 0;
    for (int i = 0; i < count; ++i) {
      const int t = open[i];
      const Bytes k = x[t], own = claim[t];
      Bytes rival = splat(0);
      CF_UNROLL
      for (int d = 1; d <= INSIDE; ++d) rival = max(rival, max(claim[t - d], claim[t + d]));
      const Mask wins = gt(own, rival);
      CF_UNROLL
      for (int d = 1; d <= INSIDE; ++d) x[t + d] = select(wins, k, x[t + d]);
      if (!first) {
        CF_UNROLL
        for (int d = -INSIDE; d <= INSIDE; ++d) claim[t + d] = select(wins, splat(0), claim[t + d]);
      }
      open[left] = (u8)t;
      left += any(is_class(first ? min(own, rival) : claim[t]));
    }
    count = left;
  }
}

CF_FN Bytes extend(Bytes end, Bytes next, Bytes after, const u8* classes) {
  return select(eq(next, after) & listed(classes, next), next, end);
}

CF_FN void replace_rare(Bytes* x, int years, const u8* classes, int min_years, bool keep_ends, Bytes* rare) {
  Mode mode;
  int count = 0;
  for_classes(x, years, [&](Bytes k, Bytes times) {
    mode.offer(k, times);
    rare[count] = select(gt(splat(min_years), times) & listed(classes, k), k, splat(0));
    count += any(is_class(rare[count]));
  });
  if (!count) return;
  // The years that may change are from `head` up to `tail`.
  Bytes head = splat(0), tail = splat(years);
  if (keep_ends) {
    Mask first = eq(head, head), last = first;
    for (int t = 0; t < years; ++t) {
      first = first & eq(x[t], x[0]);
      last = last & eq(x[years - 1 - t], x[years - 1]);
      head = count_if(first, head);
      tail = select(last, splat(years - 1 - t), tail);
    }
  }
  Bytes year = splat(0);
  for (int t = 0; t < years; ++t, year = year + splat(1)) {
    Mask hit = eq(x[t], rare[0]);
    for (int i = 1; i < count; ++i) hit = hit | eq(x[t], rare[i]);
    x[t] = select(hit & is_class(x[t]) & ~gt(head, year) & gt(tail, year), mode.winner, x[t]);
  }
}

CF_FN void raise_canopy(Bytes* x, int years, const float* height, i64 count, const Instruction& step) {
  alignas(LANES) u8 tall[LANES];
  for (int lane = 0; lane < LANES; ++lane) tall[lane] = lane < count && height[lane] > step.a;
  const Mask above = is_class(load(tall));
  for (int t = 0; t < years; ++t)
    x[t] = select(above & eq(x[t], splat((int)step.b)), splat((int)step.c), x[t]);
}

CF_FN void bridge_harvests(Bytes* x, int years, const u8* over, Bytes k, int max_years, Bytes* since) {
  const Bytes broken = splat(255);
  Bytes run = broken;
  for (int t = 0; t < years; ++t) {
    const Mask goes_on = listed(over, x[t]) & gt(splat(max_years), run);
    since[t] = run = select(eq(x[t], k), splat(0), select(goes_on, run + splat(1), broken));
  }
  Mask closed = ne(k, k);
  for (int t = years - 1; t >= 0; --t) {
    closed = eq(x[t], k) | (closed & ne(since[t], broken));
    x[t] = select(closed, k, x[t]);
  }
}

// `exclude` and `skip_years`, for one year of any step.
CF_FN Bytes guard(Bytes before, Bytes after, const Tables& tables, i64 year) {
  if (tables.skipped[year]) return before;
  return select(listed(tables.excluded, before) | listed(tables.excluded, after), before, after);
}

// Adds to counts[year][from][to] the `counted` lanes that a step has changed, and catches `before` up.
template <int CAPACITY>
CF_FN void count_step(Bytes* before, const Bytes* x, int years, Mask counted, i64* counts, i64 classes) {
  u8 changed[CAPACITY];
  int count = 0;
  for (int t = 0; t < years; ++t) changed[count] = (u8)t, count += any(ne(before[t], x[t]));
  for (int i = 0; i < count; ++i) {
    const int t = changed[i];
    for_lanes(counted & ne(before[t], x[t]), [&](int lane) {
      const u8 from = ((const u8*)(before + t))[lane], to = ((const u8*)(x + t))[lane];
      if (from < classes && to < classes) owned_add(counts + (t * classes + from) * classes + to, 1);
    });
    before[t] = x[t];
  }
}

// With `classes` above 0, it also fills counts[part][step][year][from][to] for the pixels marked in
// `counted`. A part is `part_pixels` long, and has one CPU thread.
template <int CAPACITY>
CF_FN void run_steps(Span span, const u8* cube, u8* out, i64 year_count, i64 pixels, const float* program,
                     const u8* step_tables, i64 steps, const float* height, const u8* counted, i64* counts,
                     i64 classes, i64 part_pixels) {
  Bytes x[CAPACITY], before[CAPACITY], spare[CAPACITY + 8];
  const int years = (int)year_count;
  const i64 step_cells = years * classes * classes;
  counts += span.begin / part_pixels * steps * step_cells;
  for (i64 p = span.begin; p < span.end; p += LANES) {
    const i64 count = span.end - p;
    load_series(x, cube + p, years, pixels, count);
    for (i64 s = 0; s < steps; ++s) {
      const Instruction& step = ((const Instruction*)program)[s];
      const Tables& tables = ((const Tables*)step_tables)[s];
      const int a = (int)step.operation == canopy ? 0 : (int)step.a, b = (int)step.b, last = years - 1;
      if (classes ? s == 0 : step.guarded != 0)
        for (int t = 0; t < years; ++t) before[t] = x[t];
      switch ((int)step.operation) {
        case gap_fill: fill_gaps(x, years); break;
        case window:
          if (a == 3) close_windows<3, CAPACITY>(x, years, tables.classes, spare);
          else if (a == 4) close_windows<4, CAPACITY>(x, years, tables.classes, spare);
          else close_windows<5, CAPACITY>(x, years, tables.classes, spare);
          break;
        case first_year:
          if (years >= 3) x[0] = extend(x[0], x[1], x[2], tables.classes);
          break;
        case last_year:
          if (years >= 3) x[last] = extend(x[last], x[last - 1], x[last - 2], tables.classes);
          break;
        case frequency: replace_rare(x, years, tables.classes, a, b, spare); break;
        case canopy: raise_canopy(x, years, height + p, count, step); break;
        case stabilise: bridge_harvests(x, years, tables.classes, splat(b), a, spare); break;
      }
      if (step.guarded)
        for (int t = 0; t < years; ++t) x[t] = guard(before[t], x[t], tables, t);
      if (classes)
        count_step<CAPACITY>(before, x, years, is_class(load(counted + p, count)), counts + s * step_cells, classes);
    }
    for (int t = 0; t < years; ++t) {
      if (count > 4 * 64) prefetch(out + t * pixels + p + 4 * 64);
      store(out + t * pixels + p, x[t], count);
    }
  }
}

// A GPU's driver reserves a stack frame for every resident thread, so the usual series has an entry
// of its own, with a quarter of the frame.
CF_FN void temporal(Span span, const u8* cube, u8* out, i64 year_count, i64 pixels, const float* program,
                    const u8* step_tables, i64 steps, const float* height, const u8* counted, i64* counts,
                    i64 classes, i64 part_pixels) {
  run_steps<USUAL_YEARS>(span, cube, out, year_count, pixels, program, step_tables, steps, height, counted, counts,
                         classes, part_pixels);
}
CF_KERNEL(temporal)

CF_FN void temporal_long(Span span, const u8* cube, u8* out, i64 year_count, i64 pixels, const float* program,
                         const u8* step_tables, i64 steps, const float* height, const u8* counted, i64* counts,
                         i64 classes, i64 part_pixels) {
  run_steps<MAX_YEARS>(span, cube, out, year_count, pixels, program, step_tables, steps, height, counted, counts,
                       classes, part_pixels);
}
CF_KERNEL(temporal_long)

// The guard of a step that is not per pixel. An item is a cell.
CF_FN void restore(Span span, const u8* before, u8* after, i64 pixels, const u8* tables) {
  for_rows(span, pixels, [&](i64 year, i64 first, i64 count) {
    for (i64 p = year * pixels + first; count > 0; p += LANES, count -= LANES)
      store(after + p, guard(load(before + p, count), load(after + p, count), *(const Tables*)tables, year), count);
  });
}
CF_KERNEL(restore)

// Between two years: 1 for vegetation to anthropic, 2 for the way back, else 0. `groups` gives
// each class 1 for vegetation, 2 for anthropic or 0.
CF_FN void mark_transitions(Span span, const u8* earlier, const u8* later, u8* marks, const u8* groups) {
  for (i64 p = span.begin; p < span.end; p += LANES) {
    const i64 count = span.end - p;
    const Bytes from = lookup(groups, load(earlier + p, count)), to = lookup(groups, load(later + p, count));
    store(marks + p, select(is_class(to) & ne(from, to), from, splat(0)), count);
  }
}
CF_KERNEL(mark_transitions)

}  // namespace cf
