// Runs code that is written on Lanes with the widest registers that the processor has.
#pragma once

#include "support/lanes.hpp"

namespace kalscat {

// How many floats those registers hold: 4, 8 or 16.
inline Index widest_lanes() {
#ifdef __x86_64__
    if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma")) {
        return __builtin_cpu_supports("avx512f") ? 16 : 8;
    }
#endif
    return 4;
}

#ifdef __x86_64__
template <template <int> class Job, class Task, class... Part>
[[gnu::target("avx512f,fma")]] void run_on_16_lanes(const Task& task, Part... part) {
    Job<16>(task).run(part...);
}

template <template <int> class Job, class Task, class... Part>
[[gnu::target("avx2,fma")]] void run_on_8_lanes(const Task& task, Part... part) {
    Job<8>(task).run(part...);
}
#endif

// Job<lanes>(task).run(part...). All that a Job calls on Lanes must be KALSCAT_INLINE.
template <template <int> class Job, class Task, class... Part>
void run_on_lanes([[maybe_unused]] Index lanes, const Task& task, Part... part) {
#ifdef __x86_64__
    if (lanes > 4) {
        return lanes == 16 ? run_on_16_lanes<Job>(task, part...)
                           : run_on_8_lanes<Job>(task, part...);
    }
#endif
    Job<4>(task).run(part...);
}

} // namespace kalscat
