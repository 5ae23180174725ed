// Conservative bounds on what a cluster or a blurred triangle can hit. They decide which samples are tested, never
// a result, so each allows for the rounding of the test that it stands before.
#pragma once

#include "intersect.h"
#include "setup.h"

namespace cuvis {

constexpr float kRounding = 1.0f / (1 << 20);  // relative; several times what the tests can lose
constexpr float kPixelSlack = 1.0f / 64;

// The pixels of `window` whose centres lie in a range given from the image's centre. NaN gives all of them.
template <class F>
CUVIS_INLINE PixelBox<IntOf<F>> pixels_between(const View& view, const PixelBox<int>& window, const F& left,
                                               const F& top, const F& right, const F& bottom) {
  const F column(0.5f * to_float(view.width) - 0.5f), row(0.5f * to_float(view.height) - 0.5f);
  const auto from = [](const F& low, int first, int last) {
    return round_to_int(-floor(-min(max(low, F(to_float(first))), F(to_float(last + 1)))));
  };
  const auto to = [](const F& high, int first, int last) {
    return round_to_int(floor(max(min(high, F(to_float(last))), F(to_float(first - 1)))));
  };
  return {from(left + column, window.left, window.right), from(top + row, window.top, window.bottom),
          to(right + column, window.left, window.right), to(bottom + row, window.top, window.bottom)};
}

template <class F>
struct Range {
  F low, high;
};

template <class F>
CUVIS_INLINE Range<F> hull(const Range<F>& a, const Range<F>& b) {
  return {min(a.low, b.low), max(a.high, b.high)};
}

// The range of row . (point, 1) over a box of (centre, half size). `scale` bounds the row's entries before any
// cancellation, for the rounding.
template <class F>
CUVIS_INLINE Range<F> range_over(const F (&box)[6], const F (&row)[4], const F (&scale)[4]) {
  F centre = row[3], radius(0.0f), size = scale[3];
  CUVIS_UNROLL
  for (int k = 0; k < 3; ++k) {
    centre = mad(row[k], box[k], centre), radius = mad(abs(row[k]), box[3 + k], radius);
    size = mad(scale[k], abs(box[k]) + box[3 + k], size);
  }
  radius = mad(size, F(kRounding), radius);
  return {centre - radius, centre + radius};
}

// The range of (view coordinate `axis`) - shear * depth over a box.
template <class F>
CUVIS_INLINE Range<F> sheared_range(const Pose& pose, const F (&box)[6], int axis, const F& shear) {
  F row[4], scale[4];
  CUVIS_UNROLL
  for (int k = 0; k < 4; ++k) {
    const F entry(pose.view_from_local[4 * axis + k]), lean = shear * F(pose.view_from_local[8 + k]);
    row[k] = entry - lean, scale[k] = abs(entry) + abs(lean);
  }
  return range_over(box, row, scale);
}

template <class F>
struct ClusterBounds {
  PixelBox<IntOf<F>> pixels;
  F nearest;  // no key is less
  MaskOf<F> visible;
};

// `begin` and `end` are the cluster's boxes in the forms of the draw's two poses.
template <class F>
CUVIS_INLINE ClusterBounds<F> bound_cluster(const Job& job, const Draw& draw, const F (&begin)[6], const F (&end)[6]) {
  const View& view = job.view;
  const Pose& pose = job.poses[draw.pose_begin];
  const F zero(0.0f), one(1.0f);
  const auto range = [&](int axis, const F& shear) {
    const Range<F> at_begin = sheared_range(pose, begin, axis, shear);
    return moves(draw) ? hull(at_begin, sheared_range(job.poses[draw.pose_end], end, axis, shear)) : at_begin;
  };
  const Range<F> depth = range(2, zero);
  const F near_depth = max(depth.low, F(view.near_depth));
  const F to_nearest = one / divisor(view, near_depth), to_farthest = one / divisor(view, depth.high);
  const F defocus = max(abs(one - near_depth * F(view.inverse_focus)), abs(one - depth.high * F(view.inverse_focus)));
  const Vec3<F> centre = transform_point(pose.view_from_local, Vec3<F>{begin[0], begin[1], begin[2]});
  const F margin(0.5f + kPixelSlack + job.items[draw.item].half_width);
  Range<F> screen[2];
  CUVIS_UNROLL
  for (int axis = 0; axis < 2; ++axis) {
    // Measured from the line of sight through the centre, a box far from the view axis stays tight.
    const F sight = (axis == 0 ? centre.x : centre.y) / centre.z;
    const F shear = view.projection == kPerspective ? select(depth.low > F(view.near_depth), sight, zero) : zero;
    const Range<F> side = range(axis, shear);
    const F blur = F(view.lens_extent[axis] * (1.0f + 16 * kRounding)) * (defocus + F(16 * kRounding));
    const F low = side.low - blur, high = side.high + blur;
    screen[axis] = {mad(low, select(low > zero, to_farthest, to_nearest), shear) - margin,
                    mad(high, select(high < zero, to_farthest, to_nearest), shear) + margin};
  }
  const auto pixels = pixels_between(view, {0, 0, view.width - 1, view.height - 1}, screen[0].low, screen[1].low,
                                     screen[0].high, screen[1].high);
  const F nearest = view.projection == kPerspective && !view.stochastic ? -to_nearest : near_depth;
  return {pixels, nearest - abs(nearest) * F(kRounding),
          has_pixels(pixels) && !(depth.high < F(view.near_depth) || depth.low > F(view.far_depth))};
}

// Linear bounds in the dual space of lens and time: a sample can only hit the triangle if, in x and likewise in y,
//   |x + lens_x * defocus - velocity_x * progress - centre_x| <= half_x.
template <class F>
struct Sweep {
  F centre[2], half[2], velocity[2];
  F defocus;
  F nearest;  // no key is less
};

// Narrows `active` to the triangles that are finite and reach between near and far.
template <class F>
CUVIS_INLINE Sweep<F> sweep_of(const View& view, const Corners<F>& begin, const Corners<F>& end, const F& magnitude,
                               MaskOf<F>& active) {
  const F zero(0.0f), one(1.0f), half(0.5f);
  F from[3], to[3], bend[3];
  Range<F> depth{F(kLargest), F(-kLargest)}, inverse{F(kLargest), zero};
  CUVIS_UNROLL
  for (int k = 0; k < 3; ++k) {
    const F wa = divisor(view, begin.p[k].z), wb = divisor(view, end.p[k].z);
    from[k] = one / wa, to[k] = one / wb;
    // Perspective makes a corner run ahead of a steady pace on screen, or behind it, by at most this share.
    bend[k] = F(0.25f) * abs(wb - wa) * max(from[k], to[k]);
    depth = hull(depth, {min(begin.p[k].z, end.p[k].z), max(begin.p[k].z, end.p[k].z)});
    inverse = hull(inverse, {min(from[k], to[k]), max(from[k], to[k])});
  }
  const F depth_slack = magnitude * F(kRounding);
  active = active && is_finite(begin) && is_finite(end) && depth.high + depth_slack >= F(view.near_depth) &&
           depth.low - depth_slack <= F(view.far_depth);
  // A triangle that reaches the eye plane has no such bounds, and neither has one for which they would overflow.
  const auto bounded = divisor(view, depth.low - F(4.0f) * depth_slack) > zero && inverse.high < F(1e15f) &&
                       magnitude * inverse.high < F(1e15f * view.pixel_size);
  const F rounding = F(kRounding) * mad(divisor(view, depth.high), inverse.high, F(2.0f));

  Sweep<F> sweep;
  sweep.nearest = max(depth.low - depth_slack, F(view.near_depth));
  sweep.defocus = select(bounded, half * (inverse.low + inverse.high) - F(view.inverse_focus), zero);
  CUVIS_UNROLL
  for (int axis = 0; axis < 2; ++axis) {
    F start[3], travel[3], size = zero;
    CUVIS_UNROLL
    for (int k = 0; k < 3; ++k) {
      const F a = axis == 0 ? begin.p[k].x : begin.p[k].y, b = axis == 0 ? end.p[k].x : end.p[k].y;
      start[k] = a * from[k], travel[k] = b * to[k] - start[k], size = max3(size, abs(a), abs(b));
    }
    const F velocity = half * (min3(travel[0], travel[1], travel[2]) + max3(travel[0], travel[1], travel[2]));
    Range<F> range{F(kLargest), F(-kLargest)};
    CUVIS_UNROLL
    for (int k = 0; k < 3; ++k) {
      const F drift = travel[k] - velocity, wobble = bend[k] * abs(travel[k]);
      range = hull(range, {start[k] + min(drift, zero) - wobble, start[k] + max(drift, zero) + wobble});
    }
    const F lens(view.lens_extent[axis]);
    const F slack = mad(rounding, mad(size + lens, inverse.high, lens * F(view.inverse_focus)), F(kPixelSlack));
    const F reach = mad(half, range.high - range.low + lens * (inverse.high - inverse.low), slack);
    sweep.centre[axis] = select(bounded, half * (range.low + range.high), zero);
    sweep.half[axis] = select(bounded, reach, F(1e30f));
    sweep.velocity[axis] = select(bounded, velocity, zero);
  }
  return sweep;
}

template <class F>
CUVIS_INLINE MaskOf<F> may_hit(const Sweep<F>& s, const Sample<F>& sample, const F& progress) {
  const F x = mad(sample.lens_x, s.defocus, sample.x) - mad(s.velocity[0], progress, s.centre[0]);
  const F y = mad(sample.lens_y, s.defocus, sample.y) - mad(s.velocity[1], progress, s.centre[1]);
  return abs(x) <= s.half[0] && abs(y) <= s.half[1];
}

// The same for a triangle that stands still.
template <class F>
CUVIS_INLINE MaskOf<F> may_hit(const Sweep<F>& s, const Sample<F>& sample) {
  return abs(mad(sample.lens_x, s.defocus, sample.x) - s.centre[0]) <= s.half[0] &&
         abs(mad(sample.lens_y, s.defocus, sample.y) - s.centre[1]) <= s.half[1];
}

CUVIS_INLINE bool tests_each_sample(const View& view) {
  return view.bounding == kBoundAuto || view.bounding == kBoundDualSpace;
}

// The part of the lens and of a draw's progress that some samples lie in.
template <class F>
struct CellOf {
  F lens[2], lens_radius[2];
  F progress, progress_radius;
};
using Cell = CellOf<float>;

// The cell that the view's strategy takes for a layer's samples in some rows. False if the draw has none of them.
CUVIS_INLINE bool cell_of(const View& view, const Layer& layer, const Draw& draw, int top, int bottom, Cell& cell) {
  const float upper = to_float(view.row_time < 0.0f ? bottom : top), lower = to_float(top + bottom) - upper;
  const float earliest = time_at(view, upper, layer.low[kTime]), latest = time_at(view, lower, layer.high[kTime]);
  const bool whole = view.bounding == kBoundBox || view.bounding == kBoundDualSpace;
  const float low = whole ? 0.0f : max(progress_at(draw, earliest), 0.0f);
  const float high = whole ? 1.0f : progress_at(draw, latest);
  cell.progress = 0.5f * (low + high), cell.progress_radius = 0.5f * (high - low) + kRounding;
  const bool whole_lens = whole || (view.bounding == kBoundInterval && moves(draw));
  CUVIS_UNROLL
  for (int axis = 0; axis < 2; ++axis) {
    const float from = layer.low[kLensX + axis], to = layer.high[kLensX + axis];
    cell.lens[axis] = whole_lens ? 0.0f : 0.5f * (from + to);
    cell.lens_radius[axis] = whole_lens ? view.lens_extent[axis] : 0.5f * (to - from);
  }
  return latest >= draw.time_begin && earliest < draw.time_end;
}

// The pixels of `window` in which the layer's sample may hit.
template <class F>
CUVIS_INLINE PixelBox<IntOf<F>> pixels_under(const View& view, const Sweep<F>& s, const Layer& layer, const Cell& cell,
                                             const PixelBox<int>& window) {
  Range<F> range[2];
  CUVIS_UNROLL
  for (int axis = 0; axis < 2; ++axis) {
    const F centre = mad(s.velocity[axis], F(cell.progress), mad(s.defocus, F(-cell.lens[axis]), s.centre[axis]));
    const F radius = mad(abs(s.velocity[axis]), F(cell.progress_radius),
                         mad(abs(s.defocus), F(cell.lens_radius[axis]), s.half[axis]));
    range[axis] = {centre - radius - F(layer.high[kOffsetX + axis]), centre + radius - F(layer.low[kOffsetX + axis])};
  }
  return pixels_between(view, window, range[0].low, range[1].low, range[0].high, range[1].high);
}

// For every sample of a cell at (x, y) pixels from the anchor, edge k lies within
//   slack[k] . (|x|, |y|, 1)  of  edge[k] . (x, y, 1).
// This holds for triangles that cross the eye plane too.
template <class F>
struct EdgeBounds {
  Vec3<F> edge[3], slack[3];
  F volume, volume_slack;  // a hit in front of the eye has edges of the volume's sign
};

template <class F>
CUVIS_INLINE Vec3<F> abs(const Vec3<F>& a) {
  return {abs(a.x), abs(a.y), abs(a.z)};
}

// The most that a cross product can be, for vectors whose entries are at most these.
template <class F>
CUVIS_INLINE Vec3<F> largest_cross(const Vec3<F>& a, const Vec3<F>& b) {
  return {mad(a.y, b.z, a.z * b.y), mad(a.z, b.x, a.x * b.z), mad(a.x, b.y, a.y * b.x)};
}

// The anchor is in pixels from the image's centre; the bounds are tightest near it. The terms that are linear in time
// and lens keep their signs, so that an edge which slides along itself, or moves as a whole, gets little slack.
template <class F, class C>
CUVIS_INLINE EdgeBounds<F> bound_edges(const View& view, const MovingTriangle<F>& t, const CellOf<C>& cell,
                                       const F& anchor_x, const F& anchor_y) {
  const F zero(0.0f), progress(cell.progress), span(cell.progress_radius), inverse_focus(view.inverse_focus);
  const F lens_x(cell.lens_radius[0]), lens_y(cell.lens_radius[1]);
  // Each corner as (x, y, w) from the anchor: at the cell's middle; its change to the cell's last instant; that of x
  // and y for a step on the lens; what those leave out, rounding included; and all three together.
  Vec3<F> at[3], drift[3], rest[3], radius[3];
  F shear[3];
  CUVIS_UNROLL
  for (int k = 0; k < 3; ++k) {
    const Vec3<F>&begin = t.begin.p[k], &change = t.change.p[k];
    const F w = divisor(view, mad(change.z, progress, begin.z));
    const F w_change = view.projection == kPerspective ? change.z : zero, w_size = abs(w) + abs(w_change);
    at[k].z = w, drift[k].z = w_change * span, rest[k].z = w_size * F(kRounding);
    shear[k] = mad(w, inverse_focus, F(-1.0f));
    const auto along = [&](int axis, const F& from, const F& by, const F& anchor, F& middle, F& moved, F& left_out) {
      const float lens = view.lens_extent[axis];
      const F slope = anchor - F(cell.lens[axis]) * inverse_focus;
      const F steepest(to_float(axis == 0 ? view.width : view.height) + lens * view.inverse_focus);
      const F size = mad(w_size, steepest, abs(from) + abs(by) + F(lens));
      middle = mad(by, progress, from) - mad(w, slope, F(cell.lens[axis])), moved = (by - w_change * slope) * span;
      left_out = mad(abs(drift[k].z) * inverse_focus, F(cell.lens_radius[axis]), size * F(kRounding));
    };
    along(0, begin.x, change.x, anchor_x, at[k].x, drift[k].x, rest[k].x);
    along(1, begin.y, change.y, anchor_y, at[k].y, drift[k].y, rest[k].y);
    radius[k] = abs(drift[k]) + rest[k] + Vec3<F>{abs(shear[k]) * lens_x, abs(shear[k]) * lens_y, zero};
  }
  EdgeBounds<F> bounds;
  F volume = zero, by_time = zero, by_lens_x = zero, by_lens_y = zero, volume_rest = zero;
  CUVIS_UNROLL
  for (int k = 0; k < 3; ++k) {
    const int i = (k + 1) % 3, j = (k + 2) % 3;
    const Vec3<F>&a = at[i], &b = at[j], edge = cross(a, b), lean = b * shear[i] - a * shear[j];
    const Vec3<F> by_lens{abs(lean.z) * lens_y, abs(lean.z) * lens_x, mad(abs(lean.y), lens_x, abs(lean.x) * lens_y)};
    const Vec3<F> product = largest_cross(radius[i], radius[j]);
    const Vec3<F> small = largest_cross(rest[i], abs(b)) + largest_cross(abs(a), rest[j]);
    bounds.edge[k] = edge;
    bounds.slack[k] = abs(cross(drift[i], b) + cross(a, drift[j])) + by_lens + product + small;
    volume = mad(at[k].z, edge.z, volume), by_time = by_time + dot(drift[k], edge);
    by_lens_x = mad(shear[k], edge.x, by_lens_x), by_lens_y = mad(shear[k], edge.y, by_lens_y);
    volume_rest = volume_rest + dot(abs(at[k]) + radius[k], product) + dot(abs(at[k]), small);
  }
  bounds.volume = volume;
  bounds.volume_slack = mad(abs(by_lens_x), lens_x, mad(abs(by_lens_y), lens_y, abs(by_time) + volume_rest));
  return bounds;
}

// Whether a sample within `reach` pixels, in x and in y, of (x, y) from the anchor may hit.
template <class F>
CUVIS_INLINE MaskOf<F> may_hit_around(const EdgeBounds<F>& bounds, int cull, const F& x, const F& y, float reach) {
  // Written so that NaN rules nothing out.
  auto not_clockwise = bounds.volume < -bounds.volume_slack;
  auto not_counter_clockwise = bounds.volume > bounds.volume_slack;
  const F far_x = abs(x) + F(reach), far_y = abs(y) + F(reach);
  CUVIS_UNROLL
  for (int k = 0; k < 3; ++k) {
    const Vec3<F>&e = bounds.edge[k], &s = bounds.slack[k];
    const F value = mad(e.y, y, mad(e.x, x, e.z));
    const F slack = mad(s.y, far_y, mad(s.x, far_x, mad(abs(e.x) + abs(e.y), F(reach), s.z)));
    not_clockwise = not_clockwise || value < -slack, not_counter_clockwise = not_counter_clockwise || value > slack;
  }
  if (cull == kCullNone) return !(not_clockwise && not_counter_clockwise);
  return !(cull == kCullClockwise ? not_counter_clockwise : not_clockwise);
}

}  // namespace cuvis
