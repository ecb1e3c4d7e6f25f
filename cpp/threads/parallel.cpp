#include "threads/parallel.hpp"

#include <algorithm>
#include <exception>
#include <future>
#include <mutex>
#include <system_error>
#include <vector>

namespace dpchisq {
namespace {

constexpr std::chrono::milliseconds kCheckInterval{50};

// Unwinds a worker after another has failed; the other's exception is the one reported.
struct Abandoned : std::exception {};

}  // namespace

Tasks::Tasks(Shared& shared, const Execution* interruptible)
    : shared_(&shared),
      interruptible_(interruptible),
      last_check_(std::chrono::steady_clock::now()) {}

bool Tasks::claim(std::size_t& task) {
  poll();
  task = shared_->next.fetch_add(1, std::memory_order_relaxed);
  return task < shared_->count;
}

void Tasks::poll() {
  if (shared_->abandoned.load(std::memory_order_relaxed)) throw Abandoned();
  if (interruptible_ == nullptr || !interruptible_->check_in) return;
  const auto now = std::chrono::steady_clock::now();
  if (now - last_check_ < kCheckInterval) return;
  last_check_ = now;
  const std::size_t claimed = std::min(shared_->next.load(), shared_->count);
  interruptible_->check_in(static_cast<double>(claimed) / static_cast<double>(shared_->count));
}

void run_tasks(std::size_t count, const Execution& execution,
               const std::function<void(Tasks&)>& worker) {
  if (count == 0) return;
  Tasks::Shared shared;
  shared.count = count;
  std::mutex mutex;
  std::exception_ptr failure;
  const auto guarded = [&](const auto& action) {
    try {
      action();
    } catch (...) {
      const std::scoped_lock lock(mutex);
      if (!failure) failure = std::current_exception();
      shared.abandoned = true;
    }
  };

  std::vector<std::future<void>> helpers;
  for (std::size_t i = 1; i < std::min(execution.workers, count); ++i) {
    try {
      helpers.push_back(std::async(std::launch::async, [&] {
        Tasks tasks(shared, nullptr);
        guarded([&] { worker(tasks); });
      }));
    } catch (const std::system_error&) {
      break;  // No more threads to be had; the result does not depend on their number.
    }
  }
  Tasks own(shared, &execution);
  guarded([&] { worker(own); });
  for (const auto& helper : helpers) {
    while (helper.wait_for(kCheckInterval) != std::future_status::ready) {
      guarded([&] { own.poll(); });
    }
  }
  if (failure) std::rethrow_exception(failure);
}

}  // namespace dpchisq
