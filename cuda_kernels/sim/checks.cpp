// The checked build: every load, store and basic block of a kernel comes through here.
//
// Kernels are compiled with -fsanitize=thread and -fsanitize-coverage=trace-pc only for the calls that those insert.
// The functions at the end of this file take the place of the sanitizers' own libraries.
#include "checks.h"

#include <dlfcn.h>

#include <algorithm>
#include <cstring>
#include <map>
#include <vector>

namespace sim {
namespace {

constexpr int kMaxWarps = kMaxThreads / kWarpLanes;

enum class Access { kRead, kWrite, kAtomic };

const Kernel* kernel;
Counts* counts;

// Global memory

struct Allocation {
  size_t begin;
  std::vector<unsigned char> is_set;  // one for each byte
  bool holds(size_t address, size_t size) const { return address >= begin && address - begin + size <= is_set.size(); }
};

std::map<size_t, Allocation> allocations;
Allocation* recent[64];  // by a hash of the address, to spare most accesses the search

Allocation* find_allocation(size_t address, size_t size) {
  Allocation*& guess = recent[(address >> 12) % std::size(recent)];
  if (guess && guess->holds(address, size)) return guess;
  auto after = allocations.upper_bound(address);
  if (after == allocations.begin() || !(--after)->second.holds(address, size)) return nullptr;
  return guess = &after->second;
}

void check_global(Allocation& allocation, size_t address, size_t size, Access access) {
  const size_t offset = address - allocation.begin;
  unsigned char* is_set = &allocation.is_set[offset];
  if (access == Access::kWrite) {
    memset(is_set, 1, size);
    counts->bytes_written += size;
    return;
  }
  if (memchr(is_set, 0, size)) {
    fault("read of unset memory, %zu bytes into an allocation of %zu", offset, allocation.is_set.size());
  }
  if (access == Access::kAtomic) ++counts->global_atomics;
  (access == Access::kAtomic ? counts->bytes_written : counts->bytes_read) += size;
}

// Constants are in the kernel's own library.
bool is_constant(const void* address) {
  static const void* known;
  if (address == known) return true;
  Dl_info found, own;
  if (!dladdr(address, &found) || !dladdr(kernel, &own) || found.dli_fbase != own.dli_fbase) return false;
  known = address;
  return true;
}

// Shared memory. Two accesses are ordered if a barrier came between them, or a __syncwarp if both are of one warp.

constexpr short kSeveral = -1;

Word barriers = 1, first_barrier_of_block;
Word warp_syncs[kMaxWarps];

// Who has touched a byte in one way since the last barrier.
struct Visitors {
  Word barrier, warp_sync;
  short warp, thread;

  bool ordered_before(int other) const {
    if (barrier != barriers || thread == other) return true;
    return warp == other / kWarpLanes && warp_sync != warp_syncs[warp];
  }
  void add(int other) {
    const short other_warp = static_cast<short>(other / kWarpLanes);
    const bool alone = ordered_before(other);
    warp = alone || warp == other_warp ? other_warp : kSeveral;
    thread = alone ? static_cast<short>(other) : kSeveral;
    barrier = barriers;
    warp_sync = warp_syncs[other_warp];
  }
};

struct SharedByte {
  Visitors writers, readers, atomics;
};

std::vector<SharedByte> shared_bytes;

void check_shared(size_t offset, size_t size, Access access) {
  const int thread = place.thread.x;
  for (size_t at = offset; at < offset + size; ++at) {
    SharedByte& byte = shared_bytes[at];
    const bool ordered = byte.writers.ordered_before(thread) &&
                         (access == Access::kRead || byte.readers.ordered_before(thread)) &&
                         (access == Access::kAtomic || byte.atomics.ordered_before(thread));
    if (!ordered) fault("missing barrier: another thread has also used byte %zu of shared memory", at);
    if (access != Access::kWrite && byte.writers.barrier < first_barrier_of_block) {
      fault("read of unset memory at byte %zu of shared memory: a missing barrier, or nothing writes it", at);
    }
    if (access == Access::kWrite) byte.writers.add(thread);
    if (access == Access::kRead) byte.readers.add(thread);
    if (access == Access::kAtomic) byte.atomics.add(thread);
  }
}

void check(const void* pointer, size_t size, Access access) {
  if (is_thread_local(pointer)) return;
  const size_t address = reinterpret_cast<size_t>(pointer);
  const size_t shared_offset = address - reinterpret_cast<size_t>(kernel->shared_begin);
  if (shared_offset < shared_bytes.size() && shared_offset + size <= shared_bytes.size()) {
    check_shared(shared_offset, size, access);
  } else if (Allocation* allocation = find_allocation(address, size)) {
    check_global(*allocation, address, size, access);
  } else if (access != Access::kRead || !is_constant(pointer)) {
    fault("%s out of bounds: %zu bytes at %p", access == Access::kRead ? "read" : "write", size, pointer);
  }
}

// Lanes. Between two points where a whole warp meets, it must issue each basic block as often as its busiest lane runs
// it. That assumes the best reconvergence, so the share of active lanes is an upper bound.

class WarpSteps {
 public:
  void count(size_t code_address, int lane) {
    size_t slot = code_address * 0x9E3779B97F4A7C15ull >> (64 - kSlotBits);
    while (slots_[slot].code_address != code_address && slots_[slot].code_address) slot = (slot + 1) % (1 << kSlotBits);
    if (!slots_[slot].code_address) {
      slots_[slot] = {code_address, runs_.size()};
      runs_.push_back({slot, {}});
    }
    ++runs_[slots_[slot].index].by_lane[lane];
  }

  void flush(Word* steps_by_lane) {
    for (const Runs& runs : runs_) {
      counts->warp_steps += *std::max_element(runs.by_lane, runs.by_lane + kWarpLanes);
      for (int lane = 0; lane < kWarpLanes; ++lane) steps_by_lane[lane] += runs.by_lane[lane];
      slots_[runs.slot].code_address = 0;
    }
    runs_.clear();
  }

 private:
  static constexpr int kSlotBits = 15;  // far more than any kernel has basic blocks
  struct Slot {
    size_t code_address, index;
  } slots_[1 << kSlotBits];
  struct Runs {
    size_t slot;
    unsigned by_lane[kWarpLanes];
  };
  std::vector<Runs> runs_;
};

WarpSteps warp_steps[kMaxWarps];
Word thread_steps[kMaxThreads];

void flush_steps(int warp) { warp_steps[warp].flush(&thread_steps[warp * kWarpLanes]); }

}  // namespace

void checks::begin_launch(const Kernel& launched, Counts* launch_counts) {
  kernel = &launched;
  counts = launch_counts;
  shared_bytes.resize(launched.shared_end - launched.shared_begin);
}

void checks::begin_block() { first_barrier_of_block = ++barriers; }

void checks::after_barrier() {
  ++barriers;
  for (int warp = 0; warp < kMaxWarps; ++warp) flush_steps(warp);
}

void checks::after_warp_op(int warp, WarpOp op, unsigned mask) {
  if (mask != ~0u) return;
  if (op == WarpOp::kSync) ++warp_syncs[warp];  // shuffles and votes do not order memory
  flush_steps(warp);
}

void checks::end_block() {
  after_barrier();
  for (unsigned thread = 0; thread < place.block_size.x; ++thread) {
    counts->lane_steps += thread_steps[thread];
    counts->longest_thread = std::max(counts->longest_thread, thread_steps[thread]);
    thread_steps[thread] = 0;
  }
}

void before_atomic(void* address, unsigned size) {
  maybe_let_others_run();
  check(address, size, Access::kAtomic);
}

extern "C" {

SIM_EXPORT void sim_allocated(size_t address, size_t size) {
  const Turn turn;
  allocations[address] = {address, std::vector<unsigned char>(size)};
}

SIM_EXPORT void sim_freed(size_t address) {
  const Turn turn;
  allocations.erase(address);
  std::fill(std::begin(recent), std::end(recent), nullptr);
}

SIM_EXPORT void sim_written(size_t address, size_t size) {
  const Turn turn;
  if (Allocation* allocation = find_allocation(address, size)) {
    memset(allocation->is_set.data() + (address - allocation->begin), 1, size);
  }
}

SIM_EXPORT void __sanitizer_cov_trace_pc() {
  const size_t code_address = reinterpret_cast<size_t>(__builtin_return_address(0));
  if (kernel) warp_steps[place.thread.x / kWarpLanes].count(code_address, place.thread.x % kWarpLanes);
}

#define SIM_ACCESS_HOOKS(size)                                                              \
  SIM_EXPORT void __tsan_read##size(void* at) { check(at, size, Access::kRead); }           \
  SIM_EXPORT void __tsan_write##size(void* at) { check(at, size, Access::kWrite); }         \
  SIM_EXPORT void __tsan_unaligned_read##size(void* at) { check(at, size, Access::kRead); } \
  SIM_EXPORT void __tsan_unaligned_write##size(void* at) { check(at, size, Access::kWrite); }
SIM_ACCESS_HOOKS(1)
SIM_ACCESS_HOOKS(2)
SIM_ACCESS_HOOKS(4)
SIM_ACCESS_HOOKS(8)
SIM_ACCESS_HOOKS(16)

SIM_EXPORT void __tsan_read_range(void* at, size_t size) { check(at, size, Access::kRead); }
SIM_EXPORT void __tsan_write_range(void* at, size_t size) { check(at, size, Access::kWrite); }
SIM_EXPORT void __tsan_init() {}

// Clang turns copies of structs into calls. The linker sends them here.
SIM_EXPORT void* __wrap_memset(void* to, int byte, size_t size) {
  check(to, size, Access::kWrite);
  return memset(to, byte, size);
}
SIM_EXPORT void* __wrap_memcpy(void* to, const void* from, size_t size) {
  check(from, size, Access::kRead);
  check(to, size, Access::kWrite);
  return memmove(to, from, size);
}
SIM_EXPORT void* __tsan_memset(void* to, int byte, size_t size) { return __wrap_memset(to, byte, size); }
SIM_EXPORT void* __tsan_memcpy(void* to, const void* from, size_t size) { return __wrap_memcpy(to, from, size); }
SIM_EXPORT void* __tsan_memmove(void* to, const void* from, size_t size) { return __wrap_memcpy(to, from, size); }

}  // extern "C"

}  // namespace sim
