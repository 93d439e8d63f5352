// Bookkeeping on class maps: which codes occur, recoding, and cross-tabulating changes.
#pragma once
#include "lanes.h"

namespace cf {

// Racing threads all store the same 1, so `seen` needs no atomics.
CF_FN void find_bytes(Span span, const u8* values, u8* seen) {
  for (i64 p = span.begin; p < span.end; p += LANES) {
    const i64 count = span.end - p;
    for_lanes(~listed(seen, load(values + p, count)), [&](int lane) {
      if (lane < count) seen[values[p + lane]] = 1;
    });
  }
}
CF_KERNEL(find_bytes)

CF_FN void find_words(Span span, const u16* values, u8* seen) {
  for (i64 p = span.begin; p < span.end; ++p)
    if (!seen[values[p]]) seen[values[p]] = 1;
}
CF_KERNEL(find_words)

CF_FN void recode_bytes(Span span, const u8* values, const u8* table, u8* out) {
  for (i64 p = span.begin; p < span.end; p += LANES)
    store(out + p, lookup(table, load(values + p, span.end - p)), span.end - p);
}
CF_KERNEL(recode_bytes)

template <class From, class To>
CF_FN void recode(Span span, const From* values, const To* table, To* out) {
  for (i64 p = span.begin; p < span.end; ++p) out[p] = table[values[p]];
}
CF_FN void narrow_words(Span span, const u16* values, const u8* table, u8* out) { recode(span, values, table, out); }
CF_KERNEL(narrow_words)
CF_FN void widen_bytes(Span span, const u8* values, const u16* table, u16* out) { recode(span, values, table, out); }
CF_KERNEL(widen_bytes)

// counts[year][from][to] of the cells that differ, inside a window of `height` by `width` that
// starts `first` cells into each plane. An item is a cell of the window; a CPU thread owns whole years.
CF_FN void tabulate_changes(Span span, const u8* before, const u8* after, i64* counts, i64 classes, i64 pixels,
                            i64 cols, i64 first, i64 height, i64 width) {
  for_rows(span, width, [&](i64 row, i64 col, i64 count) {
    const i64 year = row / height;
    i64* table = counts + year * classes * classes;
    for (i64 p = year * pixels + first + row % height * cols + col; count > 0; p += LANES, count -= LANES)
      for_lanes(ne(load(before + p, count), load(after + p, count)), [&](int lane) {
        const u8 from = before[p + lane], to = after[p + lane];
        if (from < classes && to < classes) owned_add(table + from * classes + to, 1);
      });
  });
}
CF_KERNEL(tabulate_changes)

}  // namespace cf
