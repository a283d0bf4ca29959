// Solves the Lippmann-Schwinger equation u - K (q u) = incident for one medium.
#pragma once

#include "forward/coarse_grid.hpp"
#include "forward/potential.hpp"

#include <stdexcept>

namespace kalscat {

struct ConvergenceError : std::runtime_error {
    using std::runtime_error::runtime_error;
};

struct Accuracy {
    double tolerance; // of the residual, relative to the incident field
    bool in_double;   // whether the residual is checked in double precision
};

// Iterative refinement: corrections come from the cheapest method that still
// makes progress on this medium. One solver serves several threads at once.
class Solver {
  public:
    // `q`, `potentials` and `work` must outlive the solver. The Krylov spaces of all the team's
    // threads together may take `room` bytes.
    Solver(Complex kh, const Potentials& potentials, const Complex* q, Index room, Work& work,
           const Team& team);

    // With `warm`, u holds a first guess on entry. Throws ConvergenceError.
    void solve(const Complex* incident, Complex* u, bool warm, Accuracy accuracy,
               const Team& team) const;

    // r = incident - u + K (q u). Returns its norm.
    double residual(const Complex* incident, const Complex* u, Complex* r, bool in_double,
                    const Team& team) const;
    // out = K (q u)
    void scatter(const ComplexF* u, ComplexF* out, const Team& team) const;

  private:
    enum class Method : char { two_grid, bicgstab, gmres };

    // These two say whether their own recurrence saw the reduction reached.
    bool correct(Method method, const Complex* r, double size, Complex* correction,
                 double reduction, const Team& team) const;
    bool two_grid(const ComplexF* b, ComplexF* x, double reduction, const Team& team) const;
    void apply(const ComplexF* u, ComplexF* out, const Team& team) const;
    void apply(const Complex* u, Complex* out, const Team& team) const;

    const Potentials* potentials_;
    Index cells_;
    const Complex* q_;
    Buffer<ComplexF> single_q_;
    std::unique_ptr<CoarseGrid> coarse_;
    Index room_for_each_;
    Work* work_;
};

} // namespace kalscat
