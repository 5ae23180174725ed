// Blurred triangles into a tile's keys. This file decides which samples meet which triangle: small triangles go a
// vector at a time, by blocks or by samples; a large one waits until its own depth in the tile is reached, and is then
// bounded by its edges and its plane.
#include <algorithm>

#include "raster.h"
#include "swept.h"

namespace cuvis {
namespace {

// From this area of its box in pixels, a triangle may count as large.
constexpr float kLargeArea = 900.0f;
// From this area of its box in pixels, a group of small triangles may be split.
constexpr float kWideGroupArea = 500.0f;
// Up to this radius in pixels, blur is too slight for a large triangle to be bounded in each layer.
constexpr float kSlightBlur = 1.5f;

class StochasticRaster {
 public:
  StochasticRaster(Tile& tile, Pairs& pairs)
      : tile_(tile), job_(*tile.job), view_(job_.view), pairs_(pairs), whole_pass_(job_.layers[tile.first_layer]) {
    for (int layer = 1; layer < tile.layers; ++layer) {
      const Layer& next = job_.layers[tile.first_layer + layer];
      for (int k = 0; k < kPatternRows; ++k) {
        whole_pass_.low[k] = min(whole_pass_.low[k], next.low[k]);
        whole_pass_.high[k] = max(whole_pass_.high[k], next.high[k]);
      }
    }
  }

  void draw(const Visit& visit) {
    if (draw_waiting(visit.nearest) && !tile_.may_show(visit.blocks(), visit.nearest)) return;
    if (!choose_draw(visit.draw)) return;
    for (int batch = 0; batch < kClusterBatches; ++batch) {
      Mask active = set_up(visit.cluster, batch);
      if (!any(active)) continue;
      const Mask large = active && is_large();
      if (any(large)) put_off(bits_of(large));
      active = shown(active && !large);
      if (any(active)) draw_small(group_of(bits_of(active)));
    }
  }

  // Draws the large triangles that begin no farther than `depth`, and returns whether there were any.
  bool draw_waiting(float depth) {
    const size_t before = waiting_.size();
    while (!waiting_.empty() && waiting_.front().nearest <= depth) {
      std::pop_heap(waiting_.begin(), waiting_.end());
      const Waiting next = waiting_.back();
      waiting_.pop_back();
      if (waiting_.size() % 16 == 15) tile_.check();
      if (!tile_.may_show(next.blocks, next.nearest)) {
        ++tile_.counts.tiles_culled;
        continue;
      }
      choose_draw(next.draw);
      set_up(next.cluster, next.batch);
      draw_large(next.lane, next.blocks, next.nearest);
    }
    return waiting_.size() < before;
  }

 private:
  struct Waiting {
    float nearest;
    int draw, cluster, batch, lane;
    PixelBox<int> blocks;
    bool operator<(const Waiting& other) const { return nearest > other.nearest; }
  };

  // Returns whether the pass has samples of the draw in this tile.
  bool choose_draw(int index) {
    if (index == draw_) return swept_.layers != 0;
    const Draw& draw = job_.draws[index];
    swept_.draw = &draw, draw_ = index, cluster_ = -1, swept_.layers = 0;
    if (!cell_of(view_, whole_pass_, draw, tile_.window.top, tile_.window.bottom, pass_cell_)) return false;
    for (int layer = 0; layer < tile_.layers; ++layer) {
      const Layer& ranges = job_.layers[tile_.first_layer + layer];
      if (view_.row_time == 0.0f && (ranges.high[kTime] < draw.time_begin || ranges.low[kTime] >= draw.time_end))
        continue;
      swept_.layers |=
          unsigned{cell_of(view_, ranges, draw, tile_.window.top, tile_.window.bottom, swept_.cells[layer])} << layer;
    }
    return swept_.layers != 0;
  }

  // Returns the triangles that reach the tile.
  CUVIS_BULKY Mask set_up(int cluster, int batch) {
    if (cluster == cluster_ && batch == batch_) return in_tile_;
    cluster_ = cluster, batch_ = batch;
    const Draw& draw = *swept_.draw;
    const Item& item = job_.items[draw.item];
    const Pose &from = job_.poses[draw.pose_begin], &to = job_.poses[draw.pose_end];
    swept_.triangle = cluster_triangles(job_.forms[from.form], cluster, batch);
    const auto placed = [&](const Pose& pose) __attribute__((always_inline)) {
      return place(view_, item, pose, swept_.triangle, cluster_corners(job_.forms[pose.form], cluster, batch));
    };
    const Corners<Floats> begin = placed(from), end = moves(draw) ? placed(to) : begin;
    swept_.moving = moving_triangle(view_, begin, end);
    Mask active = swept_.triangle >= Ints(0);
    swept_.sweep = sweep_of(view_, begin, end, swept_.moving.magnitude, active);
    pixels_ = pixels_under(view_, swept_.sweep, whole_pass_, pass_cell_, tile_.window);

    return in_tile_ = active && has_pixels(pixels_);
  }

  // Those for which no depth from `nearest` on is beyond far, or small enough to make the triangle oversized. Only
  // `test_blocks` also rejects what lies before near, so the others must keep `beyond_near`.
  unsigned ordinary_lanes(const Floats& nearest, bool beyond_near) const {
    const Item& item = job_.items[swept_.draw->item];
    const bool plain = view_.projection == kPerspective && !tile_.is_careful(*swept_.draw) &&
                       item.primitive == kTriangles && !(item.offset_slope > 0.0f || item.offset_scale > 0.0f);
    const Floats& magnitude = swept_.moving.magnitude;
    return bits_of(Mask(plain) && (Mask(!beyond_near) || nearest > Floats(view_.near_depth)) &&
                   nearest * Floats(kOversized) >= magnitude &&
                   magnitude * Floats(1.001f) < Floats(min(view_.far_depth, 1e9f)));
  }

  // How far a cell's samples spread a triangle, along an axis.
  template <class F>
  CUVIS_INLINE static F blur_in(const Cell& cell, const Sweep<F>& sweep, int axis) {
    return mad(abs(sweep.velocity[axis]), F(cell.progress_radius), abs(sweep.defocus) * F(cell.lens_radius[axis]));
  }

  const Cell& some_cell() const { return swept_.cells[__builtin_ctz(swept_.layers)]; }

  Mask is_large() const {
    const Sweep<Floats>& s = swept_.sweep;
    const Floats quarter = min(s.half[0], Floats(1e9f)) * min(s.half[1], Floats(1e9f));
    const Floats blur_x = blur_in(some_cell(), s, 0), blur_y = blur_in(some_cell(), s, 1);
    return Mask(view_.bounding == kBoundAuto) && quarter > Floats(kLargeArea / 4) &&
           s.half[0] + s.half[1] > blur_x + blur_y;
  }

  Mask shown(const Mask& active) {
    const PixelBox<Ints> blocks = tile_.blocks_of(pixels_);
    unsigned lanes = 0;
    for_each_lane(bits_of(active), [&](int lane) {
      const bool may_show = tile_.may_show(lane_of(blocks, lane), swept_.sweep.nearest[lane]);
      lanes |= unsigned{may_show} << lane, tile_.counts.tiles_culled += !may_show;
    });
    return Mask::from_bits(lanes);
  }

  // Some triangles of the vector, and how much less `test_samples` should cost for them than `test_blocks`.
  struct Group {
    unsigned lanes;
    float saving;
    Sweep<float> all;  // set if there is a saving to be had at all
  };

  // Each packed sample meets every triangle of its group, so a wide group may do better as two.
  void draw_small(const Group& group) {
    const int size = __builtin_popcount(group.lanes);
    if (size >= 4 && group.all.half[0] * group.all.half[1] > kWideGroupArea / 4) {
      unsigned upper = group.lanes;
      for (int k = 0; k < size / 2; ++k) upper &= upper - 1;
      const Group halves[] = {group_of(group.lanes ^ upper), group_of(upper)};
      if (halves[0].saving + halves[1].saving > group.saving) return draw_small(halves[0]), draw_small(halves[1]);
    }
    swept_.ordinary = !(group.lanes & ~ordinary_lanes(swept_.sweep.nearest, true));
    if (group.saving > 0.0f) return test_samples(tile_, pairs_, swept_, group.lanes, group.all);
    const Mask active = Mask::from_bits(group.lanes);
    for_each_lane(swept_.layers, [&](int layer) {
      const Layer& ranges = job_.layers[tile_.first_layer + layer];
      const PixelBox<Ints> pixels = pixels_under(view_, swept_.sweep, ranges, swept_.cells[layer], tile_.window);
      pairs_.size = 0;
      pairs_.add_boxes(tile_.blocks_of(pixels), active && has_pixels(pixels),
                       [](const Ints&, const Ints&) { return Mask(true); });
      if (pairs_.size) test_blocks(tile_, pairs_, swept_, layer, true, pixels);
    });
  }

  CUVIS_BULKY Group group_of(unsigned lanes) const {
    Group group{lanes, 0.0f, {}};
    if (view_.bounding != kBoundAuto) return group;
    const Mask active = Mask::from_bits(lanes);
    Sweep<float>& all = group.all;
    // Relative costs of one vector in each step.
    constexpr float kThin = 3, kTest = 8, kStart = 6, kCollect = 2.5f, kLookUp = 6, kPair = 1, kShuffledTest = 32;
    const Sweep<Floats>& s = swept_.sweep;
    const Cell& cell = some_cell();
    const Floats two(2.0f), side(kTileSide), straddle(kBlockSide), per_vector(1.0f / kLanes);
    const Floats width = min(two * s.half[0], side), height = min(two * s.half[1], side), samples = width * height;
    const Floats blocks = (mad(two, blur_in(cell, s, 0), width) + straddle) *
                          (mad(two, blur_in(cell, s, 1), height) + straddle) * per_vector;
    const Floats tests = min((width + straddle) * (height + straddle) * per_vector + samples * Floats(0.5f), blocks);
    const float saved = sum_of(active, blocks * Floats(kThin) + min(tests, samples) * Floats(kTest) -
                                           samples * Floats(kShuffledTest / kLanes));
    if (!(saved > 0.0f)) return group;

    const auto most = [&](const Floats& values) { return greatest(select(active, values, Floats(-kLargest))); };
    const float share = 1.0f / to_float(count(active));
    all.nearest = -most(-s.nearest), all.defocus = sum_of(active, s.defocus) * share;
    float box = 1.0f, spread_box = 1.0f;
    for (int axis = 0; axis < 2; ++axis) {
      all.velocity[axis] = sum_of(active, s.velocity[axis]) * share;
      const Floats drift = (s.velocity[axis] - Floats(all.velocity[axis])) * Floats(0.5f),
                   centre = s.centre[axis] + drift;
      const Floats lens(view_.lens_extent[axis]), size = mad(abs(s.defocus), lens, abs(centre) + abs(s.velocity[axis]));
      const Floats half =
          mad(abs(s.defocus - Floats(all.defocus)), lens, s.half[axis] + abs(drift)) + size * Floats(4 * kRounding);
      const float low = -most(half - centre), high = most(centre + half);
      all.centre[axis] = 0.5f * (low + high), all.half[axis] = 0.5f * (high - low) * (1.0f + 4 * kRounding);
      const float length = min(high - low, float(kTileSide));
      box *= length, spread_box *= length + 2.0f * blur_in(cell, all, axis) + kBlockSide;
    }
    const float cost = kStart + (spread_box * kCollect + box * (kLookUp + kPair * to_float(count(active)))) / kLanes;
    group.saving = max(saved - cost, 0.0f);
    return group;
  }

  struct Extent {
    Floats x, y, reach_x, reach_y;  // of the samples in `pixels_`, from the image's centre
  };

  Extent extent() const {
    const Floats half(0.5f);
    return {centred(half * to_float(pixels_.left + pixels_.right), view_.width),
            centred(half * to_float(pixels_.top + pixels_.bottom), view_.height),
            half * to_float(pixels_.right - pixels_.left + Ints(1)),
            half * to_float(pixels_.bottom - pixels_.top + Ints(1))};
  }

  CUVIS_BULKY EdgeBounds<Floats> edges_of(const MovingTriangle<Floats>& moving, const CellOf<Floats>& cells,
                                          const Floats& x, const Floats& y) const {
    return bound_edges(view_, moving, cells, x, y);
  }

  // For each triangle, over the whole pass.
  EdgeBounds<Floats> pass_edges(const Extent& e) const {
    const Cell& c = pass_cell_;
    return edges_of(swept_.moving,
                    {{c.lens[0], c.lens[1]}, {c.lens_radius[0], c.lens_radius[1]}, c.progress, c.progress_radius}, e.x,
                    e.y);
  }

  // For one triangle, with a layer in each lane.
  EdgeBounds<Floats> layer_edges(int lane, const Extent& e) const {
    float values[6][kLanes] = {};
    for_each_lane(swept_.layers, [&](int layer) {
      const Cell& c = swept_.cells[layer];
      const float fields[] = {c.lens[0], c.lens[1], c.lens_radius[0], c.lens_radius[1], c.progress, c.progress_radius};
      for (int k = 0; k < 6; ++k) values[k][layer] = fields[k];
    });
    const auto field = [&](int k) { return Floats::load(values[k]); };
    return edges_of(spread_lane(swept_.moving, lane), {{field(0), field(1)}, {field(2), field(3)}, field(4), field(5)},
                    e.x[lane], e.y[lane]);
  }

  CUVIS_BULKY void put_off(unsigned lanes) {
    const Extent e = extent();
    lanes &= bits_of(may_hit_around<Floats>(pass_edges(e), swept_.draw->cull, 0.0f, 0.0f, kTileSide / 2));
    if (!lanes) return;
    const Floats nearest =
        max(nearest_depth_around(view_, slab_of(view_, swept_.moving), pass_cell_, e.x, e.y, e.reach_x, e.reach_y),
            swept_.sweep.nearest);
    const PixelBox<Ints> blocks = tile_.blocks_of(pixels_);
    for_each_lane(lanes & bits_of(nearest <= Floats(min(view_.far_depth, kLargest))), [&](int lane) {
      waiting_.push_back({nearest[lane], draw_, cluster_, batch_, lane, lane_of(blocks, lane)});
      std::push_heap(waiting_.begin(), waiting_.end());
    });
  }

  // Calls visit(row, reached, y) for the rows of `blocks`, with those in which one lane of `all` may hit.
  template <class Visit>
  CUVIS_INLINE void for_each_row(const EdgeBounds<Floats>& all, int lane, float anchor_x, float anchor_y,
                                 const PixelBox<int>& blocks, Visit visit) {
    const EdgeBounds<Floats> one = spread_lane(all, lane);
    const Mask in_box = Mask::from_bits(lane_range(blocks.left, blocks.right));
    const Floats x = block_middles() - Floats(anchor_x);
    const int cull = swept_.draw->cull;
    for (int row = blocks.top; row <= blocks.bottom; ++row) {
      const float y = tile_.y[row][0] + 1.5f;
      visit(row, in_box && may_hit_around(one, cull, x, Floats(y - anchor_y), 2.0f), y);
    }
  }

  Floats block_middles() const { return to_float(lane_numbers() << 2) + Floats(tile_.x[0][0] + 1.5f); }

  CUVIS_BULKY void draw_large(int lane, const PixelBox<int>& blocks, float nearest_in_tile) {
    const Extent e = extent();
    const Slab<Floats> slabs = slab_of(view_, swept_.moving), slab = spread_lane(slabs, lane);
    const Sweep<Floats> sweep = spread_lane(swept_.sweep, lane);

    // The blocks that the whole pass may hit, in front of what they hold.
    unsigned open[kLanes];
    float nearest_in[kTileBlocks];
    pairs_.size = 0;
    for_each_row(pass_edges(e), lane, e.x[lane], e.y[lane], blocks, [&](int row, const Mask& reached, float y) {
      const Floats nearest =
          max(nearest_depth_around<Floats>(view_, slab, pass_cell_, block_middles(), y, 2.0f, 2.0f), sweep.nearest);
      const Mask shows = tile_.may_show_in_row(row, reached, nearest);
      open[row] = bits_of(shows), nearest.store(nearest_in + row * kLanes);
      pairs_.add_row(lane, row, shows);
    });
    if (!pairs_.size) return void(++tile_.counts.tiles_culled);

    swept_.ordinary = ordinary_lanes(nearest_in_tile, false) >> lane & 1;
    const bool slight =
        tile_.layers == 1 || (sweep.half[0][0] < 1e9f &&
                              blur_in(pass_cell_, sweep, 0)[0] + blur_in(pass_cell_, sweep, 1)[0] < 2 * kSlightBlur);
    const EdgeBounds<Floats> by_layer = slight ? EdgeBounds<Floats>{} : layer_edges(lane, e);
    for_each_lane(swept_.layers, [&](int layer) {
      if (!slight) {
        const Layer& ranges = job_.layers[tile_.first_layer + layer];
        const PixelBox<int> pixels = lane_of(pixels_under(view_, sweep, ranges, swept_.cells[layer], tile_.window), 0);
        if (!has_pixels(pixels)) return;
        pairs_.size = 0;
        for_each_row(by_layer, layer, e.x[lane], e.y[lane], intersect(tile_.blocks_of(pixels), blocks),
                     [&](int row, const Mask& reached, float) {
                       pairs_.add_row(lane, row, reached && Mask::from_bits(open[row]));
                     });
        // Hi-Z is over all layers, and where blur is wide one layer hides much more than that.
        pairs_.keep([&](int, int block) { return any(Floats(nearest_in[block]) <= tile_.keys[layer][block].depth); });
      }
      if (pairs_.size) test_blocks(tile_, pairs_, swept_, layer, false, pixels_);
    });
  }

  Tile& tile_;
  const Job& job_;
  const View& view_;
  Pairs& pairs_;
  Layer whole_pass_;
  std::vector<Waiting> waiting_;  // a heap

  // The draw at hand.
  int draw_ = -1;
  Cell pass_cell_;

  // The vector of triangles at hand.
  int cluster_ = -1, batch_ = 0;
  Swept swept_;
  PixelBox<Ints> pixels_;  // over the whole pass
  Mask in_tile_;
};

}  // namespace

void raster_stochastic(Tile& tile, Pairs& pairs, const Agenda& agenda) {
  StochasticRaster raster(tile, pairs);
  for_each_shown(tile, agenda, [&](const Visit& visit) { raster.draw(visit); });
  raster.draw_waiting(INFINITY);
}

}  // namespace cuvis
