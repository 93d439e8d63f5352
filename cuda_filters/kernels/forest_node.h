// A forest as the kernels see it. Only splits are nodes: a child or root below 0 is the leaf ~class.
#pragma once
#include "prelude.h"

namespace cf {

struct Node {
  u16 band, nan_goes_left;
  union { i32 whole; float real; };  // the largest value that goes left, in the features' type
  i32 left, right;
  CF_FN i16 threshold(i16) const { return (i16)whole; }
  CF_FN float threshold(float) const { return real; }
};

// The lowest int16 stands where a float has NaN. For plain numbers, every split sends it left.
template <class Lanes>
CF_FN auto is_missing(Lanes value, i16) { return value == (i16)-32768; }
template <class Lanes>
CF_FN auto is_missing(Lanes value, float) { return value != value; }

struct Trees {
  const Node* nodes;
  const i32* roots;
  i64 count;
  int classes, bands;
};

}  // namespace cf
