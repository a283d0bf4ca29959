// Krylov solvers for A x = b. All start from zero and aim at |b - A x| <= reduction |b|.
// They return their best effort: the caller checks the true residual.
#pragma once

#include "forward/rotation.hpp"
#include "support/buffer.hpp"
#include "support/threads.hpp"

#include <functional>
#include <vector>

namespace kalscat {

template <class Value> using Operator = std::function<void(const Value* in, Value* out)>;
using Monitor = std::function<void(double reduction)>; // hears how far a solve has come

// Fast and lean, but it can stall or break down on resonant media.
// Says whether its recurrence saw the reduction reached.
bool bicgstab(const Operator<ComplexF>& a, Index n, const ComplexF* b, ComplexF* x,
              double reduction, const Team& team, const Monitor& monitor = {});

// Conjugate gradients for A = I - K C with symmetric K and C, in the form x^T C y, for which A is
// symmetric too. `image(p, C p, out)` sets out = A p. Where the eigenvalues fill a band, as a
// vector's do at a high contrast, it takes a fraction of BiCGSTAB's products. It gives up where
// that form vanishes, as it does for a circular polarisation.
using SymmetricOperator =
    std::function<void(const ComplexF* p, const ComplexF* currents, ComplexF* out)>;
bool cocg(const SymmetricOperator& image, const Operator<ComplexF>& c, Index n, const ComplexF* b,
          ComplexF* x, double reduction, const Team& team, const Monitor& monitor);

// GMRES step by step, so that the caller may precondition, and run several side by side.
template <class Value> class Arnoldi {
  public:
    Arnoldi(Index n, const Value* b, const Team& team);

    [[nodiscard]] Index steps() const { return static_cast<Index>(rotations_.size()); }
    [[nodiscard]] double reduction() const { return std::abs(rotated_b_.back()) / start_; }
    [[nodiscard]] const std::vector<Buffer<Value>>& basis() const { return basis_; }

    // `image` is A times a direction that was made from the last vector of the basis.
    void extend(Buffer<Value> image, const Team& team);
    // The combination of the steps' directions that leaves the least residual.
    void solution(const std::vector<Buffer<Value>>& directions, Value* x, const Team& team) const;

  private:
    Index n_;
    double start_;
    std::vector<Buffer<Value>> basis_;
    std::vector<std::vector<Complex>> triangle_; // by columns
    std::vector<Rotation> rotations_;
    std::vector<Complex> rotated_b_;
};

// One cycle of GMRES. Its residual never grows.
void gmres(const Operator<Complex>& a, Index n, const Complex* b, Complex* x, double reduction,
           Index most_steps, const Team& team);

} // namespace kalscat
