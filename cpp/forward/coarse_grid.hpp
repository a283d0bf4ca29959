// The coarse half of Vainikko's two-grid iteration.
#pragma once

#include "forward/potential.hpp"
#include "forward/work.hpp"
#include "support/separable.hpp"

#include <memory>

namespace kalscat {

// K smooths, so (I - K q)^-1 r = r + w with a smooth w that a grid of a few
// cells per wavelength can hold. This class finds w there.
class CoarseGrid {
  public:
    // Null if the grid is too close to what the wave needs for a coarser one to pay.
    static std::unique_ptr<CoarseGrid> if_worthwhile(Complex kh, Shape shape, const ComplexF* q,
                                                     const Team& team);

    CoarseGrid(Complex kh, Shape fine, Shape coarse, double ratio, const ComplexF* q,
               const Team& team);

    // out ~ (I - K q)^-1 r, with the coarse equation solved to `reduction`.
    void solve(const ComplexF* r, ComplexF* out, double reduction, Work& work,
               const Team& team) const;

  private:
    const ComplexF* fine_q_;
    double cells_in_one_; // fine cells in a coarse one
    SeparableMap interpolation_;
    std::unique_ptr<Potential<ComplexF>> potential_;
    Buffer<ComplexF> q_;
    Buffer<ComplexF> cell_ratio_; // 1 / cells_in_one_ in every coarse cell
};

} // namespace kalscat
