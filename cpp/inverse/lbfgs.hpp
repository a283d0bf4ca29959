// The limited-memory BFGS method, for a real function of complex numbers in single precision.
#pragma once

#include "support/threads.hpp"

#include <functional>

namespace kalscat {

// Returns f(x), and writes half its gradient: the derivative by conj(x).
using Objective = std::function<double(const ComplexF* x, ComplexF* slope)>;

// Moves x downhill, until the iterations are spent or rounding hides any gain. The Hessian should
// be near one. The last call of the objective is at the x that is left.
void minimise(const Objective& objective, Index size, ComplexF* x, Index iterations,
              const Team& team);

} // namespace kalscat
