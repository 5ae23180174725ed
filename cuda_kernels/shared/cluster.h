// The order in which triangles are dealt into clusters. Any order gives the same picture; a compact one culls best.
#pragma once

#include "transform.h"

namespace cuvis {

// Puts two zero bits above each of the low ten.
CUVIS_INLINE unsigned spread_bits(unsigned x) {
  x = (x | x << 16) & 0x030000FF;
  x = (x | x << 8) & 0x0300F00F;
  x = (x | x << 4) & 0x030C30C3;
  return (x | x << 2) & 0x09249249;
}

// A size class above the Morton code of the triangle's middle, so that no large triangle swells a cluster of small
// ones. `low` is the least corner of the form's box, and `scale` 1 over its longest side.
CUVIS_INLINE unsigned cluster_order(const Corners<float>& c, const Vec3<float>& low, float scale) {
  unsigned code = 0;
  float size = 0.0f;
  const auto add_axis = [&](int shift, float a, float b, float d, float origin) {
    const float least = min3(a, b, d), most = max3(a, b, d);
    size = max((most - least) * scale, size);
    code |= spread_bits(static_cast<unsigned>(saturate((0.5f * (least + most) - origin) * scale) * 1023.0f)) << shift;
  };
  add_axis(0, c.p[0].x, c.p[1].x, c.p[2].x, low.x);
  add_axis(1, c.p[0].y, c.p[1].y, c.p[2].y, low.y);
  add_axis(2, c.p[0].z, c.p[1].z, c.p[2].z, low.z);
  const unsigned size_class = (size > 1.0f / 40) + (size > 1.0f / 12) + (size > 1.0f / 4);
  return size_class << 30 | code;
}

// One axis of Form::boxes, from the range of a cluster's finite triangles; that is empty if it has none.
CUVIS_INLINE void box_side(float low, float high, float& centre, float& half) {
  centre = low <= high ? 0.5f * low + 0.5f * high : 0.0f;
  half = low <= high ? max(high - centre, centre - low) : 0.0f;
}

}  // namespace cuvis
