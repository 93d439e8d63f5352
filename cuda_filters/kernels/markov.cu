#include "markov.h"

extern "C" __global__ void complete_votes(i64 items, const u8* labels, u8* votes, u8* own, u8* occurs, i64 years,
    i64 classes, i64 pixels) {
  CF_PACKED(complete_votes, labels, votes, own, occurs, years, classes, pixels);
}

extern "C" __global__ void markov_evidence(i64 items, const u8* labels, const u8* votes, const u8* occurs,
    const u8* clear_counts, const u8* is_fixed, const float* priors, i64 years, i64 classes, i64 pixels, i64 row_pitch,
    i64 col_pitch, float* out, i64 out_pixels, i64 workspace_rows, float* workspace) {
  CF_EACH_WITH_WORKSPACE(markov_evidence, labels, votes, occurs, clear_counts, is_fixed, priors, years, classes, pixels,
                         row_pitch, col_pitch, out, out_pixels);
}

extern "C" __global__ void markov_classes(i64 items, const u8* labels, const u8* votes, const u8* occurs,
    const u8* clear_counts, const u8* is_fixed, const float* priors, i64 years, i64 classes, i64 pixels, i64 row_pitch,
    i64 col_pitch, const float* initial, const float* rates, float noise, u8* out, i64 workspace_rows,
    float* workspace) {
  CF_EACH_WITH_WORKSPACE(markov_classes, labels, votes, occurs, clear_counts, is_fixed, priors, years, classes, pixels,
                         row_pitch, col_pitch, initial, rates, noise, out);
}

extern "C" __global__ void mark_sure_changes(i64 items, const u8* labels, const u8* own, const u8* other,
    const u8* is_kept, u8* marks, i64 least_vote) {
  CF_PACKED(mark_sure_changes, labels, own, other, is_kept, marks, least_vote);
}
