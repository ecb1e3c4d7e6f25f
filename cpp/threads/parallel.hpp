// Runs numbered tasks on threads that live for one call, so nothing is left to break after a fork.
#pragma once

#include <atomic>
#include <chrono>
#include <cstddef>
#include <functional>

namespace dpchisq {

struct Execution {
  std::size_t workers = 1;
  // Called about every 50 ms on the calling thread, with the share of the tasks that have been
  // claimed. It throws to abandon the job.
  std::function<void(double)> check_in;
};

// One thread's view of the job.
class Tasks {
 public:
  struct Shared {
    std::size_t count = 0;
    std::atomic<std::size_t> next{0};
    std::atomic<bool> abandoned{false};
  };

  Tasks(Shared& shared, const Execution* interruptible);

  // Claims the next task; false when none is left.
  bool claim(std::size_t& task);

  // Throws if the job is abandoned. A task that can run for long calls this as it goes.
  void poll();

 private:
  Shared* shared_;
  const Execution* interruptible_;
  std::chrono::steady_clock::time_point last_check_;
};

// Calls `worker` once on each thread, the caller's included, and rethrows the first exception.
void run_tasks(std::size_t count, const Execution& execution,
               const std::function<void(Tasks&)>& worker);

inline std::size_t divide_up(std::size_t total, std::size_t part) {
  return (total + part - 1) / part;
}

// Calls body(state, tasks, begin, end) on ranges of `grain` items that cover [0, count). Each
// thread builds its own state.
template <class MakeState, class Body>
void for_ranges(std::size_t count, std::size_t grain, const Execution& execution,
                MakeState make_state, Body body) {
  run_tasks(divide_up(count, grain), execution, [&](Tasks& tasks) {
    auto state = make_state();
    for (std::size_t task = 0; tasks.claim(task);) {
      const std::size_t begin = task * grain;
      body(state, tasks, begin, count - begin < grain ? count : begin + grain);
    }
  });
}

// The same without state: body(tasks, begin, end).
template <class Body>
void for_ranges(std::size_t count, std::size_t grain, const Execution& execution, Body body) {
  for_ranges(
      count, grain, execution, [] { return 0; },
      [&](int /*state*/, Tasks& tasks, std::size_t begin, std::size_t end) {
        body(tasks, begin, end);
      });
}

// Items to a task, for items of `cost` cells each: enough to hide the cost of claiming a task.
inline std::size_t grain_for(std::size_t cost) { return 1 + (std::size_t{1} << 15U) / (cost + 1); }

}  // namespace dpchisq
