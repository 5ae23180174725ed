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

// A pair takes the lanes that it has lost along, in its upper half.
CUVIS_INLINE Mask lanes_left(int pair) { return Mask::from_bits(~static_cast<unsigned>(pair) >> 16); }

template <Timing timing>
CUVIS_BULKY void thin_pairs(const Tile& tile, Pairs& pairs, const Swept& swept, int layer,
                            const PixelBox<Ints>& pixels) {
  const LayerSamples<timing> samples(tile, *swept.draw, layer);
  const Keys* keys = tile.keys[layer];
  int* kept = pairs.pair;
  for (const int *pair = pairs.pair, *end = pair + pairs.size; pair < end; ++pair) {
    const int both = *pair, lane = Pairs::lane_of(both), block = Pairs::block_of(both);
    const Sample<Floats> sample = samples.at(block);
    const Sweep<Floats> sweep = spread_lane(swept.sweep, lane);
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

// The whole test, for any triangle.
CUVIS_BULKY void test_pair(Tile& tile, int pair, const Swept& swept, int layer, bool counting) {
  const Job& job = *tile.job;
  const Draw& draw = *swept.draw;
  const int lane = Pairs::lane_of(pair), block = Pairs::block_of(pair), triangle = swept.triangle[lane];
  const int id = job.items[draw.item].first_triangle + triangle;
  const Sample<Floats> sample = tile.sample(block, tile.jitter(layer, block));
  const Mask open = lanes_left(pair) && is_during(draw, sample.time);
  const MovingTriangle<Floats> moving = spread_lane(swept.moving, lane);
  Crossing<Floats> crossing = crossing_of(corners_at(moving, progress_at(draw, sample.time)), ray_of(job.view, sample));
  Mask hit = covers(crossing, draw.cull, open);
  if (counting) tile.count_tests(id, open && tile.in_image(block), hit && tile.in_image(block));
  if (!any(hit)) return;
  const Floats depth = key_depth(job, draw, Ints(triangle), moving.magnitude, sample, crossing, hit);
  tile.write<true>(layer, block, hit, depth, id, draw);
}

// The same for ordinary triangles, in two short loops, of which the second sees only the pairs with a hit.
template <Timing timing>
CUVIS_BULKY void test_pairs(Tile& tile, const Pairs& pairs, const Swept& swept, int layer) {
  constexpr int kAtOnce = 32;
  struct Covered {
    Floats edge[3], progress;
    int pair;
  } covered[kAtOnce];
  const Draw& draw = *swept.draw;
  const LayerSamples<timing> samples(tile, draw, layer);
  const int first_id = tile.job->items[draw.item].first_triangle, cull = draw.cull;
  const auto corners = [&](int pair, const Floats& progress) __attribute__((always_inline)) {
    const MovingTriangle<Floats> moving = spread_lane(swept.moving, Pairs::lane_of(pair));
    return timing == kStill ? moving.begin : corners_at(moving, progress);
  };
  for (const int *pair = pairs.pair, *last = pair + pairs.size; pair < last;) {
    Covered* next = covered;
    for (const int* end = pair + std::min<ptrdiff_t>(kAtOnce, last - pair); pair < end; ++pair) {
      const int both = *pair;
      const Sample<Floats> sample = samples.at(Pairs::block_of(both));
      const Floats progress = samples.progress(sample);
      const Crossing<Floats> crossing = crossing_of(corners(both, progress), ray_of(samples.view, sample));
      // Lanes that thinning took out are misses or hidden, so there is no need to leave them out.
      Mask hit = covers_or_ties(crossing.edge, cull);
      if (timing == kSegments) hit = hit && is_during(samples.draw, sample.time);
      const unsigned lanes = bits_of(hit);
      next->edge[0] = crossing.edge[0], next->edge[1] = crossing.edge[1], next->edge[2] = crossing.edge[2];
      if (timing != kStill) next->progress = progress;
      next->pair = static_cast<int>(~lanes << 16) | (both & 0xFFFF);
      next += lanes != 0;
    }
    int tied[kAtOnce], tied_count = 0;
    for (const Covered* one = covered; one < next; ++one) {
      const Mask hit = lanes_left(one->pair);
      if (CUVIS_SELDOM(any(is_tied(one->edge)))) {
        tied[tied_count++] = one->pair;
        continue;
      }
      const Floats depth = covered_depth<Floats>({corners(one->pair, timing == kStill ? Floats(0.0f) : one->progress),
                                                  {one->edge[0], one->edge[1], one->edge[2]}});
      tile.write<false>(layer, Pairs::block_of(one->pair), hit && depth >= Floats(samples.view.near_depth), depth,
                        first_id + swept.triangle[Pairs::lane_of(one->pair)], draw);
    }
    for (int k = 0; k < tied_count; ++k) test_pair(tile, tied[k], swept, layer, false);
  }
}

template <Timing timing>
void test_blocks(Tile& tile, Pairs& pairs, const Swept& swept, int layer, bool thin, const PixelBox<Ints>& pixels) {
  if (thin)
    (tests_each_sample(tile.job->view) ? thin_pairs<timing> : thin_pairs<kAnything>)(tile, pairs, swept, layer, pixels);
  if constexpr (timing != kAnything) {
    if (!tile.counting) return test_pairs<timing>(tile, pairs, swept, layer);
  }
  for (int k = 0; k < pairs.size; ++k) test_pair(tile, pairs.pair[k], swept, layer, tile.counting);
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
