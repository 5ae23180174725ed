// The two kinds of triangle that setup makes. They answer the same questions, so that binning and all three ways of
// drawing (by a thread, a warp or a tile's block) are written once for both:
//
//   pixels       the box that it can touch in any layer
//   layer_pixels the same in one layer
//   overlap      whether, in one layer of a box, it misses, lies behind an ordered depth, may touch or covers all
//   nearest      a depth that none of its keys in a box is less than
//   is_delicate  whether its samples may need a texture lookup or arithmetic in double. Those take twice the
//                registers of all the rest, so such triangles go to kernels of their own.
//   anchor       what the quick test can work out once for a layer, at one of its samples
//   may_cover    the quick test, of the sample that lies some pixels across and down from the anchor
//   key          the whole test of a sample that passed the quick one
#pragma once

#include "../shared/slab.h"
#include "../shared/surface.h"
#include "keys.h"

namespace cuvis {

enum class Overlap { kNone, kHidden, kSome, kAll };

// What a triangle's source refers to.
struct Context {
  const Job& job;
  const Draw& draw;
  const Item& item;

  CUVIS_INLINE Context(const Job* jobs, int job_index, int draw_index)
      : job(jobs[job_index]), draw(job.draws[draw_index]), item(job.items[draw.item]) {}
};

CUVIS_INLINE bool is_masked(const Context& context) { return context.item.alpha_cutoff > 0.0f; }

// One sample. Here `layer` counts from the frame's first.
struct Spot {
  int layer, column, row;
};

CUVIS_INLINE Sample<float> sample_of(const Job& job, const Spot& spot) {
  return sample_at(job.view, to_float(spot.column), to_float(spot.row),
                   jitter_at(job, spot.layer, spot.column, spot.row));
}

// The middle of a box from the image's centre, and how far its pixels' centres reach from there.
struct Extent {
  float x, y, reach_x, reach_y;
};

CUVIS_INLINE Extent extent_of(const View& view, const Box& box) {
  return {centred(0.5f * to_float(box.left + box.right), view.width),
          centred(0.5f * to_float(box.top + box.bottom), view.height), 0.5f * to_float(box.right - box.left),
          0.5f * to_float(box.bottom - box.top)};
}

struct alignas(16) Sharp {
  static constexpr bool kCanCoverAll = true;

  Outline<float> outline;
  DepthPlane<float> plane;
  Source source;

  CUVIS_INLINE Box pixels(const Pass& pass) const {
    const Box anywhere_in_pixel{0, 0, kSubpixels - 1, kSubpixels - 1};
    return intersect(pixels_under(outline, anywhere_in_pixel), band_of(pass));
  }

  CUVIS_INLINE Box layer_pixels(const Pass& pass, const Context& context, int layer) const {
    const Layer& offsets = context.job.layers[layer];
    const int x = subpixel_offset(offsets, kOffsetX), y = subpixel_offset(offsets, kOffsetY);
    return intersect(pixels_under(outline, Box{x, y, x, y}), band_of(pass));
  }

  CUVIS_INLINE Edge<int, long long> edge_at(const Context& context, int k, const Spot& spot) const {
    const Layer& offsets = context.job.layers[spot.layer];
    return edge_of<long long>(outline, k, spot.column * kSubpixels + subpixel_offset(offsets, kOffsetX),
                              spot.row * kSubpixels + subpixel_offset(offsets, kOffsetY));
  }

  CUVIS_INLINE Overlap overlap(const Context& context, int layer, const Box& box, unsigned farthest) const {
    const long long across = box.right - box.left, down = box.bottom - box.top;
    bool none = false, all = true;
    CUVIS_UNROLL
    for (int k = 0; k < 3; ++k) {
      const auto edge = edge_at(context, k, {layer, box.left, box.top});
      none |= edge.value + max(edge.step_x, 0) * across + max(edge.step_y, 0) * down < 0;
      all &= edge.value + min(edge.step_x, 0) * across + min(edge.step_y, 0) * down >= 0;
    }
    if (none) return Overlap::kNone;
    return farthest < ordered(nearest(context, box)) ? Overlap::kHidden : all ? Overlap::kAll : Overlap::kSome;
  }

  CUVIS_INLINE float nearest(const Context& context, const Box& box) const {
    const Extent extent = extent_of(context.job.view, box);
    return nearest_key_around(plane, extent.x, extent.y, extent.reach_x + 0.5f, extent.reach_y + 0.5f);
  }

  CUVIS_INLINE bool is_delicate(const Context& context) const { return is_masked(context); }

  struct Anchor {
    long long edges[3];
  };

  CUVIS_INLINE Anchor anchor(const Context& context, const Spot& spot) const {
    return {{edge_at(context, 0, spot).value, edge_at(context, 1, spot).value, edge_at(context, 2, spot).value}};
  }

  // Exact, and so the test that the stats count.
  CUVIS_INLINE bool may_cover(const Context&, const Anchor& anchor, int across, int down, const Spot&, const Key*,
                              Tally& tally) const {
    ++tally.samples_tested;
    long long signs = 0;
    CUVIS_UNROLL
    for (int k = 0; k < 3; ++k) {
      const auto edge = edge_of<long long>(outline, k, 0, 0);
      signs |=
          anchor.edges[k] + static_cast<long long>(edge.step_x) * across + static_cast<long long>(edge.step_y) * down;
    }
    return signs >= 0;
  }

  template <bool Delicate>
  CUVIS_INLINE Key key(const Context& context, const Spot& spot, Tally& tally) const {
    const View& view = context.job.view;
    const Layer& offsets = context.job.layers[spot.layer];
    const float x = centred(to_float(spot.column), view.width) + offsets.low[kOffsetX];
    const float y = centred(to_float(spot.row), view.height) + offsets.low[kOffsetY];
    ++tally.samples_hit;
    return make_key(key_at(plane, x, y), context.item.first_triangle + source.triangle);
  }
};

struct alignas(16) Stochastic {
  static constexpr bool kCanCoverAll = false;

  MovingTriangle<float> moving;
  Sweep<float> sweep;
  Source source;
  short left, top, right, bottom;

  CUVIS_INLINE Box pixels(const Pass&) const { return {left, top, right, bottom}; }

  CUVIS_INLINE Box layer_pixels(const Pass& pass, const Context& context, int layer) const {
    const View& view = context.job.view;
    Cell cell;
    if (!cell_of(view, context.job.layers[layer], context.draw, top, bottom, cell)) return {0, 0, -1, -1};
    return pixels_under(view, sweep, context.job.layers[layer], cell, pixels(pass));
  }

  CUVIS_INLINE Overlap overlap(const Context& context, int layer, const Box& box, unsigned farthest) const {
    const View& view = context.job.view;
    const Layer& ranges = context.job.layers[layer];
    Cell cell;
    if (!cell_of(view, ranges, context.draw, box.top, box.bottom, cell)) return Overlap::kNone;
    if (!has_pixels(pixels_under(view, sweep, ranges, cell, box))) return Overlap::kNone;
    const Extent extent = extent_of(view, box);
    const float on_plane = nearest_depth_around(view, slab_of(view, moving), cell, extent.x, extent.y,
                                                extent.reach_x + 0.5f, extent.reach_y + 0.5f);
    if (farthest < ordered(max(on_plane, sweep.nearest))) return Overlap::kHidden;
    return view.bounding != kBoundAuto || may_touch(context, cell, box) ? Overlap::kSome : Overlap::kNone;
  }

  // By conservative edges, which also tell a triangle that is culled throughout the cell.
  CUVIS_INLINE bool may_touch(const Context& context, const Cell& cell, const Box& box) const {
    const Extent extent = extent_of(context.job.view, box);
    return may_hit_around(bound_edges(context.job.view, moving, cell, extent.x, extent.y), context.draw.cull, 0.0f,
                          0.0f, max(extent.reach_x, extent.reach_y) + 0.5f + kPixelSlack);
  }

  CUVIS_INLINE float nearest(const Context&, const Box&) const { return sweep.nearest; }

  // No hit is much nearer than the nearest corner, so with this margin none is oversized.
  CUVIS_INLINE bool is_delicate(const Context& context) const {
    const auto least = [&](int k) { return moving.begin.p[k].z + min(moving.change.p[k].z, 0.0f); };
    return is_masked(context) || !(moving.magnitude < 0.5f * kOversized * min3(least(0), least(1), least(2)));
  }

  struct Anchor {};

  CUVIS_INLINE Anchor anchor(const Context&, const Spot&) const { return {}; }

  CUVIS_INLINE bool may_cover(const Context& context, const Anchor&, int, int, const Spot& spot, const Key* current,
                              Tally&) const {
    const Sample<float> sample = sample_of(context.job, spot);
    const bool near =
        !tests_each_sample(context.job.view) || may_hit(sweep, sample, progress_at(context.draw, sample.time));
    return near && is_during(context.draw, sample.time) && depth_of(*current) >= ordered(sweep.nearest);
  }

  template <bool Delicate>
  CUVIS_INLINE Key key(const Context& context, const Spot& spot, Tally& tally) const {
    const Sample<float> sample = sample_of(context.job, spot);
    const Corners<float> corners = corners_at(moving, progress_at(context.draw, sample.time));
    Crossing<float> crossing = crossing_of(corners, ray_of(context.job.view, sample));
    ++tally.samples_tested;
    bool hit = covers(crossing, context.draw.cull, true);
    if (!hit) return kNoHit;
    ++tally.samples_hit;
    const float depth =
        key_depth<float, Delicate>(context.job, context.draw, source.triangle, moving.magnitude, sample, crossing, hit);
    return hit ? make_key(depth, context.item.first_triangle + source.triangle) : kNoHit;
  }
};

static_assert(sizeof(Sharp) == kSharpBytes && sizeof(Stochastic) == kStochasticBytes,
              "the host sizes the queues by these");

CUVIS_INLINE int sample_index(const Pass& pass, const Source& source, const Spot& spot) {
  return sample_index(pass, source.job, spot.layer - pass.first_layer, spot.column, spot.row);
}

// The depth test: nearer than the sample's key, and behind any layer that is already peeled off.
CUVIS_INLINE bool improves(const Pass& pass, int sample, Key current, Key key) {
  return key < current && (pass.round == 0 || key > pass.floors[sample]);
}

CUVIS_INLINE bool passes_mask(const Context& context, const Source& source, const Spot& spot) {
  return !is_masked(context) ||
         passes_cutoff<float>(context.job, context.draw, source.triangle, sample_of(context.job, spot));
}

// For a triangle that is not delicate. Keys only ever fall, so a stale read costs at worst an atomic that changes
// nothing.
template <class Triangle>
CUVIS_INLINE void draw_sample(const Pass& pass, const Context& context, const Triangle& triangle, const Spot& spot,
                              Tally& tally) {
  const int sample = sample_index(pass, triangle.source, spot);
  const Key key = triangle.template key<false>(context, spot, tally);
  if (improves(pass, sample, pass.keys[sample], key)) atomicMin(pass.keys + sample, key);
}

}  // namespace cuvis
