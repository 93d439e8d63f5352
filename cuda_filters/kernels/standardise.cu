#include "standardise.h"

extern "C" __global__ void standardise_int16(i64 items, const i16* features, const double* scaling, float* batch,
    i64 bands, i64 pixels, i64 first, float limit) {
  CF_EACH(standardise_int16, features, scaling, batch, bands, pixels, first, limit);
}

extern "C" __global__ void standardise_float32(i64 items, const float* features, const double* scaling, float* batch,
    i64 bands, i64 pixels, i64 first, float limit) {
  CF_EACH(standardise_float32, features, scaling, batch, bands, pixels, first, limit);
}
