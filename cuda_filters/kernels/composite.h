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

// An observation's workspace rows are its kept variables, and then 0 where it is clear and NaN where not.
constexpr int POISON = KEPT, OBSERVATION_ROWS = KEPT + 1;

struct Observations {
  Rows rows;
  int count;
  CF_FN Rows operator[](int i) const { return rows.from((i64)i * OBSERVATION_ROWS); }
  // Infinity where it is dropped or undefined: a value that is not finite turns even 0 into NaN.
  CF_FN Floats value(int i, Variable variable) const {
    const Floats value = evaluate(variable, (*this)[i]);
    return lesser(value + value * (*this)[i][POISON], spread(infinity()));
  }
};

CF_FN Floats deviation(Rows values, int count, Floats present) {
  Floats sum = spread(0), squares = spread(0);
  for (int i = 0; i < count; ++i) sum += values[i] < infinity() ? values[i] : spread(0);
  const Floats mean = sum / present;
  for (int i = 0; i < count; ++i) {
    const Floats offset = values[i] - mean;
    squares += values[i] < infinity() ? offset * offset : spread(0);
  }
  return square_root(squares / present);
}

// Each lane's own list of the observations in a season. They are about a quarter of all, so that
// every variable then has far fewer to sort.
struct Season {
  Rows members;
  int longest;

  // A shorter list is filled up with `count`, which is the row after the last observation.
  template <class Belongs>
  CF_FN void list(int count, Belongs belongs) {
    for (int i = 0; i < count; ++i) members[i] = belongs(i) ? spread((float)i) : spread((float)count);
    sort_rows(members, count);
    for (longest = 0; longest < count && any_positive((float)count - members[longest]);) ++longest;
  }
  CF_FN void pick(Rows values, Rows picked) const {
    for (int i = 0; i < longest; ++i) picked[i] = gather(values, members[i]);
  }
};

CF_FN void composite(Span span, const u16* numbers, const u8* clear, const float* gains, const float* unmixing,
                     const i32* plan, const float* storage, i16* out, i64 observations, i64 bands, i64 pixels,
                     i64 variables, i64 count_band) {
  const Request* requests = (const Request*)plan;
  bool fractions = false, wants_dry = false, wants_wet = false;
  for (i64 v = 0; v < variables; ++v) {
    fractions |= needs_fractions((Variable)requests[v].variable);
    wants_dry |= requests[v].wants(Reducer::median_dry), wants_wet |= requests[v].wants(Reducer::median_wet);
  }
  const i64 list = observations + RUN;
  const Rows sorted = workspace_of(span), values = sorted.from(list);
  Season dry{values.from(list), 0}, wet{values.from(2 * list), 0};
  const Floats missing = spread(infinity());
  for (i64 p = span.begin; p < span.end; p += FLOAT_LANES) {
    const i64 count = span.end - p;
    Observations seen{values.from(3 * list), 0};
    Floats clear_count = spread(0);
    for (i64 o = 0; o < observations; ++o) {
      const Floats is_clear = lesser(load_floats(clear + o * pixels + p, count), spread(1));
      if (!any_positive(is_clear)) continue;
      const Rows kept = seen[seen.count++];
      kept[POISON] = is_clear > 0 ? spread(0) : spread(not_a_number());
      clear_count += is_clear;
      auto calibrated = [&](int b, Floats& number) {
        const u16* from = numbers + (o * bands + b) * pixels + p;
        if (count > 64) prefetch(from + 64);
        number = load_floats(from, count);
        return number * gains[(o * bands + b) * 2] + gains[(o * bands + b) * 2 + 1];
      };
      Floats number, reflectance[6];
      CF_UNROLL
      for (int b = 0; b < 6; ++b) kept[b] = reflectance[b] = clip(calibrated(b, number), 0, 1);
      if (bands > 6) {
        const Floats kelvin = calibrated(6, number);
        kept[(int)Variable::temp] = number > 0 ? kelvin : missing;
      }
      for (int f = 0; fractions && f < 4; ++f) {
        Floats share = spread(0);
        CF_UNROLL
        for (int b = 0; b < 6; ++b) share += unmixing[f * 6 + b] * reflectance[b];
        kept[(int)Variable::gv + f] = greater(share, spread(0));
      }
    }
    if (count_band >= 0) store_floats(out + count_band * pixels + p, clear_count, count);

    auto evaluate_all = [&](Variable variable) {
      Floats present = spread(0);
      for (int i = 0; i < seen.count; ++i) {
        const Floats value = seen.value(i, variable);
        sorted[i] = values[i] = value;
        present += value < infinity() ? spread(1) : spread(0);
      }
      return present;
    };
    sorted[0] = values[seen.count] = missing;
    if (wants_dry || wants_wet) {
      // No NDVI lies between an interpolated quartile and the observation next to it, so that
      // observation draws the same line, free of rounding.
      const Floats last = evaluate_all(Variable::ndvi) - 1;
      sort_rows(sorted, seen.count);
      const Floats low = at_rank(sorted, seen.count, last * 0.25f), high = at_rank(sorted, seen.count, last * 0.75f + 0.75f);
      if (wants_dry) dry.list(seen.count, [&](int i) { return (values[i] <= low) & (values[i] < infinity()); });
      if (wants_wet) wet.list(seen.count, [&](int i) { return (values[i] >= high) & (values[i] < infinity()); });
    }
    for (i64 v = 0; v < variables; ++v) {
      const Request& request = requests[v];
      auto put = [&](Reducer reducer, Floats value, Floats present) {
        const i64 band = request.band[(int)reducer];
        if (band < 0) return;
        const Floats steps = (value - storage[2 * band + 1]) * storage[2 * band];
        if (count > 64) prefetch(out + band * pixels + p + 64);
        store_floats(out + band * pixels + p, to_stored(present > 0 ? steps : missing), count);
      };
      const Floats present = evaluate_all((Variable)request.variable);
      if (request.wants(Reducer::stdDev)) put(Reducer::stdDev, deviation(values, seen.count, present), present);
      if (request.wants(Reducer::min) || request.wants(Reducer::max) || request.wants(Reducer::amp)) {
        Floats low = missing, high = -missing;
        for (int i = 0; i < seen.count; ++i)
          low = lesser(low, values[i]), high = greater(high, values[i] < infinity() ? values[i] : -missing);
        put(Reducer::min, low, present), put(Reducer::max, high, present), put(Reducer::amp, high - low, present);
      }
      for (int r = (int)Reducer::median; r <= (int)Reducer::median_wet; ++r) {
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
        put(reducer, sorted_median(sorted, length, members), members);
      }
    }
  }
}
CF_KERNEL(composite)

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
