// Threads that live as long as a renderer, and the means to stop them early.
#pragma once

#include <atomic>
#include <chrono>
#include <condition_variable>
#include <exception>
#include <functional>
#include <mutex>
#include <system_error>
#include <thread>
#include <utility>
#include <vector>

namespace cuvis {

using Clock = std::chrono::steady_clock;

class Pool {
 public:
  // `threads` counts the caller's, which is worker 0. If the system grants fewer, those do the work.
  explicit Pool(int threads) {
    try {
      for (int worker = 1; worker < threads; ++worker) threads_.emplace_back([this, worker] { serve(worker); });
    } catch (const std::system_error&) {
    }
  }

  ~Pool() {
    {
      const std::lock_guard<std::mutex> lock(mutex_);
      closing_ = true;
      ++generation_;
    }
    wake_.notify_all();
    for (std::thread& thread : threads_) thread.join();
  }

  int size() const { return static_cast<int>(threads_.size()) + 1; }

  // Called on the caller's thread about 20 times a second while work runs. It stops the work by throwing.
  void set_heartbeat(std::function<void()> heartbeat) {
    heartbeat_ = std::move(heartbeat);
    next_beat_ = Clock::now() + kBeat;
  }

  // Runs work(worker) on the caller's thread, and on each other that wakes before the caller is through; so the work
  // must be taken from a shared queue. The first exception is thrown again here.
  void run(const std::function<void(int)>& work) {
    {
      const std::lock_guard<std::mutex> lock(mutex_);
      work_ = &work;
      ++generation_;
    }
    wake_.notify_all();
    guarded([&] { work(0); });
    {
      const std::lock_guard<std::mutex> lock(mutex_);
      work_ = nullptr;
    }
    while (!wait_briefly([&] { return busy_ == 0; })) {
      {
        std::unique_lock<std::mutex> lock(mutex_);
        idle_.wait_for(lock, kBeat, [&] { return busy_ == 0; });
      }
      guarded([&] { check(0); });
    }
    if (stopped_.exchange(false)) std::rethrow_exception(std::exchange(failure_, nullptr));
  }

  // Calls visit(worker, index) for each index below `count`.
  template <class Visit>
  void for_each(size_t count, Visit visit) {
    std::atomic<size_t> next{0};
    const auto work = [&](int worker) {
      for (size_t index; (index = next++) < count;) check(worker), visit(worker, index);
    };
    count > 1 ? run(work) : work(0);
  }

  // Long work calls this often. It throws if the work is to stop.
  void check(int worker) {
    if (stopped_.load(std::memory_order_relaxed)) throw Stopped{};
    if (worker != 0 || !heartbeat_ || Clock::now() < next_beat_) return;
    heartbeat_();
    next_beat_ = Clock::now() + kBeat;
  }

 private:
  struct Stopped {};
  static constexpr std::chrono::milliseconds kBeat{50};
  // Waking a sleeping thread takes longer than a small frame's stage, so threads first watch for a while.
  static constexpr std::chrono::microseconds kWatch{200};

  template <class Ready>
  static bool wait_briefly(Ready ready) {
    for (const auto end = Clock::now() + kWatch; !ready(); std::this_thread::yield()) {
      if (Clock::now() > end) return false;
    }
    return true;
  }

  template <class Work>
  void guarded(Work work) {
    try {
      work();
    } catch (const Stopped&) {
    } catch (...) {
      const std::lock_guard<std::mutex> lock(mutex_);
      if (!stopped_.exchange(true)) failure_ = std::current_exception();
    }
  }

  void serve(int worker) {
    for (unsigned seen = 0;;) {
      wait_briefly([&] { return generation_ != seen; });
      std::unique_lock<std::mutex> lock(mutex_);
      wake_.wait(lock, [&] { return generation_ != seen; });
      if (closing_) return;
      seen = generation_;
      const std::function<void(int)>* work = work_;
      if (!work) continue;
      ++busy_;
      lock.unlock();
      guarded([&] { (*work)(worker); });
      lock.lock();
      if (--busy_ == 0) idle_.notify_one();
    }
  }

  std::vector<std::thread> threads_;
  std::mutex mutex_;
  std::condition_variable wake_, idle_;
  const std::function<void(int)>* work_ = nullptr;
  std::atomic<unsigned> generation_{0};
  std::atomic<int> busy_{0};
  std::atomic<bool> stopped_{false};
  bool closing_ = false;
  std::exception_ptr failure_;
  std::function<void()> heartbeat_;
  Clock::time_point next_beat_;
};

}  // namespace cuvis
