// A year of observations to stored features. An item is a pixel. Its clear observations are
// calibrated and unmixed once into the workspace; each variable is then evaluated, sorted and reduced.
#pragma once
#include "sorting.h"
#include "variables.h"

namespace cf {

enum class Reducer { median, median_dry, median_wet, min, max, amp, stdDev };
constexpr int REDUCERS = (int)Reducer::stdDev + 1;

// A row of `plan`: the output band of each reducer of one variable, or -1.
struct Request {
  i32 variable, band[REDUCERS];
  CF_FN bool wants(Reducer reducer) const { return band[(int)reducer] >= 0; }
};

// Workspace rows of an observation, after its kept variables.
constexpr int CLEAR = KEPT, GREENNESS = KEPT + 1, VALUE = KEPT + 2, OBSERVATION_ROWS = KEPT + 3;

struct Observations {
  Rows rows;
  int count;
  CF_FN Rows operator[](int i) const { return rows.from((i64)i * OBSERVATION_ROWS); }
  CF_FN Floats value(int i, Variable variable) const {
    const Floats value = evaluate(variable, (*this)[i]);
    const Floats size = (*this)[i][CLEAR] > 0 ? magnitude(value) : spread(infinity());
    return size < infinity() ? value : spread(infinity());
  }
};

CF_FN Floats deviation(const Observations& seen, Floats present) {
  Floats sum = spread(0), squares = spread(0);
  for (int i = 0; i < seen.count; ++i) sum = seen[i][VALUE] < infinity() ? sum + seen[i][VALUE] : sum;
  const Floats mean = sum / present;
  for (int i = 0; i < seen.count; ++i) {
    const Floats offset = seen[i][VALUE] - mean;
    squares = seen[i][VALUE] < infinity() ? squares + offset * offset : squares;
  }
  return square_root(squares / present);
}

// No NDVI lies between an interpolated quartile and the observation next to it, so that
// observation draws the same line, free of rounding.
CF_FN void find_seasons(const Observations& seen, Rows sorted, Floats& dry, Floats& wet) {
  for (int i = 0; i < seen.count; ++i) {
    const Floats ndvi = sorted[i] = seen.value(i, Variable::ndvi);
    seen[i][GREENNESS] = ndvi < infinity() ? ndvi : spread(not_a_number());
  }
  const Floats last = count_present(sorted, seen.count) - 1;
  sort_rows(sorted, seen.count);
  dry = at_rank(sorted, seen.count, last * 0.25f);
  wet = at_rank(sorted, seen.count, last * 0.75f + 0.75f);
}

CF_FN void composite(Span span, const u16* numbers, const u8* clear, const float* gains, const float* unmixing,
                     const i32* plan, const float* storage, i16* out, i64 observations, i64 bands, i64 pixels,
                     i64 variables, i64 count_band) {
  const Request* requests = (const Request*)plan;
  bool fractions = false, seasons = false;
  for (i64 v = 0; v < variables; ++v) {
    fractions |= needs_fractions((Variable)requests[v].variable);
    seasons |= requests[v].wants(Reducer::median_dry) || requests[v].wants(Reducer::median_wet);
  }
  const Rows sorted = workspace_of(span);
  const Floats missing = spread(infinity());
  for (i64 p = span.begin; p < span.end; p += FLOAT_LANES) {
    const i64 count = span.end - p;
    Observations seen{sorted.from(observations + RUN), 0};
    Floats clear_count = spread(0);
    for (i64 o = 0; o < observations; ++o) {
      const Floats is_clear = lesser(load_floats(clear + o * pixels + p, count), spread(1));
      if (!any_positive(is_clear)) continue;
      const Rows kept = seen[seen.count++];
      kept[CLEAR] = is_clear;
      clear_count += is_clear;
      for (i64 b = 0; b < bands; ++b) {
        const u16* from = numbers + (o * bands + b) * pixels + p;
        if (count > 64) prefetch(from + 64);
        const Floats number = load_floats(from, count);
        const Floats value = number * gains[(o * bands + b) * 2] + gains[(o * bands + b) * 2 + 1];
        kept[b] = b == (int)Variable::temp ? (number > 0 ? value : missing) : clip(value, 0, 1);
      }
      for (int f = 0; fractions && f < 4; ++f) {
        Floats share = spread(0);
        CF_UNROLL
        for (int b = 0; b < 6; ++b) share += unmixing[f * 6 + b] * kept[b];
        kept[(int)Variable::gv + f] = greater(share, spread(0));
      }
    }
    if (count_band >= 0) store_floats(out + count_band * pixels + p, clear_count, count);

    sorted[0] = missing;
    Floats dry = missing, wet = missing;
    if (seasons) find_seasons(seen, sorted, dry, wet);
    for (i64 v = 0; v < variables; ++v) {
      const Request& request = requests[v];
      auto put = [&](Reducer reducer, Floats value, Floats present) {
        const i64 band = request.band[(int)reducer];
        if (band < 0) return;
        const Floats steps = (value - storage[2 * band + 1]) * storage[2 * band];
        store_floats(out + band * pixels + p, to_stored(present > 0 ? steps : missing), count);
      };
      for (int i = 0; i < seen.count; ++i) sorted[i] = seen[i][VALUE] = seen.value(i, (Variable)request.variable);
      const Floats present = count_present(sorted, seen.count);
      if (request.wants(Reducer::stdDev)) put(Reducer::stdDev, deviation(seen, present), present);
      if (request.wants(Reducer::min) || request.wants(Reducer::max) || request.wants(Reducer::amp)) {
        Floats low = missing, high = -missing;
        for (int i = 0; i < seen.count; ++i)
          low = lesser(low, sorted[i]), high = sorted[i] < infinity() ? greater(high, sorted[i]) : high;
        put(Reducer::min, low, present), put(Reducer::max, high, present), put(Reducer::amp, high - low, present);
      }
      for (int r = (int)Reducer::median; r <= (int)Reducer::median_wet; ++r) {
        const Reducer reducer = (Reducer)r;
        if (!request.wants(reducer)) continue;
        for (int i = 0; reducer == Reducer::median_dry && i < seen.count; ++i)
          sorted[i] = seen[i][GREENNESS] <= dry ? seen[i][VALUE] : missing;
        for (int i = 0; reducer == Reducer::median_wet && i < seen.count; ++i)
          sorted[i] = seen[i][GREENNESS] >= wet ? seen[i][VALUE] : missing;
        const Floats members = count_present(sorted, seen.count);
        sort_rows(sorted, seen.count);
        put(reducer, sorted_median(sorted, seen.count, members), members);
      }
    }
  }
}
CF_KERNEL(composite)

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
