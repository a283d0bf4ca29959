// Preconditions a volume with v + G (q v), where G is the kernel of a uniform medium that is like
// the object's bulk. That would be the exact inverse if the object filled all space.
#include "forward/krylov.hpp"
#include "strong/remedy.hpp"

namespace kalscat {
namespace {

// G absorbs this share of the bulk's contrast, and of the contrast's spread round it. With less,
// G rings at wavenumbers that the object does not have.
constexpr double bulk_loss = 0.1;
constexpr double spread_loss = 0.7;
constexpr double products_per_digit = 8;
constexpr double set_up = 4;
constexpr Index bytes_per_cell = 48; // at most: G as it is made and kept

Complex shift_for(const Equation& equation) {
    double weight = 0;
    double squares = 0;
    Complex sum = 0;
    for (Index i = 0; i < equation.shape.cells(); ++i) {
        const double square = std::norm(equation.q[i]);
        weight += square;
        squares += square * square;
        sum += square * equation.q[i];
    }
    const Complex bulk = sum / weight;
    const double spread = std::sqrt(std::max(0.0, (squares / weight) - std::norm(bulk)));
    return {bulk.real(),
            std::abs(bulk.imag()) + (bulk_loss * std::abs(bulk)) + (spread_loss * spread)};
}

// A wavelength on each side is enough to keep the copies apart, since G absorbs.
Shape period_for(const Equation& equation) {
    const double margins = 4 * pi / std::abs(equation.kh);
    return equation.shape.mapped([&](Index n) {
        const double wider = std::min(margins, static_cast<double>(n - 2));
        return fast_fft_length(n + std::max<Index>(0, static_cast<Index>(wider)));
    });
}

// That of -G, so that a Potential's u - K (q u) is the preconditioner.
Quadrant symbol_for(const Equation& equation, const Team& team) {
    const Shape period = period_for(equation);
    const Shape size = period.mapped([](Index n) { return (n / 2) + 1; });
    const Complex outside = equation.kh * equation.kh;
    const Complex inside = outside * (1.0 + shift_for(equation));
    const Complex scale = outside / static_cast<double>(period.cells());
    const auto squared = [](Index i, Index n) {
        return std::pow(2 * pi * static_cast<double>(i) / static_cast<double>(n), 2);
    };
    Quadrant symbol{size, Buffer<Complex>(size.cells())};
    team.for_ranges(size.rows(), size.nx, [&](Index begin, Index end) {
        for (Index row = begin; row < end; ++row) {
            const double across =
                squared(row / size.nx, period.nz) + squared(row % size.nx, period.nx);
            for (Index y = 0; y < size.ny; ++y) {
                symbol.values[(row * size.ny) + y] =
                    scale / (inside - across - squared(y, period.ny));
            }
        }
    });
    return symbol;
}

class ShiftedKernel final : public Remedy {
  public:
    ShiftedKernel(const Equation& equation, const Team& team)
        : cells_(equation.shape.cells()),
          potential_(single_potential(symbol_for(equation, team), equation.shape)) {}

    [[nodiscard]] Index bytes() const override { return 16 * cells_; }
    [[nodiscard]] Grouping grouping(Index /*room*/) const override { return {}; }

    void correct(const Equation& equation, std::vector<Request>& requests,
                 blas::Matrix<ComplexF> sides, Index /*room*/, const Team& team) const override {
        Request& request = requests[0];
        const auto precondition = [&](const ComplexF* in, ComplexF* out) {
            potential_->lippmann_schwinger(equation.single_q.data(), in, out, team);
        };
        const auto both = [&](const ComplexF* in, ComplexF* out) {
            precondition(in, out);
            request.solver->apply(out, out, team);
        };
        const auto monitor = [&](double left) { request.solver->report(left * request.size); };
        Buffer<ComplexF> x(cells_);
        request.reached =
            bicgstab(both, cells_, sides.data, x.data(), request.reduction, team, monitor);
        precondition(x.data(), sides.data);
    }

  private:
    Index cells_;
    std::unique_ptr<Potential<ComplexF>> potential_;
};

} // namespace

std::optional<Offer> shifted_kernel(const Equation& equation, Demand demand) {
    if (!equation.shape.volume || demand.room < bytes_per_cell * equation.shape.cells()) {
        return std::nullopt;
    }
    const double per_product = 1 + (static_cast<double>(period_for(equation).cells()) /
                                    static_cast<double>(circulant_period(equation.shape).cells()));
    return Offer{
        set_up, per_product * products_per_digit * std::max(1.0, demand.digits), per_product,
        [&equation](const Team& team) { return std::make_shared<ShiftedKernel>(equation, team); }};
}

} // namespace kalscat
