#include "forward/shared_solve.hpp"

#include "forward/block_gmres.hpp"
#include "support/vectors.hpp"

#include <vector>

namespace kalscat {
namespace {

// The most that one cycle in single precision takes off a residual.
constexpr double cycle_reach = 3e-5;
constexpr double most_vectors = 4096;
constexpr Index most_sources = 64;
// Orthogonalising against this many vectors takes as long as one product, as measured.
constexpr double vectors_per_product = 30;

double cycles_for(double reduction) {
    return std::max(1.0, std::ceil(std::log(reduction) / std::log(cycle_reach)));
}

// How many eigenvalues of K q are too large for a few steps to damp, by Weyl's law. A wave
// of frequency xi has the eigenvalue k^2 q / (xi^2 - k^2), and those above a third count.
double large_eigenvalues(double kh, const Complex* q, Shape shape) {
    double sum = 0;
    for (Index i = 0; i < shape.cells(); ++i) {
        const double band = 3 * std::sqrt(std::norm(q[i]));
        const double outer = 1 + band; // the greatest and the least (xi / k)^2
        const double inner = std::max(0.0, 1 - band);
        sum +=
            shape.volume ? (outer * std::sqrt(outer)) - (inner * std::sqrt(inner)) : outer - inner;
    }
    return sum * kh * kh * (shape.volume ? kh / (6 * pi * pi) : 1 / (4 * pi));
}

// Beside their values, m vectors need 12 m^2 bytes for their overlaps and the least-squares
// problem, and each vector and source 600 for partial sums and rotations. A source has three
// fields.
Index vectors_in(Index room, Index cells, Index sources) {
    const auto left = static_cast<double>(std::max<Index>(0, room - (40 * sources * cells)));
    const auto linear = static_cast<double>((8 * cells) + (600 * sources));
    const double vectors = (std::sqrt((linear * linear) + (48 * left)) - linear) / 24;
    return static_cast<Index>(std::min(vectors, most_vectors));
}

} // namespace

SharedPlan plan_shared_solve(double kh, const Complex* q, Shape shape, Index sources,
                             double tolerance, Index room) {
    const double large = large_eigenvalues(kh, q, shape);
    const double cycles = cycles_for(tolerance);
    for (Index most = most_sources; most >= 8; most /= 2) {
        const Index p = ceil_div(sources, ceil_div(sources, most));
        // The space must hold those eigenvectors. Then each step gains about a digit.
        const double steps = large / static_cast<double>(p) + 1 - std::log10(tolerance) / cycles;
        const Index most_steps = vectors_in(room, shape.cells(), p) / p - 1;
        if (steps <= static_cast<double>(most_steps)) {
            // A few rows use BLAS as poorly as they use memory.
            const double vectors = steps * static_cast<double>(p + 8) / 2;
            return {p, std::min(most_steps, 3 * static_cast<Index>(steps)),
                    cycles * steps * (3 + vectors / vectors_per_product)};
        }
    }
    return {};
}

void solve_shared(const Solver& solver, const SharedPlan& plan, blas::Matrix<Complex> incident,
                  blas::Matrix<Complex> u, double tolerance, const Team& team) {
    const Index cells = u.columns;
    Buffer<ComplexF> storage(u.rows * cells);
    const blas::Matrix<ComplexF> sides{storage.data(), u.rows, cells};
    std::vector<double> scales(u.rows);
    std::vector<double> sizes(u.rows);
    const auto scatter = [&](const ComplexF* in, ComplexF* out) {
        solver.scatter(in, out, team.alone());
    };
    for (double before = HUGE_VAL;;) {
        // Residuals are in units of their tolerance.
        team.for_each(u.rows, [&](Index n) {
            Buffer<Complex> r(cells);
            scales[n] = tolerance * norm(cells, incident.row(n), team.alone());
            sizes[n] = solver.residual(incident.row(n), u.row(n), r.data(), true, team.alone());
            sizes[n] /= scales[n];
            scaled_copy(cells, 1 / scales[n], r.data(), sides.row(n));
        });
        const double worst = *std::max_element(sizes.begin(), sizes.end());
        const bool finite = std::isfinite(std::accumulate(sizes.begin(), sizes.end(), 0.0));
        if (!finite || worst <= 1 || worst > 0.3 * before || worst > 1e15) {
            return;
        }
        before = worst;
        const double wanted = 0.5 / worst;
        const double target = worst * std::pow(wanted, 1 / cycles_for(wanted));
        block_gmres(scatter, sides, target, plan.most_steps, team);
        team.for_each(u.rows, [&](Index n) {
            Buffer<Complex> step(sides.row(n), cells);
            combine(cells, u.row(n), scales[n], step.data(), u.row(n), team.alone());
        });
    }
}

} // namespace kalscat
