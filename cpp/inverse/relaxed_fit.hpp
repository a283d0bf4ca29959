// Currents J and a medium q that fit the data, with J = q u asked only in the least-squares sense.
#pragma once

#include "forward/potential.hpp"
#include "support/blas.hpp"

#include <vector>

namespace kalscat {

// The cosine modes that make up the currents.
struct CurrentModes {
    std::vector<blas::Matrix<const ComplexF>> axes; // [mode, cell], the slowest axis first
    const Index* chosen;                            // within the block of all their products
    Index count;
};

// The currents c [wave, mode] give the data  sources (c radiating^T) receivers^T.
struct CurrentData {
    blas::Matrix<const ComplexF> radiating; // [part, mode], with orthonormal rows
    blas::Matrix<const ComplexF> sources;   // [source, wave]
    blas::Matrix<const ComplexF> receivers; // [receiver, part]
    const ComplexF* values;                 // [source, receiver]
    const float* weights;                   // of their squared errors
    // [wave, part]. The iteration works on the currents with these parts divided by it, since the
    // data would else make them far stiffer than the others.
    const float* stretch;
};

// Adds the sum of weight |J - q u|^2 / |1 + beta q|^2, where u = incident + K J.
struct RelaxedEquation {
    const Kernel* kernel;
    blas::Matrix<const ComplexF> incident; // [wave, cell]
    double weight;
    double beta;
    const Complex* low; // each cell's limits of q, in both parts
    const Complex* high;
};

struct RelaxedErrors {
    double data;
    double equation;
};

// Improves `coefficients` [wave, mode], for an objective whose Hessian is near one. Leaves the
// `currents` [wave, cell] that they give, and the best `q` for those.
RelaxedErrors relax(const CurrentModes& modes, const CurrentData& data,
                    const RelaxedEquation& equation, Index iterations, ComplexF* coefficients,
                    ComplexF* currents, Complex* q, const Team& team);

} // namespace kalscat
