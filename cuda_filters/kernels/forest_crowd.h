// The CPU's forest. A crowd of pixels, one for each bit of a vector, descends a tree together:
// a node compares the whole crowd's band with its threshold and splits the set that reached it.
// Nodes go breadth first, so that no step waits for the one before or branches.
#pragma once
#include <algorithm>
#include <type_traits>
#include <vector>

#include "forest_node.h"
#include "lanes.h"

namespace cf {

template <class T>
class Crowd {
  typedef std::conditional_t<sizeof(T) == 2, u16, u32> Word;
  typedef T Values __attribute__((vector_size(LANES)));
  // Pixel j * WIDTH + lane is bit j of that lane, so comparisons build a set without shuffles.
  typedef Word Set __attribute__((vector_size(LANES)));
  static constexpr int WIDTH = LANES / sizeof(T), DEPTH = 8 * sizeof(T);
  struct alignas(LANES) Band { T values[8 * LANES]; Set missing; };
  struct alignas(LANES) Slot { Set set; };

 public:
  static constexpr int SIZE = 8 * LANES;

  explicit Crowd(const Trees& forest)
      : forest(forest), digits(64 - __builtin_clzll(forest.count)), bands(forest.bands), slots(4 * SIZE),
        leaves(forest.classes), tally(forest.classes * digits) {}

  void load(const T* features, i64 pixels, i64 count) {
    for (int b = 0; b < forest.bands; ++b) {
      const T* from = features + b * pixels;
      std::copy_n(from, std::min<i64>(count, SIZE), bands[b].values);
      for (i64 i = SIZE; i < std::min<i64>(count, 2 * SIZE); i += 64 / sizeof(T)) prefetch(from + i);
    }
    for (Band& band : bands) band.missing = find_missing(band);
    for (Slot& digit : tally) digit.set = Set{};
  }

  void vote(bool count_all) {
    Set open = ~Set{};
    for (i64 tree = 0; tree < forest.count && occupied(open); ++tree) {
      descend(forest.roots[tree], open);
      for (int k = 0; k < forest.classes; ++k) add_votes(k);
      if (!count_all && 2 * (tree + 1) > forest.count) open &= ~decided(forest.count - tree - 1);
    }
  }

  void store(u8* winners, u16* shares, i64 count) const {
    Set best[16], index[8] = {};
    lead(best, index, nullptr);
    unpack(index, 8, winners, count);
    if (shares) unpack(best, digits, shares, count);
  }

  void store_all_votes(u16* votes, i64 pixels, i64 count) const {
    for (int k = 0; k < forest.classes; ++k) {
      Set number[16];
      for (int d = 0; d < digits; ++d) number[d] = tally[k * digits + d].set;
      unpack(number, digits, votes + k * pixels, count);
    }
  }

 private:
  static constexpr bool FROM_THE_TOP = LANES == 32 && sizeof(T) == 2;

  static CF_FN bool occupied(Set set) { return any_bit((Bytes)set); }
  static CF_FN Values row(const Band& band, int j) {
    Values values;
    __builtin_memcpy(&values, band.values + j * WIDTH, LANES);
    return values;
  }

  static CF_FN Set find_missing(const Band& band) {
    Set set = {};
    for (int j = 0; j < DEPTH; ++j) set |= (Set)is_missing(row(band, j), T{}) & (Word)(1u << j);
    return set;
  }

  // Bit j of the result is bit j % PART of one of several short chains, which run side by side.
  static CF_FN Set above(const Band& band, T threshold) {
    const Values limit = threshold - Values{};
    constexpr int PART = LANES == 64 ? 4 : 8;
    Set whole = {};
    CF_UNROLL
    for (int first = 0; first < DEPTH; first += PART) {
      Set part = {};
      CF_UNROLL
      for (int j = 0; j < PART; ++j) part = with_bit(part, j, row(band, first + j), limit);
      whole |= FROM_THE_TOP ? part >> (DEPTH - PART - first) : part << first;
    }
    return whole;
  }

  static CF_FN Set with_bit(Set part, int j, Values values, Values limit) {
    const Set bit = Set{} + (Word)(1 << j);
#if defined(__AVX512BW__)
    if constexpr (sizeof(T) == 2) {
      const __mmask32 right = _mm512_cmplt_epi16_mask((__m512i)limit, (__m512i)values);
      return (Set)_mm512_mask_add_epi16((__m512i)part, right, (__m512i)part, (__m512i)bit);
    }
#elif defined(__AVX2__)
    // Averaging with all ones shifts a bit in from the top, in one instruction.
    if constexpr (FROM_THE_TOP) return (Set)_mm256_avg_epu16((__m256i)part, (__m256i)(values > limit));
#endif
    return part | ((Set)(values > limit) & bit);
  }

  // A level of the tree at a time. The sets of its split i go to slots 2i and 2i + 1, so no
  // address waits for a comparison; only then are the empty ones dropped.
  CF_FN void descend(i32 root, Set crowd) {
    if (root < 0) {
      leaves[~root].set = crowd;
      return;
    }
    struct Waiting { i32 node, slot; } lists[2][SIZE];  // waiting sets are disjoint and never empty
    Waiting *level = lists[0], *next = lists[1];
    Slot *sets = slots.data(), *split = sets + 2 * SIZE, *const reached = leaves.data();
    const Band* const values = bands.data();
    const Node* const nodes = forest.nodes;
    level[0] = {root, 0}, sets[0].set = crowd;
    for (int count = 1; count; std::swap(level, next), std::swap(sets, split)) {
      int following = 0;
      for (int first = 0; first < count; first += 32) {
        i32 children[64];
        u64 alive = 0, ends = 0;
        Slot* const out = split + 2 * first;
        for (int i = std::min(count - first, 32) - 1; i >= 0; --i) {
          const Node& node = nodes[level[first + i].node];
          const Band& band = values[node.band];
          const Set right = above(band, node.threshold(T{})) | (band.missing & (Word)(node.nan_goes_left - 1));
          const Set set = sets[level[first + i].slot].set, to_left = set & ~right, to_right = set & right;
          out[2 * i].set = to_left, out[2 * i + 1].set = to_right;
          children[2 * i] = node.left, children[2 * i + 1] = node.right;
          alive = alive * 4 + occupied(to_right) * 2 + occupied(to_left);
          ends = ends * 4 + (node.right < 0) * 2 + (node.left < 0);
        }
        for (u64 left = alive & ~ends; left; left &= left - 1) {
          const int child = lowest_bit(left);
          next[following++] = {children[child], 2 * first + child};
          __builtin_prefetch(nodes + children[child]);
        }
        for (u64 left = alive & ends; left; left &= left - 1)
          reached[~children[lowest_bit(left)]].set |= out[lowest_bit(left)].set;
      }
      count = following;
    }
  }

  // Votes are counted in binary, a set for each digit.
  CF_FN void add_votes(int k) {
    Set carry = leaves[k].set;
    leaves[k].set = Set{};
    for (int d = 0; d < digits; ++d) {
      Set& digit = tally[k * digits + d].set;
      const Set next = digit & carry;
      digit ^= carry, carry = next;
    }
  }

  // The most votes, the lowest class that has them, and the most votes of any other class.
  CF_FN void lead(Set* best, Set* index, Set* second) const {
    for (int d = 0; d < digits; ++d) best[d] = Set{};
    for (int k = 0; k < forest.classes; ++k) {
      const Slot* votes = &tally[k * digits];
      Set leads = {}, follows = {};
      for (int d = 0; d < digits; ++d) {
        const Set digit = votes[d].set;
        leads = (digit & ~best[d]) | (leads & ~(digit ^ best[d]));
        if (second) follows = (digit & ~second[d]) | (follows & ~(digit ^ second[d]));
      }
      for (int d = 0; d < digits; ++d) {
        if (second) second[d] = (leads & best[d]) | (~leads & ((follows & votes[d].set) | (~follows & second[d])));
        best[d] = (leads & votes[d].set) | (~leads & best[d]);
      }
      for (int d = 0; index && d < 8; ++d) index[d] = k >> d & 1 ? index[d] | leads : index[d] & ~leads;
    }
  }

  // The pixels whose leader the remaining trees cannot catch.
  CF_FN Set decided(i64 remaining) const {
    Set best[16], second[16] = {}, carry = {}, safe = {};
    lead(best, nullptr, second);
    for (int d = 0; d < digits; ++d) {
      const Set extra = remaining >> d & 1 ? ~Set{} : Set{}, reach = second[d] ^ extra ^ carry;
      carry = (second[d] & extra) | (carry & (second[d] ^ extra));
      safe = (best[d] & ~reach) | (safe & ~(best[d] ^ reach));
    }
    return safe;
  }

  template <class Out>
  static void unpack(const Set* number, int places, Out* to, i64 count) {
    Out values[SIZE];
    for (int j = 0; j < DEPTH; ++j) {
      Set value = {};
      for (int d = 0; d < places; ++d) value |= (number[d] >> j & 1) << d;
      for (int lane = 0; lane < WIDTH; ++lane) values[j * WIDTH + lane] = (Out)value[lane];
    }
    std::copy_n(values, std::min<i64>(count, SIZE), to);
  }

  const Trees& forest;
  const int digits;
  std::vector<Band> bands;
  std::vector<Slot> slots, leaves, tally;
};

template <class T>
void vote_in_crowds(Span span, const T* features, const Trees& forest, u8* winners, u16* stored, Votes wanted,
                    i64 pixels) {
  Crowd<T> crowd(forest);
  for (i64 p = span.begin; p < span.end; p += crowd.SIZE) {
    crowd.load(features + p, pixels, span.end - p);
    crowd.vote(wanted != Votes::none);
    crowd.store(winners + p, wanted == Votes::winner ? stored + p : nullptr, span.end - p);
    if (wanted == Votes::all) crowd.store_all_votes(stored + p, pixels, span.end - p);
  }
}

}  // namespace cf
