// Clips one triangle to near, far and the guard band. Such triangles are few and may be huge, so this is in double.
#pragma once

#include "setup.h"

namespace cuvis {

constexpr int kClipPlanes = 6;
constexpr int kPolygonCorners = 3 + kClipPlanes;

// What is left: the fan of pieces (0, k + 1, k + 2), which share one depth plane.
struct Polygon {
  int pieces;
  int cull;  // the draw's, for these corners' order
  int x[kPolygonCorners], y[kPolygonCorners];
  DepthPlane<float> plane;
};

struct ClipCorner {
  Vec4<double> p;
  // A corner that `project` finds inside is kept, and lands where the unclipped triangles around it put it.
  Projected<float> projected;
};

CUVIS_INLINE double clip_distance(const View& view, int plane, const Vec4<double>& p) {
  if (plane == 0) return p.z - to_double(view.near_key) * p.w;
  if (plane == 1) return to_double(view.far_key) * p.w - p.z;
  const double along = plane < 4 ? p.x : p.y;
  return to_double(kGuardBand) * p.w + (plane & 1 ? -along : along);
}

// Always from the inner end, so that both triangles at an edge find the same point.
CUVIS_INLINE ClipCorner cut(const Vec4<double>& in, double in_distance, const Vec4<double>& out, double out_distance) {
  const double share = in_distance / (in_distance - out_distance);
  return {{lerp(in.x, out.x, share), lerp(in.y, out.y, share), lerp(in.z, out.z, share), lerp(in.w, out.w, share)},
          {0.0f, 0.0f, 0.0f, false}};
}

CUVIS_INLINE int clip_to_plane(const View& view, int plane, ClipCorner* corners, int count) {
  double distance[kPolygonCorners];
  bool crosses = false;
  for (int k = 0; k < count; ++k) {
    distance[k] = clip_distance(view, plane, corners[k].p);
    if (corners[k].projected.inside) distance[k] = max(distance[k], 0.0);
    crosses |= distance[k] < 0.0;
  }
  if (!crosses) return count;
  ClipCorner kept[kPolygonCorners];
  int total = 0;
  for (int k = 0; k < count; ++k) {
    const int next = k + 1 == count ? 0 : k + 1;
    const bool out = distance[k] < 0.0;
    if (!out && total < kPolygonCorners) kept[total++] = corners[k];
    if (out != (distance[next] < 0.0) && total < kPolygonCorners) {
      const int inner = out ? next : k, outer = out ? k : next;
      kept[total++] = cut(corners[inner].p, distance[inner], corners[outer].p, distance[outer]);
    }
  }
  for (int k = 0; k < total; ++k) corners[k] = kept[k];
  return total;
}

// Sorts two corners, and returns whether that swapped them.
CUVIS_INLINE bool order_pair(ClipCorner& a, ClipCorner& b) {
  const bool reversed = b.p.y != a.p.y ? b.p.y < a.p.y : b.p.x != a.p.x ? b.p.x < a.p.x : b.p.w < a.p.w;
  if (reversed) {
    const ClipCorner was_a = a;
    a = b, b = was_a;
  }
  return reversed;
}

// z / w over the image is x * X + y * Y + z.
CUVIS_INLINE Vec3<double> key_gradient(const Vec4<double>& a, const Vec4<double>& b, const Vec4<double>& c) {
  const Vec3<double> origin{a.x, a.y, a.w}, to_b = Vec3<double>{b.x, b.y, b.w} - origin,
                                            to_c = Vec3<double>{c.x, c.y, c.w} - origin;
  const Vec3<double> normal = cross(to_b, to_c);
  const double volume = normal.x * origin.x + normal.y * origin.y + normal.z * origin.z;
  return (normal * a.z + cross(to_c, origin) * (b.z - a.z) + cross(origin, to_b) * (c.z - a.z)) * (1.0 / volume);
}

CUVIS_INLINE void load_clip_corners(const Job& job, const Draw& draw, int triangle, ClipCorner* corners) {
  const View& view = job.view;
  if (view.projection == kClipSpace) {
    float clip[3][4];
    load_corners<4>(job.forms->vertices, job.forms->triangles, triangle, clip);
    for (int k = 0; k < 3; ++k) {
      corners[k] = {homogeneous<double>(view, clip[k]), project(view, homogeneous<float>(view, clip[k]))};
    }
    return;
  }
  const Item& item = job.items[draw.item];
  const Pose& pose = job.poses[draw.pose_begin];
  const Corners<float> rough = place(view, item, pose, triangle, load_positions<float>(job.forms[pose.form], triangle));
  const Corners<double> precise = place_precisely<float>(job, item, pose, triangle);
  for (int k = 0; k < 3; ++k) {
    corners[k] = {homogeneous(view, precise.p[k]), project(view, homogeneous(view, rough.p[k]))};
  }
}

// A line's quad twists where it crosses the eye plane. What lies before that is one triangle, within the half that
// has two corners in front; this cuts that half down to it, and returns false for the other half.
CUVIS_INLINE bool untwist_line(int triangle, ClipCorner* corners) {
  const bool first_half = (triangle & 1) == 0;
  const Vec4<double> front = corners[first_half ? 1 : 2].p;
  Vec4<double>& lone = corners[first_half ? 2 : 0].p;
  if (!(front.w > 0.0)) return false;
  if (lone.w < 0.0) lone = cut(front, front.w, lone, lone.w).p;
  return true;
}

// For a triangle that has a corner outside, and that `may_be_seen`.
CUVIS_RARE void clip_triangle(const Job& job, const Draw& draw, int triangle, Polygon& polygon) {
  const View& view = job.view;
  ClipCorner corners[kPolygonCorners];
  load_clip_corners(job, draw, triangle, corners);
  polygon.pieces = 0;
  if (job.items[draw.item].primitive == kLines && !untwist_line(triangle, corners)) return;
  bool reversed = order_pair(corners[0], corners[1]);
  reversed ^= order_pair(corners[1], corners[2]);
  reversed ^= order_pair(corners[0], corners[1]);
  polygon.cull = reversed && draw.cull != kCullNone ? kCullClockwise + kCullCounterClockwise - draw.cull : draw.cull;
  const Vec3<double> gradient = key_gradient(corners[0].p, corners[1].p, corners[2].p);

  int count = 3;
  for (int plane = 0; plane < kClipPlanes; ++plane) count = clip_to_plane(view, plane, corners, count);
  if (count < 3) return;

  const double guard = to_double(kGuardBand);
  Vec3<float> low{kLargest, kLargest, kLargest}, high{-kLargest, -kLargest, -kLargest};
  for (int k = 0; k < count; ++k) {
    const Vec4<double>& p = corners[k].p;
    if (!(p.w > 0.0)) return;
    const Projected<float>& projected = corners[k].projected;
    const float x = projected.inside ? projected.x : to_float(clamp(p.x / p.w, -guard, guard));
    const float y = projected.inside ? projected.y : to_float(clamp(p.y / p.w, -guard, guard));
    const float key = clamp(to_float(p.z / p.w), view.near_key, min(view.far_key, kLargest)) + 0.0f;
    polygon.x[k] = snap(x, view.width), polygon.y[k] = snap(y, view.height);
    low = {min(x, low.x), min(y, low.y), min(key, low.z)}, high = {max(x, high.x), max(y, high.y), max(key, high.z)};
  }
  // Anchored as near the image as can be, where float needs its precision.
  const float x = clamp(0.0f, low.x, high.x), y = clamp(0.0f, low.y, high.y);
  const float key = to_float(gradient.x * to_double(x) + gradient.y * to_double(y) + gradient.z);
  polygon.plane = settle<float>(job.items[draw.item], {x, y, abs(key) < kLargest ? key + 0.0f : low.z,
                                                       to_float(gradient.x), to_float(gradient.y), low.z, high.z});
  polygon.pieces = count - 2;
}

// Whether the piece has an area and is not culled.
CUVIS_INLINE bool piece_of(const Polygon& polygon, int k, Outline<float>& outline) {
  outline = {{polygon.x[0], polygon.x[k + 1], polygon.x[k + 2]}, {polygon.y[0], polygon.y[k + 1], polygon.y[k + 2]}};
  return orient<float>(outline, polygon.cull, true);
}

}  // namespace cuvis
