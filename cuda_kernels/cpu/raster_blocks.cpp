// The five-dimensional test, of one triangle against the 16 samples of a block.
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

  CUVIS_INLINE Sample<Floats> at(size_t block) const {
    const float* first = table + static_cast<unsigned>(tile.patterns[block]);
    const auto row = [&](int k) { return Floats::load(first + k * stride); };
    return {tile.x[block % kLanes] + row(kOffsetX), tile.y[block / kLanes] + row(kOffsetY), row(kLensX), row(kLensY),
            timing == kOneSegment ? row(kTime) : time_at(view, tile.rows[block / kLanes], row(kTime))};
  }

  CUVIS_INLINE Floats progress(const Sample<Floats>& sample) const {
    return timing == kStill ? Floats(0.0f) : timing == kOneSegment ? sample.time : progress_at(draw, sample.time);
  }
};

CUVIS_INLINE Mask in_box(const Tile& tile, const PixelBox<int>& box, size_t block) {
  const Floats &column = tile.columns[block % kLanes], &row = tile.rows[block / kLanes];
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
    Sweep<Floats> sweep = map_lanes(swept.sweep, SpreadLane{lane});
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

template <Timing timing>
CUVIS_BULKY void test_pairs(Tile& tile, const Pairs& pairs, const Swept& swept, int layer) {
  const Job& job = *tile.job;
  const Draw& draw = *swept.draw;
  const LayerSamples<timing> samples(tile, draw, layer);
  const int first_id = job.items[draw.item].first_triangle, cull = draw.cull;
  const bool counting = tile.counting;
  for (const int *pair = pairs.pair, *end = pair + pairs.size; pair < end; ++pair) {
    const int lane = Pairs::lane_of(*pair), block = Pairs::block_of(*pair), triangle = swept.triangle[lane];
    const Sample<Floats> sample = samples.at(block);
    Mask open = Mask::from_bits(~static_cast<unsigned>(*pair) >> 16);
    if (timing >= kSegments) open = open && is_during(samples.draw, sample.time);
    const MovingTriangle<Floats> moving = map_lanes(swept.moving, SpreadLane{lane});
    const Corners<Floats> corners = timing == kStill ? moving.begin : corners_at(moving, samples.progress(sample));
    Crossing<Floats> crossing = crossing_of(corners, ray_of(samples.view, sample));
    Mask hit = covers(crossing, cull, open);
    if (counting) tile.count_tests(first_id + triangle, open && tile.in_image(block), hit && tile.in_image(block));
    const Floats depth = timing == kAnything
                             ? key_depth(job, draw, Ints(triangle), moving.magnitude, sample, crossing, hit)
                             : covered_depth(crossing);
    tile.write<timing == kAnything>(layer, block, hit, depth, first_id + triangle, draw);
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
