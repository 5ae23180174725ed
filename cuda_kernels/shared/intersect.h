// A sample's ray against a triangle: the watertight five-dimensional test, and the same in double.
#pragma once

#include "sample.h"

namespace cuvis {

// Float cannot place a point on a triangle that is this many times larger than the point's depth.
constexpr float kOversized = 1024.0f;

// The corners with the ray moved onto the depth axis, and the edge opposite each: the barycentrics, up to scale.
template <class R>
struct Crossing {
  Corners<R> c;
  R edge[3];
};

template <class R>
CUVIS_INLINE Crossing<R> crossing_of(const Corners<R>& c) {
  return {c,
          {cross2(c.p[1].x, c.p[1].y, c.p[2].x, c.p[2].y), cross2(c.p[2].x, c.p[2].y, c.p[0].x, c.p[0].y),
           cross2(c.p[0].x, c.p[0].y, c.p[1].x, c.p[1].y)}};
}

template <class R, class F>
CUVIS_INLINE Crossing<R> crossing_of(const Corners<R>& c, const Ray<F>& ray) {
  const R origin_x(ray.origin_x), origin_y(ray.origin_y), slope_x(ray.slope_x), slope_y(ray.slope_y);
  Corners<R> moved;
  CUVIS_UNROLL
  for (int k = 0; k < 3; ++k) {
    moved.p[k] = {c.p[k].x - origin_x - c.p[k].z * slope_x, c.p[k].y - origin_y - c.p[k].z * slope_y, c.p[k].z};
  }
  return crossing_of(moved);
}

template <class R>
CUVIS_INLINE R edge_sum(const Crossing<R>& crossing) {
  return crossing.edge[0] + crossing.edge[1] + crossing.edge[2];
}

// How each edge changes for a step of one pixel.
template <class F>
CUVIS_INLINE void edge_steps(const View& view, const Corners<F>& c, F (&right)[3], F (&down)[3]) {
  CUVIS_UNROLL
  for (int k = 0; k < 3; ++k) {
    const Vec3<F>&a = c.p[(k + 1) % 3], &b = c.p[(k + 2) % 3];
    const F wa = divisor(view, a.z), wb = divisor(view, b.z);
    right[k] = cross2(a.y, wa, b.y, wb), down[k] = cross2(wa, a.x, wb, b.x);
  }
}

// Exact where the corners agree.
template <class T, class R>
CUVIS_INLINE T interpolate(const T& a, const T& b, const T& c, const R& b1, const R& b2) {
  return a + (b - a) * b1 + (c - a) * b2;
}

// Where a ray meets a triangle's plane, which may be outside the triangle.
template <class F>
struct PreciseHit {
  DoubleOf<F> b1, b2, depth;
  F nearest, farthest;  // of the corners
};

template <class F>
CUVIS_INLINE PreciseHit<F> precise_hit(const Crossing<DoubleOf<F>>& crossing) {
  using D = DoubleOf<F>;
  const Vec3<D>* p = crossing.c.p;
  const D inverse = D(1.0f) / edge_sum(crossing), b1 = crossing.edge[1] * inverse, b2 = crossing.edge[2] * inverse;
  const F z0 = to_float(p[0].z), z1 = to_float(p[1].z), z2 = to_float(p[2].z);
  return {b1, b2, interpolate(p[0].z, p[1].z, p[2].z, b1, b2), min3(z0, z1, z2), max3(z0, z1, z2)};
}

template <class F>
CUVIS_INLINE Corners<DoubleOf<F>> precise_corners(const Job& job, const Draw& draw, const IntOf<F>& triangle,
                                                  const F& time) {
  const Item& item = job.items[draw.item];
  const auto begin = place_precisely<F>(job, item, job.poses[draw.pose_begin], triangle);
  if (!moves(draw)) return begin;
  const auto end = place_precisely<F>(job, item, job.poses[draw.pose_end], triangle);
  return lerp(begin, end, to_double(progress_at(draw, time)));
}

template <class F>
CUVIS_RARE PreciseHit<F> precise_hit(const Job& job, const Draw& draw, IntOf<F> triangle, Sample<F> sample) {
  return precise_hit<F>(crossing_of(precise_corners(job, draw, triangle, sample.time), ray_of(job.view, sample)));
}

template <class F>
CUVIS_INLINE F clamped_depth(const PreciseHit<F>& hit) {
  return clamp(to_float(hit.depth), hit.nearest, hit.farthest) + F(0.0f);
}

// A triangle over one draw.
template <class F>
struct MovingTriangle {
  Corners<F> begin, change;
  F magnitude;
};

template <class F>
CUVIS_INLINE MovingTriangle<F> moving_triangle(const View& view, const Corners<F>& begin, const Corners<F>& end) {
  return {begin,
          {{end.p[0] - begin.p[0], end.p[1] - begin.p[1], end.p[2] - begin.p[2]}},
          max(magnitude(view, begin), magnitude(view, end))};
}

template <class F>
CUVIS_INLINE Corners<F> corners_at(const MovingTriangle<F>& t, const F& progress) {
  return {{t.begin.p[0] + t.change.p[0] * progress, t.begin.p[1] + t.change.p[1] * progress,
           t.begin.p[2] + t.change.p[2] * progress}};
}

template <class F>
struct Tiebreak {
  F edge[3], side[3];
};

// Where an edge is zero, redoes it exactly. If it is still zero, the side is that of a ray moved a hair to the right
// and far less down, so that exactly one of the triangles around an edge or a corner gets the sample.
template <class F>
CUVIS_RARE Tiebreak<F> break_ties(Crossing<F> crossing) {
  const F zero(0.0f);
  Tiebreak<F> result;
  CUVIS_UNROLL
  for (int k = 0; k < 3; ++k) {
    const Vec3<F>&a = crossing.c.p[(k + 1) % 3], &b = crossing.c.p[(k + 2) % 3];
    const F edge = select(crossing.edge[k] == zero, exact_cross2(a.x, a.y, b.x, b.y), crossing.edge[k]);
    result.edge[k] = edge;
    result.side[k] = select(edge == zero, select(a.y == b.y, b.x - a.x, a.y - b.y), edge);
  }
  return result;
}

// The active lanes whose ray passes through the triangle, before or behind the eye, and is not culled.
template <class F>
CUVIS_INLINE MaskOf<F> covers(Crossing<F>& crossing, int cull, const MaskOf<F>& active) {
  const F zero(0.0f);
  F* edge = crossing.edge;
  F low = min3(edge[0], edge[1], edge[2]), high = max3(edge[0], edge[1], edge[2]);
  const auto tied = active && (low == zero || high == zero);
  if (CUVIS_SELDOM(any(tied))) {
    const Tiebreak<F> broken = break_ties(crossing);
    CUVIS_UNROLL
    for (int k = 0; k < 3; ++k) edge[k] = broken.edge[k];
    low = min3(broken.side[0], broken.side[1], broken.side[2]);
    high = max3(broken.side[0], broken.side[1], broken.side[2]);
  }
  const auto clockwise = low > zero, counter_clockwise = high < zero;
  if (cull == kCullNone) return active && (clockwise || counter_clockwise);
  return active && (cull == kCullClockwise ? counter_clockwise : clockwise);
}

// `covers`, except that it also gives every lane in which an edge is zero and the others agree. Where `is_tied` holds
// for none of the lanes, the two are the same.
template <class F>
CUVIS_INLINE MaskOf<F> covers_or_ties(const F (&edge)[3], int cull) {
  return min3(edge[0], edge[1], edge[2]) >= F(cull == kCullClockwise ? kLargest : 0.0f) ||
         max3(edge[0], edge[1], edge[2]) <= F(cull == kCullCounterClockwise ? -kLargest : 0.0f);
}

template <class F>
CUVIS_INLINE MaskOf<F> is_tied(const F (&edge)[3]) {
  return min3(abs(edge[0]), abs(edge[1]), abs(edge[2])) == F(0.0f);
}

// The same bits in any order of the corners, so that coincident faces tie: one term of the numerator is zero, and
// the denominator adds its two least terms first.
template <class F>
CUVIS_INLINE F covered_depth(const Crossing<F>& crossing) {
  const Vec3<F>* p = crossing.c.p;
  const F e0 = abs(crossing.edge[0]), e1 = abs(crossing.edge[1]), e2 = abs(crossing.edge[2]);
  const F nearest = min3(p[0].z, p[1].z, p[2].z), greater = max(e0, e1);
  const F beyond = e0 * (p[0].z - nearest) + e1 * (p[1].z - nearest) + e2 * (p[2].z - nearest);
  return nearest + beyond / (min(e0, e1) + min(greater, e2) + max(greater, e2));
}

template <class F>
CUVIS_RARE F offset_depth(const View& view, const Item& item, Crossing<F> crossing, F depth) {
  F right[3], down[3];
  edge_steps(view, crossing.c, right, down);
  const F z0 = crossing.c.p[0].z - depth, z1 = crossing.c.p[1].z - depth, z2 = crossing.c.p[2].z - depth;
  const F change =
      max(abs(right[0] * z0 + right[1] * z1 + right[2] * z2), abs(down[0] * z0 + down[1] * z1 + down[2] * z2));
  const F slope = min(change / abs(edge_sum(crossing)), F(1e30f));
  return depth + (F(item.offset_slope) * slope + F(item.offset_scale) * abs(depth));
}

// Whether a covered sample is within a line's width. Where a line crosses the eye plane its quad twists, and both
// halves spread beyond that.
template <class F>
CUVIS_INLINE MaskOf<F> is_within_line(const IntOf<F>& triangle, const Crossing<F>& crossing) {
  const Vec3<F>* p = crossing.c.p;
  const auto first_half = (triangle & 1) == 0;
  const F other = select(first_half, abs(crossing.edge[1]) * p[1].z, abs(crossing.edge[0]) * p[0].z);
  return select(first_half, p[0].z, p[1].z) > F(0.0f) && other + abs(crossing.edge[2]) * p[2].z >= F(0.0f);
}

// The key's depth where `covers` holds. Narrows `hit` to the lanes between near and far.
template <class F, bool MayBeOversized = true>
CUVIS_INLINE F key_depth(const Job& job, const Draw& draw, const IntOf<F>& triangle, const F& magnitude,
                         const Sample<F>& sample, const Crossing<F>& crossing, MaskOf<F>& hit) {
  F depth = covered_depth(crossing);
  const auto oversized = hit && magnitude > F(kOversized) * abs(depth);
  if (MayBeOversized && any(oversized)) {
    depth = select(oversized, clamped_depth(precise_hit(job, draw, triangle, sample)), depth);
  }
  hit = hit && depth >= F(job.view.near_depth) && depth <= F(min(job.view.far_depth, kLargest));
  const Item& item = job.items[draw.item];
  if (item.primitive == kLines && job.view.projection == kPerspective) hit = hit && is_within_line(triangle, crossing);
  return item.offset_slope > 0.0f || item.offset_scale > 0.0f ? offset_depth(job.view, item, crossing, depth) : depth;
}

}  // namespace cuvis
