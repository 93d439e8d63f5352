// The logarithm and the exponential from plain arithmetic, since each library rounds its own otherwise.
#pragma once
#include "floats.h"

namespace cf {

// NaN outside 1e-30 to 1e30, which keeps clear of the tiny floats that a GPU flushes to 0.
CF_FN Floats logarithm(Floats value) {
  // value = mantissa * 2^exponent, with the mantissa between the square roots of 1/2 and 2.
  const Ints pattern = bits_of(clip(value, 1e-30f, 1e30f)), exponent = (pattern - 0x3f3504f3) >> 23;
  const Floats mantissa = from_bits(pattern - exponent * (1 << 23));
  const Floats s = (mantissa - 1) / (mantissa + 1), s2 = s * s;
  const Floats series = 2 * s * (1 + s2 * (1.0f / 3 + s2 * (0.2f + s2 * (1.0f / 7 + s2 * (1.0f / 9)))));
  return (value >= 1e-30f) & (value <= 1e30f) ? to_floats(exponent) * 0.69314718f + series : spread(not_a_number());
}

// NaN above e^69, which is about 1e30.
CF_FN Floats exponential(Floats value) {
  const Floats x = clip(value, -69, 69), twos = nearest_whole(x * 1.44269504f);
  const Floats r = (x - twos * 0.693359375f) + twos * 2.12194440e-4f;  // the logarithm of 2, in two parts
  const Floats series = 1 + r * (1 + r * (0.5f + r * (1.0f / 6 + r * (1.0f / 24 + r * (1.0f / 120 + r * (1.0f / 720))))));
  return value <= 69 ? series * from_bits((to_ints(twos) + 127) * (1 << 23)) : spread(not_a_number());
}

// Infinity, which stands for a missing value, where there is none.
CF_FN Floats to_decibels(Floats power) { return lesser(4.34294482f * logarithm(power), spread(infinity())); }

}  // namespace cf
