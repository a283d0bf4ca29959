// Solving for many sources in one Krylov space: what it would cost, and the solve itself.
#pragma once

#include "forward/solver.hpp"
#include "support/blas.hpp"

namespace kalscat {

struct SharedPlan {
    Index sources = 0;    // in one space; zero if no space fits in memory
    Index most_steps = 0; // of one cycle
    double cost = 0;      // expected for each source, counted in products
};

// The space and all that goes with it take at most `room` bytes.
SharedPlan plan_shared_solve(double kh, const Complex* q, Shape shape, Index sources,
                             double tolerance, Index room);

// Improves the fields u [source, cell] towards the tolerance. Solver::solve has the last word.
void solve_shared(const Solver& solver, const SharedPlan& plan, blas::Matrix<Complex> incident,
                  blas::Matrix<Complex> u, double tolerance, const Team& team);

} // namespace kalscat
