// Solves the Lippmann-Schwinger equation u - K (q u) = incident for one medium.
#pragma once

#include "forward/coarse_grid.hpp"
#include "forward/contrast.hpp"
#include "forward/krylov.hpp"

#include <stdexcept>

namespace kalscat {

struct ConvergenceError : std::runtime_error {
    using std::runtime_error::runtime_error;
};

struct Accuracy {
    double tolerance; // of the residual, relative to the incident field
    bool in_double;   // whether the residual is checked in double precision
};

// The equation of one medium, which the solves of all threads share.
struct Equation {
    // The kernel, the potentials and the contrast's values must outlive it.
    Equation(const Kernel& kernel, const Potentials& box, Contrast<Complex> contrast,
             const Team& team);

    [[nodiscard]] bool is_scalar() const { return exact.components == 1; }
    [[nodiscard]] Index field_size() const { return exact.field_size(); }

    // How many eigenvalues of K q are too large for a few steps to damp.
    [[nodiscard]] double large_eigenvalues() const;

    const Physics* physics;
    Complex kh;
    const Potentials* potentials;
    Shape shape;
    Buffer<ComplexF> single_values;
    Contrast<Complex> exact;
    Contrast<ComplexF> single;
    std::unique_ptr<CoarseGrid> coarse;
    double spread = 1; // the ratio between the ends of the eigenvalues that edges add
};

// One source's solve, by iterative refinement: corrections come from the cheapest method that
// still makes progress on this medium.
class Solver {
  public:
    // The equation, the incident field and u must outlive the solver.
    Solver(const Equation& equation, const Complex* incident, Complex* u, Accuracy accuracy,
           Work& work, const Team& team);

    // With `warm`, u holds a first guess. A Krylov space may take `room` bytes.
    // Throws ConvergenceError.
    void solve(bool warm, Index room, const Team& team);

    // The rest is for methods that make corrections of their own.

    // Sets r to the residual of the guess, or of u = 0 if that is better. Returns its norm.
    double start(bool warm, Complex* r, const Team& team);
    // The same after u has changed.
    double residual(Complex* r, const Team& team) { return residual(u_, r, in_double_, team); }
    // u += factor correction
    void add(double factor, const ComplexF* correction);
    // What one correction in single precision should take off a residual of that norm.
    [[nodiscard]] double reduction_for(double size) const;
    [[nodiscard]] double target() const { return accuracy_.tolerance * scale_; }
    // Whether a correction's own recurrence may declare the target reached.
    [[nodiscard]] bool trusts_recurrence() const { return !in_double_; }
    // Reports that a residual of that norm has been reached.
    void report(double size);

    // out = u - K (q u), and out = K (q u). Several threads may call these at once.
    void apply(const ComplexF* u, ComplexF* out, const Team& team) const;
    void scatter(const ComplexF* u, ComplexF* out, const Team& team) const;

  private:
    enum class Method : char { two_grid, cocg, bicgstab, gmres };

    double residual(const Complex* u, Complex* r, bool in_double, const Team& team) const;
    [[nodiscard]] Method first_method() const;
    // These say whether their own recurrence saw the reduction reached.
    bool correct(Method method, const Complex* r, double size, Complex* correction,
                 const Team& team);
    bool two_grid(const ComplexF* b, ComplexF* x, double reduction, const Team& team,
                  const Monitor& monitor) const;
    bool symmetric(const ComplexF* b, ComplexF* x, double reduction, const Team& team,
                   const Monitor& monitor) const;
    void last_resort(const Complex* r, double size, Complex* correction, Index room,
                     const Team& team) const;
    void apply(const Complex* u, Complex* out, const Team& team) const;

    const Equation* equation_;
    Index cells_; // of all components
    const Complex* incident_;
    Complex* u_;
    Accuracy accuracy_;
    bool in_double_;
    double scale_; // the norm of the incident field
    Work* work_;
};

} // namespace kalscat
