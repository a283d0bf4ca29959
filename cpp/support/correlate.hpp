// Short filters along one axis of an array.
#pragma once

#include "support/threads.hpp"

#include <vector>

namespace kalscat {

// Along the middle axis of in[outer, length, inner], which is periodic, or else goes on with its
// nearest value.
// The weights are odd in number, and centred.
void correlate(const double* in, Index outer, Index length, Index inner,
               const std::vector<double>& weights, bool periodic, double* out, const Team& team);

} // namespace kalscat
