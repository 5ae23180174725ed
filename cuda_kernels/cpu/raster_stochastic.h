// Blurred triangles into a tile's keys. For each layer, a vector of triangles lists the blocks that its bounds reach,
// a cheap test of each sample thins that list, and the five-dimensional test decides the rest.
#pragma once

#include "bin.h"

namespace cuvis {

class StochasticRaster {
 public:
  StochasticRaster(Tile& tile, Pairs& pairs) : tile_(tile), job_(*tile.job), view_(job_.view), pairs_(pairs) {
    whole_pass_ = job_.layers[tile.first_layer];
    for (int layer = 1; layer < tile.layers; ++layer) {
      const Layer& next = job_.layers[tile.first_layer + layer];
      for (int k = 0; k < kPatternRows; ++k) {
        whole_pass_.low[k] = min(whole_pass_.low[k], next.low[k]),
        whole_pass_.high[k] = max(whole_pass_.high[k], next.high[k]);
      }
    }
  }

  void draw(const Visit& visit) {
    const Draw& draw = job_.draws[visit.draw];
    Cell cell;
    if (!cell_of(view_, whole_pass_, draw, tile_.window.top, tile_.window.bottom, cell)) return;
    for (int batch = 0; batch < kClusterBatches; ++batch) {
      const Mask active = set_up(draw, visit.cluster, batch, cell);
      if (!any(active)) continue;
      for (int layer = 0; layer < tile_.layers; ++layer) draw_layer(draw, layer, active);
    }
  }

  void finish() {}

 private:
  // What a sample's time takes to work out, from least to most. kAnything also serves careful writes and all bounds.
  enum Timing { kStill, kOneSegment, kSegments, kAnything };

  // With more blocks than this, a triangle is worth bounding by its edges.
  static constexpr int kMostSmallBlocks = 40;

  CUVIS_BULKY Mask set_up(const Draw& draw, int cluster, int batch, const Cell& cell) {
    const Item& item = job_.items[draw.item];
    const Pose &from = job_.poses[draw.pose_begin], &to = job_.poses[draw.pose_end];
    triangle_ = cluster_triangles(job_.forms[from.form], cluster, batch);
    const auto placed = [&](const Pose& pose) __attribute__((always_inline)) {
      return place(view_, item, pose, triangle_, cluster_corners(job_.forms[pose.form], cluster, batch));
    };
    const Corners<Floats> begin = placed(from), end = moves(draw) ? placed(to) : begin;
    moving_ = moving_triangle(view_, begin, end);
    Mask active = triangle_ >= Ints(0);
    sweep_ = sweep_of(view_, begin, end, moving_.magnitude, active);

    const PixelBox<Ints> pixels = pixels_under(view_, sweep_, whole_pass_, cell, tile_.window);
    const PixelBox<Ints> blocks = tile_.blocks_of(pixels);
    unsigned shown = 0;
    for_each_lane(bits_of(active && has_pixels(pixels)), [&](int lane) {
      const bool may_show = tile_.may_show(lane_of(blocks, lane), sweep_.nearest[lane]);
      shown |= unsigned{may_show} << lane, tile_.counts.tiles_culled += !may_show;
    });
    return Mask::from_bits(shown);
  }

  void draw_layer(const Draw& draw, int layer, Mask active) {
    const Layer& ranges = job_.layers[tile_.first_layer + layer];
    Cell cell;
    if (!cell_of(view_, ranges, draw, tile_.window.top, tile_.window.bottom, cell)) return;
    pixels_ = pixels_under(view_, sweep_, ranges, cell, tile_.window);
    active = active && has_pixels(pixels_);
    if (!any(active)) return;

    const PixelBox<Ints> blocks = tile_.blocks_of(pixels_);
    const Mask large = active && area_of(blocks) > Ints(kMostSmallBlocks) && Mask(view_.bounding == kBoundAuto);
    pairs_.size = 0;
    pairs_.add_boxes(blocks, active && !large, [](const Ints&, const Ints&) { return Mask(true); });
    if (any(large)) add_large(draw, cell, blocks, bits_of(large));

    const bool whole_shutter = draw.time_begin == 0.0f && draw.time_end > 1.0f;
    if (tile_.is_careful(draw) || !tests_each_sample(view_)) return test_pairs<kAnything>(draw, layer);
    if (whole_shutter && !moves(draw)) return test_pairs<kStill>(draw, layer);
    const bool time_is_progress = whole_shutter && draw.time_scale == 1.0f && view_.row_time == 0.0f &&
                                  ranges.low[kTime] >= 0.0f && ranges.high[kTime] <= 1.0f;
    time_is_progress ? test_pairs<kOneSegment>(draw, layer) : test_pairs<kSegments>(draw, layer);
  }

  CUVIS_BULKY void add_large(const Draw& draw, const Cell& cell, const PixelBox<Ints>& blocks, unsigned lanes) {
    const Floats half(0.5f);
    const Floats anchor_x = centred(half * to_float(pixels_.left + pixels_.right), view_.width);
    const Floats anchor_y = centred(half * to_float(pixels_.top + pixels_.bottom), view_.height);
    const EdgeBounds<Floats> all = bound_edges(view_, moving_, cell, anchor_x, anchor_y);
    const Floats middles = to_float(lane_numbers() << 2) + Floats(tile_.x[0][0] + 1.5f);
    for_each_lane(lanes, [&](int lane) {
      EdgeBounds<Floats> one;
      CUVIS_UNROLL
      for (int k = 0; k < 3; ++k)
        one.edge[k] = spread_lane(all.edge[k], lane), one.slack[k] = spread_lane(all.slack[k], lane);
      one.volume = all.volume[lane], one.volume_slack = all.volume_slack[lane];
      const Mask in_box = Mask::from_bits(lane_range(blocks.left[lane], blocks.right[lane]));
      const Floats x = middles - Floats(anchor_x[lane]), nearest(sweep_.nearest[lane]);
      const float top = tile_.y[0][0] + 1.5f - anchor_y[lane];
      for (int row = blocks.top[lane], last = blocks.bottom[lane]; row <= last; ++row) {
        const Mask open = in_box && nearest <= Floats::load(tile_.farthest + row * kLanes);
        pairs_.add_row(lane, row,
                       open && may_hit_around(one, draw.cull, x, Floats(top + to_float(kBlockSide * row)), 2.0f));
      }
    });
  }

  CUVIS_INLINE static Vec3<Floats> spread_lane(const Vec3<Floats>& v, int lane) {
    return {v.x[lane], v.y[lane], v.z[lane]};
  }

  CUVIS_INLINE static Corners<Floats> spread_lane(const Corners<Floats>& c, int lane) {
    return {{spread_lane(c.p[0], lane), spread_lane(c.p[1], lane), spread_lane(c.p[2], lane)}};
  }

  // One layer's samples, with what the loops need in registers.
  template <Timing timing>
  struct LayerSamples {
    const Tile& tile;
    const float* table;
    const size_t stride;
    const View view;
    const Draw draw;

    CUVIS_INLINE Sample<Floats> at(int block) const {
      const auto row = [&](int k) { return Floats::load(table + k * stride + tile.patterns[block]); };
      return {tile.x[block % kLanes] + row(kOffsetX), tile.y[block / kLanes] + row(kOffsetY), row(kLensX), row(kLensY),
              timing == kOneSegment ? row(kTime) : time_at(view, tile.rows[block / kLanes], row(kTime))};
    }
    CUVIS_INLINE Floats progress(const Sample<Floats>& sample) const {
      return timing == kStill ? Floats(0.0f) : timing == kOneSegment ? sample.time : progress_at(draw, sample.time);
    }
  };

  template <Timing timing>
  CUVIS_BULKY void test_pairs(const Draw& draw, int layer) {
    Tile& tile = tile_;
    const LayerSamples<timing> samples{tile, layer_patterns(job_, tile.first_layer + layer),
                                       size_t(pattern_stride(view_)), view_, draw};
    // Each pair that is kept takes its lanes along in its upper half.
    int* kept = pairs_.pair;
    for (const int *pair = pairs_.pair, *end = pair + pairs_.size; pair < end; ++pair) {
      const int both = *pair, lane = Pairs::lane_of(both), block = Pairs::block_of(both);
      const Sample<Floats> sample = samples.at(block);
      Mask open = Floats(sweep_.nearest[lane]) <= tile.keys[layer][block].depth;
      if (timing >= kSegments) open = open && is_during(samples.draw, sample.time);
      if (timing == kAnything && !tests_each_sample(view_)) {
        open = open && in_box(lane, block);
      } else {
        const auto velocity = [&](int axis) { return timing == kStill ? 0.0f : sweep_.velocity[axis][lane]; };
        const Sweep<Floats> sweep{{sweep_.centre[0][lane], sweep_.centre[1][lane]},
                                  {sweep_.half[0][lane], sweep_.half[1][lane]},
                                  {velocity(0), velocity(1)},
                                  sweep_.defocus[lane],
                                  0.0f};
        open = open && may_hit(sweep, sample, samples.progress(sample));
      }
      const unsigned bits = bits_of(open);
      *kept = static_cast<int>(bits << 16) | both;
      kept += bits != 0;
    }

    const int first_id = job_.items[draw.item].first_triangle, cull = draw.cull;
    for (const int* pair = pairs_.pair; pair < kept; ++pair) {
      const int lane = Pairs::lane_of(*pair), block = Pairs::block_of(*pair), triangle = triangle_[lane];
      const Mask open = Mask::from_bits(static_cast<unsigned>(*pair) >> 16);
      const Sample<Floats> sample = samples.at(block);
      const MovingTriangle<Floats> moving{spread_lane(moving_.begin, lane), spread_lane(moving_.change, lane),
                                          moving_.magnitude[lane]};
      const Corners<Floats> corners = timing == kStill ? moving.begin : corners_at(moving, samples.progress(sample));
      Crossing<Floats> crossing = crossing_of(corners, ray_of(samples.view, sample));
      Mask hit = covers(crossing, cull, open);
      if (timing == kAnything && tile.counting) tile.count_tests(first_id + triangle, open, hit);
      const Floats depth = key_depth(job_, draw, Ints(triangle), moving.magnitude, sample, crossing, hit);
      tile.write<timing == kAnything>(layer, block, hit, depth, first_id + triangle, draw);
    }
  }

  CUVIS_INLINE Mask in_box(int lane, int block) const {
    const Floats &column = tile_.columns[block % kLanes], &row = tile_.rows[block / kLanes];
    const auto side = [&](const Ints& sides) { return Floats(to_float(sides[lane])); };
    return column >= side(pixels_.left) && column <= side(pixels_.right) && row >= side(pixels_.top) &&
           row <= side(pixels_.bottom);
  }

  Tile& tile_;
  const Job& job_;
  const View& view_;
  Pairs& pairs_;
  Layer whole_pass_;

  // The vector of triangles at hand.
  Ints triangle_;
  MovingTriangle<Floats> moving_;
  Sweep<Floats> sweep_;
  PixelBox<Ints> pixels_;  // in the layer at hand
};

}  // namespace cuvis
