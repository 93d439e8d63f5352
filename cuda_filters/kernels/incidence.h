// The incidence step. Few pixels are restless, so their patches are measured one by one, by a flood
// fill that stops at min_pixels. (patches.h takes over where min_pixels is above MAX_FLOOD.)
#pragma once
#include "series.h"

namespace cf {

constexpr int MAX_FLOOD = 32;

// The mode of each pixel that changes class more than max_changes times, else 0.
CF_FN void restless_mode(Span span, const u8* cube, u8* out, i64 years, i64 pixels, i64 max_changes) {
  Bytes x[MAX_YEARS];
  for (i64 p = span.begin; p < span.end; p += LANES) {
    load_series(x, cube + p, (int)years, pixels, span.end - p);
    const Mask restless = gt(count_changes(x, (int)years), splat((int)max_changes));
    Mode mode;
    if (any(restless)) for_classes(x, (int)years, [&](Bytes k, Bytes times) { mode.offer(k, times); });
    store(out + p, select(restless, mode.winner, splat(0)), span.end - p);
  }
}
CF_KERNEL(restless_mode)

CF_FN bool patch_reaches(const u8* plane, i64 rows, i64 cols, i64 row, i64 col, int min_pixels, bool diagonal) {
  struct { signed char dy, dx; } members[MAX_FLOOD] = {};
  const u8 k = plane[row * cols + col];
  int count = 1;
  for (int next = 0; next < count && count < min_pixels; ++next)
    for (int around = 0; around < 9 && count < min_pixels; ++around) {
      const int dy = members[next].dy + around / 3 - 1, dx = members[next].dx + around % 3 - 1;
      const i64 y = row + dy, x = col + dx;
      if ((!diagonal && around % 2 == 0) || y < 0 || y >= rows || x < 0 || x >= cols || plane[y * cols + x] != k) continue;
      bool known = false;
      for (int i = 0; i < count; ++i) known |= members[i].dy == dy && members[i].dx == dx;
      if (!known) members[count].dy = (signed char)dy, members[count++].dx = (signed char)dx;
    }
  return count >= min_pixels;
}

// Calls body(pixel) for each restless pixel.
template <class Body>
CF_FN void for_restless(Span span, const u8* mode, Body body) {
  for (i64 p = span.begin; p < span.end; p += LANES)
    for_lanes(is_class(load(mode + p, span.end - p)), [&](int lane) { body(p + lane); });
}

// Sets a bit in flags[pixel][year / 8] for each year that is to become the mode.
CF_FN void flag_small_years(Span span, const u8* cube, const u8* mode, u8* flags, i64 years, i64 rows, i64 cols,
                            i64 min_pixels, i64 diagonal) {
  for_restless(span, mode, [&](i64 p) {
    u8* own = flags + p * ((years + 7) / 8);
    for (i64 t = 0; t < years; ++t) {
      const u8* plane = cube + t * rows * cols;
      const bool small = plane[p] && plane[p] != mode[p] &&
                         !patch_reaches(plane, rows, cols, p / cols, p % cols, (int)least(min_pixels, MAX_FLOOD), diagonal);
      own[t / 8] = (u8)((t % 8 ? own[t / 8] : 0) | small << t % 8);
    }
  });
}
CF_KERNEL(flag_small_years)

// A launch of its own, since the flood fills must all see the cube as it was.
CF_FN void settle_flagged(Span span, u8* cube, const u8* mode, const u8* flags, i64 years, i64 pixels) {
  for_restless(span, mode, [&](i64 p) {
    for (i64 t = 0; t < years; ++t)
      if (flags[p * ((years + 7) / 8) + t / 8] >> t % 8 & 1) cube[t * pixels + p] = mode[p];
  });
}
CF_KERNEL(settle_flagged)

}  // namespace cf
