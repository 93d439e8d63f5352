#include "change.h"

extern "C" __global__ void keep_highest(i64 items, const u8* a, const u8* b, u8* out) {
  CF_PACKED(keep_highest, a, b, out);
}

extern "C" __global__ void code_pairs(i64 items, const u8* cube, const i64* periods, const u16* table, u16* out,
    i64 pixels) {
  CF_EACH(code_pairs, cube, periods, table, out, pixels);
}

extern "C" __global__ void tabulate_runs(i64 items, const u8* cube, const u8* places, const i32* weights,
    const i64* runs, const i64* periods, i64* counts, i64* sums, i64 pixels, i64 run_count, i64 period_count,
    i64 classes) {
  CF_EACH(tabulate_runs, cube, places, weights, runs, periods, counts, sums, pixels, run_count, period_count, classes);
}

extern "C" __global__ void follow_vegetation(i64 items, const u8* groups, const u8* steps, u8* annual, u8* cumulative,
    u8* regrown, u8* ages, i64 years, i64 pixels, i64 persistence) {
  CF_PACKED(follow_vegetation, groups, steps, annual, cumulative, regrown, ages, years, pixels, persistence);
}
