// Majority vote of a forest on planar features. An item is a pixel. This is the one kernel with two
// bodies: a GPU thread walks its own pixel down each tree, which would stall a CPU at every node.
#pragma once
#include "forest_node.h"
#if !CF_GPU
#include <forest_order.h>  // in brackets, so that it stays out of the GPU's flattened source
#endif

namespace cf {

#if CF_GPU
// Written with whole words, or the compiler would load each field only where it is needed.
CF_FN Node load_node(const Node* from) {
  const int4 words = __ldg((const int4*)from);
  return Node{(u16)words.x, (u16)(words.x >> 16), {words.y}, words.z, words.w};
}

template <class T>
CF_FN void vote(Span span, const T* features, const Trees& forest, u8* winners, u16* stored, Votes wanted, i64 pixels) {
  for (i64 p = span.begin; p < span.end; ++p) {
    u16 votes[256];
    for (int k = 0; k < forest.classes; ++k) votes[k] = 0;
    for (i64 tree = 0; tree < forest.count; ++tree) {
      i32 at = forest.roots[tree];
      while (at >= 0) {
        const Node node = load_node(forest.nodes + at);
        const T value = features[node.band * pixels + p];
        const bool left = is_missing(value, value) ? node.nan_goes_left : value <= node.threshold(value);
        at = left ? node.left : node.right;
      }
      if (2 * ++votes[~at] > forest.count && wanted == Votes::none) break;
    }
    int winner = 0;
    for (int k = 1; k < forest.classes; ++k)
      if (votes[k] > votes[winner]) winner = k;
    winners[p] = (u8)winner;
    if (wanted == Votes::winner) stored[p] = votes[winner];
    for (int k = 0; wanted == Votes::all && k < forest.classes; ++k) stored[k * pixels + p] = votes[k];
  }
}
#endif

CF_FN void forest_int16(Span span, const i16* features, const i32* nodes, const i32* roots, u8* winners, u16* votes,
                        i64 bands, i64 pixels, i64 trees, i64 classes, i64 wanted_votes) {
  const Trees forest{(const Node*)nodes, roots, trees, (int)classes, (int)bands};
  vote(span, features, forest, winners, votes, (Votes)wanted_votes, pixels);
}
CF_KERNEL(forest_int16)

CF_FN void forest_float32(Span span, const float* features, const i32* nodes, const i32* roots, u8* winners,
                          u16* votes, i64 bands, i64 pixels, i64 trees, i64 classes, i64 wanted_votes) {
  const Trees forest{(const Node*)nodes, roots, trees, (int)classes, (int)bands};
  vote(span, features, forest, winners, votes, (Votes)wanted_votes, pixels);
}
CF_KERNEL(forest_float32)

}  // namespace cf
