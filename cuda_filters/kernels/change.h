// What is made from finished maps: integration, transitions, deforestation and areas by zone.
#pragma once
#include "lanes.h"

namespace cf {

CF_FN void keep_highest(Span span, const u8* a, const u8* b, u8* out) {
  for (i64 p = span.begin; p < span.end; p += LANES)
    store(out + p, max(load(a + p, span.end - p), load(b + p, span.end - p)), span.end - p);
}
CF_KERNEL(keep_highest)

// out[period] = table[earlier class][later class]. An item is a cell of `out`.
CF_FN void code_pairs(Span span, const u8* cube, const i64* periods, const u16* table, u16* out, i64 pixels) {
  for_rows(span, pixels, [&](i64 period, i64 first, i64 count) {
    const u8 *from = cube + periods[2 * period] * pixels, *to = cube + periods[2 * period + 1] * pixels;
    for (i64 p = first; p < first + count; ++p) out[period * pixels + p] = table[from[p] << 8 | to[p]];
  });
}
CF_KERNEL(code_pairs)

// Pixels and weights by [zone][period][from][to], of the cells that differ. Few cells change from year to
// year, and the rest of each table follows from those that do. A period from year -1 counts every cell, from 0.
// `places` gives each value's row and column, so that the cube need not be recoded.
// A run is (zone, first pixel, length). An item is a run in a period; a CPU thread owns whole periods.
CF_FN void tabulate_runs(Span span, const u8* cube, const u8* places, const i32* weights, const i64* runs,
                         const i64* periods, i64* counts, i64* sums, i64 pixels, i64 run_count, i64 period_count,
                         i64 classes) {
  for_rows(span, run_count, [&](i64 period, i64 first, i64 count) {
    const i64 earlier = periods[2 * period];
    const u8* after = cube + periods[2 * period + 1] * pixels;
    for (const i64* run = runs + 3 * first; count > 0; --count, run += 3) {
      const i64 table = (run[0] * period_count + period) * classes * classes, end = run[1] + run[2];
      auto add = [&](i64 from, i64 to, i64 cells, i64 weight) {
        owned_add(counts + table + from * classes + to, cells);
        owned_add(sums + table + from * classes + to, weight);
      };
      if (earlier < 0) {
        for (i64 p = run[1]; p < end;) {
          const i64 start = p;
          i64 weight = 0;
          for (; p < end && after[p] == after[start]; ++p) weight += weights[p];
          add(0, places[after[start]], p - start, weight);
        }
        continue;
      }
      const u8* before = cube + earlier * pixels;
      for (i64 p = run[1]; p < end; p += LANES)
        for_lanes(ne(load(before + p, end - p), load(after + p, end - p)),
                  [&](int lane) { add(places[before[p + lane]], places[after[p + lane]], 1, weights[p + lane]); });
    }
  });
}
CF_KERNEL(tabulate_runs)

enum Cover { unobserved, anthropic, primary, secondary, primary_loss, regrowth, secondary_loss, other_cover };
enum Persistence { of_maps, of_state, at_once };

// The persistence rules. `groups` holds anthropic, primary, secondary (where the legend says so) or other_cover, with
// its gaps filled; steps[t] is the calendar years since the map before. An item is a pixel.
CF_FN void follow_vegetation(Span span, const u8* groups, const u8* steps, u8* annual, u8* cumulative, u8* regrown,
                             u8* ages, i64 years, i64 pixels, i64 persistence) {
  const Bytes none = splat(0), missing = splat(255);
  for (i64 p = span.begin; p < span.end; p += LANES) {
    const i64 count = span.end - p;
    auto group = [&](i64 t) { return t < years ? load(groups + t * pixels + p, count) : none; };
    auto is = [&](Bytes value, int cover) { return eq(value, splat(cover)); };
    auto is_green = [&](Bytes state) { return is(state, primary) | is(state, secondary); };
    Bytes state = none, age = none, lost = none, now = group(0), next = group(1);
    Bytes green_years = none;  // in a row, up to the year before
    Mask was_anthropic = is(none, anthropic);
    for (i64 t = 0; t < years; ++t) {
      if (count > 4 * 64) prefetch(groups + t * pixels + p + 4 * 64);
      const Bytes after_next = group(t + 2);
      const Mask other = is(now, other_cover);
      Mask loss = is_green(state) & is(now, anthropic), gain = is(state, anthropic) & is_green(now);
      Mask degraded = is(state, primary) & is(now, secondary);
      if (persistence != at_once) {
        gain &= is_green(next) & is_green(after_next);
        if (t + 1 < years) loss &= is(next, anthropic), degraded &= ~is(next, primary);
      }
      // A state has lasted since the series began, or three years since a regrowth, so only the maps need a history.
      if (persistence == of_maps) {
        loss &= gt(green_years, splat(t + 1 < years ? 1 : 2));
        gain &= was_anthropic;
      }
      const Mask is_new = gain | degraded | is_gap(state);
      const Bytes loss_code = select(is(state, primary), splat(primary_loss), splat(secondary_loss));
      state = select(is_gap(state) & ~other, now, state);
      state = select(loss, splat(anthropic), select(gain | degraded, splat(secondary), state));
      age = select(is_new, splat(1), Bytes(age + min(splat(steps[t]), Bytes(splat(254) - age))));
      lost = select(loss, splat(1), lost);

      const Mask shown = is(state, secondary) & ~other, unseen = is_gap(now);
      const i64 at = t * pixels + p;
      store(annual + at, select(loss, loss_code, select(gain, splat(regrowth), select(other, now, state))), count);
      store(cumulative + at, select(unseen, missing, lost), count);
      store(regrown + at, select(unseen, missing, select(shown, splat(1), none)), count);
      store(ages + at, select(unseen, missing, select(shown, age, none)), count);

      green_years = select(is_green(now), Bytes(green_years + splat(1)), none);
      was_anthropic = is(now, anthropic);
      now = next, next = after_next;
    }
  }
}
CF_KERNEL(follow_vegetation)

}  // namespace cf
