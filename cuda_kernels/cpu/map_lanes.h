// Rearranges the lanes of whole structs.
#pragma once

#include "../shared/slab.h"
#include "simd_memory.h"

namespace cuvis {

// One lane of Floats that lie in memory.
struct __attribute__((may_alias)) OneLane {
  float value, others[kLanes - 1];
};

// One lane of each member of a struct.
template <template <class> class Struct>
CUVIS_INLINE const Struct<OneLane>& one_lane(const Struct<Floats>& whole, size_t lane) {
  const float* first = reinterpret_cast<const float*>(&whole) + lane;
  // Hidden from the compiler, which would otherwise keep a pointer for each member and run out of registers.
  asm("" : "+r"(first));
  return *reinterpret_cast<const Struct<OneLane>*>(first);
}

struct Broadcast {
  CUVIS_INLINE Floats operator()(const OneLane& lane) const { return *reinterpret_cast<const float*>(&lane); }
};

// Gives lane k the value in lanes[k].
template <int Among = kLanes>
struct PickLanes {
  Ints lanes;
  int first = 0;
  CUVIS_INLINE Floats operator()(const Floats& values) const { return pick_among<Among>(values, lanes, first); }
};

// Each applies `take` to all of its members.
template <class From, class Take>
CUVIS_INLINE Vec3<Floats> map_lanes(const Vec3<From>& v, Take take) {
  return {take(v.x), take(v.y), take(v.z)};
}

template <class From, class Take>
CUVIS_INLINE Corners<Floats> map_lanes(const Corners<From>& c, Take take) {
  return {{map_lanes(c.p[0], take), map_lanes(c.p[1], take), map_lanes(c.p[2], take)}};
}

template <class From, class Take>
CUVIS_INLINE MovingTriangle<Floats> map_lanes(const MovingTriangle<From>& t, Take take) {
  return {map_lanes(t.begin, take), map_lanes(t.change, take), take(t.magnitude)};
}

template <class From, class Take>
CUVIS_INLINE Sweep<Floats> map_lanes(const Sweep<From>& s, Take take) {
  return {{take(s.centre[0]), take(s.centre[1])},
          {take(s.half[0]), take(s.half[1])},
          {take(s.velocity[0]), take(s.velocity[1])},
          take(s.defocus),
          take(s.nearest)};
}

template <class From, class Take>
CUVIS_INLINE DepthPlane<Floats> map_lanes(const DepthPlane<From>& p, Take take) {
  return {take(p.x), take(p.y), take(p.key), take(p.slope_x), take(p.slope_y), take(p.nearest), take(p.farthest)};
}

template <class From, class Take>
CUVIS_INLINE EdgeBounds<Floats> map_lanes(const EdgeBounds<From>& b, Take take) {
  return {{map_lanes(b.edge[0], take), map_lanes(b.edge[1], take), map_lanes(b.edge[2], take)},
          {map_lanes(b.slack[0], take), map_lanes(b.slack[1], take), map_lanes(b.slack[2], take)},
          take(b.volume),
          take(b.volume_slack)};
}

template <class From, class Take>
CUVIS_INLINE Slab<Floats> map_lanes(const Slab<From>& s, Take take) {
  return {map_lanes(s.normal, take), take(s.front), take(s.front_change)};
}

// Gives all lanes the values in one.
template <template <class> class Struct>
CUVIS_INLINE Struct<Floats> spread_lane(const Struct<Floats>& whole, size_t lane) {
  return map_lanes(one_lane(whole, lane), Broadcast{});
}

}  // namespace cuvis
