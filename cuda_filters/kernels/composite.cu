#include "composite.h"

extern "C" __global__ void composite(i64 items, const u16* numbers, const u8* clear, const float* gains,
    const float* unmixing, const i32* plan, const float* storage, i16* out, i64 pixels, i64 workspace_rows,
    float* workspace) {
  CF_EACH_WITH_WORKSPACE(composite, numbers, clear, gains, unmixing, plan, storage, out, pixels);
}

extern "C" __global__ void composite_radar(i64 items, const float* power, const u8* clear, const float* gains,
    const i32* plan, const float* storage, i16* out, i64 pixels, i64 workspace_rows, float* workspace) {
  CF_EACH_WITH_WORKSPACE(composite_radar, power, clear, gains, plan, storage, out, pixels);
}

extern "C" __global__ void blank_features(i64 items, i16* stored, const u8* keep, i64 pixels) {
  CF_EACH(blank_features, stored, keep, pixels);
}

extern "C" __global__ void masked_median(i64 items, const float* stack, float* out, i64 dates, i64 pixels,
    i64 workspace_rows, float* workspace) {
  CF_EACH_WITH_WORKSPACE(masked_median, stack, out, dates, pixels);
}
