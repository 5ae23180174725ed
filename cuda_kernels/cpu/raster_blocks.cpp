// The five-dimensional test, of one triangle against the 16 samples of a block.
#include <algorithm>

#include "swept.h"

namespace cuvis {
namespace {

// What a sample's time takes to work out, from least to most. kAnything also serves all that is rare.
enum Timing { kStill, kOneSegment, kSegments, kAnything };

// One layer's samples, with what the loops need in registers.
template <Timing timing>
struct LayerSamples {
  const Tile& tile;
  const float* table;
  size_t stride;
  View view;
  Draw draw;

  CUVIS_INLINE LayerSamples(const Tile& tile_, const Draw& draw_, int layer)
      : tile(tile_),
        table(layer_patterns(*tile.job, tile.first_layer + layer)),
        stride(pattern_stride(tile.job->view)),
        view(tile.job->view),
        draw(draw_) {
    if (timing != kAnything) view.projection = kPerspective;
  }

  CUVIS_INLINE Sample<Floats> at(int block) const {
    const float* first = table + static_cast<unsigned>(tile.patterns[block]);
    const auto row = [&](int k) { return Floats::load(first + k * stride); };
    return {tile.x[column_of(block)] + row(kOffsetX), tile.y[row_of(block)] + row(kOffsetY), row(kLensX), row(kLensY),
            timing == kOneSegment ? row(kTime) : time_at(view, tile.rows[row_of(block)], row(kTime))};
  }

  CUVIS_INLINE Floats progress(const Sample<Floats>& sample) const {
    return timing == kStill ? Floats(0.0f) : timing == kOneSegment ? sample.time : progress_at(draw, sample.time);
  }
};

CUVIS_INLINE Mask in_box(const Tile& tile, const PixelBox<int>& box, int block) {
  const Floats &column = tile.columns[column_of(block)], &row = tile.rows[row_of(block)];
  return column >= Floats(to_float(box.left)) && column <= Floats(to_float(box.right)) &&
         row >= Floats(to_float(box.top)) && row <= Floats(to_float(box.bottom));
}

// Each pair that is kept takes the lanes that it has lost along, in its upper half.
template <Timing timing>
CUVIS_BULKY void thin_pairs(const Tile& tile, Pairs& pairs, const Swept& swept, int layer,
                            const PixelBox<Ints>& pixels) {
  const LayerSamples<timing> samples(tile, *swept.draw, layer);
  const Keys* keys = tile.keys[layer];
  int* kept = pairs.pair;
  for (const int *pair = pairs.pair, *end = pair + pairs.size; pair < end; ++pair) {
    const int both = *pair, lane = Pairs::lane_of(both), block = Pairs::block_of(both);
    const Sample<Floats> sample = samples.at(block);
    const Sweep<Floats> sweep = map_lanes(swept.sweep, SpreadLane(swept, lane));
    Mask open = sweep.nearest <= keys[block].depth;
    if (timing >= kSegments) open = open && is_during(samples.draw, sample.time);
    if (timing == kAnything && !tests_each_sample(samples.view)) {
      open = open && in_box(tile, lane_of(pixels, lane), block);
    } else {
      open = open && (timing == kStill ? may_hit(sweep, sample) : may_hit(sweep, sample, samples.progress(sample)));
    }
    const unsigned bits = bits_of(open);
    *kept = static_cast<int>(~bits << 16) | both;
    kept += bits != 0;
  }
  pairs.size = static_cast<int>(kept - pairs.pair);
}

// In two short loops, which overlap better than one, and of which the second sees only the pairs with a hit.
template <Timing timing>
CUVIS_BULKY void test_pairs(Tile& tile, const Pairs& pairs, const Swept& swept, int layer) {
  constexpr int kAtOnce = 32;
  struct Covered {
    Floats edge[3], progress;
  } covered[kAtOnce];
  unsigned covered_pairs[kAtOnce];
  const Job& job = *tile.job;
  const Draw& draw = *swept.draw;
  const LayerSamples<timing> samples(tile, draw, layer);
  const int first_id = job.items[draw.item].first_triangle, cull = draw.cull;
  const bool counting = tile.counting;
  const auto corners = [&](const SpreadLane<Swept>& lane, const Floats& progress) __attribute__((always_inline)) {
    const MovingTriangle<Floats> moving = map_lanes(swept.moving, lane);
    return timing == kStill ? moving.begin : corners_at(moving, progress);
  };
  for (const int *pair = pairs.pair, *last = pair + pairs.size; pair < last;) {
    size_t size = 0;
    for (const int* end = pair + std::min<ptrdiff_t>(kAtOnce, last - pair); pair < end; ++pair) {
      const SpreadLane lane(swept, Pairs::lane_of(*pair));
      const int block = Pairs::block_of(*pair);
      const Sample<Floats> sample = samples.at(block);
      Mask open = Mask::from_bits(~static_cast<unsigned>(*pair) >> 16);
      if (timing >= kSegments) open = open && is_during(samples.draw, sample.time);
      const Floats progress = samples.progress(sample);
      Crossing<Floats> crossing = crossing_of(corners(lane, progress), ray_of(samples.view, sample));
      const Mask hit = covers(crossing, cull, open);
      if (CUVIS_SELDOM(counting)) {
        tile.count_tests(first_id + lane.scalar(swept.triangle), open && tile.in_image(block),
                         hit && tile.in_image(block));
      }
      covered[size].edge[0] = crossing.edge[0], covered[size].edge[1] = crossing.edge[1],
      covered[size].edge[2] = crossing.edge[2];
      if (timing != kStill) covered[size].progress = progress;
      covered_pairs[size] = bits_of(hit) << 16 | (*pair & 0xFFFF);
      size += any(hit);
    }
    for (size_t k = 0; k < size; ++k) {
      const SpreadLane lane(swept, Pairs::lane_of(covered_pairs[k]));
      const int block = Pairs::block_of(covered_pairs[k]), triangle = lane.scalar(swept.triangle);
      const Floats* edge = covered[k].edge;
      Crossing<Floats> crossing{corners(lane, timing == kStill ? Floats(0.0f) : covered[k].progress),
                                {edge[0], edge[1], edge[2]}};
      Mask hit = Mask::from_bits(covered_pairs[k] >> 16);
      Floats depth;
      if (timing == kAnything) {
        const Sample<Floats> sample = samples.at(block);
        crossing.c = crossing_of(crossing.c, ray_of(samples.view, sample)).c;
        depth = key_depth(job, draw, Ints(triangle), lane(swept.moving.magnitude), sample, crossing, hit);
      } else {
        depth = covered_depth(crossing);
      }
      tile.write<timing == kAnything>(layer, block, hit, depth, first_id + triangle, draw);
    }
  }
}

template <Timing timing>
void test_blocks(Tile& tile, Pairs& pairs, const Swept& swept, int layer, bool thin, const PixelBox<Ints>& pixels) {
  if (thin) thin_pairs<timing>(tile, pairs, swept, layer, pixels);
  test_pairs<timing>(tile, pairs, swept, layer);
}

}  // namespace

void test_blocks(Tile& tile, Pairs& pairs, const Swept& swept, int layer, bool thin, const PixelBox<Ints>& pixels) {
  const Draw& draw = *swept.draw;
  const Layer& ranges = tile.job->layers[tile.first_layer + layer];
  const bool whole_shutter = draw.time_begin == 0.0f && draw.time_end > 1.0f;
  const bool time_is_progress = whole_shutter && draw.time_scale == 1.0f && tile.job->view.row_time == 0.0f &&
                                ranges.low[kTime] >= 0.0f && ranges.high[kTime] <= 1.0f;
  if (!swept.ordinary) return test_blocks<kAnything>(tile, pairs, swept, layer, thin, pixels);
  if (whole_shutter && !moves(draw)) return test_blocks<kStill>(tile, pairs, swept, layer, thin, pixels);
  if (time_is_progress) return test_blocks<kOneSegment>(tile, pairs, swept, layer, thin, pixels);
  test_blocks<kSegments>(tile, pairs, swept, layer, thin, pixels);
}

}  // namespace cuvis
