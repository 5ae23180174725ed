// Work that the lanes of a warp do together. Every lane must call these.
#pragma once

#include "../shared/lanes.h"
#include "records.h"

namespace cuvis {

constexpr unsigned kAllLanes = 0xFFFFFFFFu;
constexpr int kBlockWarps = kBlockThreads / kWarpLanes;

CUVIS_INLINE int lane_index() { return threadIdx.x % kWarpLanes; }
CUVIS_INLINE int warp_index() { return threadIdx.x / kWarpLanes; }
CUVIS_INLINE int lanes_before(unsigned lanes) { return __popc(lanes & ((1u << lane_index()) - 1)); }

// Kernels that empty a queue run a grid of fixed size, and stride over however many entries the queue has.
CUVIS_INLINE unsigned grid_thread() { return blockIdx.x * blockDim.x + threadIdx.x; }
CUVIS_INLINE unsigned grid_threads() { return gridDim.x * blockDim.x; }
CUVIS_INLINE unsigned grid_warp() { return grid_thread() / kWarpLanes; }
CUVIS_INLINE unsigned grid_warps() { return grid_threads() / kWarpLanes; }

CUVIS_INLINE unsigned lesser(unsigned a, unsigned b) { return a < b ? a : b; }
CUVIS_INLINE unsigned greater(unsigned a, unsigned b) { return a > b ? a : b; }

// The greatest value among the lanes whose indices differ only in the bits from `low` up to, but not with, `high`.
CUVIS_INLINE unsigned greatest_across(unsigned value, int low, int high) {
  for (int flip = low; flip < high; flip *= 2) value = greater(value, __shfl_xor_sync(kAllLanes, value, flip));
  return value;
}

// A place for each lane in the queue whose counter it names, for one atomic operation on each counter. `queue` tells
// the counters apart; a lane with a null counter appends nothing.
CUVIS_INLINE unsigned reserve(unsigned queue, unsigned* counter) {
  const unsigned peers = __match_any_sync(kAllLanes, queue);
  if (!counter) return 0;
  const int leader = __ffs(peers) - 1;
  unsigned start = 0;
  if (lane_index() == leader) start = atomicAdd(counter, static_cast<unsigned>(__popc(peers)));
  return __shfl_sync(peers, start, leader) + lanes_before(peers);
}

// Whether a reserved place is inside its queue. If not, the host draws the pass again in more slices.
CUVIS_INLINE bool fits(const Pass& pass, unsigned place, unsigned capacity) {
  if (place >= capacity) pass.status->overflowed = 1;
  return place < capacity;
}

// Only when stats are wanted.
CUVIS_INLINE void add_to_tally(const Pass& pass, int entry, unsigned count) {
  Count total = count;
  for (int flip = 1; flip < kWarpLanes; flip *= 2) total += __shfl_xor_sync(kAllLanes, total, flip);
  if (lane_index() == 0 && total) atomicAdd(pass.tally + entry, total);
}

// What one thread has done.
struct Tally {
  unsigned samples_tested = 0, samples_hit = 0, tiles_culled = 0;

  CUVIS_INLINE void report(const Pass& pass) const {
    if (!pass.tally) return;
    add_to_tally(pass, kSamplesTested, samples_tested);
    add_to_tally(pass, kSamplesHit, samples_hit);
    add_to_tally(pass, kTilesCulled, tiles_culled);
  }
};

}  // namespace cuvis
