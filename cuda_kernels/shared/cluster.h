// The order in which triangles are dealt into clusters. Any order gives the same picture; a compact one culls best.
#pragma once

#include "transform.h"

namespace cuvis {

constexpr int kCurveBits = 10;

// Puts two zero bits above each of the low ten.
template <class I>
CUVIS_INLINE I spread_bits(I x) {
  x = (x & I(0x000000FF)) | (x & I(0x00000300)) << 16;
  x = (x & I(0x0300000F)) | (x & I(0x000000F0)) << 8;
  x = (x & I(0x03003003)) | (x & I(0x0000C00C)) << 4;
  return (x & I(0x01041041)) | (x & I(0x02082082)) << 2;
}

// How far along a Hilbert curve a cell lies, by Skilling's method. The curve never jumps, which makes clusters' boxes
// about a quarter smaller than Morton order does.
template <class I>
CUVIS_INLINE I hilbert_distance(I (&cell)[3]) {
  for (int bit = 1 << (kCurveBits - 1); bit > 1; bit >>= 1) {
    CUVIS_UNROLL
    for (int axis = 0; axis < 3; ++axis) {
      const auto mirror = (cell[axis] & I(bit)) != I(0);
      const I exchange = select(mirror, I(0), (cell[0] ^ cell[axis]) & I(bit - 1));
      cell[axis] = cell[axis] ^ exchange;
      cell[0] = cell[0] ^ select(mirror, I(bit - 1), exchange);
    }
  }
  I gray = spread_bits(cell[0]) << 2 | spread_bits(cell[1]) << 1 | spread_bits(cell[2]);
  for (int shift = 1; shift < 32; shift *= 2) gray = gray ^ (gray >> shift);
  return gray;
}

// To be sorted as unsigned: a size class above the place of the triangle's middle on the curve, so that no large
// triangle swells a cluster of small ones. `low` is the least corner of the form's box, and `scale` 1 over its longest
// side.
template <class F>
CUVIS_INLINE IntOf<F> cluster_order(const Corners<F>& c, const Vec3<float>& low, float scale) {
  using I = IntOf<F>;
  F size(0.0f);
  const auto along = [&](const F& a, const F& b, const F& d, float origin) {
    const F least = min3(a, b, d), most = max3(a, b, d);
    size = max((most - least) * F(scale), size);
    return round_to_int(saturate((F(0.5f) * (least + most) - F(origin)) * F(scale)) * F((1 << kCurveBits) - 1.0f));
  };
  I cell[3] = {along(c.p[0].x, c.p[1].x, c.p[2].x, low.x), along(c.p[0].y, c.p[1].y, c.p[2].y, low.y),
               along(c.p[0].z, c.p[1].z, c.p[2].z, low.z)};
  // In the top two bits, -2 and -1 follow 0 and 1.
  const I size_class =
      select(size > F(1.0f / 12), select(size > F(1.0f / 4), I(-1), I(-2)), select(size > F(1.0f / 40), I(1), I(0)));
  return size_class * I(1 << 3 * kCurveBits) | hilbert_distance(cell);
}

// One axis of Form::boxes, from the range of a cluster's finite triangles; that is empty if it has none.
CUVIS_INLINE void box_side(float low, float high, float& centre, float& half) {
  centre = low <= high ? 0.5f * low + 0.5f * high : 0.0f;
  half = low <= high ? max(high - centre, centre - low) : 0.0f;
}

}  // namespace cuvis
