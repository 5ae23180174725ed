// Moves lanes to and from scattered memory.
#pragma once

#include "simd.h"

namespace cuvis {

CUVIS_INLINE Ints gather(const int* values, const Ints& index) {
#if CUVIS_NATIVE_LANES == 16
  CUVIS_BY_PART(Ints, NativeInts(_mm512_i32gather_epi32(__m512i(index.part[p]), values, 4)));
#elif CUVIS_NATIVE_LANES == 8
  CUVIS_BY_PART(Ints, NativeInts(_mm256_i32gather_epi32(values, __m256i(index.part[p]), 4)));
#else
  const auto at = [&](int p, int lane) {
    int value;
    std::memcpy(&value, values + index.part[p][lane], sizeof value);
    return value;
  };
  CUVIS_BY_PART(Ints, NativeInts{at(p, 0), at(p, 1), at(p, 2), at(p, 3)});
#endif
}

CUVIS_INLINE Floats gather(const float* values, const Ints& index) {
  return float_from_bits(gather(reinterpret_cast<const int*>(values), index));
}

// Lane k gets values[index[k]].
CUVIS_INLINE Floats pick(const Floats& values, const Ints& index) {
#if CUVIS_NATIVE_LANES == 16
  CUVIS_BY_PART(Floats, _mm512_permutexvar_ps(__m512i(index.part[p]), values.part[0]));
#elif CUVIS_NATIVE_LANES == 8
  const auto from = [&](int half, int p) {
    return _mm256_permutevar8x32_ps(values.part[half], __m256i(index.part[p]));
  };
  CUVIS_BY_PART(Floats, _mm256_blendv_ps(from(0, p), from(1, p), __m256(index.part[p] << 28)));
#else
  return gather(reinterpret_cast<const float*>(values.part), index);
#endif
}

CUVIS_INLINE Ints pick(const Ints& values, const Ints& index) { return bits_of(pick(float_from_bits(values), index)); }

// On AVX2, picking among 8 lanes takes one shuffle in place of three, and among 4 a quicker one.
constexpr bool kFewPickQuicker = kNativeLanes == 8;

// `pick`, for indices among that many lanes from `first` on.
template <int Among>
CUVIS_INLINE Floats pick_among(const Floats& values, const Ints& index, [[maybe_unused]] int first) {
#if CUVIS_NATIVE_LANES == 8
  const float* few = reinterpret_cast<const float*>(values.part) + first;
  const Ints within = index - Ints(first);
  if (Among == 4) {
    const __m128 four = _mm_loadu_ps(few);
    CUVIS_BY_PART(Floats, _mm256_permutevar_ps(_mm256_set_m128(four, four), __m256i(within.part[p])));
  } else if (Among == 8) {
    CUVIS_BY_PART(Floats, _mm256_permutevar8x32_ps(_mm256_loadu_ps(few), __m256i(within.part[p])));
  }
#endif
  return pick(values, index);
}

CUVIS_INLINE Ints look_up_16(const int* table, const Ints& index) { return pick(Ints::load(table), index); }

CUVIS_INLINE Floats look_up_256(const float* table, const Ints& index) {
#if CUVIS_NATIVE_LANES == 16
  const __m512i at = __m512i(index.part[0]);
  const auto of_32 = [&](int first) {
    return _mm512_permutex2var_ps(_mm512_loadu_ps(table + first), at, _mm512_loadu_ps(table + first + 16));
  };
  const auto by_bit = [&](int bit, __m512 low, __m512 high) {
    return _mm512_mask_blend_ps(_mm512_test_epi32_mask(at, _mm512_set1_epi32(bit)), low, high);
  };
  const auto of_64 = [&](int first) { return by_bit(32, of_32(first), of_32(first + 32)); };
  CUVIS_BY_PART(Floats, by_bit(128, by_bit(64, of_64(0), of_64(64)), by_bit(64, of_64(128), of_64(192))));
#else
  return gather(table, index);
#endif
}

#ifdef CUVIS_INTRINSIC
// four(lane), four(lane + 4) and so on, side by side.
template <class Four>
CUVIS_INLINE NativeFloats join_fours(int lane, Four four) {
#if CUVIS_NATIVE_LANES == 16
  const __m512 two = _mm512_insertf32x4(_mm512_castps128_ps512(four(lane)), four(lane + 4), 1);
  return _mm512_insertf32x4(_mm512_insertf32x4(two, four(lane + 8), 2), four(lane + 12), 3);
#else
  return _mm256_set_m128(four(lane + 4), four(lane));
#endif
}
#endif

// Lanes 4 k to 4 k + 3 from row(k).
template <class Row>
CUVIS_INLINE Floats load_fours(Row row) {
#ifdef CUVIS_INTRINSIC
  CUVIS_BY_PART(Floats, join_fours(p * kNativeLanes, [&](int lane) { return _mm_loadu_ps(row(lane / 4)); }));
#else
  Floats result;
  for (int p = 0; p < kParts; ++p) std::memcpy(result.part + p, row(p), sizeof result.part[p]);
  return result;
#endif
}

// columns[k] gets value k of row(lane), for four values. Loads and shuffles beat four gathers several times over.
template <class Row>
CUVIS_INLINE void transpose_four(Row row, Floats* columns) {
  CUVIS_UNROLL
  for (int p = 0; p < kParts; ++p) {
    NativeFloats rows[4];
    CUVIS_UNROLL
    for (int k = 0; k < 4; ++k) {
      const int lane = p * kNativeLanes + k;
#ifdef CUVIS_INTRINSIC
      rows[k] = join_fours(lane, [&](int each) { return _mm_loadu_ps(row(each)); });
#else
      std::memcpy(&rows[k], row(lane), sizeof rows[k]);
#endif
    }
#ifdef CUVIS_INTRINSIC
    const NativeFloats xy01 = CUVIS_INTRINSIC(unpacklo_ps)(rows[0], rows[1]);
    const NativeFloats zw01 = CUVIS_INTRINSIC(unpackhi_ps)(rows[0], rows[1]);
    const NativeFloats xy23 = CUVIS_INTRINSIC(unpacklo_ps)(rows[2], rows[3]);
    const NativeFloats zw23 = CUVIS_INTRINSIC(unpackhi_ps)(rows[2], rows[3]);
    columns[0].part[p] = CUVIS_INTRINSIC(shuffle_ps)(xy01, xy23, 0x44);
    columns[1].part[p] = CUVIS_INTRINSIC(shuffle_ps)(xy01, xy23, 0xEE);
    columns[2].part[p] = CUVIS_INTRINSIC(shuffle_ps)(zw01, zw23, 0x44);
    columns[3].part[p] = CUVIS_INTRINSIC(shuffle_ps)(zw01, zw23, 0xEE);
#else
    CUVIS_UNROLL
    for (int k = 0; k < 4; ++k) columns[k].part[p] = NativeFloats{rows[0][k], rows[1][k], rows[2][k], rows[3][k]};
#endif
  }
}

template <int Count, class Row>
CUVIS_INLINE void transpose(Row row, Floats (&columns)[Count]) {
  CUVIS_UNROLL
  for (int k = 0; k < Count; k += 4) transpose_four([&](int lane) { return row(lane) + k; }, columns + k);
}

// Lanes that are read one by one. The barrier keeps the compiler from extracting each from a register, which costs
// two shuffles where a load costs none.
struct Spilled {
  alignas(64) int lane[kLanes];
  CUVIS_INLINE explicit Spilled(const Ints& values) {
    values.store(lane);
    asm("" : "+m"(lane));
  }
};

CUVIS_INLINE void gather_pair(const int* values, const Ints (&index)[2], Ints (&pair)[2]) {
#ifdef CUVIS_INTRINSIC
  if (all(index[1] == index[0] + Ints(1))) {
    const auto two = [&](int lane) {
      const auto at = [&](int k) { return reinterpret_cast<const __m128i*>(values + index[0][k]); };
      return _mm_castsi128_ps(_mm_unpacklo_epi64(_mm_loadl_epi64(at(lane)), _mm_loadl_epi64(at(lane + 1))));
    };
    CUVIS_UNROLL
    for (int p = 0; p < kParts; ++p) {
      const NativeFloats even = join_fours(p * kNativeLanes, two), odd = join_fours(p * kNativeLanes + 2, two);
      pair[0].part[p] = NativeInts(CUVIS_INTRINSIC(shuffle_ps)(even, odd, 0x88));
      pair[1].part[p] = NativeInts(CUVIS_INTRINSIC(shuffle_ps)(even, odd, 0xDD));
    }
    return;
  }
#endif
  pair[0] = gather(values, index[0]), pair[1] = gather(values, index[1]);
}

template <int Stride, int Count>
CUVIS_INLINE void load_row(const float* rows, const Ints& row, Floats (&values)[Count]) {
  const Spilled start(row * Ints(Stride));
  transpose([&](int lane) { return rows + static_cast<unsigned>(start.lane[lane]); }, values);
}

template <int Stride, int Count>
CUVIS_INLINE void load_corners(const float* rows, const int* triangles, const Ints& triangle,
                               Floats (&values)[3][Count]) {
  const Spilled start(triangle + triangle + triangle);
  const auto row = [&](int lane, int corner) {
    return rows + static_cast<size_t>(static_cast<unsigned>(triangles[start.lane[lane] + size_t(corner)])) * Stride;
  };
  if (all(triangle == Ints(triangle.part[0][0]))) {
    CUVIS_UNROLL
    for (int k = 0; k < 3; ++k) {
      CUVIS_UNROLL
      for (int n = 0; n < Count; ++n) values[k][n] = Floats(row(0, k)[n]);
    }
    return;
  }
  CUVIS_UNROLL
  for (int k = 0; k < 3; ++k) transpose([&](int lane) { return row(lane, k); }, values[k]);
}

#if CUVIS_NATIVE_LANES == 8
// For each mask of eight lanes, a byte a lane: where compressing takes it from, and where expanding does.
struct Permutations {
  uint64_t compress[256] = {}, expand[256] = {};
  constexpr Permutations() {
    for (int bits = 0; bits < 256; ++bits) {
      for (uint64_t lane = 0, packed = 0; lane < 8; ++lane) {
        if (!(bits >> lane & 1)) continue;
        compress[bits] |= lane << 8 * packed, expand[bits] |= packed << 8 * lane;
        ++packed;
      }
    }
  }
};
inline constexpr Permutations kPermutations;

CUVIS_INLINE __m256 permute(__m256 values, const uint64_t& order) {
  return _mm256_permutevar8x32_ps(values, _mm256_cvtepu8_epi32(_mm_cvtsi64_si128(static_cast<long long>(order))));
}
#endif

// Stores the mask's lanes side by side. It may write up to kLanes values.
template <class Scalar, class Native>
CUVIS_INLINE void compress(const Mask& mask, const LanesOf<Scalar, Native>& values, Scalar* target) {
#if CUVIS_NATIVE_LANES == 16
  _mm512_storeu_ps(target, _mm512_maskz_compress_ps(mask.k, __m512(values.part[0])));
#elif CUVIS_NATIVE_LANES == 8
  CUVIS_UNROLL
  for (int p = 0; p < kParts; ++p) {
    const unsigned bits = bits_of(mask.part[p]);
    _mm256_storeu_ps(reinterpret_cast<float*>(target), permute(__m256(values.part[p]), kPermutations.compress[bits]));
    target += __builtin_popcount(bits);
  }
#else
  for_each_lane(bits_of(mask), [&](int lane) { *target++ = values[lane]; });
#endif
}

// The reverse, with zero in the other lanes. It may read up to kLanes values.
CUVIS_INLINE Floats expand(const Mask& mask, const float* source) {
#if CUVIS_NATIVE_LANES == 16
  CUVIS_BY_PART(Floats, _mm512_maskz_expand_ps(mask.k, _mm512_loadu_ps(source)));
#elif CUVIS_NATIVE_LANES == 8
  Floats result;
  CUVIS_UNROLL
  for (int p = 0; p < kParts; ++p) {
    const unsigned bits = bits_of(mask.part[p]);
    result.part[p] = _mm256_and_ps(permute(_mm256_loadu_ps(source), kPermutations.expand[bits]), __m256(mask.part[p]));
    source += __builtin_popcount(bits);
  }
  return result;
#else
  float lanes[kLanes] = {};
  for_each_lane(bits_of(mask), [&](int lane) { lanes[lane] = *source++; });
  return Floats::load(lanes);
#endif
}

}  // namespace cuvis
