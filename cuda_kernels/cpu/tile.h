// The keys of one tile during one pass, which stay in a core's cache from raster to resolve. A tile is 16x16 blocks,
// and a block is one vector of 4x4 pixels; so a row of blocks is a vector too.
#pragma once

#include <algorithm>
#include <climits>
#include <vector>

#include "../shared/setup.h"
#include "../shared/surface.h"
#include "pool.h"
#include "simd_memory.h"

namespace cuvis {

constexpr int kBlockSide = 4;
constexpr int kTileSide = kBlockSide * kLanes;
constexpr int kTileBlocks = kLanes * kLanes;
constexpr int kNoId = INT_MAX;

struct Keys {
  Floats depth;
  Ints id;
};

CUVIS_INLINE Mask is_nearer(const Keys& a, const Keys& b) {
  return a.depth < b.depth || (a.depth == b.depth && a.id < b.id);
}

// A value for each sample of a pass. The odd length keeps a block's layers out of one cache set.
template <class T>
using PerSample = T[kPassSamples][kTileBlocks + 1];

struct Counts {
  long long samples_tested = 0, samples_hit = 0, tiles_culled = 0, fragments_shaded = 0;
};

CUVIS_INLINE Ints lane_columns() { return lane_numbers() & Ints(3); }
CUVIS_INLINE Ints lane_rows() { return lane_numbers() >> 2; }

CUVIS_INLINE int column_of(int block) { return block & (kLanes - 1); }
CUVIS_INLINE int row_of(int block) { return block >> 4 & (kLanes - 1); }

// The lanes from `first` to `last`.
CUVIS_INLINE unsigned lane_range(int first, int last) { return (2u << last) - (1u << first); }

struct Tile {
  Pool* pool;
  int worker;
  const Job* job;
  PixelBox<int> window;  // its pixels in the image
  int first_layer, layers;
  bool peeling;   // only keys beyond `floor` count
  bool counting;  // stats are on
  Counts counts;
  unsigned char* tested;  // when counting, a flag for each triangle of the job

  Floats columns[kLanes], rows[kLanes];  // of the pixels in each column and row of blocks
  Floats x[kLanes], y[kLanes];           // their centres, from the image's
  int patterns[kTileBlocks];

  // Hi-Z: no key of a block is beyond `farthest`. Writing a block only marks it stale, and it is measured again when
  // that could decide a test.
  alignas(64) float farthest[kTileBlocks];
  alignas(64) int stale[kTileBlocks];
  float hidden_from;  // every key of the tile is nearer

  PerSample<Keys> keys, floor;
  alignas(64) float peeled_to[kTileBlocks];  // the least depth of `floor` in each block's open samples

  std::vector<float> transposed;  // see jitter_rows
  int transposed_from;            // its first layer, or -1

  // Throws if the frame is to stop.
  void check() const { pool->check(worker); }

  void move_to(const Job& new_job, const PixelBox<int>& new_window) {
    job = &new_job, window = new_window;
    for (int k = 0; k < kLanes; ++k) {
      columns[k] = to_float(lane_columns() + Ints(window.left + kBlockSide * k));
      rows[k] = to_float(lane_rows() + Ints(window.top + kBlockSide * k));
      x[k] = centred(columns[k], job->view.width), y[k] = centred(rows[k], job->view.height);
    }
    if (!job->view.stochastic) return;
    for (int block = 0; block < kTileBlocks; ++block) {
      patterns[block] = first_pattern(job->view, window.left / kBlockSide + column_of(block),
                                      window.top / kBlockSide + row_of(block));
    }
  }

  int block_columns() const { return (window.right - window.left) / kBlockSide + 1; }
  int block_rows() const { return (window.bottom - window.top) / kBlockSide + 1; }

  CUVIS_INLINE Mask in_image(int block) const {
    return columns[column_of(block)] <= Floats(to_float(window.right)) &&
           rows[row_of(block)] <= Floats(to_float(window.bottom));
  }

  template <class Visit>
  CUVIS_INLINE void for_each_block(Visit visit) const {
    for (int row = 0, row_count = block_rows(), column_count = block_columns(); row < row_count; ++row) {
      for (int column = 0; column < column_count; ++column) visit(row * kLanes + column);
    }
  }

  // A sample that is not open gets a key that nothing can beat.
  CUVIS_INLINE static Keys fresh_keys(const Mask& open) {
    return {select(open, Floats(INFINITY), Floats(-INFINITY)), kNoId};
  }

  void begin_pass(int first) {
    first_layer = first, layers = 0, peeling = false;
    while (layers < min(kPassSamples, job->view.samples - first)) add_layer();
    reset_hi_z(0);
  }

  // Before anything is drawn. Returns the new layer.
  int add_layer() {
    Keys* fresh = keys[layers];
    const bool ragged = (window.right + 1) % kBlockSide || (window.bottom + 1) % kBlockSide;
    for_each_block([&](int block) { fresh[block] = fresh_keys(ragged ? in_image(block) : Mask(true)); });
    return layers++;
  }

  // Begins another round of peeling for the samples that were hit and for which go_on(layer, block) holds. Returns
  // whether there are any.
  template <class GoOn>
  bool peel(GoOn go_on) {
    Mask some(false);
    std::fill_n(peeled_to, kTileBlocks, INFINITY);
    for_each_block([&](int block) {
      Floats least(INFINITY);
      for (int layer = 0; layer < layers; ++layer) {
        const Mask open = keys[layer][block].id != Ints(kNoId) && go_on(layer, block);
        least = select(open, min(keys[layer][block].depth, least), least);
        floor[layer][block] = keys[layer][block], keys[layer][block] = fresh_keys(open);
        some = some || open;
      }
      peeled_to[block] = -greatest(-least);
    });
    peeling = true;
    reset_hi_z(1);
    return any(some);
  }

  void reset_hi_z(int is_stale) {
    for (int k = 0; k < kTileBlocks; k += kLanes) Floats(INFINITY).store(farthest + k), Ints(is_stale).store(stale + k);
    hidden_from = INFINITY;
  }

  // Tile-relative ranges of blocks, for pixels of the window.
  template <class I>
  CUVIS_INLINE PixelBox<I> blocks_of(const PixelBox<I>& box) const {
    return {(box.left - I(window.left)) >> 2, (box.top - I(window.top)) >> 2, (box.right - I(window.left)) >> 2,
            (box.bottom - I(window.top)) >> 2};
  }

  // Whether a key this near could win in any of the blocks.
  bool may_show(const PixelBox<int>& blocks, float nearest) {
    if (nearest > hidden_from) return false;
    const unsigned wanted = lane_range(blocks.left, blocks.right);
    for (int row = blocks.top; row <= blocks.bottom; ++row) {
      unsigned open = wanted & bits_of(Floats::load(farthest + row * kLanes) >= Floats(nearest));
      for (; open; open &= open - 1) {
        const int block = row * kLanes + __builtin_ctz(open);
        if (!stale[block] || measure(block) >= nearest) return true;
      }
    }
    const bool whole =
        blocks.left == 0 && blocks.top == 0 && blocks.right + 1 == block_columns() && blocks.bottom + 1 == block_rows();
    if (whole) hidden_from = nearest;
    return false;
  }

  // Those of a row's blocks in which a key as near as their lane of `nearest` could win.
  CUVIS_INLINE Mask may_show_in_row(int row, const Mask& wanted, const Floats& nearest) {
    const auto open = [&] { return wanted && nearest <= Floats::load(farthest + row * kLanes); };
    for_each_lane(bits_of(open() && Ints::load(stale + row * kLanes) != Ints(0)),
                  [&](int column) { measure(row * kLanes + column); });
    return open();
  }

  CUVIS_INLINE void mark_stale(int row, const Mask& blocks) {
    select(blocks, Ints(1), Ints::load(stale + row * kLanes)).store(stale + row * kLanes);
  }

  CUVIS_INLINE float measure(int block) {
    Floats depth = keys[0][block].depth;
    for (int layer = 1; layer < layers; ++layer) depth = max(depth, keys[layer][block].depth);
    stale[block] = 0;
    return farthest[block] = greatest(depth);
  }

  CUVIS_INLINE Jitter<Floats> jitter(int layer, int block) const {
    Jitter<Floats> result;
    const float* row = layer_patterns(*job, first_layer + layer);
    CUVIS_UNROLL
    for (int k = 0; k < kPatternRows; ++k, row += pattern_stride(job->view)) {
      result.row[k] = job->view.stochastic ? Floats::load(row + patterns[block]) : Floats(*row);
    }
    return result;
  }

  // The pass's patterns as rows of eight, layer after layer, each beginning with a Jitter. Scattered samples load
  // quicker from these than by gathers, which many processors run in microcode.
  const float* jitter_rows() {
    if (std::exchange(transposed_from, first_layer) == first_layer) return transposed.data();
    const size_t stride = pattern_stride(job->view);
    transposed.resize(layers * stride * 8);
    float* row = transposed.data();
    for (int layer = 0; layer < layers; ++layer) {
      const float* table = layer_patterns(*job, first_layer + layer);
      for (size_t pattern = 0; pattern < stride; ++pattern, row += 8) {
        for (int k = 0; k < kPatternRows; ++k) row[k] = table[k * stride + pattern];
      }
    }
    return transposed.data();
  }

  CUVIS_INLINE Sample<Floats> sample(int block, const Jitter<Floats>& offsets) const {
    return sample_at(job->view, columns[column_of(block)], rows[row_of(block)], offsets);
  }

  // Whether writing this draw's keys takes more than the depth test.
  bool is_careful(const Draw& draw) const { return peeling || job->items[draw.item].alpha_cutoff > 0.0f; }

  // The depth test. `draw` is only used when Careful.
  template <bool Careful>
  CUVIS_INLINE void write(int layer, int block, const Mask& covered, const Floats& depth, int id, const Draw& draw) {
    Keys& held = keys[layer][block];
    const Keys offered{depth, id};
    Mask wins = covered && is_nearer(offered, held);
    if (Careful) {
      if (peeling) wins = wins && is_nearer(floor[layer][block], offered);
      const Item& item = job->items[draw.item];
      if (item.alpha_cutoff > 0.0f && any(wins)) {
        wins = wins && passes_cutoff(*job, draw, Ints(id - item.first_triangle), sample(block, jitter(layer, block)));
      }
    }
    held = {select(wins, depth, held.depth), select(wins, offered.id, held.id)};
    stale[block] = 1;
  }

  CUVIS_INLINE void count_tests(int id, const Mask& tests, const Mask& hits) {
    counts.samples_tested += count(tests), counts.samples_hit += count(hits);
    mark_tested(id);
  }

  // Other workers may flag the same triangle.
  CUVIS_INLINE void mark_tested(int id) { __atomic_store_n(tested + id, 1, __ATOMIC_RELAXED); }
};

// Pairs of a lane, which stands for a triangle, and a block. Listing them first leaves one flat loop to test them, in
// place of a nest of short loops whose ends the processor cannot predict.
struct Pairs {
  int size;
  int pair[kLanes * kTileBlocks + kLanes];

  CUVIS_INLINE static int block_of(int pair) { return pair & 255; }
  CUVIS_INLINE static int lane_of(int pair) { return pair >> 8 & 15; }

  // Adds the blocks of a row for which `wanted` holds.
  CUVIS_INLINE void add_row(int lane, int row, const Mask& wanted) {
    compress(wanted, lane_numbers() + Ints(lane << 8 | row * kLanes), pair + size);
    size += count(wanted);
  }

  // Drops the pairs for which wanted(lane, block) does not hold.
  template <class Wanted>
  CUVIS_INLINE void keep(Wanted wanted) {
    int* kept = pair;
    for (const int *next = pair, *end = pair + size; next < end; ++next) {
      const int both = *kept = *next;
      kept += wanted(lane_of(both), block_of(both));
    }
    size = static_cast<int>(kept - pair);
  }

  // Each active lane walks its own box, and adds the blocks for which wanted(column, row) holds.
  template <class Wanted>
  CUVIS_INLINE void add_boxes(const PixelBox<Ints>& blocks, Mask active, Wanted wanted) {
    const Ints lanes = lane_numbers() << 8;
    int total = size;
    for (Ints column = blocks.left, row = blocks.top; any(active); active = active && row <= blocks.bottom) {
      const Mask added = active && wanted(column, row);
      compress(added, lanes | row << 4 | column, pair + total);
      total += count(added);
      const Mask wraps = column >= blocks.right;
      column = select(wraps, blocks.left, column + Ints(1)), row = select(wraps, row + Ints(1), row);
    }
    size = total;
  }
};

CUVIS_INLINE Ints area_of(const PixelBox<Ints>& box) {
  return (box.right - box.left + Ints(1)) * (box.bottom - box.top + Ints(1));
}

CUVIS_INLINE PixelBox<int> lane_of(const PixelBox<Ints>& box, int lane) {
  return {box.left[lane], box.top[lane], box.right[lane], box.bottom[lane]};
}

}  // namespace cuvis
