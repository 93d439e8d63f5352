// How stored features mark a missing value.
#pragma once
#include "prelude.h"

namespace cf {

// The lowest int16 stands where a float has NaN.
template <class Lanes>
CF_FN auto is_missing(Lanes value, i16) { return value == (i16)-32768; }
template <class Lanes>
CF_FN auto is_missing(Lanes value, float) { return value != value; }

}  // namespace cf
