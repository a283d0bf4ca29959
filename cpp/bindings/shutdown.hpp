// Clears the core of daemon threads before the interpreter ends. One that came back from it
// later would be killed in a destructor, and one that stayed would outlive its libraries.
#pragma once

#include <pybind11/pybind11.h>

#include <chrono>
#include <pthread.h>
#include <thread>

namespace kalscat::bindings {

// One call of the core. The GIL guards its state.
class Visit {
  public:
    Visit() {
        end_if_exiting();
        ++in_progress;
        ++on_this_thread;
    }
    Visit(const Visit&) = delete;
    Visit& operator=(const Visit&) = delete;
    ~Visit() {
        --in_progress;
        --on_this_thread;
    }

    // SystemExit ends a thread without a message. The exiting thread itself may go on.
    static void end_if_exiting() {
        if (exiting_thread != std::thread::id() && exiting_thread != std::this_thread::get_id()) {
            PyErr_SetNone(PyExc_SystemExit);
            throw pybind11::error_already_set();
        }
    }

    static void watch_for_exit() {
        pybind11::module_::import("atexit").attr("register")(pybind11::cpp_function(wait_for_all));
        pthread_atfork(nullptr, nullptr, [] { in_progress = on_this_thread; });
    }

  private:
    static void wait_for_all() {
        exiting_thread = std::this_thread::get_id();
        while (in_progress > on_this_thread) {
            const pybind11::gil_scoped_release no_gil;
            std::this_thread::sleep_for(std::chrono::milliseconds(1));
        }
    }

    static inline int in_progress = 0;
    static inline thread_local int on_this_thread = 0;
    static inline std::thread::id exiting_thread;
};

} // namespace kalscat::bindings
