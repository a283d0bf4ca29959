// Nine-point stencils that make the Lippmann-Schwinger equation in the plane sparse.
//
// Multiplying u - K (q u) = r by a stencil alpha that annihilates free waves leaves
// (alpha - beta q) u = alpha r, where beta = alpha K is nearly a stencil too (Ying, 2015). Here
// each column of alpha - beta q is then tuned to carry waves of its own cell's wavenumber.
#pragma once

#include "support/types.hpp"

#include <array>
#include <vector>

namespace kalscat {

// The factors of 1, Dx + Dy and Dx Dy, where Dx and Dy are second differences.
using Symmetric = std::array<Complex, 3>;

class WaveStencils {
  public:
    explicit WaveStencils(Complex kh);

    [[nodiscard]] const Symmetric& alpha() const { return alpha_; }
    // Takes the place of alpha - beta q.
    [[nodiscard]] Symmetric tuned(Complex q) const;

  private:
    Complex kh_squared_;
    Symmetric alpha_;
    Symmetric beta_{};
};

// Cells on each side of the box, in which a perfectly matched layer takes the waves out.
inline constexpr Index absorbing_cells = 5;

// The second difference along an axis of `cells`, layers included: [cell][before, own, after].
// It is the plain one wherever it touches the box.
std::vector<std::array<Complex, 3>> second_difference(Index cells, Complex kh);

} // namespace kalscat
