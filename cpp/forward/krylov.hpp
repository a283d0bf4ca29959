// Krylov solvers for A x = b. Both start from zero and aim at |b - A x| <= reduction |b|.
// They return their best effort: the caller checks the true residual.
#pragma once

#include "support/threads.hpp"

#include <functional>

namespace kalscat {

template <class Value> using Operator = std::function<void(const Value* in, Value* out)>;

// Fast and lean, but it can stall or break down on resonant media.
// Says whether its recurrence saw the reduction reached.
bool bicgstab(const Operator<ComplexF>& a, Index n, const ComplexF* b, ComplexF* x,
              double reduction, const Team& team);

// One cycle of GMRES, as long as `room` bytes allow, or of ten steps. Its residual never grows.
void gmres(const Operator<Complex>& a, Index n, const Complex* b, Complex* x, double reduction,
           Index room, const Team& team);

} // namespace kalscat
