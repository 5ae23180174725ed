// Shades what won in a tile, a row of blocks at a time.
#pragma once

#include "../shared/shade.h"
#include "resolve.h"

namespace cuvis {

// What shading keeps for a tile beyond a row of blocks. Frames that do not need a part never touch its memory.
struct TileSums {
  Rgba<Floats> total[kTileBlocks];  // over passes and rounds
  PerSample<Floats> transmittance;
  Splats splats;
};

class Shader {
 public:
  Rgba<Floats> sums[kLanes];  // of each block in the row, for the box filter

  Shader(Tile& tile, TileSums& kept)
      : tile_(tile), job_(*tile.job), kept_(kept), by_sample_(job_.view.blending || job_.view.filter != kFilterBox) {}

  // Returns the blocks of the row in which anything was hit. Only their sums are set.
  unsigned shade_row(int row) {
    unsigned hit = 0;
    for (int column = 0, columns = tile_.block_columns(); column < columns; ++column) {
      const int block = row * kLanes + column;
      Ints least = tile_.keys[0][block].id;
      for (int layer = 1; layer < tile_.layers; ++layer) least = min(least, tile_.keys[layer][block].id);
      if (!any(least != Ints(kNoId))) continue;
      hit |= 1u << column;
      sums[column] = no_color();
      job_.view.shade_per_pixel&& tile_.layers > 1 ? shade_pixels(block, least) : shade_samples(block);
    }
    flush();
    return hit;
  }

 private:
  // The samples of a block's pixels that one triangle each has won.
  struct Group {
    Ints layers;  // a bit for each
    Floats count;
    int block;
    unsigned lanes;
  };
  static constexpr int kQueue = 8 * kLanes, kMostGroups = 32;

  void shade_samples(int block) {
    for (int layer = 0; layer < tile_.layers; ++layer) {
      const Ints& id = tile_.keys[layer][block].id;
      const Mask lanes = id != Ints(kNoId);
      if (!any(lanes)) continue;
      const Shaded<Floats> shaded = shade_ids(id, lanes, tile_.sample(block, tile_.jitter(layer, block)));
      by_sample_ ? composite(layer, block, lanes, shaded) : add_weighted(sums[block % kLanes], shaded.color, 1.0f);
    }
  }

  // Takes each pixel's triangles in the order of their ids. Most pixels have one, so the later groups are sparse,
  // and are packed into full vectors first.
  void shade_pixels(int block, Ints id) {
    const int rows = job_.view.stochastic ? kPatternRows : 2;
    for (Mask lanes = id != Ints(kNoId); any(lanes); lanes = id != Ints(kNoId)) {
      Group group{0, 0.0f, block, bits_of(lanes)};
      Jitter<Floats> mean{{0.0f, 0.0f, 0.0f, 0.0f, 0.0f}};
      Ints next(kNoId);
      for (int layer = 0; layer < tile_.layers; ++layer) {
        const Ints& winner = tile_.keys[layer][block].id;
        const Mask same = winner == id;
        const Jitter<Floats> jitter = tile_.jitter(layer, block);
        CUVIS_UNROLL
        for (int k = 0; k < kPatternRows; ++k) mean.row[k] = select(same, mean.row[k] + jitter.row[k], mean.row[k]);
        group.layers = select(same, group.layers | Ints(1 << layer), group.layers);
        group.count = select(same, group.count + Floats(1.0f), group.count);
        next = select(winner > id, min(next, winner), next);
      }
      CUVIS_UNROLL
      for (int k = 0; k < kPatternRows; ++k) {
        if (k < rows) mean.row[k] = mean.row[k] / group.count;
      }
      const Sample<Floats> sample = tile_.sample(block, mean);
      count(lanes) > 12 ? deliver(group, shade_ids(id, lanes, sample)) : enqueue(group, id, sample);
      id = next;
    }
  }

  CUVIS_INLINE void enqueue(const Group& group, const Ints& id, const Sample<Floats>& sample) {
    const Mask lanes = Mask::from_bits(group.lanes);
    const Floats values[] = {sample.x, sample.y, sample.lens_x, sample.lens_y, sample.time};
    compress(lanes, id, queued_ids_ + queued_);
    CUVIS_UNROLL
    for (int k = 0; k < 5; ++k) compress(lanes, values[k], queue_[k] + queued_);
    queued_ += count(lanes);
    groups_[group_count_++] = group;
    if (queued_ > kQueue - kLanes || group_count_ == kMostGroups) flush();
  }

  // Shades the queue in place, and hands each group its lanes back.
  void flush() {
    if (!queued_) return;
    for (auto& row : queue_) Floats(row[0]).store(row + queued_);
    Ints(0).store(queued_ids_ + queued_);
    for (int at = 0; at < queued_; at += kLanes) {
      const auto row = [&](int k) { return Floats::load(queue_[k] + at); };
      const Shaded<Floats> shaded = shade_ids(Ints::load(queued_ids_ + at), lane_numbers() < Ints(queued_ - at),
                                              {row(0), row(1), row(2), row(3), row(4)});
      const Vec3<Floats>& rgb = shaded.color.rgb;
      const Floats values[] = {rgb.x, rgb.y, rgb.z, shaded.color.alpha, shaded.passes};
      for (int k = 0; k < 5; ++k) values[k].store(queue_[k] + at);
    }
    for (int k = 0, at = 0; k < group_count_; at += __builtin_popcount(groups_[k++].lanes)) {
      const auto row = [&](int n) { return expand(Mask::from_bits(groups_[k].lanes), queue_[n] + at); };
      deliver(groups_[k], {{{row(0), row(1), row(2)}, row(3)}, row(4)});
    }
    queued_ = group_count_ = 0;
  }

  CUVIS_INLINE void deliver(const Group& group, const Shaded<Floats>& shaded) {
    if (!by_sample_) return add_weighted(sums[group.block % kLanes], shaded.color, group.count);
    for (int layer = 0; layer < tile_.layers; ++layer) {
      const Mask lanes = Mask::from_bits(group.lanes) && (group.layers & Ints(1 << layer)) != Ints(0);
      if (any(lanes)) composite(layer, group.block, lanes, shaded);
    }
  }

  // Puts a fragment behind what its sample already holds.
  CUVIS_BULKY void composite(int layer, int block, Mask lanes, Shaded<Floats> shaded) {
    Floats share(1.0f);
    if (job_.view.blending) {
      Floats& transmittance = kept_.transmittance[layer][block];
      if (tile_.peeling) share = transmittance;
      transmittance = select(lanes, share * shaded.passes, transmittance);
    }
    share = select(lanes, share, Floats(0.0f));
    if (job_.view.filter == kFilterBox) return add_weighted(sums[block % kLanes], shaded.color, share);
    kept_.splats.add(tile_, layer, block, {shaded.color.rgb * share, shaded.color.alpha * share});
  }

  // Zero in the other lanes.
  CUVIS_INLINE Shaded<Floats> shade_ids(const Ints& id, const Mask& active, const Sample<Floats>& sample) {
    if (tile_.counting) tile_.counts.fragments_shaded += count(active);
    Shaded<Floats> result{no_color(), 0.0f};
    for_each_draw(job_, id, sample.time, active,
                  [&](const Draw& draw, const Mask& lanes, const Ints& triangle) __attribute__((always_inline)) {
                    if (draw.item != item_) {
                      item_ = draw.item, plain_ = is_plain(job_, job_.materials[job_.items[item_].material]);
                    }
                    const Shaded<Floats> shaded =
                        plain_ ? shade_draw<false>(draw, triangle, sample) : shade_draw<true>(draw, triangle, sample);
                    result = {{select(lanes, shaded.color.rgb, result.color.rgb),
                               select(lanes, shaded.color.alpha, result.color.alpha)},
                              select(lanes, shaded.passes, result.passes)};
                  });
    return result;
  }

  template <bool General>
  CUVIS_BULKY Shaded<Floats> shade_draw(const Draw& draw, const Ints& triangle, const Sample<Floats>& sample) const {
    return shade<General>(job_, draw, triangle, sample);
  }

  Tile& tile_;
  const Job& job_;
  TileSums& kept_;
  const bool by_sample_;  // whether a fragment must be told to each of its samples
  int item_ = -1;
  bool plain_ = false;  // of item_

  Group groups_[kMostGroups];
  float queue_[5][kQueue + kLanes];  // a Sample, and then a Shaded
  int queued_ids_[kQueue + kLanes];
  int queued_ = 0, group_count_ = 0;
};

}  // namespace cuvis
