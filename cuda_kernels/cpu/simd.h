// Sixteen lanes, with the operations of shared/lanes.h. They are one AVX-512 register, two of AVX2, or four of
// whatever the compiler has. Intrinsics stay in this file and in simd_memory.h.
#pragma once

#include <cstdint>
#include <cstring>

#include "../shared/lanes.h"

#if defined(__AVX512F__)
#define CUVIS_NATIVE_LANES 16
#elif defined(__AVX2__)
#define CUVIS_NATIVE_LANES 8
#else
#define CUVIS_NATIVE_LANES 4
#endif
#if CUVIS_NATIVE_LANES > 4
// GCC 12 warns of the values that its own intrinsics leave undefined on purpose.
#pragma GCC diagnostic push
#ifndef __clang__
#pragma GCC diagnostic ignored "-Wuninitialized"
#pragma GCC diagnostic ignored "-Wmaybe-uninitialized"
#endif
#include <immintrin.h>
#pragma GCC diagnostic pop
#endif

namespace cuvis {

constexpr int kLanes = 16;
constexpr int kNativeLanes = CUVIS_NATIVE_LANES;
constexpr int kParts = kLanes / kNativeLanes;

typedef float NativeFloats __attribute__((vector_size(4 * kNativeLanes)));
typedef int NativeInts __attribute__((vector_size(4 * kNativeLanes)));
typedef unsigned NativeWords __attribute__((vector_size(4 * kNativeLanes)));
typedef double NativeDoubles __attribute__((vector_size(4 * kNativeLanes)));
typedef long long NativeLongs __attribute__((vector_size(4 * kNativeLanes)));
typedef float HalfFloats __attribute__((vector_size(2 * kNativeLanes)));
typedef int HalfInts __attribute__((vector_size(2 * kNativeLanes)));

// A statement for each part `p`. Spelling them out, in place of a loop, halves the time to compile.
#define CUVIS_AT_PART(index, ...) \
  {                               \
    constexpr int p = index;      \
    __VA_ARGS__;                  \
  }
#if CUVIS_NATIVE_LANES == 16
#define CUVIS_PARTS_FROM(first, ...) CUVIS_AT_PART(first, __VA_ARGS__)
#elif CUVIS_NATIVE_LANES == 8
#define CUVIS_PARTS_FROM(first, ...) CUVIS_AT_PART(first, __VA_ARGS__) CUVIS_AT_PART(first + 1, __VA_ARGS__)
#else
#define CUVIS_PARTS_FROM(first, ...) \
  CUVIS_AT_PART(first, __VA_ARGS__)  \
  CUVIS_AT_PART(first + 1, __VA_ARGS__) CUVIS_AT_PART(first + 2, __VA_ARGS__) CUVIS_AT_PART(first + 3, __VA_ARGS__)
#endif
#define CUVIS_EACH_PART(...) CUVIS_PARTS_FROM(0, __VA_ARGS__)
#define CUVIS_EACH_DOUBLE_PART(...) CUVIS_PARTS_FROM(0, __VA_ARGS__) CUVIS_PARTS_FROM(kParts, __VA_ARGS__)

// The body of a function that returns a Type whose part `p` is the expression.
#define CUVIS_BY_PART(Type, ...) \
  Type result;                   \
  CUVIS_EACH_PART(result.part[p] = __VA_ARGS__) return result
#define CUVIS_BY_DOUBLE_PART(...) \
  Doubles result;                 \
  CUVIS_EACH_DOUBLE_PART(result.part[p] = __VA_ARGS__) return result

template <class Scalar, class Native>
struct LanesOf {
  Native part[kParts];

  LanesOf() = default;
  CUVIS_INLINE LanesOf(Scalar value) { CUVIS_EACH_PART(part[p] = value - Native{}); }
  CUVIS_INLINE static LanesOf load(const Scalar* source) {
    CUVIS_BY_PART(LanesOf, reinterpret_cast<const Unaligned*>(source)[p].value);
  }
  CUVIS_INLINE void store(Scalar* target) const {
    CUVIS_EACH_PART(reinterpret_cast<Unaligned*>(target)[p].value = part[p]);
  }
  // Meant for lanes that lie in memory.
  CUVIS_INLINE Scalar operator[](int lane) const { return reinterpret_cast<const Scalar*>(part)[lane]; }

 private:
  struct __attribute__((packed)) Unaligned {
    Native value;
  };
};

using Floats = LanesOf<float, NativeFloats>;
using Ints = LanesOf<int, NativeInts>;

// The half of a part that a part of Doubles matches.
template <class Half, class Native>
CUVIS_INLINE Half half_of(const Native& whole, int which) {
  Half half;
  std::memcpy(&half, reinterpret_cast<const char*>(&whole) + which * sizeof half, sizeof half);
  return half;
}

CUVIS_INLINE NativeDoubles widen_half(const NativeFloats& whole, int which) {
#if CUVIS_NATIVE_LANES == 16
  return _mm512_cvtps_pd(which ? _mm512_extractf32x8_ps(whole, 1) : _mm512_castps512_ps256(whole));
#elif CUVIS_NATIVE_LANES == 8
  return _mm256_cvtps_pd(which ? _mm256_extractf128_ps(whole, 1) : _mm256_castps256_ps128(whole));
#else
  return __builtin_convertvector(half_of<HalfFloats>(whole, which), NativeDoubles);
#endif
}

struct Doubles {
  NativeDoubles part[2 * kParts];

  Doubles() = default;
  CUVIS_INLINE Doubles(double value) { CUVIS_EACH_DOUBLE_PART(part[p] = value - NativeDoubles{}); }
  CUVIS_INLINE
  explicit Doubles(const Floats& a) { CUVIS_EACH_DOUBLE_PART(part[p] = widen_half(a.part[p / 2], p & 1)); }
};

#if CUVIS_NATIVE_LANES == 16

struct Mask {
  __mmask16 k;
  Mask() = default;
  CUVIS_INLINE explicit Mask(bool all) : k(all ? 0xFFFF : 0) {}
  CUVIS_INLINE static Mask from_bits(unsigned bits) {
    Mask mask;
    mask.k = static_cast<__mmask16>(bits);
    return mask;
  }
};
CUVIS_INLINE unsigned bits_of(Mask a) { return a.k; }
CUVIS_INLINE Mask operator&&(Mask a, Mask b) { return Mask::from_bits(_kand_mask16(a.k, b.k)); }
CUVIS_INLINE Mask operator||(Mask a, Mask b) { return Mask::from_bits(_kor_mask16(a.k, b.k)); }
CUVIS_INLINE Mask operator!(Mask a) { return Mask::from_bits(_knot_mask16(a.k)); }
CUVIS_INLINE bool any(Mask a) { return !_kortestz_mask16_u8(a.k, a.k); }

#define CUVIS_COMPARISON(op, for_floats, for_ints)                                                   \
  CUVIS_INLINE Mask operator op(const Floats& a, const Floats& b) {                                  \
    return Mask::from_bits(_mm512_cmp_ps_mask(a.part[0], b.part[0], for_floats));                    \
  }                                                                                                  \
  CUVIS_INLINE Mask operator op(const Ints& a, const Ints& b) {                                      \
    return Mask::from_bits(_mm512_cmp_epi32_mask(__m512i(a.part[0]), __m512i(b.part[0]), for_ints)); \
  }

CUVIS_INLINE Floats select(Mask m, const Floats& a, const Floats& b) {
  CUVIS_BY_PART(Floats, _mm512_mask_blend_ps(m.k, b.part[p], a.part[p]));
}
CUVIS_INLINE Ints select(Mask m, const Ints& a, const Ints& b) {
  CUVIS_BY_PART(Ints, NativeInts(_mm512_mask_blend_epi32(m.k, __m512i(b.part[p]), __m512i(a.part[p]))));
}
CUVIS_INLINE Doubles select(Mask m, const Doubles& a, const Doubles& b) {
  CUVIS_BY_DOUBLE_PART(_mm512_mask_blend_pd(static_cast<__mmask8>(m.k >> 8 * p), b.part[p], a.part[p]));
}
#define CUVIS_INTRINSIC(name) _mm512_##name

#else

struct Mask {
  NativeInts part[kParts];  // all ones or all zeros in each lane
  Mask() = default;
  CUVIS_INLINE explicit Mask(bool all) { CUVIS_EACH_PART(part[p] = NativeInts{} - int(all)); }
  CUVIS_INLINE static Mask from_bits(unsigned bits) {
    static constexpr int kBit[kLanes] = {1, 2, 4, 8, 16, 32, 64, 128, 256, 512, 1024, 2048, 4096, 8192, 16384, 32768};
    const Ints bit = Ints::load(kBit);
    CUVIS_BY_PART(Mask, (bit.part[p] & static_cast<int>(bits)) == bit.part[p]);
  }
};
CUVIS_INLINE unsigned bits_of(const NativeInts& part) {
#if CUVIS_NATIVE_LANES == 8
  return _mm256_movemask_ps(__m256(part));
#elif defined(__SSE2__)
  return __builtin_ia32_movmskps(NativeFloats(part));
#else
  const NativeInts bit = part & NativeInts{1, 2, 4, 8};
  return bit[0] | bit[1] | bit[2] | bit[3];
#endif
}
CUVIS_INLINE unsigned bits_of(const Mask& a) {
  unsigned bits = 0;
  CUVIS_EACH_PART(bits |= bits_of(a.part[p]) << p * kNativeLanes);
  return bits;
}
CUVIS_INLINE Mask operator&&(const Mask& a, const Mask& b) { CUVIS_BY_PART(Mask, a.part[p] & b.part[p]); }
CUVIS_INLINE Mask operator||(const Mask& a, const Mask& b) { CUVIS_BY_PART(Mask, a.part[p] | b.part[p]); }
CUVIS_INLINE Mask operator!(const Mask& a) { CUVIS_BY_PART(Mask, ~a.part[p]); }
CUVIS_INLINE bool any(const Mask& a) {
  NativeInts all = a.part[0];
  CUVIS_EACH_PART(all |= a.part[p]);
  return bits_of(all) != 0;
}

#define CUVIS_COMPARISON(op, for_floats, for_ints)                                                                 \
  CUVIS_INLINE Mask operator op(const Floats& a, const Floats& b) { CUVIS_BY_PART(Mask, a.part[p] op b.part[p]); } \
  CUVIS_INLINE Mask operator op(const Ints& a, const Ints& b) { CUVIS_BY_PART(Mask, a.part[p] op b.part[p]); }

CUVIS_INLINE NativeInts blend(const NativeInts& mask, const NativeInts& a, const NativeInts& b) {
#if CUVIS_NATIVE_LANES == 8
  return NativeInts(_mm256_blendv_ps(__m256(b), __m256(a), __m256(mask)));
#else
  return (a & mask) | (b & ~mask);
#endif
}
CUVIS_INLINE Floats select(const Mask& m, const Floats& a, const Floats& b) {
  CUVIS_BY_PART(Floats, NativeFloats(blend(m.part[p], NativeInts(a.part[p]), NativeInts(b.part[p]))));
}
CUVIS_INLINE Ints select(const Mask& m, const Ints& a, const Ints& b) {
  CUVIS_BY_PART(Ints, blend(m.part[p], a.part[p], b.part[p]));
}
CUVIS_INLINE Doubles select(const Mask& m, const Doubles& a, const Doubles& b) {
  CUVIS_BY_DOUBLE_PART(
      NativeDoubles(blend(NativeInts(__builtin_convertvector(half_of<HalfInts>(m.part[p / 2], p & 1), NativeLongs)),
                          NativeInts(a.part[p]), NativeInts(b.part[p]))));
}
#if CUVIS_NATIVE_LANES == 8
#define CUVIS_INTRINSIC(name) _mm256_##name
#endif

#endif

CUVIS_COMPARISON(<, _CMP_LT_OQ, _MM_CMPINT_LT)
CUVIS_COMPARISON(<=, _CMP_LE_OQ, _MM_CMPINT_LE)
CUVIS_COMPARISON(>, _CMP_GT_OQ, _MM_CMPINT_NLE)
CUVIS_COMPARISON(>=, _CMP_GE_OQ, _MM_CMPINT_NLT)
CUVIS_COMPARISON(==, _CMP_EQ_OQ, _MM_CMPINT_EQ)
CUVIS_COMPARISON(!=, _CMP_NEQ_UQ, _MM_CMPINT_NE)

template <>
struct LaneTypes<Floats> {
  using Int = Ints;
  using Mask = cuvis::Mask;
  using Double = Doubles;
};

#define CUVIS_REAL_OPERATOR(op)                                                                                        \
  CUVIS_INLINE Floats operator op(const Floats& a, const Floats& b) { CUVIS_BY_PART(Floats, a.part[p] op b.part[p]); } \
  CUVIS_INLINE Doubles operator op(const Doubles& a, const Doubles& b) { CUVIS_BY_DOUBLE_PART(a.part[p] op b.part[p]); }
CUVIS_REAL_OPERATOR(+)
CUVIS_REAL_OPERATOR(-)
CUVIS_REAL_OPERATOR(*)
CUVIS_REAL_OPERATOR(/)
CUVIS_INLINE Floats operator-(const Floats& a) { CUVIS_BY_PART(Floats, -a.part[p]); }

// These wrap around, since lanes that are not in use hold anything.
#define CUVIS_INT_OPERATOR(op)                                                         \
  CUVIS_INLINE Ints operator op(const Ints& a, const Ints& b) {                        \
    CUVIS_BY_PART(Ints, NativeInts(NativeWords(a.part[p]) op NativeWords(b.part[p]))); \
  }
CUVIS_INT_OPERATOR(+)
CUVIS_INT_OPERATOR(-)
CUVIS_INT_OPERATOR(*)
CUVIS_INT_OPERATOR(&)
CUVIS_INT_OPERATOR(|)
CUVIS_INT_OPERATOR(^)
CUVIS_INLINE Ints operator<<(const Ints& a, int count) {
  CUVIS_BY_PART(Ints, NativeInts(NativeWords(a.part[p]) << count));
}
CUVIS_INLINE Ints operator>>(const Ints& a, int count) { CUVIS_BY_PART(Ints, a.part[p] >> count); }
CUVIS_INLINE Ints operator>>(const Ints& a, const Ints& count) { CUVIS_BY_PART(Ints, a.part[p] >> count.part[p]); }
CUVIS_INLINE Ints min(const Ints& a, const Ints& b) {
  CUVIS_BY_PART(Ints, a.part[p] < b.part[p] ? a.part[p] : b.part[p]);
}
CUVIS_INLINE Ints max(const Ints& a, const Ints& b) {
  CUVIS_BY_PART(Ints, a.part[p] > b.part[p] ? a.part[p] : b.part[p]);
}

CUVIS_INLINE Ints bits_of(const Floats& a) { CUVIS_BY_PART(Ints, NativeInts(a.part[p])); }
CUVIS_INLINE Floats float_from_bits(const Ints& a) { CUVIS_BY_PART(Floats, NativeFloats(a.part[p])); }
CUVIS_INLINE Floats abs(const Floats& a) { return float_from_bits(bits_of(a) & Ints(0x7FFFFFFF)); }
CUVIS_INLINE Floats to_float(const Ints& a) { CUVIS_BY_PART(Floats, __builtin_convertvector(a.part[p], NativeFloats)); }
CUVIS_INLINE Floats to_float(const Floats& a) { return a; }
CUVIS_INLINE Doubles to_double(const Floats& a) { return Doubles(a); }

#ifdef CUVIS_INTRINSIC

CUVIS_INLINE Floats min(const Floats& a, const Floats& b) {
  CUVIS_BY_PART(Floats, CUVIS_INTRINSIC(min_ps)(a.part[p], b.part[p]));
}
CUVIS_INLINE Floats max(const Floats& a, const Floats& b) {
  CUVIS_BY_PART(Floats, CUVIS_INTRINSIC(max_ps)(a.part[p], b.part[p]));
}
CUVIS_INLINE Floats floor(const Floats& a) { CUVIS_BY_PART(Floats, CUVIS_INTRINSIC(floor_ps)(a.part[p])); }
CUVIS_INLINE Floats sqrt(const Floats& a) { CUVIS_BY_PART(Floats, CUVIS_INTRINSIC(sqrt_ps)(a.part[p])); }
CUVIS_INLINE Ints round_to_int(const Floats& a) {
  CUVIS_BY_PART(Ints, NativeInts(CUVIS_INTRINSIC(cvtps_epi32)(a.part[p])));
}
CUVIS_INLINE Floats mad(const Floats& a, const Floats& b, const Floats& c) {
  CUVIS_BY_PART(Floats, CUVIS_INTRINSIC(fmadd_ps)(a.part[p], b.part[p], c.part[p]));
}
// One Newton step from an estimate.
CUVIS_INLINE Floats refine_inverse_sqrt(const Floats& a, const Floats& estimate) {
  return mad(mad(a * estimate, estimate, Floats(-1.0f)), estimate * Floats(-0.5f), estimate);
}
#if CUVIS_NATIVE_LANES == 16
CUVIS_INLINE Floats rough_inverse_sqrt(const Floats& a) { CUVIS_BY_PART(Floats, _mm512_rsqrt14_ps(a.part[p])); }
CUVIS_INLINE Floats inverse_sqrt(const Floats& a) { return refine_inverse_sqrt(a, rough_inverse_sqrt(a)); }
CUVIS_INLINE Floats to_float(const Doubles& a) {
  CUVIS_BY_PART(Floats,
                _mm512_insertf32x8(_mm512_castps256_ps512(_mm512_cvtpd_ps(a.part[0])), _mm512_cvtpd_ps(a.part[1]), 1));
}
#else
CUVIS_INLINE Floats estimate_inverse_sqrt(const Floats& a) { CUVIS_BY_PART(Floats, _mm256_rsqrt_ps(a.part[p])); }
CUVIS_INLINE Floats inverse_sqrt(const Floats& a) { return refine_inverse_sqrt(a, estimate_inverse_sqrt(a)); }
CUVIS_INLINE Floats rough_inverse_sqrt(const Floats& a) { return inverse_sqrt(a); }
CUVIS_INLINE Floats to_float(const Doubles& a) {
  CUVIS_BY_PART(Floats, _mm256_set_m128(_mm256_cvtpd_ps(a.part[2 * p + 1]), _mm256_cvtpd_ps(a.part[2 * p])));
}
#endif

#else

CUVIS_INLINE Floats min(const Floats& a, const Floats& b) {
  CUVIS_BY_PART(Floats, a.part[p] < b.part[p] ? a.part[p] : b.part[p]);
}
CUVIS_INLINE Floats max(const Floats& a, const Floats& b) {
  CUVIS_BY_PART(Floats, a.part[p] > b.part[p] ? a.part[p] : b.part[p]);
}
CUVIS_INLINE Floats mad(const Floats& a, const Floats& b, const Floats& c) { return a * b + c; }
CUVIS_INLINE Floats sqrt(const Floats& a) {
  CUVIS_BY_PART(Floats,
                NativeFloats{sqrtf(a.part[p][0]), sqrtf(a.part[p][1]), sqrtf(a.part[p][2]), sqrtf(a.part[p][3])});
}
CUVIS_INLINE Floats inverse_sqrt(const Floats& a) { return Floats(1.0f) / sqrt(a); }
CUVIS_INLINE Floats rough_inverse_sqrt(const Floats& a) { return inverse_sqrt(a); }
// From 2^23 up, floats are whole numbers; adding that and taking it away again rounds to the nearest even.
CUVIS_INLINE Floats round_to_whole(const Floats& a) {
  const Floats large(8388608.0f), shift = float_from_bits(bits_of(large) | (bits_of(a) & Ints(INT32_MIN)));
  return select(abs(a) < large, a + shift - shift, a);
}
CUVIS_INLINE Floats floor(const Floats& a) {
  const Floats whole = round_to_whole(a);
  return select(whole > a, whole - Floats(1.0f), whole);
}
CUVIS_INLINE Ints round_to_int(const Floats& a) {
  const Floats whole = round_to_whole(a);
  CUVIS_BY_PART(Ints, __builtin_convertvector(whole.part[p], NativeInts));
}
CUVIS_INLINE Floats to_float(const Doubles& a) {
  CUVIS_BY_PART(Floats, NativeFloats{float(a.part[2 * p][0]), float(a.part[2 * p][1]), float(a.part[2 * p + 1][0]),
                                     float(a.part[2 * p + 1][1])});
}

#endif

constexpr unsigned kAllLanes = 0xFFFF;

CUVIS_INLINE bool all(const Mask& mask) { return bits_of(mask) == kAllLanes; }
CUVIS_INLINE int count(const Mask& mask) { return __builtin_popcount(bits_of(mask)); }

CUVIS_INLINE Ints lane_numbers() {
  static constexpr int kNumbers[kLanes] = {0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15};
  return Ints::load(kNumbers);
}

template <class Scalar, class Native>
CUVIS_INLINE Scalar first(const Mask& mask, const LanesOf<Scalar, Native>& values) {
  Scalar lanes[kLanes];
  values.store(lanes);
  return lanes[__builtin_ctz(bits_of(mask))];
}

// For lanes without NaN.
CUVIS_INLINE float greatest(const Floats& a) {
#if CUVIS_NATIVE_LANES == 16
  return _mm512_reduce_max_ps(a.part[0]);
#elif CUVIS_NATIVE_LANES == 8
  const __m256 eight = _mm256_max_ps(a.part[0], a.part[1]);
  const __m128 four = _mm_max_ps(_mm256_castps256_ps128(eight), _mm256_extractf128_ps(eight, 1));
  const __m128 two = _mm_max_ps(four, _mm_movehl_ps(four, four));
  return _mm_cvtss_f32(_mm_max_ss(two, _mm_movehdup_ps(two)));
#else
  NativeFloats four = a.part[0];
  for (int p = 1; p < kParts; ++p) four = a.part[p] > four ? a.part[p] : four;
  return max(max(four[0], four[1]), max(four[2], four[3]));
#endif
}

CUVIS_INLINE float sum_of(const Mask& mask, const Floats& a) {
  const Floats kept = select(mask, a, Floats(0.0f));
#if CUVIS_NATIVE_LANES == 16
  return _mm512_reduce_add_ps(kept.part[0]);
#else
  NativeFloats parts{};
  CUVIS_EACH_PART(parts += kept.part[p]);
  float sum = 0.0f;
  for (int k = 0; k < kNativeLanes; ++k) sum += parts[k];
  return sum;
#endif
}

// Calls visit(lane) for each set bit, from the lowest.
template <class Visit>
CUVIS_INLINE void for_each_lane(unsigned bits, Visit visit) {
  for (; bits; bits &= bits - 1) visit(__builtin_ctz(bits));
}

}  // namespace cuvis
