#include "forest.h"

extern "C" __global__ void forest_int16(i64 items, const i16* features, const i32* nodes, const i32* roots,
    u8* winners, u16* votes, i64 bands, i64 pixels, i64 trees, i64 classes, i64 wanted_votes) {
  CF_EACH(forest_int16, features, nodes, roots, winners, votes, bands, pixels, trees, classes, wanted_votes);
}

extern "C" __global__ void forest_float32(i64 items, const float* features, const i32* nodes, const i32* roots,
    u8* winners, u16* votes, i64 bands, i64 pixels, i64 trees, i64 classes, i64 wanted_votes) {
  CF_EACH(forest_float32, features, nodes, roots, winners, votes, bands, pixels, trees, classes, wanted_votes);
}
