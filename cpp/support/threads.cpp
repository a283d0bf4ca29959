#include "support/threads.hpp"

#include <condition_variable>
#include <exception>
#include <memory>
#include <pthread.h>
#include <system_error>
#include <vector>

namespace kalscat {
namespace {

using Clock = std::chrono::steady_clock;
constexpr std::chrono::milliseconds poll_interval{50};
// Loops follow each other within microseconds, and waking a sleeping thread takes longer.
constexpr std::chrono::microseconds spin_time{1000};

struct Cancelled : std::exception {};

template <class Ready> bool spin_until(const Ready& ready) {
    const auto deadline = Clock::now() + spin_time;
    while (!ready()) {
        if (Clock::now() > deadline) {
            return false;
        }
        std::this_thread::yield();
    }
    return true;
}

// A thread that runs one job at a time. It lives as long as the process.
class Worker {
  public:
    Worker() {
        std::thread([this] { serve(); }).detach();
    }

    void start(const std::function<void()>& job) { announce(&job); }

    bool finishes_soon() {
        const auto idle = [this] { return job_ == nullptr; };
        if (spin_until(idle)) {
            return true;
        }
        std::unique_lock lock(mutex_);
        return changed_.wait_for(lock, poll_interval, idle);
    }

  private:
    void announce(const std::function<void()>* job) {
        const std::scoped_lock lock(mutex_);
        job_ = job;
        changed_.notify_all();
    }

    [[noreturn]] void serve() {
        const auto busy = [this] { return job_ != nullptr; };
        for (;;) {
            if (!spin_until(busy)) {
                std::unique_lock lock(mutex_);
                changed_.wait(lock, busy);
            }
            (*job_)();
            announce(nullptr);
        }
    }

    std::atomic<const std::function<void()>*> job_{nullptr};
    std::mutex mutex_;
    std::condition_variable changed_;
};

std::vector<Worker*>& idle_workers() {
    static auto* const idle = new std::vector<Worker*>;
    return *idle;
}

std::vector<Worker*> hire(Index count) {
    std::vector<Worker*> hired;
    const std::scoped_lock lock(process_lock());
    auto& idle = idle_workers();
    for (Index i = 0; i < count; ++i) {
        if (idle.empty()) {
            try {
                idle.push_back(new Worker);
            } catch (const std::system_error&) {
                break; // The system gives no more threads: the loop runs on fewer.
            }
        }
        hired.push_back(idle.back());
        idle.pop_back();
    }
    return hired;
}

void dismiss(const std::vector<Worker*>& workers) {
    const std::scoped_lock lock(process_lock());
    idle_workers().insert(idle_workers().end(), workers.begin(), workers.end());
}

// Runs actions for several threads and keeps the first real exception.
class FirstFailure {
  public:
    explicit FirstFailure(Interrupt& interrupt) : interrupt_(&interrupt) {}

    template <class Action> void guard(const Action& action) {
        try {
            action();
        } catch (const Cancelled&) {
            cancelled_ = true;
        } catch (...) {
            if (!failed_.exchange(true)) {
                failure_ = std::current_exception();
            }
            interrupt_->cancel();
        }
    }

    void rethrow() const {
        if (failed_) {
            std::rethrow_exception(failure_);
        }
        if (cancelled_) {
            throw Cancelled();
        }
    }

  private:
    Interrupt* interrupt_;
    std::exception_ptr failure_;
    std::atomic<bool> failed_{false};
    std::atomic<bool> cancelled_{false};
};

} // namespace

std::mutex& process_lock() {
    static auto* const lock = new std::mutex;
    return *lock;
}

void prepare_for_forks() {
    pthread_atfork([] { process_lock().lock(); }, [] { process_lock().unlock(); },
                   [] {
                       idle_workers().clear(); // Their threads do not exist in the child.
                       process_lock().unlock();
                   });
}

void Interrupt::check() {
    if (cancelled_) {
        throw Cancelled();
    }
    if (std::this_thread::get_id() == owner_ && Clock::now() - last_poll_ > poll_interval) {
        poll_();
        last_poll_ = Clock::now();
    }
}

void Team::for_each(Index count, const std::function<void(Index)>& body) const {
    std::atomic<Index> next{0};
    const auto take_turns = [&] {
        for (Index i = next++; i < count; i = next++) {
            check();
            body(i);
        }
    };
    if (size_ <= 1 || count <= 1) {
        take_turns();
        return;
    }
    FirstFailure failure(*interrupt_);
    const std::function<void()> job = [&] { failure.guard(take_turns); };
    const std::vector<Worker*> workers = hire(std::min(size_, count) - 1);
    for (Worker* worker : workers) {
        worker->start(job);
    }
    job();
    for (Worker* worker : workers) {
        while (!worker->finishes_soon()) {
            failure.guard([this] { check(); });
        }
    }
    dismiss(workers);
    failure.rethrow();
}

} // namespace kalscat
