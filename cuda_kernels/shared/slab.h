// A bound on the depth of a blurred triangle that follows its plane. The least depth of its corners, which `Sweep`
// holds, says little about a floor or a long wall.
#pragma once

#include "bounds.h"

namespace cuvis {

// At each progress, every point p of the triangle has  normal . p >= front + front_change * progress.
template <class F>
struct Slab {
  Vec3<F> normal;  // away from the eye
  F front, front_change;
};

template <class F>
CUVIS_INLINE Slab<F> slab_of(const View& view, const MovingTriangle<F>& t) {
  const Corners<F> middle = corners_at(t, F(0.5f)), end = corners_at(t, F(1.0f));
  Vec3<F> normal = cross(middle.p[1] - middle.p[0], middle.p[2] - middle.p[0]);
  const F away = view.projection == kPerspective ? dot(normal, middle.p[0]) : normal.z;
  normal = normal * select(away < F(0.0f), F(-1.0f), F(1.0f));
  // The least of three linear functions of time never falls below the line between its ends.
  const auto least = [&](const Corners<F>& c) {
    return min3(dot(normal, c.p[0]), dot(normal, c.p[1]), dot(normal, c.p[2]));
  };
  const auto depths = [](const Corners<F>& c) {
    return max3(c.p[0].z, c.p[1].z, c.p[2].z) - min3(c.p[0].z, c.p[1].z, c.p[2].z);
  };

  // The test rounds its corners, and its edges, whose error the range of the corners' depths multiplies.
  const float lens = view.lens_extent[0] + view.lens_extent[1], side = to_float(max(view.width, view.height));
  const F wide = mad(divisor(view, t.magnitude), F(side + lens * view.inverse_focus),
                     mad(t.magnitude, F(1.0f / view.pixel_size), F(lens)));
  const F slack = mad(mad(max(depths(t.begin), depths(end)), wide, abs(normal.x) + abs(normal.y)), wide,
                      abs(normal.z) * t.magnitude);
  const F front = least(t.begin);
  return {normal, front - slack * F(2 * kRounding), least(end) - front};
}

// No sample of the cell within `reach` pixels of (x, y), from the image's centre, hits the triangle nearer than this.
template <class F>
CUVIS_INLINE F nearest_depth_around(const View& view, const Slab<F>& slab, const Cell& cell, const F& x, const F& y,
                                    const F& reach_x, const F& reach_y) {
  const Vec3<F>& n = slab.normal;
  const F zero(0.0f), across = mad(n.y, y, mad(abs(n.y), reach_y, mad(n.x, x, abs(n.x) * reach_x)));
  // The most that normal . origin and normal . direction can be, over the samples' rays.
  F origin = across, direction = n.z;
  if (view.projection == kPerspective) {
    const F lens = mad(n.x, F(cell.lens[0]), n.y * F(cell.lens[1]));
    const F lens_reach = mad(abs(n.x), F(cell.lens_radius[0]), abs(n.y) * F(cell.lens_radius[1]));
    origin = lens + lens_reach, direction = mad(lens_reach - lens, F(view.inverse_focus), across + n.z);
  }
  const F front =
      mad(slab.front_change, F(cell.progress), slab.front) - abs(slab.front_change) * F(cell.progress_radius);
  const F gap = front - origin;
  return select(gap > zero && gap < F(kLargest) && abs(direction) < F(kLargest), F(0.999f) * gap / max(direction, zero),
                F(-kLargest));
}

}  // namespace cuvis
