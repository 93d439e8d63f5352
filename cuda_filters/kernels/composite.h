// A year of observations to stored features. An item is a pixel. Its clear observations are
// calibrated and unmixed once into the workspace; each variable is then evaluated, sorted and reduced.
#pragma once
#include "formulas.h"
#include "observations.h"

namespace cf {

enum class Reducer { median, median_dry, median_wet, min, max, amp, stdDev, at_min_nbr };
constexpr int REDUCERS = (int)Reducer::at_min_nbr + 1;
constexpr int SATURATED = 2;  // in `clear`: an observation that counts, except for at_min_nbr

// The head of `plan`. Python works out what the requests need, so that no thread has to.
struct Plan {
  i32 observations, bands, variables, steps, count_band, stack_rows;
  i32 wants_fractions, wants_dry, wants_wet, wants_burn, wants_dates;
};
// For each band of the input: the row that keeps it, and whether it is clipped to 0 to 1.
struct Input {
  i32 row, is_reflectance;
};
struct Date {
  i32 month, step;
};
// One variable, built in or else a part of the program, and the output band of each reducer, or -1.
struct Request {
  i32 variable, first_instruction, instructions, in_decibels, wants_steps, band[REDUCERS];
  CF_FN bool wants(Reducer reducer) const { return band[(int)reducer] >= 0; }
};

// What follows the head of `plan`, in this order.
struct Tables {
  const Input* inputs;
  const Date* dates;
  const Request* requests;
  const i32* step_bands;  // [variable][step], and a last row for the flags of gaps
  const Instruction* program;
  CF_FN Tables(const Plan& plan)
      : inputs((const Input*)(&plan + 1)),
        dates((const Date*)(inputs + plan.bands)),
        requests((const Request*)(dates + plan.observations)),
        step_bands((const i32*)(requests + plan.variables)),
        program((const Instruction*)(step_bands + (plan.variables + 1) * plan.steps)) {}
};

// Calibrates the observations of `count` pixels into `seen`, and returns how many are clear. The first
// OPTICAL bands are the six reflectances. In any other band, a number that is not above 0 is missing.
template <int OPTICAL, class Number>
CF_FN Floats load_observations(Observations& seen, const Plan& plan, const Number* numbers, const u8* clear,
                               const float* gains, const float* unmixing, i64 pixels, i64 count) {
  const Tables tables(plan);
  const Floats unknown = spread(not_a_number());
  Floats clear_count = spread(0);
  for (i64 o = 0; o < plan.observations; ++o) {
    if (count > 128) prefetch(clear + o * pixels + 128);
    const Floats state = load_floats(clear + o * pixels, count);
    if (!any_positive(state)) continue;
    const Rows kept = seen[seen.count++];
    kept[row_of(Note::poison)] = state > 0 ? spread(0) : unknown;
    clear_count += lesser(state, spread(1));
    if (plan.wants_burn) kept[row_of(Note::unsaturated)] = state == (float)SATURATED ? unknown : spread(0);
    if (plan.wants_dates) {
      kept[row_of(Note::month)] = spread((float)tables.dates[o].month);
      kept[row_of(Note::step)] = spread((float)tables.dates[o].step);
    }
    auto calibrated = [&](int b, Floats& number) {
      const Number* from = numbers + (o * plan.bands + b) * pixels;
      if (count > 64) prefetch(from + 64);
      number = load_floats(from, count);
      return number * gains[(o * plan.bands + b) * 2] + gains[(o * plan.bands + b) * 2 + 1];
    };
    Floats number, reflectance[6];
    CF_UNROLL
    for (int b = 0; b < OPTICAL; ++b) kept[b] = reflectance[b] = clip(calibrated(b, number), 0, 1);
    for (int b = OPTICAL; b < plan.bands; ++b) {
      Floats value = calibrated(b, number);
      if (tables.inputs[b].is_reflectance) value = clip(value, 0, 1);
      kept[tables.inputs[b].row] = number > 0 ? value : unknown;
    }
    for (int f = 0; OPTICAL && plan.wants_fractions && f < 4; ++f) {
      Floats share = spread(0);
      CF_UNROLL
      for (int b = 0; b < OPTICAL; ++b) share += unmixing[f * 6 + b] * reflectance[b];
      kept[(int)Variable::gv + f] = greater(share, spread(0));
    }
  }
  return clear_count;
}

template <int OPTICAL, class Number>
CF_FN void reduce_observations(Span span, const Number* numbers, const u8* clear, const float* gains,
                               const float* unmixing, const Plan& plan, const float* storage, i16* out, i64 pixels) {
  const Tables tables(plan);
  const i64 list = plan.observations + RUN;
  const Rows sorted = workspace_of(span), values = sorted.from(list);
  const Rows spare = values.from(3 * list);  // a formula's stack, and later the steps' medians
  Season dry{values.from(list), 0}, wet{values.from(2 * list), 0};
  const Floats missing = spread(infinity());
  for (i64 p = span.begin; p < span.end; p += FLOAT_LANES) {
    const i64 count = span.end - p;
    Observations seen{spare.from(plan.stack_rows), row_of(Note::further) + plan.bands - OPTICAL, 0};
    const Floats clear_count =
        load_observations<OPTICAL>(seen, plan, numbers + p, clear + p, gains, unmixing, pixels, count);
    store_floats(out + plan.count_band * pixels + p, clear_count, count);

    auto store = [&](i64 band, Floats value, Floats present) {
      if (band < 0) return;
      const Floats steps = (value - storage[2 * band + 1]) * storage[2 * band];
      if (count > 64) prefetch(out + band * pixels + p + 64);
      store_floats(out + band * pixels + p, to_stored(present > 0 ? steps : missing), count);
    };
    auto list_values = [&](auto value_of) {
      Floats present = spread(0);
      for (int i = 0; i < seen.count; ++i) {
        const Floats value = seen.masked(i, value_of(seen[i]));
        sorted[i] = values[i] = value;
        present += value < infinity() ? spread(1) : spread(0);
      }
      return present;
    };
    sorted[0] = values[seen.count] = missing;
    if (OPTICAL && (plan.wants_dry || plan.wants_wet)) {
      // No NDVI lies between an interpolated quartile and the observation next to it, so that
      // observation draws the same line, free of rounding.
      const Floats last = list_values([](Rows kept) { return evaluate(Variable::ndvi, kept); }) - 1;
      sort_rows(sorted, seen.count);
      const Floats low = at_rank(sorted, seen.count, last * 0.25f), high = at_rank(sorted, seen.count, last * 0.75f + 0.75f);
      if (plan.wants_dry) dry.list(seen.count, [&](int i) { return (values[i] <= low) & (values[i] < infinity()); });
      if (plan.wants_wet) wet.list(seen.count, [&](int i) { return (values[i] >= high) & (values[i] < infinity()); });
    }
    const Floats burned = OPTICAL && plan.wants_burn ? most_burned(seen) : spread(0);
    step_gaps(seen, plan.steps, [&](int step, Floats is_gap) {
      store(tables.step_bands[plan.variables * plan.steps + step], is_gap, clear_count);
    });

    for (int v = 0; v < plan.variables; ++v) {
      const Request& request = tables.requests[v];
      const Instruction* program = tables.program + request.first_instruction;
      const Floats present =
          !OPTICAL || request.instructions
              ? list_values([&](Rows kept) { return interpret(program, request.instructions, kept, spare); })
              : list_values([&](Rows kept) { return evaluate((Variable)request.variable, kept); });
      auto put = [&](Reducer reducer, Floats value, Floats members) { store(request.band[(int)reducer], value, members); };
      // Radar is reduced as power. Only its amplitude and its deviation are those of decibels.
      auto in_unit = [&](Floats value) { return !OPTICAL && request.in_decibels ? to_decibels(value) : value; };
      if (request.wants(Reducer::min) || request.wants(Reducer::max) || request.wants(Reducer::amp)) {
        Floats low = missing, high = -missing;
        for (int i = 0; i < seen.count; ++i)
          low = lesser(low, values[i]), high = greater(high, values[i] < infinity() ? values[i] : -missing);
        low = in_unit(low), high = in_unit(high);
        put(Reducer::min, low, present), put(Reducer::max, high, present), put(Reducer::amp, high - low, present);
      }
      for (int r = (int)Reducer::median; r <= (int)(OPTICAL ? Reducer::median_wet : Reducer::median); ++r) {
        const Reducer reducer = (Reducer)r;
        if (!request.wants(reducer)) continue;
        int length = seen.count;
        Floats members = present;
        if (reducer != Reducer::median) {
          const Season season = reducer == Reducer::median_dry ? dry : wet;
          season.pick(values, sorted);
          length = season.longest, members = count_present(sorted, length);
        }
        sort_rows(sorted, length);
        put(reducer, in_unit(sorted_median(sorted, length, members)), members);
      }
      if (request.wants(Reducer::at_min_nbr)) put(Reducer::at_min_nbr, gather(values, burned), present);
      if (request.wants_steps)
        step_medians(seen, values, sorted, spare, plan.steps, [&](int step, Floats median) {
          store(tables.step_bands[v * plan.steps + step], in_unit(median), present);
        });
      if (request.wants(Reducer::stdDev)) {
        for (int i = 0; !OPTICAL && i < seen.count; ++i) values[i] = in_unit(values[i]);
        put(Reducer::stdDev, deviation(values, seen.count, present), present);
      }
    }
  }
}

CF_FN void composite(Span span, const u16* numbers, const u8* clear, const float* gains, const float* unmixing,
                     const i32* plan, const float* storage, i16* out, i64 pixels) {
  reduce_observations<6>(span, numbers, clear, gains, unmixing, *(const Plan*)plan, storage, out, pixels);
}
CF_KERNEL(composite)

CF_FN void composite_radar(Span span, const float* power, const u8* clear, const float* gains, const i32* plan,
                           const float* storage, i16* out, i64 pixels) {
  reduce_observations<0>(span, power, clear, gains, nullptr, *(const Plan*)plan, storage, out, pixels);
}
CF_KERNEL(composite_radar)

// Every band becomes nodata at the pixels that are not kept.
CF_FN void blank_features(Span span, i16* stored, const u8* keep, i64 pixels) {
  for_rows(span, pixels, [&](i64 band, i64 first, i64 count) {
    i16* plane = stored + band * pixels;
    for (i64 p = first; p < first + count; ++p) plane[p] = keep[p] ? plane[p] : (i16)FEATURE_NODATA;
  });
}
CF_KERNEL(blank_features)

// The median over the first axis of plain floats, NaN aside. The CPU gathers GROUP vectors from one
// date before it turns to the next, since memory is slow to follow dozens of streams at once.
constexpr int GROUP = CF_GPU ? 1 : 64;

CF_FN void masked_median(Span span, const float* stack, float* out, i64 dates, i64 pixels) {
  for (i64 p = span.begin; p < span.end; p += GROUP * FLOAT_LANES) {
    const i64 count = span.end - p;
    const int vectors = (int)least(GROUP, (count + FLOAT_LANES - 1) / FLOAT_LANES);
    int kept[GROUP] = {};
    Floats present[GROUP] = {};
    auto rows = [&](int v) { return workspace_of(span).from(v * (dates + RUN)); };
    for (i64 d = 0; d < dates; ++d)
      for (int v = 0; v < vectors; ++v) {
        const float* from = stack + d * pixels + p + v * FLOAT_LANES;
        if (d + 1 < dates) prefetch(from + pixels);
        const Floats value = load_floats(from, count - v * FLOAT_LANES), is_there = value == value ? spread(1) : spread(0);
        rows(v)[kept[v]] = lesser(value, spread(infinity()));
        present[v] += is_there;
        kept[v] += any_positive(is_there);  // a date with no lane to give is written over
      }
    for (int v = 0; v < vectors; ++v) {
      sort_rows(rows(v), kept[v]);
      const Floats median = present[v] > 0 ? sorted_median(rows(v), kept[v], present[v]) : spread(not_a_number());
      store_floats(out + p + v * FLOAT_LANES, median, count - v * FLOAT_LANES);
    }
  }
}
CF_KERNEL(masked_median)

}  // namespace cf
