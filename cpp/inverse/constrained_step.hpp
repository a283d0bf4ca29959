// A Levenberg-Marquardt step with bounds and total variation inside its minimisation.
#pragma once

#include "inverse/projection.hpp"

namespace kalscat {

struct StepSettings {
    double alpha;
    double variation_weight;
    Bounds bounds;
    double curvature;   // an estimate of |J L|^2; it is raised if it proves too low
    double factor_norm; // |L|
    Index most_iterations;
    double tolerance; // of one iteration's move, relative to the step
};

// Finds the admissible q = base + L c that minimises
//   |J L c - data|^2 + alpha |c|^2 + variation_weight total_variation(q),
// starting from c = L^T J^H dual_start. It makes no solves. Returns the iterations used.
Index constrained_step(const LinearProblem& problem, const Complex* base, const Complex* data,
                       const Complex* dual_start, StepSettings settings, Complex* q,
                       const Team& team);

} // namespace kalscat
