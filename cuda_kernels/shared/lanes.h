// The maths in this folder is written over a lane type F: plain float on the GPU, and 16 floats on the CPU, where
// cpu/simd.h gives the same operations. Arithmetic is IEEE in the order written, so that every backend gets the same
// bits; only `mad` and the inverse square roots may round differently from one to the next.
#pragma once

#ifndef __CUDACC__
#include <math.h>
#include <string.h>
#endif

#include "records.h"

// CUVIS_BULKY is for code that is too large to repeat on the CPU, CUVIS_RARE for code that seldom runs.
#ifdef __CUDACC__
#define CUVIS_INLINE __device__ __forceinline__
#define CUVIS_BULKY __device__ __forceinline__
#define CUVIS_RARE inline __device__ __noinline__
#define CUVIS_UNROLL _Pragma("unroll")
#define CUVIS_SELDOM(condition) (condition)
#else
#define CUVIS_INLINE inline __attribute__((always_inline))
#define CUVIS_BULKY inline __attribute__((noinline))
#define CUVIS_RARE inline __attribute__((noinline))
#define CUVIS_UNROLL _Pragma("GCC unroll 16")
#define CUVIS_SELDOM(condition) __builtin_expect(condition, 0)
#endif

namespace cuvis {

constexpr float kLargest = 3.0e38f;

template <class F>
struct LaneTypes;
template <>
struct LaneTypes<float> {
  using Int = int;
  using Mask = bool;
  using Double = double;
};
template <class F>
using IntOf = typename LaneTypes<F>::Int;
template <class F>
using MaskOf = typename LaneTypes<F>::Mask;
template <class F>
using DoubleOf = typename LaneTypes<F>::Double;

CUVIS_INLINE bool any(bool mask) { return mask; }
// The value in the first lane of a mask that is not empty.
CUVIS_INLINE int first(bool, int value) { return value; }
CUVIS_INLINE float first(bool, float value) { return value; }
CUVIS_INLINE int select(bool mask, int a, int b) { return mask ? a : b; }
CUVIS_INLINE float select(bool mask, float a, float b) { return mask ? a : b; }
CUVIS_INLINE double select(bool mask, double a, double b) { return mask ? a : b; }

// These give b where a is NaN.
CUVIS_INLINE int min(int a, int b) { return a < b ? a : b; }
CUVIS_INLINE int max(int a, int b) { return a > b ? a : b; }
CUVIS_INLINE float min(float a, float b) { return a < b ? a : b; }
CUVIS_INLINE float max(float a, float b) { return a > b ? a : b; }
CUVIS_INLINE double min(double a, double b) { return a < b ? a : b; }
CUVIS_INLINE double max(double a, double b) { return a > b ? a : b; }

CUVIS_INLINE float abs(float a) { return fabsf(a); }
CUVIS_INLINE float floor(float a) { return floorf(a); }
CUVIS_INLINE float sqrt(float a) { return sqrtf(a); }
CUVIS_INLINE float inverse_sqrt(float a) { return 1.0f / sqrtf(a); }
// Within 1e-4 will do.
CUVIS_INLINE float rough_inverse_sqrt(float a) { return inverse_sqrt(a); }
CUVIS_INLINE float to_float(int a) { return static_cast<float>(a); }
CUVIS_INLINE float to_float(float a) { return a; }
CUVIS_INLINE float to_float(double a) { return static_cast<float>(a); }
CUVIS_INLINE double to_double(float a) { return a; }

#ifdef __CUDACC__
CUVIS_INLINE float mad(float a, float b, float c) { return __fmaf_rn(a, b, c); }
CUVIS_INLINE int round_to_int(float a) { return __float2int_rn(a); }
CUVIS_INLINE int bits_of(float a) { return __float_as_int(a); }
CUVIS_INLINE float float_from_bits(int a) { return __int_as_float(a); }
#else
CUVIS_INLINE float mad(float a, float b, float c) { return a * b + c; }
// To the nearest even; a value out of range gives an arbitrary one.
CUVIS_INLINE int round_to_int(float a) { return static_cast<int>(lrintf(a)); }
CUVIS_INLINE int bits_of(float a) {
  int bits;
  memcpy(&bits, &a, sizeof bits);
  return bits;
}
CUVIS_INLINE float float_from_bits(int bits) {
  float a;
  memcpy(&a, &bits, sizeof a);
  return a;
}
#endif

CUVIS_INLINE int gather(const int* values, int index) { return values[index]; }
CUVIS_INLINE float gather(const float* values, int index) { return values[index]; }

// From tables short enough for a CPU's registers.
CUVIS_INLINE int look_up_16(const int* table, int index) { return table[index]; }
CUVIS_INLINE float look_up_256(const float* table, int index) { return table[index]; }

// Two values that mostly lie side by side.
CUVIS_INLINE void gather_pair(const int* values, const int (&index)[2], int (&pair)[2]) {
  pair[0] = values[index[0]], pair[1] = values[index[1]];
}

// The first Count values of a row. Rows start on 16 bytes.
template <int Stride, int Count>
CUVIS_INLINE void load_row(const float* rows, int row, float (&values)[Count]) {
  const float* source = rows + static_cast<long long>(row) * Stride;
#ifdef __CUDACC__
  CUVIS_UNROLL
  for (int k = 0; k < Count; k += 4) {
    const float4 four = __ldg(reinterpret_cast<const float4*>(source + k));
    values[k] = four.x, values[k + 1] = four.y, values[k + 2] = four.z, values[k + 3] = four.w;
  }
#else
  for (int k = 0; k < Count; ++k) values[k] = source[k];
#endif
}

// The same for the three corners of a triangle.
template <int Stride, int Count>
CUVIS_INLINE void load_corners(const float* rows, const int* triangles, int triangle, float (&values)[3][Count]) {
  CUVIS_UNROLL
  for (int k = 0; k < 3; ++k) load_row<Stride>(rows, triangles[3 * triangle + k], values[k]);
}

template <class T>
CUVIS_INLINE T min3(const T& a, const T& b, const T& c) {
  return min(min(a, b), c);
}

template <class T>
CUVIS_INLINE T max3(const T& a, const T& b, const T& c) {
  return max(max(a, b), c);
}

// Gives `low` for NaN.
template <class T>
CUVIS_INLINE T clamp(const T& value, const T& low, const T& high) {
  return min(max(value, low), high);
}

template <class F>
CUVIS_INLINE F saturate(const F& value) {
  return clamp(value, F(0.0f), F(1.0f));
}

template <class T>
CUVIS_INLINE T lerp(const T& a, const T& b, const T& share) {
  return a + share * (b - a);
}

template <class Mask, class T>
CUVIS_INLINE void swap_where(const Mask& mask, T& a, T& b) {
  const T was_a = a;
  a = select(mask, b, a);
  b = select(mask, was_a, b);
}

}  // namespace cuvis
