// The derivatives of Phi are too singular to be sampled, so they pass a low-pass filter first. Its
// copies round all aliases are positive and add up to one. The static symbol then keeps its
// eigenvalues between 0 and 1, as it must, or a high contrast would resonate with the grid. And as
// the filter is smooth, it changes nothing beyond a few cells.
#include "equations/kernel_weights.hpp"

#include "equations/derivatives.hpp"
#include "support/separable.hpp"
#include "support/vectors.hpp"

#include <cmath>

namespace kalscat {
namespace {

// Of the filter's edge at pi. It passes waves of four cells to 5e-6, and in space it has fallen as
// far after `reach` cells.
constexpr double softness = 0.5;
constexpr Index reach = 14;
// Phi is cut off beyond what the filter brings into reach, and so are its periodic copies.
constexpr double cut = 2 * reach;
constexpr double step = 2 * pi / (4 * reach);
constexpr Index bins = 46;

// [cell, frequency]: the inverse transform along one axis, with the filter and so many derivatives.
std::vector<double> filtered_waves(Index cells, int order) {
    std::vector<double> waves(cells * bins);
    for (Index m = 0; m < bins; ++m) {
        const double xi = step * static_cast<double>(m);
        const double filter = (std::erf((pi + xi) / softness) + std::erf((pi - xi) / softness)) / 2;
        const double weight = (m == 0 ? 0.5 : 1) * step / pi * filter * std::pow(xi, order);
        for (Index x = 0; x < cells; ++x) {
            waves[(x * bins) + m] =
                weight * std::cos((xi * static_cast<double>(x)) + (order * pi / 2));
        }
    }
    return waves;
}

// The filtered derivatives near the singularity.
class NearWeights {
  public:
    NearWeights(Complex kh, Shape box)
        : shape_(box.mapped([](Index n) { return std::min(n, reach); })) {
        const Shape size = box.mapped([](Index /*cells*/) { return bins; });
        const TruncatedBallSymbol in_space(kh, cut);
        const TruncatedSymbol in_plane(kh, cut);
        std::vector<Complex> by_square(3 * bins * bins);
        spectrum_ = Buffer<Complex>(size.cells());
        for (Index i = 0; i < size.cells(); ++i) {
            const Box row = Box{0, 0, size}.row(i / bins);
            const Index square = (row.x0 * row.x0) + (row.z0 * row.z0) + ((i % bins) * (i % bins));
            if (by_square[square] == 0.0) {
                const double xi = step * std::sqrt(static_cast<double>(square));
                by_square[square] = (box.volume ? in_space(xi) : in_plane(xi)) / (kh * kh);
            }
            spectrum_[i] = by_square[square];
        }
    }

    [[nodiscard]] Shape shape() const { return shape_; }

    [[nodiscard]] Buffer<Complex> of(const Term& term, const Team& team) const {
        const auto waves = [&term](Axis axis, Index cells) {
            return filtered_waves(cells, int{term.first == axis} + int{term.second == axis});
        };
        const std::vector<double> x = waves(Axis::x, shape_.nx);
        const std::vector<double> y = waves(Axis::y, shape_.ny);
        const std::vector<double> z = waves(Axis::z, shape_.nz);
        const auto band = [](const std::vector<double>& matrix) {
            return Band{bins, {matrix.data(), static_cast<Index>(matrix.size()) / bins, bins}};
        };
        Buffer<Complex> weights(shape_.cells());
        (shape_.volume ? SeparableMap(band(x), band(y), band(z)) : SeparableMap(band(x), band(y)))
            .apply(spectrum_.data(), weights.data(), team.alone());
        return weights;
    }

  private:
    Shape shape_;
    Buffer<Complex> spectrum_;
};

// A term with derivatives, and the weights that it adds to.
struct Derivative {
    Term term;
    Buffer<Complex> near;
    Complex* weights;
};

void add_row(const std::vector<Derivative>& derivatives, Complex kh, Shape shape, Shape near,
             Index number) {
    const Box row = Box{0, 0, shape}.row(number);
    for (Index y = 0; y < shape.ny; ++y) {
        const Point x{static_cast<double>(row.x0), static_cast<double>(y),
                      static_cast<double>(row.z0)};
        const double distance = std::sqrt((x.x * x.x) + (x.y * x.y) + (x.z * x.z));
        const bool far = distance >= reach;
        const Radial phi = far ? Radial::of_green(kh, distance, shape.volume) : Radial{};
        for (const Derivative& d : derivatives) {
            d.weights[row.start(shape) + y] +=
                d.term.factor * (far ? phi.derivative(d.term, x) : d.near[row.start(near) + y]);
        }
    }
}

} // namespace

Tensor kernel_weights(const Physics& physics, Complex kh, Shape shape, const Team& team) {
    Quadrant plain = potential_weights(kh, shape, team);
    if (physics.count() == 1) {
        return Tensor::scalar(std::move(plain));
    }
    const NearWeights near(kh, shape);
    Tensor tensor{physics.components(), {}};
    std::vector<Derivative> derivatives;
    tensor.for_each_entry([&](Index /*entry*/, Index a, Index b) {
        const KernelEntry entry = physics.kernel(a, b, kh);
        Buffer<Complex> weights(shape.cells(), Complex{});
        weights[0] = entry.local;
        for (const Term& term : entry.terms) {
            if (term.first == Axis::none) {
                combine(shape.cells(), weights.data(), term.factor / (kh * kh), plain.values.data(),
                        weights.data(), team);
            } else {
                derivatives.push_back({term, near.of(term, team), weights.data()});
            }
        }
        tensor.entries.push_back({shape, std::move(weights)});
    });
    team.for_ranges(shape.rows(), 16, [&](Index begin, Index end) {
        for (Index row = begin; row < end; ++row) {
            add_row(derivatives, kh, shape, near.shape(), row);
        }
    });
    return tensor;
}

} // namespace kalscat
