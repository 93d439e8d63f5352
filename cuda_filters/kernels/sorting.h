// Sorts each lane's values by a network, so that all lanes take the same path.
// Infinity stands for a missing value and sorts last.
#pragma once
#include "floats.h"

namespace cf {

constexpr int RUN = 8;  // values sorted in registers; `rows` needs room up to a multiple of it

CF_FN void order(Floats& a, Floats& b) {
  const Floats low = lesser(a, b);
  b = greater(a, b), a = low;
}

// Batcher's odd-even merge of the two sorted halves of v[FIRST], v[FIRST + STEP], ... in SIZE values.
template <int FIRST, int SIZE, int STEP = 1>
CF_FN void merge_halves(Floats* v) {
  if constexpr (2 * STEP < SIZE) {
    merge_halves<FIRST, SIZE, 2 * STEP>(v);
    merge_halves<FIRST + STEP, SIZE, 2 * STEP>(v);
    CF_UNROLL
    for (int i = FIRST + STEP; i + STEP < FIRST + SIZE; i += 2 * STEP) order(v[i], v[i + STEP]);
  } else {
    order(v[FIRST], v[FIRST + STEP]);
  }
}

template <int FIRST, int SIZE>
CF_FN void sort_registers(Floats* v) {
  if constexpr (SIZE > 1) {
    sort_registers<FIRST, SIZE / 2>(v);
    sort_registers<FIRST + SIZE / 2, SIZE / 2>(v);
    merge_halves<FIRST, SIZE>(v);
  }
}

CF_FN void read_run(Floats* v, Rows rows, int run) {
  CF_UNROLL
  for (int i = 0; i < RUN; ++i) v[i] = rows[run * RUN + i];
}
CF_FN void write_run(const Floats* v, Rows rows, int run) {
  CF_UNROLL
  for (int i = 0; i < RUN; ++i) rows[run * RUN + i] = v[i];
}

// Sorts runs, then puts them through Knuth's merge exchange with a merge for each comparison.
CF_FN void sort_rows(Rows rows, int count) {
  const int runs = (count + RUN - 1) / RUN;
  for (int i = count; i < runs * RUN; ++i) rows[i] = spread(infinity());
  Floats v[2 * RUN];
  if (runs == 2) {  // the usual year, which never leaves the registers
    read_run(v, rows, 0), read_run(v + RUN, rows, 1);
    sort_registers<0, 2 * RUN>(v);
    write_run(v, rows, 0), write_run(v + RUN, rows, 1);
    return;
  }
  for (int run = 0; run < runs; ++run) read_run(v, rows, run), sort_registers<0, RUN>(v), write_run(v, rows, run);
  int top = 1;
  while (top < runs) top *= 2;
  for (int p = top / 2; p > 0; p /= 2)
    for (int q = top / 2, r = 0, d = p;; d = q - p, q /= 2, r = p) {
      for (int i = 0; i + d < runs; ++i)
        if ((i & p) == r) {
          read_run(v, rows, i), read_run(v + RUN, rows, i + d);
          merge_halves<0, 2 * RUN>(v);
          write_run(v, rows, i), write_run(v + RUN, rows, i + d);
        }
      if (q == p) break;
    }
}

CF_FN Floats count_present(Rows rows, int count) {
  Floats present = spread(0);
  for (int i = 0; i < count; ++i) present += rows[i] < infinity() ? spread(1) : spread(0);
  return present;
}

// sorted[floor(rank)] for each lane's own rank, looking no further than `count` rows.
CF_FN Floats at_rank(Rows sorted, int count, Floats rank) {
  Floats value = sorted[0];
  for (int i = 1; i < count; ++i) value = rank >= (float)i ? sorted[i] : value;
  return value;
}

CF_FN Floats sorted_median(Rows sorted, int count, Floats present) {
  Floats lower = sorted[0], upper = lower, twice = spread(2);
  for (int i = 1; i <= count / 2; ++i, twice += 2) {
    lower = present > twice ? sorted[i] : lower;
    upper = present >= twice ? sorted[i] : upper;
  }
  return (lower + upper) * 0.5f;
}

}  // namespace cf
