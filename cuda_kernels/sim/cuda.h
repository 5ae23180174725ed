// The part of the CUDA language that the kernels use, for a host compiler. Included before each .cu file.
#pragma once

#include <math.h>

#include "runtime.h"

#define __device__
#define __global__
#define __grid_constant__
#define __launch_bounds__(...)
// In a section of its own, so that the runtime can poison it before each block. Compilers drop the section inside
// templates and inline functions, so shared memory must be declared in the kernel itself.
#define __shared__ static __attribute__((section("sim_shared")))

#define threadIdx (static_cast<const sim::Index&>(sim::place.thread))
#define blockIdx (static_cast<const sim::Index&>(sim::place.block))
#define blockDim (static_cast<const sim::Index&>(sim::place.block_size))
#define gridDim (static_cast<const sim::Index&>(sim::place.grid_size))

#define SIM_SITE const char *file = __builtin_FILE(), int line = __builtin_LINE()

#ifdef SIM_CHECKED
#define SIM_ATOMIC __attribute__((noinline, no_sanitize("thread"))) inline
#else
#define SIM_ATOMIC inline
#endif

namespace sim {

template <class To, class From>
inline To bits_as(From value) {
  To result{};
  __builtin_memcpy(&result, &value, sizeof(To) < sizeof(From) ? sizeof(To) : sizeof(From));
  return result;
}

inline int lane() { return static_cast<int>(place.thread.x % kWarpLanes); }

template <class T>
inline T shuffle(unsigned mask, T value, int source_lane, Site site) {
  static_assert(sizeof(T) == 4 || sizeof(T) == 8, "shuffles move 32 or 64 bits");
  return bits_as<T>(warp_op(WarpOp::kShuffle, mask, bits_as<Word>(value), source_lane, site));
}

enum class Change { kAdd, kMin, kMax, kOr };

template <Change change, class T>
SIM_ATOMIC T atomic(T* address, T value) {
#ifdef SIM_CHECKED
  before_atomic(address, sizeof(T));
#endif
  const T old = *address;
  if constexpr (change == Change::kAdd) __builtin_add_overflow(old, value, address);
  if constexpr (change == Change::kMin) *address = value < old ? value : old;
  if constexpr (change == Change::kMax) *address = value > old ? value : old;
  if constexpr (change == Change::kOr) *address = old | value;
  return old;
}

template <int... kIndex>
struct Indices {};
template <int kCount, int... kIndex>
struct IndicesBelow : IndicesBelow<kCount - 1, kCount - 1, kIndex...> {};
template <int... kIndex>
struct IndicesBelow<0, kIndex...> : Indices<kIndex...> {};

// Unpacks the driver's array of pointers to arguments into a call.
template <auto kernel>
struct Entry;
template <class... Argument, void (*kernel)(Argument...)>
struct Entry<kernel> {
  static constexpr unsigned kSizes[] = {sizeof(Argument)..., 0};
  template <int... kIndex>
  static void unpack(void** arguments, Indices<kIndex...>) {
    kernel(*static_cast<Argument*>(arguments[kIndex])...);
  }
  static void call(void** arguments) { unpack(arguments, IndicesBelow<sizeof...(Argument)>{}); }
};

}  // namespace sim

extern "C" __attribute__((weak, visibility("hidden"))) char __start_sim_shared[], __stop_sim_shared[];

#define SIM_KERNEL(name)                                        \
  extern "C" SIM_EXPORT const sim::Kernel sim_kernel_##name = { \
      sim::Entry<name>::call, #name, sim::Entry<name>::kSizes, __start_sim_shared, __stop_sim_shared};

struct alignas(16) float4 {
  float x, y, z, w;
};

inline void __syncthreads(SIM_SITE) { sim::barrier(false, {file, line}); }
inline int __syncthreads_count(int vote, SIM_SITE) { return sim::barrier(vote, {file, line}); }
inline void __syncwarp(unsigned mask = ~0u, SIM_SITE) { sim::warp_op(sim::WarpOp::kSync, mask, 0, 0, {file, line}); }

inline unsigned __ballot_sync(unsigned mask, int vote, SIM_SITE) {
  return static_cast<unsigned>(sim::warp_op(sim::WarpOp::kBallot, mask, vote != 0, 0, {file, line}));
}
inline int __any_sync(unsigned mask, int vote, SIM_SITE) { return __ballot_sync(mask, vote, file, line) != 0; }
inline unsigned __match_any_sync(unsigned mask, unsigned value, SIM_SITE) {
  return static_cast<unsigned>(sim::warp_op(sim::WarpOp::kMatch, mask, value, 0, {file, line}));
}

template <class T>
inline T __shfl_sync(unsigned mask, T value, int source_lane, SIM_SITE) {
  return sim::shuffle(mask, value, source_lane & (sim::kWarpLanes - 1), {file, line});
}
template <class T>
inline T __shfl_xor_sync(unsigned mask, T value, int flip, SIM_SITE) {
  return sim::shuffle(mask, value, sim::lane() ^ flip, {file, line});
}
template <class T>
inline T __shfl_up_sync(unsigned mask, T value, int distance, SIM_SITE) {
  return sim::shuffle(mask, value, sim::lane() >= distance ? sim::lane() - distance : sim::lane(), {file, line});
}

#define SIM_INTEGER_FUNCTIONS(T)                                                                     \
  inline T atomicAdd(T* address, T value) { return sim::atomic<sim::Change::kAdd>(address, value); } \
  inline T atomicMin(T* address, T value) { return sim::atomic<sim::Change::kMin>(address, value); } \
  inline T atomicMax(T* address, T value) { return sim::atomic<sim::Change::kMax>(address, value); } \
  inline T atomicOr(T* address, T value) { return sim::atomic<sim::Change::kOr>(address, value); }
SIM_INTEGER_FUNCTIONS(int)
SIM_INTEGER_FUNCTIONS(unsigned)
SIM_INTEGER_FUNCTIONS(unsigned long long)

inline int __popc(unsigned bits) { return __builtin_popcount(bits); }
inline int __ffs(unsigned bits) { return __builtin_ffs(static_cast<int>(bits)); }
