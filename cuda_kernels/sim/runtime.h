// What simulated kernels call. The runtime runs one block at a time, and that block's threads as fibers.
#pragma once

#define SIM_EXPORT __attribute__((visibility("default")))

namespace sim {

using Word = unsigned long long;

constexpr int kWarpLanes = 32;
constexpr int kMaxThreads = 1024;
constexpr unsigned char kPoison = 0xFB;  // as a float -2.6e36, as an index far out of range

struct Index {
  unsigned x, y, z;
};

struct Place {
  Index thread, block, block_size, grid_size;
};

// Where in the source a barrier or warp operation stands. All threads that meet must come from one place.
struct Site {
  const char* file;
  int line;
};

enum class WarpOp { kSync, kBallot, kShuffle, kMatch };

struct Kernel {
  void (*call)(void** arguments);
  const char* name;
  const unsigned* argument_sizes;  // ends with 0
  char* shared_begin;              // the shared memory of every kernel in the file
  char* shared_end;
};

SIM_EXPORT extern Place place;

// Waits for the whole block, and returns how many threads voted.
SIM_EXPORT int barrier(bool vote, Site site);
SIM_EXPORT Word warp_op(WarpOp op, unsigned mask, Word value, int source_lane, Site site);
// Checked builds only: counts an atomic operation, and may let other threads run first.
SIM_EXPORT void before_atomic(void* address, unsigned size);

}  // namespace sim
