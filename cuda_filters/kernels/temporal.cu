#include "temporal.h"

extern "C" __global__ void temporal(i64 items, const u8* cube, u8* out, i64 year_count, i64 pixels,
    const float* program, const u8* step_tables, i64 steps, const float* height, const u8* counted, i64* counts,
    i64 classes, i64 part_pixels) {
  CF_PACKED(temporal, cube, out, year_count, pixels, program, step_tables, steps, height, counted, counts, classes,
          part_pixels);
}

extern "C" __global__ void temporal_long(i64 items, const u8* cube, u8* out, i64 year_count, i64 pixels,
    const float* program, const u8* step_tables, i64 steps, const float* height, const u8* counted, i64* counts,
    i64 classes, i64 part_pixels) {
  CF_PACKED(temporal_long, cube, out, year_count, pixels, program, step_tables, steps, height, counted, counts, classes,
          part_pixels);
}

extern "C" __global__ void restore(i64 items, const u8* before, u8* after, i64 pixels, const u8* tables) {
  CF_PACKED(restore, before, after, pixels, tables);
}

extern "C" __global__ void mark_transitions(i64 items, const u8* earlier, const u8* later, u8* marks,
    const u8* groups) {
  CF_PACKED(mark_transitions, earlier, later, marks, groups);
}
