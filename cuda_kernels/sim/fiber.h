// Stacks, and switching between them.
#pragma once

#include <sys/mman.h>
#include <unistd.h>

#include <cstddef>

#if defined(__x86_64__) && !defined(SIM_UCONTEXT)
#define SIM_OWN_SWITCH
#else
#include <ucontext.h>
#endif

#ifdef SIM_SANITIZED
#include <sanitizer/asan_interface.h>
#include <sanitizer/common_interface_defs.h>
#endif

namespace sim {

#ifdef SIM_OWN_SWITCH
// swapcontext makes a system call for the signal mask, which costs thirty times this.
extern "C" __attribute__((visibility("hidden"))) void sim_swap_stacks(void** save, void* load);
asm(R"(
  .text
  .p2align 4
  .type sim_swap_stacks, @function
sim_swap_stacks:
  pushq %rbp; pushq %rbx; pushq %r12; pushq %r13; pushq %r14; pushq %r15
  movq %rsp, (%rdi)
  movq %rsi, %rsp
  popq %r15; popq %r14; popq %r13; popq %r12; popq %rbx; popq %rbp
  ret
  .size sim_swap_stacks, . - sim_swap_stacks
)");
#endif

class Fiber {
 public:
  static constexpr size_t kStackBytes = 256 << 10;  // only the pages that are touched take memory

  // Maps the stack on first use, and makes the next switch to this fiber call `entry`, which must never return.
  bool restart(void (*entry)(), int number) {
    if (!stack_ && !map_stack()) return false;
#ifdef SIM_SANITIZED
    ASAN_UNPOISON_MEMORY_REGION(stack_, kStackBytes);
#endif
    // Staggered, or the tops of all stacks would compete for the same few cache sets.
    const size_t usable = kStackBytes - static_cast<size_t>(number % 64) * 448;
#ifdef SIM_OWN_SWITCH
    void** top = reinterpret_cast<void**>(stack_ + usable);
    top[-1] = nullptr;  // the return address that `entry` sees
    top[-2] = reinterpret_cast<void*>(entry);
    saved_ = top - 8;
#else
    getcontext(&saved_);
    saved_.uc_stack.ss_sp = stack_;
    saved_.uc_stack.ss_size = usable;
    saved_.uc_link = nullptr;
    makecontext(&saved_, entry, 0);
#endif
    return true;
  }

  void switch_to(Fiber& next) {
#ifdef SIM_SANITIZED
    previous_ = this;
    __sanitizer_start_switch_fiber(&fake_stack_, next.bottom_, next.size_);
#endif
#ifdef SIM_OWN_SWITCH
    sim_swap_stacks(&saved_, next.saved_);
#else
    swapcontext(&saved_, &next.saved_);
#endif
    arrived();
  }

  // Also the first thing that a fiber's entry must call.
  void arrived() {
#ifdef SIM_SANITIZED
    __sanitizer_finish_switch_fiber(fake_stack_, &previous_->bottom_, &previous_->size_);
#endif
  }

  bool holds(const void* address) const {
    return reinterpret_cast<size_t>(address) - reinterpret_cast<size_t>(stack_) < kStackBytes;
  }

 private:
  bool map_stack() {
    const size_t guard = static_cast<size_t>(sysconf(_SC_PAGESIZE));
    void* mapped = mmap(nullptr, guard + kStackBytes, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (mapped == MAP_FAILED) return false;
    mprotect(mapped, guard, PROT_NONE);
    stack_ = static_cast<char*>(mapped) + guard;
#ifdef SIM_SANITIZED
    bottom_ = stack_;
    size_ = kStackBytes;
#endif
    return true;
  }

#ifdef SIM_OWN_SWITCH
  void* saved_ = nullptr;
#else
  ucontext_t saved_;
#endif
  char* stack_ = nullptr;
#ifdef SIM_SANITIZED
  static inline Fiber* previous_ = nullptr;
  void* fake_stack_ = nullptr;
  const void* bottom_ = nullptr;
  size_t size_ = 0;
#endif
};

}  // namespace sim
