// Preconditions a volume or a vector with v + G (q v), where G is the kernel of a uniform medium
// that is like the object's bulk. That would be the exact inverse if the object filled all space.
#include "equations/derivatives.hpp"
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

Complex shift_for(const Equation& equation, Index component) {
    const Complex* q = equation.exact.q + (component * equation.shape.cells());
    double weight = 1e-300;
    double squares = 0;
    Complex sum = 0;
    for (Index i = 0; i < equation.shape.cells(); ++i) {
        const double square = std::norm(q[i]);
        weight += square;
        squares += square * square;
        sum += square * q[i];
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

// The symbol of -G, so that a Potential's u - K (q u) is the preconditioner. With the shifts Q it
// is -(I - K Q)^-1 K. Both are multiplied by |xi|^2 - k^2 first, which removes the pole.
class ShiftedSymbol {
  public:
    explicit ShiftedSymbol(const Equation& equation)
        : physics_(equation.physics), count_(physics_->count()), k_(equation.kh) {
        for (Index a = 0; a < count_; ++a) {
            shifts_.push_back(shift_for(equation, a) *
                              static_cast<double>(physics_->components()[a].sign));
            for (Index b = a; b < count_; ++b) {
                kernel_.push_back(physics_->kernel(a, b, k_));
            }
        }
    }

    // Sets that place of each entry.
    void fill(Point xi, double scale, Tensor& symbol, Index place) const {
        const Complex pole = (xi.x * xi.x) + (xi.y * xi.y) + (xi.z * xi.z) - (k_ * k_);
        if (count_ == 1) {
            symbol.entries[0].values[place] = scale * k_ * k_ / ((k_ * k_ * shifts_[0]) - pole);
            return;
        }
        System rows{};
        symbol.for_each_entry([&](Index entry, Index a, Index b) {
            const Complex s =
                of_plane_wave(kernel_[entry].terms, 1, xi) + (kernel_[entry].local * pole);
            rows[a][count_ + b] = rows[b][count_ + a] = -scale * s;
            rows[a][b] = -s * shifts_[b];
            rows[b][a] = (a == b ? pole : 0) - (s * shifts_[a]);
        });
        eliminate(rows);
        symbol.for_each_entry([&](Index entry, Index a, Index b) {
            symbol.entries[entry].values[place] = rows[a][count_ + b];
        });
    }

  private:
    using System = std::array<std::array<Complex, 8>, 4>; // a matrix beside its right sides

    // By Gauss and Jordan.
    void eliminate(System& rows) const {
        for (Index p = 0; p < count_; ++p) {
            const auto smaller = [p](const auto& a, const auto& b) {
                return std::norm(a[p]) < std::norm(b[p]);
            };
            std::swap(rows[p], *std::max_element(rows.begin() + p, rows.begin() + count_, smaller));
            const Complex inverse = 1.0 / (rows[p][p] + 1e-100);
            for (Complex& value : rows[p]) {
                value *= inverse;
            }
            for (Index a = 0; a < count_; ++a) {
                const Complex factor = a == p ? 0 : rows[a][p];
                for (Index b = p; b < 2 * count_; ++b) {
                    rows[a][b] -= factor * rows[p][b];
                }
            }
        }
    }

    const Physics* physics_;
    Index count_;
    Complex k_;
    std::vector<Complex> shifts_; // times the components' signs
    std::vector<KernelEntry> kernel_;
};

Tensor symbol_for(const Equation& equation, const Team& team) {
    const Shape period = period_for(equation);
    const Shape size = period.mapped([](Index n) { return (n / 2) + 1; });
    const auto frequency = [](Index i, Index n) {
        return 2 * pi * static_cast<double>(i) / static_cast<double>(n);
    };
    const ShiftedSymbol shifted(equation);
    Tensor symbol{equation.physics->components(), {}};
    symbol.for_each_entry([&](Index /*entry*/, Index /*a*/, Index /*b*/) {
        symbol.entries.push_back({size, Buffer<Complex>(size.cells())});
    });
    team.for_ranges(size.rows(), size.nx, [&](Index begin, Index end) {
        for (Index row = begin; row < end; ++row) {
            Point xi{frequency(row % size.nx, period.nx), 0, frequency(row / size.nx, period.nz)};
            for (Index y = 0; y < size.ny; ++y) {
                xi.y = frequency(y, period.ny);
                shifted.fill(xi, 1 / static_cast<double>(period.cells()), symbol,
                             (row * size.ny) + y);
            }
        }
    });
    return symbol;
}

class ShiftedKernel final : public Remedy {
  public:
    ShiftedKernel(const Equation& equation, const Team& team)
        : cells_(equation.field_size()), entries_per_cell_((equation.exact.components + 1) / 2),
          potential_(single_potential(symbol_for(equation, team), equation.shape)) {}

    [[nodiscard]] Index bytes() const override { return 16 * cells_ * entries_per_cell_; }
    [[nodiscard]] Grouping grouping(Index /*room*/) const override { return {}; }

    void correct(const Equation& equation, std::vector<Request>& requests,
                 blas::Matrix<ComplexF> sides, Index /*room*/, const Team& team) const override {
        Request& request = requests[0];
        const auto precondition = [&](const ComplexF* in, ComplexF* out) {
            equation.single.convolve(*potential_, in, in, out, team);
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
    Index cells_; // of all components
    Index entries_per_cell_;
    std::unique_ptr<Potential<ComplexF>> potential_;
};

} // namespace

std::optional<Offer> shifted_kernel(const Equation& equation, Demand demand) {
    const Index components = equation.exact.components;
    const Index bytes = bytes_per_cell * equation.field_size() * (components + 1) / 2;
    // A scalar in the plane has a better one.
    if ((equation.is_scalar() && !equation.shape.volume) || demand.room < bytes) {
        return std::nullopt;
    }
    const double per_product =
        1 + (static_cast<double>(period_for(equation).cells()) /
             static_cast<double>(circulant_period(equation.shape, components).cells()));
    // The edges of a vector's medium add a band of eigenvalues, which G only narrows.
    const double products = products_per_digit * equation.spread;
    return Offer{
        set_up, per_product * products * std::max(1.0, demand.digits), per_product,
        [&equation](const Team& team) { return std::make_shared<ShiftedKernel>(equation, team); }};
}

} // namespace kalscat
