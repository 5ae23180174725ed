// Between the scheduler (runtime.cpp) and the checks on memory and the counters (checks.cpp).
#pragma once

#include "runtime.h"

namespace sim {

struct Counts {
  Word global_atomics, bytes_read, bytes_written;
  Word lane_steps;      // basic blocks run, summed over threads
  Word warp_steps;      // basic blocks that warps must issue to run those
  Word longest_thread;  // the most basic blocks that one thread ran
};

// Ends the launch, with a message that names the kernel and the thread.
[[noreturn]] __attribute__((format(printf, 1, 2))) void fault(const char* format, ...);
// Whether the address is on the running thread's stack, or in the launch's arguments.
bool is_thread_local(const void* address);
void maybe_let_others_run();

namespace checks {

#ifdef SIM_CHECKED
void begin_launch(const Kernel& kernel, Counts* counts);
void begin_block();
void after_barrier();
void after_warp_op(int warp, WarpOp op, unsigned mask);
void end_block();
#else
inline void begin_launch(const Kernel&, Counts*) {}
inline void begin_block() {}
inline void after_barrier() {}
inline void after_warp_op(int, WarpOp, unsigned) {}
inline void end_block() {}
#endif

}  // namespace checks

// Launches and changes to the list of allocations take turns, as they do on one CUDA stream.
struct Turn {
  Turn();
  ~Turn();
};

}  // namespace sim
