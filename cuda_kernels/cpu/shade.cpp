#include "shade.h"

namespace cuvis {

unsigned Shader::shade_row(int row) {
  if (tile_.layers == 1 && !by_sample_) return shade_centres(row);
  unsigned hit = 0;
  for (int column = 0, columns = tile_.block_columns(); column < columns; ++column) {
    const int block = row * kLanes + column;
    Ints least = tile_.keys[0][block].id;
    for (int layer = 1; layer < tile_.layers; ++layer) least = min(least, tile_.keys[layer][block].id);
    if (!any(least != Ints(kNoId))) continue;
    hit |= 1u << column;
    sums[column] = &(sums_[column] = no_color());
    if (job_.view.shade_per_pixel) shade_pixels(block, least);
  }
  if (group_count_) flush_groups();
  if (!job_.view.shade_per_pixel) shade_samples(row, hit);
  return hit;
}

void Shader::shade_all() {
  for (int k = 0; tile_.counting && k < fragments_.size; ++k) {
    tile_.counts.fragments_shaded += count(fragments_.id[k] != Ints(kNoId));
  }
  shade_fragments(job_, fragments_);
  fragments_.size = 0;
}

// With one sample, a fragment's colour is the pixel's sum.
unsigned Shader::shade_centres(int row) {
  const bool stochastic = job_.view.stochastic;
  // A sharp sample's lens and time are zero in every row.
  for (int k = 0; row == 0 && k < kLanes; ++k) fragments_.sample[k] = {0.0f, 0.0f, 0.0f, 0.0f, 0.0f};
  unsigned hit = 0;
  int size = 0;
  for (int column = 0, columns = tile_.block_columns(); column < columns; ++column) {
    const int block = row * kLanes + column;
    const Ints id = tile_.keys[0][block].id;
    if (!any(id != Ints(kNoId))) continue;
    hit |= 1u << column;
    fragments_.id[size] = id;
    Sample<Floats>& sample = fragments_.sample[size];
    if (stochastic) {
      sample = tile_.sample(block, tile_.jitter(0, block));
    } else {
      sample.x = tile_.x[column], sample.y = tile_.y[row];
    }
    sums[column] = &fragments_.shaded[size++].color;
  }
  fragments_.size = size;
  shade_all();
  return hit;
}

// A list holds the layers of a block, which share their triangles. If the exposure has segments it holds the blocks of
// a layer, which share their draw.
void Shader::shade_samples(int row, unsigned columns) {
  const bool by_layer = job_.view.draw_count > 2 * job_.view.item_count;
  const unsigned layers = lane_range(0, tile_.layers - 1);
  for_each_lane(by_layer ? layers : columns, [&](int outer) {
    int listed[kLanes], size = 0;
    for_each_lane(by_layer ? columns : layers, [&](int inner) {
      const int layer = by_layer ? outer : inner, block = row * kLanes + (by_layer ? inner : outer);
      const Ints id = tile_.keys[layer][block].id;
      if (!any(id != Ints(kNoId))) return;
      fragments_.id[size] = id, fragments_.sample[size] = tile_.sample(block, tile_.jitter(layer, block));
      listed[size++] = inner;
    });
    fragments_.size = size;
    shade_all();
    for (int k = 0; k < size; ++k) {
      const int layer = by_layer ? outer : listed[k], column = by_layer ? listed[k] : outer;
      if (by_sample_) {
        composite(layer, row * kLanes + column, fragments_.id[k] != Ints(kNoId), fragments_.shaded[k]);
      } else {
        add_weighted(sums_[column], fragments_.shaded[k].color, 1.0f);
      }
    }
  });
}

// Takes each pixel's triangles in the order of their ids. Most pixels have one, so the later groups are sparse, and
// are packed into full vectors.
void Shader::shade_pixels(int block, Ints id) {
  const bool stochastic = job_.view.stochastic;
  for (Mask lanes = id != Ints(kNoId); any(lanes); lanes = id != Ints(kNoId)) {
    Jitter<Floats> mean{{0.0f, 0.0f, 0.0f, 0.0f, 0.0f}};
    Ints next(kNoId), layers(0);
    Floats total(0.0f);
    for (int layer = 0; layer < tile_.layers; ++layer) {
      const Ints& winner = tile_.keys[layer][block].id;
      const Mask same = winner == id;
      const auto add = [&](int k, const Floats& value) {
        mean.row[k] = select(same, mean.row[k] + value, mean.row[k]);
      };
      if (stochastic) {
        const Jitter<Floats> jitter = tile_.jitter(layer, block);
        CUVIS_UNROLL
        for (int k = 0; k < kPatternRows; ++k) add(k, jitter.row[k]);
      } else {
        add(kOffsetX, job_.layers[layer].low[kOffsetX]), add(kOffsetY, job_.layers[layer].low[kOffsetY]);
      }
      layers = select(same, layers | Ints(1 << layer), layers), total = select(same, total + Floats(1.0f), total);
      next = select(winner > id, min(next, winner), next);
    }
    CUVIS_UNROLL
    for (int k = 0; k < kPatternRows; ++k) {
      if (stochastic || k <= kOffsetY) mean.row[k] = mean.row[k] / total;
    }
    const Sample<Floats> sample = tile_.sample(block, mean);
    const bool packed = count(lanes) <= 12;
    groups_[group_count_++] = {layers, total, block, bits_of(lanes), packed ? -1 : fragments_.size};
    if (packed) {
      const Floats values[] = {sample.x, sample.y, sample.lens_x, sample.lens_y, sample.time};
      compress(lanes, id, packed_ids_ + packed_count_);
      CUVIS_UNROLL
      for (int k = 0; k < 5; ++k) compress(lanes, values[k], packed_[k] + packed_count_);
      packed_count_ += count(lanes);
    } else {
      fragments_.id[fragments_.size] = id, fragments_.sample[fragments_.size++] = sample;
    }
    const bool full = packed_count_ > kPacked - kLanes || fragments_.size == Fragments::kMost - kPacked / kLanes;
    if (full || group_count_ == kMostGroups) flush_groups();
    id = next;
  }
}

void Shader::flush_groups() {
  const int first_packed = fragments_.size, packed = std::exchange(packed_count_, 0);
  for (auto& row : packed_) Floats(0.0f).store(row + packed);
  Ints(kNoId).store(packed_ids_ + packed);
  for (int at = 0; at < packed; at += kLanes) {
    const auto row = [&](int k) { return Floats::load(packed_[k] + at); };
    fragments_.id[fragments_.size] = Ints::load(packed_ids_ + at);
    fragments_.sample[fragments_.size++] = {row(0), row(1), row(2), row(3), row(4)};
  }
  shade_all();
  for (int at = 0; at < packed; at += kLanes) {
    const Shaded<Floats>& shaded = fragments_.shaded[first_packed + at / kLanes];
    const Floats values[] = {shaded.color.rgb.x, shaded.color.rgb.y, shaded.color.rgb.z, shaded.color.alpha,
                             shaded.passes};
    CUVIS_UNROLL
    for (int k = 0; k < 5; ++k) values[k].store(packed_[k] + at);
  }
  int at = 0;
  for (const Group *group = groups_, *end = group + std::exchange(group_count_, 0); group < end; ++group) {
    if (group->vector >= 0) {
      deliver(*group, fragments_.shaded[group->vector]);
      continue;
    }
    const auto row = [&](int k) { return expand(Mask::from_bits(group->lanes), packed_[k] + at); };
    deliver(*group, {{{row(0), row(1), row(2)}, row(3)}, row(4)});
    at += __builtin_popcount(group->lanes);
  }
}

CUVIS_INLINE void Shader::deliver(const Group& group, const Shaded<Floats>& shaded) {
  if (!by_sample_) return add_weighted(sums_[column_of(group.block)], shaded.color, group.count);
  for (int layer = 0; layer < tile_.layers; ++layer) {
    const Mask lanes = Mask::from_bits(group.lanes) && (group.layers & Ints(1 << layer)) != Ints(0);
    if (any(lanes)) composite(layer, group.block, lanes, shaded);
  }
}

// Puts a fragment behind what its sample already holds.
CUVIS_BULKY void Shader::composite(int layer, int block, Mask lanes, Shaded<Floats> shaded) {
  Floats share(1.0f);
  if (job_.view.blending) {
    Floats& transmittance = kept_.transmittance[layer][block];
    if (tile_.peeling) share = transmittance;
    transmittance = select(lanes, share * shaded.passes, transmittance);
  }
  share = select(lanes, share, Floats(0.0f));
  if (job_.view.filter == kFilterBox) return add_weighted(sums_[column_of(block)], shaded.color, share);
  kept_.splats.add(tile_, layer, block, {shaded.color.rgb * share, shaded.color.alpha * share});
}

}  // namespace cuvis
