// Sharing the rows of a batch between cores. A row's result does not depend on who computes it.
#pragma once

#include <algorithm>
#include <atomic>
#include <exception>
#include <thread>
#include <vector>

#if defined(__linux__)
#include <pthread.h>
#include <sched.h>
#endif

inline int usable_cores() {
#if defined(__linux__)
  cpu_set_t allowed;
  if (sched_getaffinity(0, sizeof allowed, &allowed) == 0) return CPU_COUNT(&allowed);
#endif
  return std::thread::hardware_concurrency();
}

// Linux may start a thread on its parent's core, and leave it there for as long as a call takes.
inline void move_off_this_core(std::thread& thread) {
#if defined(__linux__)
  cpu_set_t others;
  const int here = sched_getcpu();
  if (here < 0 || here >= CPU_SETSIZE || sched_getaffinity(0, sizeof others, &others)) return;
  CPU_CLR(here, &others);
  pthread_setaffinity_np(thread.native_handle(), sizeof others, &others);
#endif
}

// Hands out the rows a few at a time.
struct Rows {
  std::atomic<int64_t> next;
  const int64_t count, step;

  template <class Body>
  void each(Body body) {
    for (int64_t first; (first = next.fetch_add(step)) < count;)
      for (int64_t row = first; row < std::min(first + step, count); ++row) body(row);
  }
};

// The threads at work in all calls, so that calls side by side take no more than the free cores.
inline std::atomic<int> busy_threads{0};

// Runs `worker(rows)` in several threads. A row takes about `nanoseconds`. False if out of memory.
template <class Worker>
bool in_parallel(int64_t count, double nanoseconds, Worker worker) {
  Rows rows{{0}, count, int64_t(2e4 / nanoseconds) + 1};
  std::atomic<bool> failed{false};
  const auto work = [&] {
    try {
      worker(rows);
    } catch (const std::exception&) {
      failed = true;
    }
  };
  const int free = usable_cores() - ++busy_threads;
  const int extra = std::max(int(std::min<double>(free, count * nanoseconds / 3e5)), 0);
  busy_threads += extra;
  // A helper must not end before it is moved: its parent would then be moved in its place.
  std::atomic<bool> moved{false};
  const auto helper = [&] {
    work();
    while (!moved) std::this_thread::yield();
  };
  std::vector<std::thread> threads;
  try {
    for (int i = 0; i < extra; ++i) move_off_this_core(threads.emplace_back(helper));
  } catch (const std::exception&) {  // the threads that did start do all the work
  }
  moved = true;
  work();
  for (std::thread& thread : threads) thread.join();
  busy_threads -= 1 + extra;
  return !failed;
}
