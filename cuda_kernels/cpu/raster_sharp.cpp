// Sharp triangles into a tile's keys. Small ones go a vector of triangles at a time; a large one goes down the
// hierarchy of tile, row of blocks and block, with early out, early in and hi-Z.
#include "map_lanes.h"
#include "raster.h"
#include "setup.h"

namespace cuvis {
namespace {

// The pixels of each column and each row of blocks, counted from the tile's corner.
struct WithinTile {
  alignas(64) float x[kLanes][kLanes] = {};
  alignas(64) float y[kLanes][kLanes] = {};
  constexpr WithinTile() {
    for (int k = 0; k < kTileBlocks; ++k) {
      x[k / kLanes][k % kLanes] = float(k / kLanes * kBlockSide + k % kBlockSide);
      y[k / kLanes][k % kLanes] = float(k / kLanes * kBlockSide + k % kLanes / kBlockSide);
    }
  }
};
constexpr WithinTile kWithin;

class SharpRaster {
 public:
  PixelBox<int> window, offsets;

  SharpRaster(Tile& tile, Pairs& pairs)
      : window(tile.window), offsets(subpixel_range(*tile.job)), tile_(tile), job_(*tile.job), pairs_(pairs) {
    for (int k = 0; k < tile.layers; ++k) {
      for (int axis = 0; axis < 2; ++axis) {
        offset_[k][axis] = job_.layers[k].low[axis], subpixel_[k][axis] = subpixel_offset(job_.layers[k], axis);
      }
    }
  }

  void draw(const Visit& visit) {
    if (!visit.triangle) {
      const Mask columns = Mask::from_bits(lane_range(visit.left, visit.right));
      for (int row = visit.top; row <= visit.bottom; ++row) tile_.may_show_in_row(row, columns, visit.nearest);
      return set_up_cluster(job_, visit.draw, visit.cluster, *this);
    }
    const Triangle<float>& triangle = *visit.triangle;
    const int blocks = (visit.right - visit.left + 1) * (visit.bottom - visit.top + 1);
    if (blocks > kMostSmallBlocks || !is_short(triangle.outline) || tile_.is_careful(job_.draws[triangle.draw])) {
      return draw_large(triangle, visit.blocks());
    }
    waiting_[waiting_count_++] = reinterpret_cast<const float*>(&triangle);
    if (waiting_count_ == kLanes) finish();
  }

  // Draws the small triangles that wait for a full vector.
  void finish() {
    if (!waiting_count_) return;
    std::fill(waiting_ + waiting_count_, waiting_ + kLanes, waiting_[0]);
    Floats columns[kLanes];
    transpose([&](int lane) { return waiting_[lane]; }, columns);
    Triangle<Floats> batch;
    std::memcpy(static_cast<void*>(&batch), columns, sizeof batch);
    const PixelBox<Ints> blocks = tile_.blocks_of(intersect(pixels_under(batch.outline, offsets), window));
    draw_small(batch, blocks, lane_numbers() < Ints(std::exchange(waiting_count_, 0)));
  }

  void take(const Triangle<float>& triangle, const PixelBox<int>& pixels) {
    draw_large(triangle, tile_.blocks_of(pixels));
  }

  CUVIS_INLINE void take(const Triangle<Floats>& batch, const PixelBox<Ints>& pixels, const Mask& active) {
    const PixelBox<Ints> blocks = tile_.blocks_of(pixels);
    const Mask small = is_short(batch.outline) && area_of(blocks) <= Ints(kMostSmallBlocks);
    draw_small(batch, blocks, active && small);
    for_each_lane(bits_of(active && !small),
                  [&](int lane) { draw_large(lane_of(batch, lane), lane_of(blocks, lane)); });
  }

 private:
  static constexpr int kMostSmallBlocks = 48;

  // Within a tile, such a triangle's edge values fit 32 bits in subpixels, and are exact as floats in pixels.
  template <class F>
  CUVIS_INLINE static MaskOf<F> is_short(const Outline<F>& o) {
    return max(max3(o.x[0], o.x[1], o.x[2]) - min3(o.x[0], o.x[1], o.x[2]),
               max3(o.y[0], o.y[1], o.y[2]) - min3(o.y[0], o.y[1], o.y[2])) < IntOf<F>(kTileSide * kSubpixels);
  }

  // With Single, the one sample is at the pixel's centre.
  template <bool Single>
  CUVIS_INLINE Floats key_in(const DepthPlane<Floats>& plane, int layer, int block) const {
    const Floats &x = tile_.x[column_of(block)], &y = tile_.y[row_of(block)];
    return Single ? key_at(plane, x, y) : key_at(plane, x + Floats(offset_[layer][0]), y + Floats(offset_[layer][1]));
  }

  // The edges of a vector of small triangles: a sample is inside if step_x * column + step_y * row >= least, for its
  // pixel's column and row in the tile.
  template <class F>
  struct SmallEdges {
    F step_x[3], step_y[3], least[kPassSamples][3];
  };

  CUVIS_INLINE void draw_small(const Triangle<Floats>& batch, const PixelBox<Ints>& blocks, const Mask& active) {
    if (!any(active)) return;
    SmallEdges<Floats> edges;
    Floats best[3];  // at the best sample of the tile's first block
    CUVIS_UNROLL
    for (int k = 0; k < 3; ++k) {
      Floats least(kLargest);
      int layer = 0;
      do {
        const auto edge = edge_of<Ints>(batch.outline, k, Ints(window.left * kSubpixels + subpixel_[layer][0]),
                                        Ints(window.top * kSubpixels + subpixel_[layer][1]));
        edges.step_x[k] = to_float(edge.step_x), edges.step_y[k] = to_float(edge.step_y);
        edges.least[layer][k] = -to_float(edge.value);
        least = min(least, edges.least[layer][k]);
      } while (++layer < tile_.layers);
      const Floats rise = max(edges.step_x[k], Floats(0.0f)) + max(edges.step_y[k], Floats(0.0f));
      best[k] = mad(rise, Floats(kBlockSide - 1.0f), -least);
    }
    pairs_.size = 0;
    pairs_.add_boxes(blocks, active, [&](const Ints& column, const Ints& row) {
      const Floats x = to_float(column << 2), y = to_float(row << 2);
      const auto at = [&](int k) { return mad(edges.step_x[k], x, mad(edges.step_y[k], y, best[k])); };
      return min3(at(0), at(1), at(2)) >= Floats(0.0f);
    });
    pairs_.keep([&](int lane, int block) { return batch.plane.nearest[lane] <= tile_.farthest[block]; });
    const Draw& draw = job_.draws[batch.draw[0]];
    if (tile_.is_careful(draw)) return test_pairs<true, false>(batch, edges, draw);
    tile_.layers == 1 ? test_pairs<false, true>(batch, edges, draw) : test_pairs<false, false>(batch, edges, draw);
  }

  template <bool Careful, bool Single>
  CUVIS_BULKY void test_pairs(const Triangle<Floats>& batch, const SmallEdges<Floats>& edges, const Draw& draw) {
    Tile& tile = tile_;
    if (Careful && tile.peeling) {
      pairs_.keep([&](int lane, int block) { return batch.plane.farthest[lane] >= tile.peeled_to[block]; });
    }
    const int layers = Single ? 1 : tile.layers;
    const bool counting = tile.counting;
    for (const int *pair = pairs_.pair, *end = pair + pairs_.size; pair < end; ++pair) {
      const size_t lane = Pairs::lane_of(*pair);
      const int block = Pairs::block_of(*pair), id = batch.id[lane];
      const SmallEdges<OneLane>& own = one_lane(edges, lane);
      const Broadcast spread;
      const Floats x = Floats::load(kWithin.x[column_of(block)]), y = Floats::load(kWithin.y[row_of(block)]);
      Floats value[3];
      CUVIS_UNROLL
      for (int k = 0; k < 3; ++k) value[k] = mad(x, spread(own.step_x[k]), y * spread(own.step_y[k]));
      const DepthPlane<Floats> plane = spread_lane(batch.plane, lane);
      for (int layer = 0; layer < layers; ++layer) {
        const auto inside = [&](int k) { return value[k] >= spread(own.least[layer][k]); };
        const Mask covered = inside(0) && inside(1) && inside(2);
        if (CUVIS_SELDOM(counting)) tile.count_tests(id, tile.in_image(block), covered && tile.in_image(block));
        tile.write<Careful>(layer, block, covered, key_in<Single>(plane, layer, block), id, draw);
      }
    }
  }

  // Peeling cannot lower hi-Z as it goes, so these blocks are measured.
  CUVIS_RARE Mask left_to_peel(int row, Mask blocks, Floats nearest, Floats deepest) {
    return tile_.may_show_in_row(row, blocks && deepest >= Floats::load(tile_.peeled_to + row * kLanes), nearest);
  }

  // A large triangle's edges, from the tile's middle pixel.
  struct LargeEdges {
    int step_x[3], step_y[3], value[kPassSamples][3];
  };

  CUVIS_BULKY void draw_large(const Triangle<float>& triangle, const PixelBox<int>& blocks) {
    constexpr int kMiddle = kTileSide / 2;
    // An edge changes by less than this from the middle of a tile, so a larger value keeps its sign when clamped.
    constexpr long long kFar = 1 << 30;
    LargeEdges edges;
    Ints best[3], worst[3];  // over each block of the first row
    const Ints columns = (lane_numbers() << 2) - Ints(kMiddle);
    for (int k = 0; k < 3; ++k) {
      int low = INT_MAX, high = INT_MIN, layer = 0;
      do {
        const auto edge =
            edge_of<long long>(triangle.outline, k, (window.left + kMiddle) * kSubpixels + subpixel_[layer][0],
                               (window.top + kMiddle) * kSubpixels + subpixel_[layer][1]);
        const int value = edges.value[layer][k] = static_cast<int>(std::clamp(edge.value, -kFar, kFar));
        edges.step_x[k] = edge.step_x, edges.step_y[k] = edge.step_y;
        low = min(low, value), high = max(high, value);
      } while (++layer < tile_.layers);
      const int a = edges.step_x[k], b = edges.step_y[k], top = b * (blocks.top * kBlockSide - kMiddle);
      const Ints along = columns * Ints(a) + Ints(top);
      best[k] = along + Ints(high + (max(a, 0) + max(b, 0)) * (kBlockSide - 1));
      worst[k] = along + Ints(low + (min(a, 0) + min(b, 0)) * (kBlockSide - 1));
    }

    const Draw& draw = job_.draws[triangle.draw];
    const bool careful = tile_.is_careful(draw);
    const DepthPlane<float>& p = triangle.plane;
    const DepthPlane<Floats> plane{p.x, p.y, p.key, p.slope_x, p.slope_y, p.nearest, p.farthest};
    const Mask in_box = Mask::from_bits(lane_range(blocks.left, blocks.right));
    const Floats x = to_float(lane_numbers() << 2) + Floats(tile_.x[0][0] + 1.5f);
    int whole[kTileBlocks + kLanes], whole_count = 0;
    pairs_.size = 0;
    for (int row = blocks.top; row <= blocks.bottom; ++row) {
      float* hi_z = tile_.farthest + row * kLanes;
      const Floats y(tile_.y[row][0] + 1.5f), farthest = Floats::load(hi_z);
      const Floats nearest = nearest_key_around(plane, x, y, 2.0f, 2.0f);
      const Floats deepest = nearest_key_around(plane, x, y, -2.0f, -2.0f);
      Mask touched = in_box && (best[0] | best[1] | best[2]) >= Ints(0) && nearest <= farthest;
      if (CUVIS_SELDOM(tile_.peeling)) touched = left_to_peel(row, touched, nearest, deepest);
      const Mask inside = touched && (worst[0] | worst[1] | worst[2]) >= Ints(0);
      pairs_.add_row(0, row, touched && !inside);
      compress(inside, lane_numbers() + Ints(row * kLanes), whole + whole_count);
      whole_count += count(inside);
      if (!careful) select(inside, min(deepest, farthest), farthest).store(hi_z);
      for (int k = 0; k < 3; ++k) {
        const Ints down(edges.step_y[k] * kBlockSide);
        best[k] = best[k] + down, worst[k] = worst[k] + down;
      }
    }
    if (careful) return fill_blocks<true, false>(triangle, plane, edges, whole, whole_count);
    tile_.layers == 1 ? fill_blocks<false, true>(triangle, plane, edges, whole, whole_count)
                      : fill_blocks<false, false>(triangle, plane, edges, whole, whole_count);
  }

  template <bool Careful, bool Single>
  CUVIS_INLINE void fill_blocks(const Triangle<float>& triangle, const DepthPlane<Floats>& plane,
                                const LargeEdges& edges, const int* whole, int whole_count) {
    Tile& tile = tile_;
    const Draw& draw = job_.draws[triangle.draw];
    const int layers = Single ? 1 : tile.layers, id = triangle.id;
    const bool counting = tile.counting;
    const auto write = [&](int layer, int block, const Mask& covered) __attribute__((always_inline)) {
      if (CUVIS_SELDOM(counting)) tile.count_tests(id, tile.in_image(block), covered && tile.in_image(block));
      tile.write<Careful>(layer, block, covered, key_in<Single>(plane, layer, block), id, draw);
    };
    for (int k = 0; k < whole_count; ++k) {
      for (int layer = 0; layer < layers; ++layer) write(layer, whole[k], Mask(true));
    }
    Ints within[3];
    for (int k = 0; k < 3; ++k)
      within[k] = lane_columns() * Ints(edges.step_x[k]) + lane_rows() * Ints(edges.step_y[k]);
    for (const int *pair = pairs_.pair, *end = pair + pairs_.size; pair < end; ++pair) {
      const int block = *pair, x = column_of(block) * kBlockSide - kTileSide / 2,
                y = row_of(block) * kBlockSide - kTileSide / 2;
      Ints value[3];
      CUVIS_UNROLL
      for (int k = 0; k < 3; ++k) value[k] = within[k] + Ints(edges.step_x[k] * x + edges.step_y[k] * y);
      for (int layer = 0; layer < layers; ++layer) {
        const auto at = [&](int k) { return value[k] + Ints(edges.value[layer][k]); };
        write(layer, block, (at(0) | at(1) | at(2)) >= Ints(0));
      }
    }
  }

  Tile& tile_;
  const Job& job_;
  Pairs& pairs_;
  float offset_[kPassSamples][2];
  int subpixel_[kPassSamples][2];
  const float* waiting_[kLanes];
  int waiting_count_ = 0;
};

}  // namespace

void raster_sharp(Tile& tile, Pairs& pairs, const Agenda& agenda) {
  SharpRaster raster(tile, pairs);
  for_each_shown(tile, agenda, [&](const Visit& visit) { raster.draw(visit); });
  raster.finish();
}

}  // namespace cuvis
