// Parallel loops on a pool that survives fork, and their interruption.
#pragma once

#include "support/types.hpp"

#include <algorithm>
#include <atomic>
#include <chrono>
#include <functional>
#include <mutex>
#include <thread>

namespace kalscat {

// Guards all process-wide state.
std::mutex& process_lock();

// Has that lock held across fork, so that a child never finds it taken. Call it once.
void prepare_for_forks();

// Lets the thread that started a job end it, by an exception from `poll`.
class Interrupt {
  public:
    explicit Interrupt(std::function<void()> poll) : poll_(std::move(poll)) {}

    // Throws if the job should end. Cheap enough for every iteration of a solver.
    void check();
    void cancel() { cancelled_ = true; }

  private:
    std::function<void()> poll_;
    std::thread::id owner_ = std::this_thread::get_id();
    std::chrono::steady_clock::time_point last_poll_ = std::chrono::steady_clock::now();
    std::atomic<bool> cancelled_{false};
};

// The threads that a function may use.
class Team {
  public:
    Team(Index size, Interrupt& interrupt) : size_(size), interrupt_(&interrupt) {}

    [[nodiscard]] Index size() const { return size_; }
    [[nodiscard]] Team alone() const { return {1, *interrupt_}; }
    [[nodiscard]] Team alone_unless(bool worthwhile) const { return worthwhile ? *this : alone(); }
    void check() const { interrupt_->check(); }

    // Calls body(i) for 0 <= i < count, and rethrows the first exception.
    void for_each(Index count, const std::function<void(Index)>& body) const;

    // Calls body(begin, end) on consecutive ranges of at most `grain` indices.
    template <class Body> void for_ranges(Index count, Index grain, const Body& body) const {
        if (count <= grain) {
            body(Index{0}, count);
            return;
        }
        for_each(ceil_div(count, grain),
                 [&](Index i) { body(i * grain, std::min(count, (i + 1) * grain)); });
    }

  private:
    Index size_;
    Interrupt* interrupt_;
};

} // namespace kalscat
