// Sharp triangles: snapping, culling, exact edges and the depth plane, by the rules of Direct3D 11.
#pragma once

#include "transform.h"

namespace cuvis {

constexpr int kSubpixelBits = 8;
constexpr int kSubpixels = 1 << kSubpixelBits;
// Pixels from the image's centre. Differences of snapped positions stay below 2^24, so they are exact as floats.
constexpr float kGuardBand = 32000.0f;

// (x, y, z, w) with x / w and y / w in pixels from the image's centre, and z / w the key's depth.
template <class R>
CUVIS_INLINE Vec4<R> homogeneous(const View& view, const Vec3<R>& p) {
  if (view.projection == kPerspective) return {p.x, p.y, R(-1.0f), p.z};
  return {p.x, p.y, p.z, R(1.0f)};
}

// The same for a row of OpenGL's clip space.
template <class R, class F>
CUVIS_INLINE Vec4<R> homogeneous(const View& view, const F (&clip)[4]) {
  return {R(clip[0]) * R(0.5f * to_float(view.width)), R(clip[1]) * R(-0.5f * to_float(view.height)), R(clip[2]),
          R(clip[3])};
}

template <class F>
struct Projected {
  F x, y, key;
  MaskOf<F> inside;  // between near and far, and within the guard band; a triangle with any other corner is clipped
};

template <class F>
CUVIS_INLINE Projected<F> project(const View& view, const Vec4<F>& p) {
  const F inverse = F(1.0f) / p.w;
  const F x = p.x * inverse, y = p.y * inverse;
  // Adding zero turns -0 into +0, so that keys order the same as floats and as bits.
  const F key = (view.projection == kClipSpace ? p.z / p.w : p.z * inverse) + F(0.0f);
  return {x, y, key,
          inverse > F(0.0f) && key >= F(view.near_key) && key <= F(min(view.far_key, kLargest)) &&
              abs(x) <= F(kGuardBand) && abs(y) <= F(kGuardBand)};
}

// To subpixels from the image's top left corner.
template <class F>
CUVIS_INLINE IntOf<F> snap(const F& position, int extent) {
  return round_to_int(position * F(static_cast<float>(kSubpixels))) + IntOf<F>(extent * (kSubpixels / 2));
}

template <class F>
struct Outline {
  IntOf<F> x[3], y[3];  // snapped
};

template <class F>
CUVIS_INLINE Outline<F> outline_of(const View& view, const Projected<F> (&c)[3]) {
  return {{snap(c[0].x, view.width), snap(c[1].x, view.width), snap(c[2].x, view.width)},
          {snap(c[0].y, view.height), snap(c[1].y, view.height), snap(c[2].y, view.height)}};
}

// Makes the outline clockwise, and returns those of the active lanes that have an area and are not culled.
template <class F>
CUVIS_INLINE MaskOf<F> orient(Outline<F>& o, int cull, const MaskOf<F>& active) {
  const F ax = to_float(o.x[1]) - to_float(o.x[0]), ay = to_float(o.y[1]) - to_float(o.y[0]);
  const F bx = to_float(o.x[2]) - to_float(o.x[0]), by = to_float(o.y[2]) - to_float(o.y[0]);
  F area = cross2(ax, ay, bx, by);
  if (any(active && area == F(0.0f))) area = exact_cross2(ax, ay, bx, by);
  const auto clockwise = area > F(0.0f), counter_clockwise = area < F(0.0f);
  swap_where(counter_clockwise, o.x[1], o.x[2]);
  swap_where(counter_clockwise, o.y[1], o.y[2]);
  if (cull == kCullNone) return active && (clockwise || counter_clockwise);
  return active && (cull == kCullClockwise ? counter_clockwise : clockwise);
}

// Inclusive ranges of pixels.
template <class I>
struct PixelBox {
  I left, top, right, bottom;
};

template <class I>
CUVIS_INLINE auto has_pixels(const PixelBox<I>& box) {
  return box.left <= box.right && box.top <= box.bottom;
}

template <class I>
CUVIS_INLINE PixelBox<I> intersect(const PixelBox<I>& a, const PixelBox<int>& b) {
  return {max(a.left, I(b.left)), max(a.top, I(b.top)), min(a.right, I(b.right)), min(a.bottom, I(b.bottom))};
}

// Where a sharp job's samples lie, in subpixels from their pixel's top left corner.
CUVIS_INLINE int subpixel_offset(const Layer& layer, int axis) {
  return round_to_int(layer.low[axis] * static_cast<float>(kSubpixels)) + kSubpixels / 2;
}

// The pixels that have a sample in the outline's box, given the range of the samples' subpixel offsets.
template <class F>
CUVIS_INLINE PixelBox<IntOf<F>> pixels_under(const Outline<F>& o, const PixelBox<int>& offsets) {
  using I = IntOf<F>;
  return {(min3(o.x[0], o.x[1], o.x[2]) + I(kSubpixels - 1 - offsets.right)) >> kSubpixelBits,
          (min3(o.y[0], o.y[1], o.y[2]) + I(kSubpixels - 1 - offsets.bottom)) >> kSubpixelBits,
          (max3(o.x[0], o.x[1], o.x[2]) - I(offsets.left)) >> kSubpixelBits,
          (max3(o.y[0], o.y[1], o.y[2]) - I(offsets.top)) >> kSubpixelBits};
}

// The sample that lies (i, j) whole pixels from a chosen one is inside the edge if
//   value + step_x * i + step_y * j >= 0.
template <class I, class Wide>
struct Edge {
  I step_x, step_y;
  Wide value;
};

// Edge k of a clockwise outline, at a sample given in subpixels. Wide must hold the product of the edge's length and
// the sample's distance, both in subpixels: 64 bits always do.
template <class Wide, class F>
CUVIS_INLINE Edge<IntOf<F>, Wide> edge_of(const Outline<F>& o, int k, const IntOf<F>& x, const IntOf<F>& y) {
  using I = IntOf<F>;
  const int next = k == 2 ? 0 : k + 1;
  const I step_x = o.y[k] - o.y[next], step_y = o.x[next] - o.x[k];
  const auto top_or_left = step_x > I(0) || (step_x == I(0) && step_y > I(0));
  const Wide exact = Wide(step_x) * Wide(x - o.x[k]) + Wide(step_y) * Wide(y - o.y[k]);
  // Whole pixels add multiples of kSubpixels, so the low bits never decide the sign.
  return {step_x, step_y, (exact - Wide(select(top_or_left, I(0), I(1)))) >> kSubpixelBits};
}

template <class F>
struct DepthPlane {
  F x, y, key;  // a point on it
  F slope_x, slope_y;
  F nearest, farthest;
};

template <class F>
CUVIS_INLINE F key_at(const DepthPlane<F>& plane, const F& x, const F& y) {
  return clamp(plane.key + plane.slope_x * (x - plane.x) + plane.slope_y * (y - plane.y), plane.nearest,
               plane.farthest);
}

// At most `key_at` of any point within the given distances of (x, y), rounding included.
template <class F>
CUVIS_INLINE F nearest_key_around(const DepthPlane<F>& plane, const F& x, const F& y, float reach_x, float reach_y) {
  // Each operation in key_at is monotonic, so the least value is at a corner.
  const F zero(0.0f);
  return key_at(plane, x + select(plane.slope_x > zero, F(-reach_x), F(reach_x)),
                y + select(plane.slope_y > zero, F(-reach_y), F(reach_y)));
}

// Levels a plane that is seen edge-on, and applies the item's polygon offset.
template <class F>
CUVIS_INLINE DepthPlane<F> settle(const Item& item, DepthPlane<F> plane) {
  const F zero(0.0f);
  const auto sound = abs(plane.slope_x) + abs(plane.slope_y) < F(1e30f);
  plane.slope_x = select(sound, plane.slope_x, zero), plane.slope_y = select(sound, plane.slope_y, zero);
  if (item.offset_slope > 0.0f || item.offset_scale > 0.0f) {
    const F scale = select(plane.farthest < zero, F(1.0f - item.offset_scale), F(1.0f + item.offset_scale));
    plane.slope_x = plane.slope_x * scale, plane.slope_y = plane.slope_y * scale;
    const F offset = F(item.offset_slope) * max(abs(plane.slope_x), abs(plane.slope_y));
    plane.key = plane.key * scale + offset;
    plane.nearest = plane.nearest * scale + offset, plane.farthest = plane.farthest * scale + offset;
  }
  return plane;
}

template <class F>
CUVIS_INLINE void order_pair(Projected<F>& a, Projected<F>& b) {
  const auto reversed = b.y < a.y || (b.y == a.y && b.x < a.x);
  swap_where(reversed, a.x, b.x), swap_where(reversed, a.y, b.y), swap_where(reversed, a.key, b.key);
}

// From the unsnapped corners, sorted so that coincident faces get the same plane however they are wound.
template <class F>
CUVIS_INLINE DepthPlane<F> plane_of(const Item& item, Projected<F> a, Projected<F> b, Projected<F> c) {
  order_pair(a, b), order_pair(b, c), order_pair(a, b);
  const F bx = b.x - a.x, by = b.y - a.y, bk = b.key - a.key, cx = c.x - a.x, cy = c.y - a.y, ck = c.key - a.key;
  const F inverse_area = F(1.0f) / cross2(bx, by, cx, cy);
  return settle<F>(item, {a.x, a.y, a.key, cross2(bk, by, ck, cy) * inverse_area, cross2(bx, bk, cx, ck) * inverse_area,
                          min3(a.key, b.key, c.key), max3(a.key, b.key, c.key)});
}

// Whether a triangle that needs clipping is worth it: finite, and not wholly beyond one side of the view.
template <class F>
CUVIS_INLINE MaskOf<F> may_be_seen(const View& view, const Vec4<F> (&c)[3]) {
  const F half_width(0.5f * to_float(view.width) + 1.0f), half_height(0.5f * to_float(view.height) + 1.0f);
  const auto all = [&](auto holds) { return holds(c[0]) && holds(c[1]) && holds(c[2]); };
  using P = const Vec4<F>&;
  return all([&](P p) { return abs(p.x) + abs(p.y) + abs(p.z) + abs(p.w) < F(kLargest); }) &&
         !(all([&](P p) { return p.x > half_width * p.w; }) || all([&](P p) { return -p.x > half_width * p.w; }) ||
           all([&](P p) { return p.y > half_height * p.w; }) || all([&](P p) { return -p.y > half_height * p.w; }) ||
           all([&](P p) { return p.z < F(view.near_key) * p.w; }) ||
           all([&](P p) { return p.z > F(view.far_key) * p.w; }));
}

}  // namespace cuvis
