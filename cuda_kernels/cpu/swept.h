// A vector of blurred triangles, set up for a tile.
#pragma once

#include "../shared/bounds.h"
#include "tile.h"

namespace cuvis {

struct Swept {
  const Draw* draw;
  Ints triangle;
  MovingTriangle<Floats> moving;
  Sweep<Floats> sweep;
  // Whether the triangles being tested are in perspective, bounded at each sample, written by the depth test alone,
  // and such that `key_depth` is `covered_depth`.
  bool ordinary;
};

// Each applies take(values) to all of its values: to spread one lane over all, say, or to shuffle the lanes.
template <class Take>
CUVIS_INLINE Vec3<Floats> map_lanes(const Vec3<Floats>& v, Take take) {
  return {take(v.x), take(v.y), take(v.z)};
}

template <class Take>
CUVIS_INLINE Corners<Floats> map_lanes(const Corners<Floats>& c, Take take) {
  return {{map_lanes(c.p[0], take), map_lanes(c.p[1], take), map_lanes(c.p[2], take)}};
}

template <class Take>
CUVIS_INLINE MovingTriangle<Floats> map_lanes(const MovingTriangle<Floats>& t, Take take) {
  return {map_lanes(t.begin, take), map_lanes(t.change, take), take(t.magnitude)};
}

template <class Take>
CUVIS_INLINE Sweep<Floats> map_lanes(const Sweep<Floats>& s, Take take) {
  return {{take(s.centre[0]), take(s.centre[1])},
          {take(s.half[0]), take(s.half[1])},
          {take(s.velocity[0]), take(s.velocity[1])},
          take(s.defocus),
          take(s.nearest)};
}

struct SpreadLane {
  int lane;
  CUVIS_INLINE Floats operator()(const Floats& values) const { return values[lane]; }
};

// Pairs of a triangle and a block, for the test of all 16 samples at once. With `thin`, the list is first thinned by
// the triangles' sweeps: by each sample's own place in them, or else by `pixels`.
void test_blocks(Tile& tile, Pairs& pairs, const Swept& swept, int layer, bool thin, const PixelBox<Ints>& pixels);

// For triangles that can hit only a few samples of a block, because they are tiny or their blur is wide: packs the
// samples that can hit any of them, and then the pairs of a triangle and a sample, into full vectors. `all` bounds
// them together.
void test_samples(Tile& tile, Pairs& pairs, const Swept& swept, unsigned lanes, const Sweep<float>& all);

}  // namespace cuvis
