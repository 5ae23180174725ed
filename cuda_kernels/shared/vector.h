// Small vectors of lanes.
#pragma once

#include "lanes.h"

namespace cuvis {

template <class R>
struct Vec3 {
  R x, y, z;
};

template <class R>
struct Vec4 {
  R x, y, z, w;
};

template <class F>
struct Rgba {
  Vec3<F> rgb;
  F alpha;
};

template <class F>
CUVIS_INLINE Vec3<F> spread(const float* values) {
  return {F(values[0]), F(values[1]), F(values[2])};
}

template <class R>
CUVIS_INLINE Vec3<R> operator+(const Vec3<R>& a, const Vec3<R>& b) {
  return {a.x + b.x, a.y + b.y, a.z + b.z};
}

template <class R>
CUVIS_INLINE Vec3<R> operator-(const Vec3<R>& a, const Vec3<R>& b) {
  return {a.x - b.x, a.y - b.y, a.z - b.z};
}

template <class R>
CUVIS_INLINE Vec3<R> operator*(const Vec3<R>& a, const Vec3<R>& b) {
  return {a.x * b.x, a.y * b.y, a.z * b.z};
}

template <class R>
CUVIS_INLINE Vec3<R> operator*(const Vec3<R>& a, const R& b) {
  return {a.x * b, a.y * b, a.z * b};
}

template <class F>
CUVIS_INLINE Vec3<F> mad(const Vec3<F>& a, const F& b, const Vec3<F>& c) {
  return {mad(a.x, b, c.x), mad(a.y, b, c.y), mad(a.z, b, c.z)};
}

template <class R>
CUVIS_INLINE Vec3<R> lerp(const Vec3<R>& a, const Vec3<R>& b, const R& share) {
  return a + (b - a) * share;
}

template <class Mask, class R>
CUVIS_INLINE Vec3<R> select(const Mask& mask, const Vec3<R>& a, const Vec3<R>& b) {
  return {select(mask, a.x, b.x), select(mask, a.y, b.y), select(mask, a.z, b.z)};
}

template <class R>
CUVIS_INLINE Vec3<R> cross(const Vec3<R>& a, const Vec3<R>& b) {
  return {a.y * b.z - a.z * b.y, a.z * b.x - a.x * b.z, a.x * b.y - a.y * b.x};
}

template <class F>
CUVIS_INLINE F dot(const Vec3<F>& a, const Vec3<F>& b) {
  return mad(a.x, b.x, mad(a.y, b.y, a.z * b.z));
}

// A zero vector stays zero.
template <class F>
CUVIS_INLINE Vec3<F> normalize(const Vec3<F>& a) {
  return a * inverse_sqrt(max(dot(a, a), F(1e-37f)));
}

template <class F>
CUVIS_INLINE Vec3<DoubleOf<F>> to_double(const Vec3<F>& a) {
  return {to_double(a.x), to_double(a.y), to_double(a.z)};
}

// By a 3x4 matrix.
template <class R, class Entry>
CUVIS_INLINE Vec3<R> transform_point(const Entry* m, const Vec3<R>& p) {
  return {R(m[0]) * p.x + R(m[1]) * p.y + R(m[2]) * p.z + R(m[3]),
          R(m[4]) * p.x + R(m[5]) * p.y + R(m[6]) * p.z + R(m[7]),
          R(m[8]) * p.x + R(m[9]) * p.y + R(m[10]) * p.z + R(m[11])};
}

// By the first three columns of a matrix whose rows are Stride apart.
template <int Stride, class F>
CUVIS_INLINE Vec3<F> transform_direction(const float* m, const Vec3<F>& d) {
  return {dot(spread<F>(m), d), dot(spread<F>(m + Stride), d), dot(spread<F>(m + 2 * Stride), d)};
}

template <class R>
CUVIS_INLINE R cross2(const R& ax, const R& ay, const R& bx, const R& by) {
  return ax * by - ay * bx;
}

// Rounding is monotonic, so a float `cross2` has the right sign or is zero. In double its products are exact.
template <class F>
CUVIS_INLINE F exact_cross2(const F& ax, const F& ay, const F& bx, const F& by) {
  return to_float(cross2(to_double(ax), to_double(ay), to_double(bx), to_double(by)));
}

}  // namespace cuvis
