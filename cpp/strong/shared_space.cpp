// Many sources in one Krylov space, for a small volume that traps waves.
#include "strong/block_gmres.hpp"
#include "strong/remedy.hpp"
#include "support/vectors.hpp"

namespace kalscat {
namespace {

// The digits that one cycle in single precision takes off a residual.
constexpr double cycle_digits = 4.5;
constexpr double most_vectors = 4096;
constexpr Index most_sources = 64;
// Orthogonalising against this many vectors takes as long as one product, as measured.
constexpr double vectors_per_product = 30;

double cycles_for(double digits) { return std::max(1.0, std::ceil(digits / cycle_digits)); }

// Beside their values, m vectors need 12 m^2 bytes for their overlaps and the least-squares
// problem, and each vector and source 600 for partial sums and rotations.
Index vectors_in(Index room, Index cells, Index sources) {
    const auto left =
        static_cast<double>(std::max<Index>(0, room - (group_bytes_per_cell * sources * cells)));
    const auto linear = static_cast<double>((8 * cells) + (600 * sources));
    const double vectors = (std::sqrt((linear * linear) + (48 * left)) - linear) / 24;
    return static_cast<Index>(std::min(vectors, most_vectors));
}

class SharedSpace final : public Remedy {
  public:
    SharedSpace(Index sources, Index steps) : sources_(sources), steps_(steps) {}

    [[nodiscard]] Index bytes() const override { return 0; }
    [[nodiscard]] Grouping grouping(Index /*room*/) const override { return {sources_, true}; }

    void correct(const Equation& /*equation*/, std::vector<Request>& requests,
                 blas::Matrix<ComplexF> sides, Index room, const Team& team) const override {
        // The rows share one target, so each is put in units of its own.
        std::vector<double> units;
        units.reserve(requests.size());
        for (const Request& request : requests) {
            units.push_back(std::min(1e15, request.size / request.solver->target()));
        }
        const double worst = *std::max_element(units.begin(), units.end());
        const double digits = std::log10(2 * worst);
        team.for_each(sides.rows, [&](Index n) {
            scaled_copy(sides.columns, units[n], sides.row(n), sides.row(n));
        });
        const auto scatter = [&](const ComplexF* in, ComplexF* out) {
            requests[0].solver->scatter(in, out, team.alone());
        };
        const Index fitting = (vectors_in(room, sides.columns, sides.rows) / sides.rows) - 1;
        block_gmres(scatter, sides, worst * std::pow(10, -digits / cycles_for(digits)),
                    std::clamp<Index>(fitting, 1, 3 * steps_ * sources_ / sides.rows), team);
        team.for_each(sides.rows, [&](Index n) {
            scaled_copy(sides.columns, 1 / units[n], sides.row(n), sides.row(n));
        });
    }

  private:
    Index sources_;
    Index steps_; // expected of one cycle
};

} // namespace

std::optional<Offer> shared_krylov_space(const Equation& equation, Demand demand) {
    // A vector's K has a band of eigenvalues, which no shared space takes in.
    if (!equation.shape.volume || !equation.is_scalar()) {
        return std::nullopt;
    }
    const double large = equation.large_eigenvalues();
    const double cycles = cycles_for(demand.digits);
    for (Index most = most_sources; most >= 8; most /= 2) {
        const Index p = ceil_div(demand.sources, ceil_div(demand.sources, most));
        // The space must hold those eigenvectors. Then each step gains about a digit.
        const double steps = (large / static_cast<double>(p)) + 1 + (demand.digits / cycles);
        const Index most_steps = (vectors_in(demand.room, equation.shape.cells(), p) / p) - 1;
        if (steps <= static_cast<double>(most_steps)) {
            // A few rows use BLAS as poorly as they use memory.
            const double vectors = steps * static_cast<double>(p + 8) / 2;
            const double per_product = 3 + (vectors / vectors_per_product);
            const auto make = [p, steps](const Team&) {
                return std::make_shared<SharedSpace>(p, static_cast<Index>(steps));
            };
            return Offer{0, cycles * steps * per_product, per_product, make, false};
        }
    }
    return std::nullopt;
}

} // namespace kalscat
