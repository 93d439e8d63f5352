#include "classes.h"

extern "C" __global__ void find_bytes(i64 items, const u8* values, u8* seen) {
  CF_PACKED(find_bytes, values, seen);
}

extern "C" __global__ void find_words(i64 items, const u16* values, u8* seen) {
  CF_EACH(find_words, values, seen);
}

extern "C" __global__ void recode_bytes(i64 items, const u8* values, const u8* table, u8* out) {
  CF_PACKED(recode_bytes, values, table, out);
}

extern "C" __global__ void narrow_words(i64 items, const u16* values, const u8* table, u8* out) {
  CF_EACH(narrow_words, values, table, out);
}

extern "C" __global__ void widen_bytes(i64 items, const u8* values, const u16* table, u16* out) {
  CF_EACH(widen_bytes, values, table, out);
}

extern "C" __global__ void tabulate_changes(i64 items, const u8* before, const u8* after, i64* counts, i64 classes,
    i64 pixels, i64 cols, i64 first, i64 height, i64 width) {
  CF_PACKED(tabulate_changes, before, after, counts, classes, pixels, cols, first, height, width);
}
