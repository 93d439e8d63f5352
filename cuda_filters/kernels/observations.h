// One pixel's observations in the workspace, and the reductions of a list of their values.
// In such a list, infinity stands for a missing value.
#pragma once
#include "sorting.h"
#include "variables.h"

namespace cf {

// An observation's rows are its kept variables, then these, and then its further bands.
// `poison` is 0 where the observation is clear and NaN where not; `unsaturated` likewise.
enum class Note { poison, unsaturated, month, step, further };
CF_FN constexpr int row_of(Note note) { return KEPT + (int)note; }

struct Observations {
  Rows rows;
  int rows_each, count;
  CF_FN Rows operator[](int i) const { return rows.from((i64)i * rows_each); }
  CF_FN int step(int i) const { return (int)first_lane((*this)[i][row_of(Note::step)]); }
  // Infinity where the observation is dropped or the value undefined: what is not finite turns even 0 into NaN.
  CF_FN Floats masked(int i, Floats value) const {
    return lesser(value + value * (*this)[i][row_of(Note::poison)], spread(infinity()));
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

// The first unsaturated observation with the lowest NBR; the row after the last one if there is none.
CF_FN Floats most_burned(const Observations& seen) {
  Floats lowest = spread(infinity()), chosen = spread((float)seen.count);
  for (int i = 0; i < seen.count; ++i) {
    const Floats nbr = seen.masked(i, evaluate(Variable::nbr, seen[i]) + seen[i][row_of(Note::unsaturated)]);
    chosen = nbr < lowest ? spread((float)i) : chosen;
    lowest = lesser(nbr, lowest);
  }
  return chosen;
}

// Calls put(step, median) for each step of the year. A step with no value lies on the line between
// the nearest ones that have one or, at either end, repeats the nearest. `earlier` has two rows a step.
template <class Put>
CF_FN void step_medians(const Observations& seen, Rows values, Rows sorted, Rows earlier, int steps, Put put) {
  const Floats missing = spread(infinity());
  Floats value = missing, when = spread(-1);
  for (int step = 0, i = 0; step < steps; ++step) {
    int length = 0;
    sorted[0] = missing;
    for (; i < seen.count && seen.step(i) == step; ++i) sorted[length++] = values[i];
    if (length > 1) sort_rows(sorted, length);
    const Floats median = sorted_median(sorted, length, count_present(sorted, length));
    earlier[2 * step] = value = median < infinity() ? median : value;
    earlier[2 * step + 1] = when = median < infinity() ? spread((float)step) : when;
  }
  value = missing;
  for (int step = steps - 1; step >= 0; --step) {
    const Floats before = earlier[2 * step], since = (float)step - earlier[2 * step + 1];
    value = since > 0 ? value : before, when = since > 0 ? when : spread((float)step);
    const Floats between = before + (value - before) * (since / greater(when - earlier[2 * step + 1], spread(1)));
    put(step, (before < infinity()) & (value < infinity()) ? between : lesser(before, value));
  }
}

// Calls put(step, flag) with 1 where a step has no clear observation, and 0 where it has one.
template <class Put>
CF_FN void step_gaps(const Observations& seen, int steps, Put put) {
  for (int step = 0, i = 0; step < steps; ++step) {
    Floats is_gap = spread(1);
    for (; i < seen.count && seen.step(i) == step; ++i) is_gap = lesser(seen[i][row_of(Note::poison)], is_gap);
    put(step, is_gap);
  }
}

}  // namespace cf
