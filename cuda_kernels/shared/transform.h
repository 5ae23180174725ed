// From a form's corners to view space.
#pragma once

#include "vector.h"

namespace cuvis {

template <class R>
struct Corners {
  Vec3<R> p[3];
};

template <class R>
CUVIS_INLINE Corners<R> lerp(const Corners<R>& a, const Corners<R>& b, const R& share) {
  return {{lerp(a.p[0], b.p[0], share), lerp(a.p[1], b.p[1], share), lerp(a.p[2], b.p[2], share)}};
}

template <class F, int Count>
CUVIS_INLINE Corners<F> positions_of(const F (&vertex)[3][Count]) {
  return {{{vertex[0][0], vertex[0][1], vertex[0][2]},
           {vertex[1][0], vertex[1][1], vertex[1][2]},
           {vertex[2][0], vertex[2][1], vertex[2][2]}}};
}

template <class F>
CUVIS_INLINE Corners<F> load_positions(const Form& form, const IntOf<F>& triangle) {
  F vertex[3][4];
  load_corners<8>(form.vertices, form.triangles, triangle, vertex);
  return positions_of(vertex);
}

CUVIS_INLINE bool moves(const Draw& draw) { return draw.pose_begin != draw.pose_end; }

// The homogeneous w of a point at this depth.
template <class R>
CUVIS_INLINE R divisor(const View& view, const R& depth) {
  return view.projection == kPerspective ? depth : R(1.0f);
}

// The unit step across a line. Up to a pixel wide it is along the minor axis, which lights one pixel in each row or
// column as the diamond-exit rule does.
template <class F>
CUVIS_INLINE void step_across(const F& along_x, const F& along_y, float half_width, F& x, F& y) {
  const F zero(0.0f), one(1.0f), minus_one(-1.0f);
  if (half_width <= 0.5f) {
    const auto x_major = abs(along_x) >= abs(along_y);
    x = select(x_major, zero, select(along_y >= zero, minus_one, one));
    y = select(x_major, select(along_x >= zero, one, minus_one), zero);
    return;
  }
  const F longer = max(abs(along_x), abs(along_y));
  const F unit_x = along_x / longer, unit_y = along_y / longer;
  const F length = sqrt(unit_x * unit_x + unit_y * unit_y);
  x = -unit_y / length, y = unit_x / length;
}

// Turns the degenerate triangle of a line or point into half of its quad. Offsets scale with w, so they are constant
// in pixels; `untwist_line` and `is_within_line` see to the lines in which w changes sign.
template <class F, class R>
CUVIS_BULKY Corners<R> widen(const View& view, const Item& item, const IntOf<F>& triangle, const Corners<R>& thin) {
  const Vec3<R>&a = thin.p[0], &b = thin.p[2];
  const R wa = divisor(view, a.z), wb = divisor(view, b.z);
  F across_x(0.0f), across_y(1.0f);
  if (item.primitive == kLines) {
    step_across(to_float(b.x * wa - a.x * wb), to_float(b.y * wa - a.y * wb), item.half_width, across_x, across_y);
  }
  const F half(item.half_width);
  const R x(across_x * half), y(across_y * half), reach(item.primitive == kPoints ? half : F(0.0f));
  const Vec3<R> a_left{a.x - (x + reach) * wa, a.y - y * wa, a.z}, a_right{a.x + (x - reach) * wa, a.y + y * wa, a.z};
  const Vec3<R> b_left{b.x - (x - reach) * wb, b.y - y * wb, b.z}, b_right{b.x + (x + reach) * wb, b.y + y * wb, b.z};
  const auto first_half = (triangle & 1) == 0;
  return {{a_left, select(first_half, a_right, b_right), select(first_half, b_right, b_left)}};
}

template <class F, class R, class Entry>
CUVIS_INLINE Corners<R> place_by(const Entry* matrix, const View& view, const Item& item, const IntOf<F>& triangle,
                                 const Corners<R>& local) {
  const Corners<R> placed{
      {transform_point(matrix, local.p[0]), transform_point(matrix, local.p[1]), transform_point(matrix, local.p[2])}};
  if (item.primitive == kTriangles) return placed;
  // Copies, so that the usual case need not keep its values in memory.
  return widen<F>(view, item, IntOf<F>(triangle), Corners<R>(placed));
}

template <class F>
CUVIS_INLINE Corners<F> place(const View& view, const Item& item, const Pose& pose, const IntOf<F>& triangle,
                              const Corners<F>& local) {
  return place_by<F>(pose.view_from_local, view, item, triangle, local);
}

template <class F>
CUVIS_INLINE Corners<DoubleOf<F>> to_double(const Corners<F>& c) {
  return {{to_double(c.p[0]), to_double(c.p[1]), to_double(c.p[2])}};
}

template <class F>
CUVIS_BULKY Corners<DoubleOf<F>> place_precisely(const Job& job, const Item& item, const Pose& pose,
                                                 const IntOf<F>& triangle) {
  const auto local = to_double(load_positions<F>(job.forms[pose.form], triangle));
  return place_by<F>(pose.precise_view_from_local, job.view, item, triangle, local);
}

// The largest coordinate, in the scene's units: float rounds the corners by about 2^-24 of this.
template <class F>
CUVIS_INLINE F magnitude(const View& view, const Corners<F>& c) {
  const F x = max3(abs(c.p[0].x), abs(c.p[1].x), abs(c.p[2].x)), y = max3(abs(c.p[0].y), abs(c.p[1].y), abs(c.p[2].y));
  return max(max(x, y) * F(view.pixel_size), max3(abs(c.p[0].z), abs(c.p[1].z), abs(c.p[2].z)));
}

template <class F>
CUVIS_INLINE MaskOf<F> is_finite(const Corners<F>& c) {
  const Vec3<F> sum = c.p[0] + c.p[1] + c.p[2];
  return abs(sum.x) + abs(sum.y) + abs(sum.z) < F(kLargest);
}

}  // namespace cuvis
