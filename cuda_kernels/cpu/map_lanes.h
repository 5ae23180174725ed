// Rearranges the lanes of whole structs.
#pragma once

#include "../shared/bounds.h"
#include "simd_memory.h"

namespace cuvis {

// Gives all lanes the value in one lane of a struct that lies in memory.
template <class Struct>
class SpreadLane {
 public:
  CUVIS_INLINE SpreadLane(const Struct& whole, size_t lane)
      : whole_(reinterpret_cast<const char*>(&whole)), lane_(whole_ + lane * sizeof(float)) {
    // Hidden from the compiler, which would otherwise keep a pointer for each member and run out of registers.
    asm("" : "+r"(lane_));
  }

  template <class Scalar, class Native>
  CUVIS_INLINE Scalar scalar(const LanesOf<Scalar, Native>& member) const {
    return *reinterpret_cast<const Scalar*>(lane_ + (reinterpret_cast<const char*>(&member) - whole_));
  }
  CUVIS_INLINE Floats operator()(const Floats& member) const { return scalar(member); }

 private:
  const char *whole_, *lane_;
};

// Gives lane k the value in lanes[k].
struct PickLanes {
  Ints lanes;
  CUVIS_INLINE Floats operator()(const Floats& values) const { return pick(values, lanes); }
};

// Each applies `take` to all of its members.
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

template <class Take>
CUVIS_INLINE DepthPlane<Floats> map_lanes(const DepthPlane<Floats>& p, Take take) {
  return {take(p.x), take(p.y), take(p.key), take(p.slope_x), take(p.slope_y), take(p.nearest), take(p.farthest)};
}

}  // namespace cuvis
