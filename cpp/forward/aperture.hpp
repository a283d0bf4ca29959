// A lens's aperture, as the plane waves of a periodic lattice meet it.
#pragma once

#include <algorithm>

namespace kalscat {

// The share of a wave that passes, by its wavenumber across the lens's axis. Each wave stands for a
// bin of them, and a rim that cut no bin in parts would ring all round the period.
inline double share_within(double aperture, double across, double bin) {
    return std::clamp(((aperture - across) / bin) + 0.5, 0.0, 1.0);
}

} // namespace kalscat
