// Runs a launch: blocks one after another in a shuffled order, and a block's threads on fibers.
//
// A thread keeps running until it has to wait, and a fiber whose thread ends takes the next one, so a kernel without
// barriers switches no stacks. Threads that a warp operation wakes go first: a warp runs as far ahead of the others as
// it legally can, which is the order most likely to expose a missing barrier.
#include "runtime.h"

#include <pthread.h>

#include <cstdarg>
#include <cstdio>
#include <cstring>
#include <ctime>

#include "checks.h"
#include "fiber.h"

namespace sim {

Place place;

namespace {

constexpr double kTurnSeconds = 0.05;
constexpr int kMessageBytes = 512;
constexpr int kMaxArguments = 32;
constexpr int kArgumentBytes = 4096;

struct Thread {
  Fiber* fiber;  // null until the thread starts
  Word value;    // what it brings to a warp operation, and then what it takes away
  Site site;
  unsigned mask;
  WarpOp op;
  int source_lane;
};

// A double-ended queue of the threads that can run.
struct ReadyThreads {
  unsigned short slots[kMaxThreads];
  unsigned front, back;
  bool empty() const { return front == back; }
  int next() const { return slots[front % kMaxThreads]; }
  int pop() { return slots[front++ % kMaxThreads]; }
  void push_front(int thread) { slots[--front % kMaxThreads] = static_cast<unsigned short>(thread); }
  void push_back(int thread) { slots[back++ % kMaxThreads] = static_cast<unsigned short>(thread); }
};

struct Launch {
  const Kernel* kernel;
  void* arguments[kMaxArguments];
  alignas(16) char argument_bytes[kArgumentBytes + 16 * kMaxArguments];
  Word random;
  char* message;
  bool failed;
} launch;

struct Block {
  Thread threads[kMaxThreads];
  unsigned waiting_lanes[kMaxThreads / kWarpLanes];  // for each warp, those in an unfinished warp operation
  ReadyThreads ready;
  int size, unfinished;
  int at_barrier, votes, barrier_result;
  Site barrier_site;
} block;

Fiber host, fibers[kMaxThreads];
Fiber* idle_fibers[kMaxThreads];
int idle_count, started_count;
Fiber* running;

pthread_mutex_t turn_mutex = PTHREAD_MUTEX_INITIALIZER;
void take_turn() { pthread_mutex_lock(&turn_mutex); }
void end_turn() { pthread_mutex_unlock(&turn_mutex); }
// fork() waits for a launch on another thread to end, so the child never inherits a held lock.
__attribute__((constructor)) void prepare_for_fork() { pthread_atfork(take_turn, end_turn, end_turn); }

unsigned next_random() {
  Word bits = launch.random += 0x9E3779B97F4A7C15ull;  // the first round of SplitMix64
  bits = (bits ^ bits >> 30) * 0xBF58476D1CE4E5B9ull;
  return static_cast<unsigned>(bits >> 32);
}

// Visits 0 to count - 1 from a random start, with a random stride that shares no factor with the count.
class Shuffle {
 public:
  explicit Shuffle(Word count) : count_(count), at_(next_random() % count), stride_(next_random() % count) {
    while (common_factor(stride_, count) != 1) stride_ = (stride_ + 1) % count;
  }
  Word next() { return at_ = at_ + stride_ < count_ ? at_ + stride_ : at_ + stride_ - count_; }

 private:
  static Word common_factor(Word a, Word b) { return b ? common_factor(b, a % b) : a; }
  Word count_, at_, stride_;
};

void wake_lanes(int warp, unsigned lanes) {
  const unsigned random = next_random(), stride = random >> 5 | 1;
  for (unsigned i = 0, lane = random; i < kWarpLanes; ++i, lane += stride) {
    if (lanes >> (lane % kWarpLanes) & 1) block.ready.push_front(warp * kWarpLanes + lane % kWarpLanes);
  }
}

void wake_block() {
  const int warps = (block.size + kWarpLanes - 1) / kWarpLanes;
  Shuffle order(warps);
  for (int i = 0; i < warps; ++i) {
    const int warp = static_cast<int>(order.next()), lanes = block.size - warp * kWarpLanes;
    wake_lanes(warp, lanes >= kWarpLanes ? ~0u : (1u << lanes) - 1);
  }
}

inline void switch_to(Fiber* next) {
  Fiber* const previous = running;
  running = next;
  if (previous != next) previous->switch_to(*next);
}

const char* file_name(Site site) {
  const char* slash = strrchr(site.file, '/');
  return slash ? slash + 1 : site.file;
}

bool same_site(Site a, Site b) { return a.line == b.line && (a.file == b.file || !strcmp(a.file, b.file)); }

[[noreturn]] void report_deadlock() {
  for (int thread = 0; thread < block.size; ++thread) {
    const unsigned waiting = block.waiting_lanes[thread / kWarpLanes];
    if (!(waiting >> (thread % kWarpLanes) & 1)) continue;
    const Thread& stuck = block.threads[thread];
    place.thread.x = thread;
    fault("wrong warp mask at %s:%d: it is %08x, but lanes %08x never arrive", file_name(stuck.site), stuck.site.line,
          stuck.mask, stuck.mask & ~waiting);
  }
  fault("divergent barrier at %s:%d: only %d of %d threads reach it", file_name(block.barrier_site),
        block.barrier_site.line, block.at_barrier, block.size);
}

void run_threads();

Fiber* spare_fiber() {
  if (idle_count) return idle_fibers[--idle_count];
  Fiber* fiber = &fibers[started_count];
  if (!fiber->restart(run_threads, started_count)) fault("no memory for a thread's stack");
  ++started_count;
  return fiber;
}

// Leaves the running thread where it is, until something puts it in the ready queue and its turn comes.
inline void run_next() {
  if (block.ready.empty()) report_deadlock();
  const int thread = block.ready.pop();
  place.thread.x = thread;
  Fiber*& fiber = block.threads[thread].fiber;
  if (!fiber) fiber = spare_fiber();
  switch_to(fiber);
}

// The life of a fiber. It is entered, and woken from idleness, with a new thread in `place`.
void run_threads() {
  running->arrived();
  for (;;) {
    launch.kernel->call(launch.arguments);
    --block.unfinished;
    if (!block.ready.empty() && !block.threads[block.ready.next()].fiber) {
      place.thread.x = block.ready.pop();
      block.threads[place.thread.x].fiber = running;
      continue;
    }
    idle_fibers[idle_count++] = running;
    if (block.unfinished) {
      run_next();
    } else {
      switch_to(&host);
    }
  }
}

void finish_warp_op(int warp, const Thread& last) {
  Thread* const lanes = &block.threads[warp * kWarpLanes];
  const unsigned mask = last.mask;
  Word values[kWarpLanes];
  unsigned ballot = 0;
  for (unsigned rest = mask; rest; rest &= rest - 1) {
    const int lane = __builtin_ctz(rest);
    const Thread& other = lanes[lane];
    if (other.mask != mask || other.op != last.op || !same_site(other.site, last.site)) {
      fault("wrong warp mask at %s:%d: it is %08x, but lane %d waits at %s:%d with %08x", file_name(last.site),
            last.site.line, mask, lane, file_name(other.site), other.site.line, other.mask);
    }
    values[lane] = other.value;
    ballot |= static_cast<unsigned>(other.value & 1) << lane;
  }
  for (unsigned rest = mask; rest; rest &= rest - 1) {
    Thread& thread = lanes[__builtin_ctz(rest)];
    if (last.op == WarpOp::kShuffle) {
      thread.value = values[thread.source_lane];
    } else if (last.op == WarpOp::kMatch) {
      unsigned equal = 0;
      for (int lane = 0; lane < kWarpLanes; ++lane) {
        if (mask >> lane & 1 && values[lane] == thread.value) equal |= 1u << lane;
      }
      thread.value = equal;
    } else {
      thread.value = ballot;
    }
  }
  block.waiting_lanes[warp] &= ~mask;
  checks::after_warp_op(warp, last.op, mask);
  wake_lanes(warp, mask);
}

// A plain loop, because under AddressSanitizer the section also holds the red zones between variables.
__attribute__((no_sanitize("address"))) void poison_shared_memory() {
#ifdef SIM_SANITIZED
  for (volatile char* at = launch.kernel->shared_begin; at != launch.kernel->shared_end; ++at) *at = kPoison;
#else
  const Kernel& kernel = *launch.kernel;
  if (kernel.shared_begin) memset(kernel.shared_begin, kPoison, kernel.shared_end - kernel.shared_begin);
#endif
}

void run_block() {
  poison_shared_memory();
  for (int thread = 0; thread < block.size; ++thread) block.threads[thread].fiber = nullptr;
  block.unfinished = block.size;
  checks::begin_block();
  wake_block();
  run_next();
  checks::end_block();
}

double coarse_seconds() {
  timespec now;
  clock_gettime(CLOCK_MONOTONIC_COARSE, &now);
  return static_cast<double>(now.tv_sec) + 1e-9 * static_cast<double>(now.tv_nsec);
}

void copy_arguments(void** arguments) {
  char* at = launch.argument_bytes;
  for (int i = 0; const unsigned size = launch.kernel->argument_sizes[i]; ++i) {
    launch.arguments[i] = memcpy(at, arguments[i], size);
    at += (size + 15) / 16 * 16;
  }
}

}  // namespace

Turn::Turn() { take_turn(); }
Turn::~Turn() { end_turn(); }

void fault(const char* format, ...) {
  const int used = snprintf(launch.message, kMessageBytes, "%.100s, block (%u, %u), thread %u: ", launch.kernel->name,
                            place.block.x, place.block.y, place.thread.x);
  va_list values;
  va_start(values, format);
  vsnprintf(launch.message + used, kMessageBytes - used, format, values);
  va_end(values);
  launch.failed = true;
  for (;;) switch_to(&host);
}

bool is_thread_local(const void* address) {
  const auto within = [address](const auto& object) {
    return reinterpret_cast<size_t>(address) - reinterpret_cast<size_t>(&object) < sizeof(object);
  };
  return running->holds(address) || within(launch) || within(place);
}

void maybe_let_others_run() {
  if (block.ready.empty() || next_random() % 4) return;
  block.ready.push_back(place.thread.x);
  run_next();
}

int barrier(bool vote, Site site) {
  if (block.at_barrier++ == 0) block.barrier_site = site;
  if (!same_site(site, block.barrier_site)) {
    fault("divergent barrier at %s:%d: other threads wait at %s:%d", file_name(site), site.line,
          file_name(block.barrier_site), block.barrier_site.line);
  }
  block.votes += vote;
  if (block.at_barrier == block.size) {
    block.barrier_result = block.votes;
    block.at_barrier = block.votes = 0;
    checks::after_barrier();
    wake_block();
  }
  run_next();
  return block.barrier_result;
}

Word warp_op(WarpOp op, unsigned mask, Word value, int source_lane, Site site) {
  const int warp = place.thread.x / kWarpLanes, lane = place.thread.x % kWarpLanes;
  const int left_out = !(mask >> lane & 1)                                    ? lane
                       : op == WarpOp::kShuffle && !(mask >> source_lane & 1) ? source_lane
                                                                              : -1;
  if (left_out >= 0) fault("wrong warp mask at %s:%d: %08x lacks lane %d", file_name(site), site.line, mask, left_out);
  Thread& self = block.threads[place.thread.x];
  self = {self.fiber, value, site, mask, op, source_lane};
  if (((block.waiting_lanes[warp] |= 1u << lane) & mask) == mask) finish_warp_op(warp, self);
  run_next();
  return self.value;
}

// Goes on with a launch after its first `done` blocks, and returns how many are done then. It stops after a short
// while, so that Python sees Ctrl-C and other threads get a turn. On a fault it returns 0, and fills `message`.
extern "C" SIM_EXPORT Word sim_launch(const Kernel* kernel, unsigned grid_x, unsigned grid_y, unsigned threads,
                                      void** arguments, Word seed, Word done, Counts* counts, char* message) {
  const Turn turn;
  launch.kernel = kernel;
  launch.random = seed;
  launch.message = message;
  launch.failed = false;
  copy_arguments(arguments);
  place = {{0, 0, 0}, {0, 0, 0}, {threads, 1, 1}, {grid_x, grid_y, 1}};
  block.size = threads;
  running = &host;
  if (!started_count) {  // `fault` needs a fiber to leave, so the first is made here
    if (!fibers[0].restart(run_threads, 0)) {
      snprintf(message, kMessageBytes, "no memory for a thread's stack");
      return 0;
    }
    idle_fibers[idle_count++] = &fibers[started_count++];
  }
  checks::begin_launch(*kernel, counts);

  const Word blocks = Word{grid_x} * grid_y;
  Shuffle order(blocks);
  for (Word skipped = 0; skipped < done; ++skipped) order.next();
  const double deadline = coarse_seconds() + kTurnSeconds;
  do {
    const Word index = order.next();
    launch.random = seed + (index << 32);
    place.block = {static_cast<unsigned>(index % grid_x), static_cast<unsigned>(index / grid_x), 0};
    run_block();
  } while (++done < blocks && !launch.failed && coarse_seconds() < deadline);
  if (launch.failed) {  // the block's threads are abandoned in mid-call
    block = {};
    idle_count = started_count = 0;
  }
  return launch.failed ? 0 : done;
}

}  // namespace sim
