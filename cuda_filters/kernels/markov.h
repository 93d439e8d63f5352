// A hidden Markov model of each pixel's classes through the years. An item is a pixel.
//
// Classes are 1 to `classes`. A pixel can only take a class that it or one of its eight neighbours has in some year.
// All other classes weigh exactly 0, so a vector of pixels skips those that none of its lanes can take.
// Planes come in a frame of gaps, so that the neighbours need no bounds checks.
#pragma once
#include "floats.h"

namespace cf {

constexpr int MAX_STATES = 64;
constexpr int CERTAIN = 100;        // votes are in per cent
constexpr int UNKNOWN = 255;        // no probability, or no count of observations
constexpr float BACKGROUND = 2.5f;  // how far a class must rise above its usual level to count as evidence
constexpr float FEW_LOOKS = 0.5f;   // a year with n clear observations loses FEW_LOOKS / (1 + n)^2 of its weight
constexpr float TINY = 1e-30f;

// Completes votes[year][class][pixel]. Probabilities stay where they agree with the map, bar rounding. Elsewhere the
// map's class gets the whole vote. `own` gets the vote of the map's class, and occurs[class][pixel] 1 if any year has it.
CF_FN void complete_votes(Span span, const u8* labels, u8* votes, u8* own, u8* occurs, i64 years, i64 classes,
                          i64 pixels) {
  for (i64 p = span.begin; p < span.end; p += LANES) {
    const i64 count = span.end - p;
    for (i64 t = 0; t < years; ++t) {
      const Bytes label = load(labels + t * pixels + p, count);
      u8* first = votes + t * classes * pixels + p;
      Bytes highest = splat(0), mapped = splat(0);
      for (i64 k = 0; k < classes; ++k) {
        const Bytes vote = load(first + k * pixels, count);
        highest = max(highest, vote);
        mapped = select(eq(label, splat((int)k + 1)), vote, mapped);
      }
      const Mask agree = is_class(mapped) & ~gt(highest, splat(CERTAIN)) & ~gt(highest, mapped + splat(1));
      for (i64 k = 0; k < classes; ++k) {
        const Bytes is_label = select(eq(label, splat((int)k + 1)), splat(CERTAIN), splat(0));
        store(first + k * pixels, select(agree, load(first + k * pixels, count), is_label), count);
        u8* seen = occurs + k * pixels + p;
        store(seen, max(load(seen, count), min(is_label, splat(1))), count);
      }
      store(own + t * pixels + p, select(agree, mapped, splat(CERTAIN)), count);
    }
  }
}
CF_KERNEL(complete_votes)

struct Observations {
  const u8 *labels, *votes, *occurs, *clear_counts, *is_fixed;
  const float* priors;
  i64 years, classes, pixels, row_pitch, col_pitch;
  CF_FN i64 around(int place) const { return (place / 3 - 1) * row_pitch + (place % 3 - 1) * col_pitch; }
};

CF_FN Floats one_if_positive(Floats value) { return value > 0 ? spread(1) : spread(0); }

// Lists the classes that some lane can take, and returns how many. `allowed` says for each which lanes can.
CF_FN int find_states(const Observations& seen, i64 p, i64 count, u8* states, Rows allowed) {
  int found = 0;
  for (i64 k = 0; k < seen.classes; ++k) {
    Floats occurs = spread(0);
    for (int place = 0; place < 9; ++place)
      occurs = greater(occurs, load_floats(seen.occurs + k * seen.pixels + p + seen.around(place), count));
    if (any_positive(occurs)) allowed[found] = occurs, states[found++] = (u8)k;
  }
  return found;
}

// A neighbour weighs more the more years it shares with the pixel, and nothing with half of them or fewer.
// So a river or a road is averaged along its length, and not with its banks.
CF_FN void weigh_neighbours(const Observations& seen, i64 p, i64 count, Rows weights) {
  for (int place = 0; place < 9; ++place) {
    Floats both = spread(0), same = spread(0);
    for (i64 t = 0; t < seen.years; ++t) {
      const u8* at = seen.labels + t * seen.pixels + p;
      const Floats label = load_floats(at, count), other = load_floats(at + seen.around(place), count);
      const Floats observed = one_if_positive(lesser(label, other));
      both = both + observed;
      same = same + (label == other ? observed : spread(0));
    }
    const Floats likeness = greater((same + same - both) / greater(both, spread(1)), spread(0));
    weights[place] = (likeness * likeness) * (likeness * likeness);
  }
}

// Fills evidence[year * found + state] with how much likelier each state makes that year's votes than chance does.
// A state that is ruled out gets -1. `spare` has 9 + years rows.
CF_FN void weigh_states(const Observations& seen, i64 p, i64 count, const u8* states, int found, Rows allowed,
                        Rows evidence, Rows spare) {
  const Rows weights = spare, highest = spare.from(9);
  weigh_neighbours(seen, p, count, weights);
  Floats observed_years = spread(0);
  for (i64 t = 0; t < seen.years; ++t) {
    Floats total = spread(0), top = spread(0);
    for (int place = 0; place < 9; ++place) {
      const Floats label = load_floats(seen.labels + t * seen.pixels + p + seen.around(place), count);
      total = total + weights[place] * one_if_positive(label);
    }
    const Floats scale = one_if_positive(total) / greater(total * (float)CERTAIN, spread(TINY));
    for (int s = 0; s < found; ++s) {
      const u8* votes = seen.votes + (t * seen.classes + states[s]) * seen.pixels + p;
      Floats sum = spread(0);
      CF_UNROLL
      for (int place = 0; place < 9; ++place) sum = sum + weights[place] * load_floats(votes + seen.around(place), count);
      const Floats share = sum * scale * allowed[s];
      evidence[t * found + s] = share;
      top = greater(top, share);
    }
    highest[t] = top;
    observed_years = observed_years + one_if_positive(total);
  }
  for (int s = 0; s < found; ++s) {
    // What a class gets year after year without winning is the pixel's own look, such as the damp edge of a river.
    // Measured against the map's prior alone, it would count anew each year, and rare classes would spread.
    Floats roots = spread(0), losses = spread(0);
    for (i64 t = 0; t < seen.years; ++t) {
      const Floats share = evidence[t * found + s], loses = share < highest[t] ? spread(1) : spread(0);
      roots = roots + square_root(share) * loses;
      losses = losses + loses;
    }
    const Floats usual = roots * roots / greater(observed_years * losses, spread(1));
    const Floats gain = 1.0f / clip(usual * BACKGROUND, seen.priors[states[s]], 1);
    for (i64 t = 0; t < seen.years; ++t) {
      const Floats looks = load_floats(seen.clear_counts + t * seen.pixels + p, count) + 1.0f;
      const Floats doubt = looks > (float)UNKNOWN ? spread(0) : FEW_LOOKS / (looks * looks);
      Floats value = (1.0f - doubt) * (evidence[t * found + s] * gain) + doubt;
      if (seen.is_fixed[t]) {
        const Floats label = load_floats(seen.labels + t * seen.pixels + p, count);
        value = label == (float)(states[s] + 1) ? spread(1) : label > 0 ? spread(-1) : spread(1);
      }
      evidence[t * found + s] = allowed[s] > 0 ? value : spread(-1);
    }
  }
}

// out[year][class][item], for fitting the model. It must come filled with -1.
CF_FN void markov_evidence(Span span, const u8* labels, const u8* votes, const u8* occurs, const u8* clear_counts,
                           const u8* is_fixed, const float* priors, i64 years, i64 classes, i64 pixels, i64 row_pitch,
                           i64 col_pitch, float* out, i64 out_pixels) {
  const Observations seen{labels, votes, occurs, clear_counts, is_fixed, priors, years, classes, pixels, row_pitch, col_pitch};
  const Rows allowed = workspace_of(span), evidence = allowed.from(classes), spare = evidence.from(years * classes);
  for (i64 item = span.begin; item < span.end; item += FLOAT_LANES) {
    const i64 p = item + row_pitch + col_pitch, count = span.end - item;
    u8 states[MAX_STATES];
    const int found = find_states(seen, p, count, states, allowed);
    weigh_states(seen, p, count, states, found, allowed, evidence, spare);
    for (i64 t = 0; t < years; ++t)
      for (int s = 0; s < found; ++s)
        store_floats(out + (t * classes + states[s]) * out_pixels + item, evidence[t * found + s], count);
  }
}
CF_KERNEL(markov_evidence)

CF_FN void normalise(Rows values, int found) {
  Floats sum = spread(0);
  for (int s = 0; s < found; ++s) sum = sum + values[s];
  const Floats scale = 1.0f / greater(sum, spread(TINY));
  for (int s = 0; s < found; ++s) values[s] = values[s] * scale;
}

// The forward-backward algorithm: each year takes the class that is likeliest given all years.
// rates[year][from][to] leads from that year to the next. `noise` is the share of cells whose votes mean nothing.
CF_FN void markov_classes(Span span, const u8* labels, const u8* votes, const u8* occurs, const u8* clear_counts,
                          const u8* is_fixed, const float* priors, i64 years, i64 classes, i64 pixels, i64 row_pitch,
                          i64 col_pitch, const float* initial, const float* rates, float noise, u8* out) {
  const Observations seen{labels, votes, occurs, clear_counts, is_fixed, priors, years, classes, pixels, row_pitch, col_pitch};
  const Rows allowed = workspace_of(span), evidence = allowed.from(classes), spare = evidence.from(years * classes);
  const Rows forward = spare.from(9 + years), backward = forward.from(years * classes);
  for (i64 item = span.begin; item < span.end; item += FLOAT_LANES) {
    const i64 p = item + row_pitch + col_pitch, count = span.end - item;
    u8 states[MAX_STATES];
    const int found = find_states(seen, p, count, states, allowed);
    Floats is_observed = spread(0);
    for (int s = 0; s < found; ++s) is_observed = greater(is_observed, load_floats(occurs + states[s] * pixels + p, count));
    if (found < 2) {
      const Floats only = is_observed * (float)(found ? states[0] + 1 : 0);
      for (i64 t = 0; t < years; ++t) store_floats(out + t * pixels + p, only, count);
      continue;
    }
    weigh_states(seen, p, count, states, found, allowed, evidence, spare);
    for (i64 t = 0; t < years; ++t) {
      for (int to = 0; to < found; ++to) {
        Floats reached = spread(t ? 0 : initial[states[to]]);
        for (int from = 0; t && from < found; ++from)
          reached = reached + forward[(t - 1) * found + from] * rates[((t - 1) * classes + states[from]) * classes + states[to]];
        Floats& value = evidence[t * found + to];
        value = value < 0 ? spread(0) : value * (1.0f - noise) + noise;
        forward[t * found + to] = reached * value;
      }
      normalise(forward.from(t * found), found);
    }
    for (int s = 0; s < found; ++s) backward[s] = spread(1);
    for (i64 t = years - 1; t >= 0; --t) {
      Floats winner = spread(0), best = spread(0);
      for (int s = 0; s < found; ++s) {
        const Floats posterior = forward[t * found + s] * backward[s];
        winner = posterior > best ? spread((float)(states[s] + 1)) : winner;
        best = greater(posterior, best);
      }
      store_floats(out + t * pixels + p, winner * is_observed, count);
      if (!t) break;
      const Rows later = evidence.from(t * found);
      for (int s = 0; s < found; ++s) later[s] = later[s] * backward[s];
      normalise(later, found);
      for (int from = 0; from < found; ++from) {
        const float* row = rates + ((t - 1) * classes + states[from]) * classes;
        Floats sum = spread(0);
        for (int to = 0; to < found; ++to) sum = sum + later[to] * row[states[to]];
        backward[from] = sum;
      }
    }
  }
}
CF_KERNEL(markov_classes)

// A pixel's class if it has at least `least_vote` for it, and is_kept[class in `other`][class] is set; else 0.
// The table has a side of MAX_STATES + 1.
CF_FN void mark_sure_changes(Span span, const u8* labels, const u8* own, const u8* other, const u8* is_kept, u8* marks,
                             i64 least_vote) {
  for (i64 p = span.begin; p < span.end; p += LANES) {
    const i64 count = span.end - p;
    const Mask is_sure = ~gt(splat((int)least_vote), load(own + p, count));
    store(marks + p, splat(0), count);
    for_lanes(is_sure & ne(load(labels + p, count), load(other + p, count)), [&](int lane) {
      const int label = labels[p + lane];
      if (label <= MAX_STATES && is_kept[other[p + lane] * (MAX_STATES + 1) + label]) marks[p + lane] = (u8)label;
    });
  }
}
CF_KERNEL(mark_sure_changes)

}  // namespace cf
