// Puts similar pixels into the same crowd. Neighbours in a row differ by their noise, so a crowd of them fans out
// over most of a deep tree. Pixels that take the same first turns in a few trees stay together in the others too.
#pragma once
#include <numeric>

#include "forest_crowd.h"

namespace cf {

constexpr int KEY_TREES = 8, KEY_LEVELS = 4;        // a key has a bit for each turn
constexpr i64 MOST_SORTED = 1 << 20, FEWEST_SORTED = 1 << 14;  // pixels at a time
constexpr i64 GATHERED_BYTES = 8 << 20;

// Moves the pixels that are at `place`, which numbers a tree's nodes as a heap does, down to the last level.
template <class T>
void take_turns(const T* features, i64 pixels, const Trees& forest, i32 at, int place, u16* __restrict places, int count) {
  if (place >> KEY_LEVELS) return;
  if (at < 0) {
    u16 last = (u16)place;
    while (!(last >> KEY_LEVELS)) last *= 2;
    for (int i = 0; i < count; ++i) places[i] = places[i] == (u16)place ? last : places[i];
    return;
  }
  const Node& node = forest.nodes[at];
  const T *__restrict values = features + node.band * pixels, threshold = node.threshold(T{});
  for (int i = 0; i < count; ++i) {
    const u16 next = (u16)(2 * place + (values[i] > threshold));
    places[i] = places[i] == (u16)place ? next : places[i];
  }
  take_turns(features, pixels, forest, node.left, 2 * place, places, count);
  take_turns(features, pixels, forest, node.right, 2 * place + 1, places, count);
}

struct Keyed { u32 key, pixel; };

template <class T>
void find_keys(const T* features, i64 pixels, const Trees& forest, std::vector<Keyed>& keyed) {
  constexpr int PIECE = 1024;
  for (i64 first = 0; first < (i64)keyed.size(); first += PIECE) {
    const int count = (int)least(PIECE, keyed.size() - first);
    u32 keys[PIECE] = {};
    u16 places[PIECE];
    for (i64 tree = 0; tree < least(KEY_TREES, forest.count); ++tree) {
      std::fill_n(places, count, 1);
      take_turns(features + first, pixels, forest, forest.roots[tree], 1, places, count);
      for (int i = 0; i < count; ++i) keys[i] = keys[i] << KEY_LEVELS | (places[i] - (1 << KEY_LEVELS));
    }
    for (int i = 0; i < count; ++i) keyed[first + i] = {keys[i], (u32)(first + i)};
  }
}

// A radix sort.
inline void sort_by_key(std::vector<Keyed>& keyed, std::vector<Keyed>& spare) {
  constexpr int BITS = 11, DIGITS = 1 << BITS;
  spare.resize(keyed.size());
  for (int shift = 0; shift < KEY_TREES * KEY_LEVELS; shift += BITS, keyed.swap(spare)) {
    u32 starts[DIGITS + 1] = {};
    for (const Keyed& item : keyed) ++starts[1 + (item.key >> shift) % DIGITS];
    std::partial_sum(starts, starts + DIGITS, starts);
    for (const Keyed& item : keyed) spare[starts[(item.key >> shift) % DIGITS]++] = item;
  }
}

// Puts each batch of the sorted pixels back into the order of memory, which is several times as quick to read.
// A pixel's key becomes its place in its batch.
inline void into_batches(std::vector<Keyed>& keyed, std::vector<Keyed>& spare, u32 batch) {
  std::vector<u32> ends;
  for (u32 first = 0; first < keyed.size(); first += batch) ends.push_back(first);
  for (u32 rank = 0; rank < keyed.size(); ++rank) spare[keyed[rank].pixel].key = rank;
  for (u32 pixel = 0; pixel < keyed.size(); ++pixel)
    keyed[ends[spare[pixel].key / batch]++] = {spare[pixel].key % batch, pixel};
}

// Sorting costs by the band and saves by the node. The trees lie one after another, so the last root counts their nodes.
inline bool is_worth_sorting(const Trees& forest, i64 count) {
  return count >= FEWEST_SORTED && forest.roots[forest.count - 1] > 5000 + 400 * forest.bands;
}

template <class T>
void vote(Span span, const T* features, const Trees& forest, u8* winners, u16* stored, Votes wanted, i64 pixels) {
  const i64 total = span.end - span.begin;
  if (!is_worth_sorting(forest, total)) return vote_in_crowds(span, features, forest, winners, stored, wanted, pixels);
  const i64 planes = wanted == Votes::all ? forest.classes : wanted == Votes::winner;
  const i64 parts = (total + MOST_SORTED - 1) / MOST_SORTED, crowd = Crowd<T>::SIZE;
  const i64 bytes = forest.bands * sizeof(T) + planes * sizeof(u16);
  // An odd number of crowds, so that the bands do not fall on the same lines of the cache.
  const i64 batch = (least(GATHERED_BYTES / bytes, total) / crowd | 1) * crowd;
  std::vector<Keyed> keyed, spare;
  std::vector<T> gathered(forest.bands * batch);
  std::vector<u8> own_winners(batch);
  std::vector<u16> own_votes(planes * batch);
  for (i64 part = 0; part < parts; ++part) {
    const i64 begin = span.begin + total * part / parts, end = span.begin + total * (part + 1) / parts;
    keyed.resize(end - begin);
    find_keys(features + begin, pixels, forest, keyed);
    sort_by_key(keyed, spare);
    into_batches(keyed, spare, (u32)batch);
    for (i64 first = 0; first < end - begin; first += batch) {
      const i64 count = least(batch, end - begin - first);
      const Keyed* order = keyed.data() + first;
      for (int b = 0; b < forest.bands; ++b) {
        const T* __restrict from = features + b * pixels + begin;
        T* __restrict to = gathered.data() + b * batch;
        for (i64 i = 0; i < count; ++i) to[order[i].key] = from[order[i].pixel];
      }
      vote_in_crowds(Span{0, count, nullptr}, gathered.data(), forest, own_winners.data(), own_votes.data(), wanted, batch);
      for (i64 i = 0; i < count; ++i) winners[begin + order[i].pixel] = own_winners[order[i].key];
      for (i64 k = 0; k < planes; ++k)
        for (i64 i = 0; i < count; ++i)
          stored[k * pixels + begin + order[i].pixel] = own_votes[k * batch + order[i].key];
    }
  }
}

}  // namespace cf
