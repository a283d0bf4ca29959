// Conjugate gradients on weight A^T A + P, for a prior whose precision P couples only neighbours.
// Arrays are real: [part, cell], with the real and, for a complex medium, the imaginary part.
#pragma once

#include "inverse/linear_problem.hpp"

namespace kalscat {

// x^T P x is the sum of `values` times x^2, and of `jumps` times the squared differences.
struct Precision {
    Shape shape;
    Index parts;
    const double* values;
    // On the faces across each of NumPy's axes, of which there is one fewer than cells. Or empty.
    std::vector<const double*> jumps;

    [[nodiscard]] Index size() const { return parts * shape.cells(); }
    void apply(const double* x, double* out, const Team& team) const;
};

struct NormalEquations {
    const LinearProblem* problem; // Its metric holds the support, and has no factor.
    GridMap to_medium;            // from the precision's cells; null if they are the medium's
    double weight;
    Precision prior;
};

struct Iterations {
    Index most;
    double rest; // They end when the last three have moved the step by this share of itself.
};

// The step with (weight A^T A + P) step ~ slope, from zero.
// `scaling` is the preconditioner, and zero in cells that are held.
void descend(const NormalEquations& equations, const double* slope, const double* scaling,
             Iterations iterations, double* step, const Team& team);

} // namespace kalscat
