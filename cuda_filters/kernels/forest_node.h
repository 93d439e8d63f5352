// A forest as the kernels see it. Only splits are nodes: a child or root below 0 is the leaf ~class.
#pragma once
#include "missing.h"

namespace cf {

// Aligned to its size on the GPU, where a node is then one 16-byte load.
struct alignas(CF_GPU ? 16 : 4) Node {
  u16 band, nan_goes_left;
  union { i32 whole; float real; };  // the largest value that goes left, in the features' type
  i32 left, right;
  CF_FN i16 threshold(i16) const { return (i16)whole; }
  CF_FN float threshold(float) const { return real; }
};

// Which vote counts are stored: none, the winner's in one plane, or a plane for each class.
enum class Votes { none, winner, all };

struct Trees {
  const Node* nodes;
  const i32* roots;
  i64 count;
  int classes, bands;
};

}  // namespace cf
