#include "forward/coarse_grid.hpp"

#include "forward/krylov.hpp"
#include "support/vectors.hpp"

#include <cmath>
#include <vector>

namespace kalscat {
namespace {

// Coarse cells on each side of a point that its interpolation uses. The coarse
// grid overhangs the fine one by as much, so that no stencil is one-sided.
constexpr Index reach = 4;

// Windowed-sinc interpolation from the coarse cells of an axis to the fine ones.
class Stencils {
  public:
    Stencils(Index fine, Index coarse, double ratio)
        : coarse_(coarse), first_(fine), weights_(fine * width, 0.0) {
        constexpr double steepness = 6.5;
        for (Index i = 0; i < fine; ++i) {
            const double position = (static_cast<double>((2 * i) + 1 - fine) / (2 * ratio)) +
                                    (static_cast<double>(coarse - 1) / 2);
            first_[i] = std::max<Index>(0, static_cast<Index>(position) - reach + 1);
            for (Index j = 0; j < std::min(coarse - first_[i], width); ++j) {
                const double t = position - static_cast<double>(first_[i] + j);
                const double root = std::sqrt(std::max(0.0, 1 - (t * t / (reach * reach))));
                const double window = std::cosh(steepness * root) / std::cosh(steepness);
                weights_[(i * width) + j] = window * (t == 0 ? 1 : std::sin(pi * t) / (pi * t));
            }
        }
    }

    [[nodiscard]] Band band() const {
        return {
            coarse_, {weights_.data(), static_cast<Index>(first_.size()), width}, first_.data()};
    }

  private:
    static constexpr Index width = 2 * reach;

    Index coarse_;
    std::vector<Index> first_;
    std::vector<double> weights_;
};

SeparableMap interpolation(Shape fine, Shape coarse, double ratio) {
    const Stencils x(fine.nx, coarse.nx, ratio);
    const Stencils y(fine.ny, coarse.ny, ratio);
    if (fine.volume) {
        return {x.band(), y.band(), Stencils(fine.nz, coarse.nz, ratio).band()};
    }
    return {x.band(), y.band()};
}

std::unique_ptr<Potential<ComplexF>> coarse_potential(Complex kh, Shape shape, const Team& team) {
    const Tensor weights = Tensor::scalar(potential_weights(kh, shape, team));
    return single_potential(circulant_symbol(weights, shape, team), shape);
}

} // namespace

std::unique_ptr<CoarseGrid> CoarseGrid::if_worthwhile(Complex kh, Shape shape, const ComplexF* q,
                                                      const Team& team) {
    constexpr double cells_per_wavelength = 3;
    constexpr double largest_ratio = 5;
    constexpr Index overhang = (2 * reach) - 1;
    float densest = 1;
    for (Index i = 0; i < shape.cells(); ++i) {
        densest = std::max(densest, std::norm(1.0F + q[i]));
    }
    const double wavelength = 2 * pi / (std::abs(kh) * std::pow(densest, 0.25));
    const double allowed = std::min(largest_ratio, wavelength / cells_per_wavelength);
    const auto cells_for = [&](Index fine) {
        const auto needed = static_cast<Index>(std::ceil(static_cast<double>(fine) / allowed));
        return (fast_fft_length(2 * (needed + overhang - 1)) / 2) + 1;
    };
    if (!(allowed > 1.5)) {
        return nullptr;
    }
    const Shape coarse = shape.mapped(cells_for);
    if (5 * circulant_period(coarse).cells() > 2 * circulant_period(shape).cells()) {
        return nullptr;
    }
    // Spend the cells that rounding up to a fast FFT length gave on a finer spacing.
    const auto along = [](Index fine, Index cells) {
        return static_cast<double>(fine) / static_cast<double>(cells - overhang);
    };
    const double ratio = std::max({along(shape.nx, coarse.nx), along(shape.ny, coarse.ny),
                                   shape.volume ? along(shape.nz, coarse.nz) : 0});
    return std::make_unique<CoarseGrid>(kh, shape, coarse, ratio, q, team);
}

CoarseGrid::CoarseGrid(Complex kh, Shape fine, Shape coarse, double ratio, const ComplexF* q,
                       const Team& team)
    : fine_q_(q), cells_in_one_(ratio * ratio * (fine.volume ? ratio : 1)),
      interpolation_(interpolation(fine, coarse, ratio)),
      potential_(coarse_potential(kh * ratio, coarse, team)), q_(coarse.cells()),
      cell_ratio_(coarse.cells(), ComplexF(static_cast<float>(1 / cells_in_one_))) {
    interpolation_.apply_transposed(q, q_.data(), team);
    product(q_.size(), q_.data(), cell_ratio_.data(), q_.data());
}

void CoarseGrid::solve(const ComplexF* r, ComplexF* out, double reduction, Work& work,
                       const Team& team) const {
    const Index fine = interpolation_.output_shape().cells();
    const Index coarse = q_.size();
    Buffer<ComplexF> w(coarse);
    Buffer<ComplexF> scattered(coarse);
    product(fine, fine_q_, r, out);
    interpolation_.apply_transposed(out, w.data(), team);
    potential_->scatter(cell_ratio_.data(), w.data(), scattered.data(), team);
    // What this solve leaves undone shows in the fine residual, enlarged by the cell ratio.
    const double target = reduction * norm(fine, r, team) / std::sqrt(cells_in_one_);
    const double start = norm(coarse, scattered.data(), team);
    if (start > target) {
        const Operator<ComplexF> equation = [&](const ComplexF* in, ComplexF* result) {
            potential_->lippmann_schwinger(q_.data(), in, result, team);
            work.add(coarse);
        };
        bicgstab(equation, coarse, scattered.data(), w.data(), target / start, team);
    }
    interpolation_.apply(start > target ? w.data() : scattered.data(), out, team);
    combine(fine, r, 1.0, out, out, team);
}

} // namespace kalscat
