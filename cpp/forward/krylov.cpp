#include "forward/krylov.hpp"

#include "forward/rotation.hpp"
#include "support/buffer.hpp"
#include "support/vectors.hpp"

#include <vector>

namespace kalscat {

bool bicgstab(const Operator<ComplexF>& a, Index n, const ComplexF* b, ComplexF* x,
              double reduction, const Team& team) {
    constexpr Index patience = 150; // iterations allowed without halving the residual
    Buffer<ComplexF> r(b, n);
    Buffer<ComplexF> p(b, n);
    Buffer<ComplexF> v(n);
    Buffer<ComplexF> t(n);
    std::fill_n(x, n, ComplexF{});
    Complex rho = dot(n, b, b, team);
    double milestone = std::sqrt(rho.real());
    const double target = reduction * milestone;
    double residual = milestone;
    Index waited = 0;
    const auto finished = [&] {
        residual = norm(n, r.data(), team);
        if (residual < milestone / 2) {
            milestone = residual;
            waited = 0;
        }
        return residual <= target || !std::isfinite(residual);
    };
    for (; waited < patience && milestone > 0; ++waited) {
        team.check();
        a(p.data(), v.data());
        const Complex alpha = rho / dot(n, b, v.data(), team);
        combine(n, x, alpha, p.data(), x, team);
        combine(n, r.data(), -alpha, v.data(), r.data(), team);
        if (finished()) {
            return residual <= target;
        }
        a(r.data(), t.data());
        const Complex omega = dot(n, t.data(), r.data(), team) / dot(n, t.data(), t.data(), team);
        combine(n, x, omega, r.data(), x, team);
        combine(n, r.data(), -omega, t.data(), r.data(), team);
        if (finished()) {
            return residual <= target;
        }
        const Complex previous = std::exchange(rho, dot(n, b, r.data(), team));
        combine(n, p.data(), -omega, v.data(), p.data(), team);
        combine(n, r.data(), (rho / previous) * (alpha / omega), p.data(), p.data(), team);
    }
    return residual <= target;
}

void gmres(const Operator<Complex>& a, Index n, const Complex* b, Complex* x, double reduction,
           Index room, const Team& team) {
    const Index most_values = room / Index{sizeof(Complex)};
    const Index most_steps = std::min(n, std::clamp<Index>(most_values / n, 10, 1000));
    const double start = norm(n, b, team);
    std::vector<Buffer<Complex>> basis;
    basis.emplace_back(n);
    scaled_copy(n, 1 / start, b, basis[0].data());
    std::vector<std::vector<Complex>> triangle; // by columns
    std::vector<Rotation> rotations;
    std::vector<Complex> y{start};
    Index steps = 0;
    for (; steps < most_steps && std::abs(y[steps]) > reduction * start; ++steps) {
        team.check();
        Buffer<Complex> next(n);
        a(basis[steps].data(), next.data());
        std::vector<Complex> column(steps + 2);
        for (Index i = 0; i <= steps; ++i) {
            column[i] = dot(n, basis[i].data(), next.data(), team);
            combine(n, next.data(), -column[i], basis[i].data(), next.data(), team);
        }
        const double length = norm(n, next.data(), team);
        column[steps + 1] = length;
        scaled_copy(n, length > 0 ? 1 / length : 0, next.data(), next.data());
        basis.push_back(std::move(next));
        for (Index i = 0; i < steps; ++i) {
            rotations[i].apply(column[i], column[i + 1]);
        }
        rotations.emplace_back(column[steps], column[steps + 1]);
        rotations.back().apply(column[steps], column[steps + 1]);
        y.emplace_back(0);
        rotations.back().apply(y[steps], y[steps + 1]);
        triangle.push_back(std::move(column));
    }
    std::fill_n(x, n, Complex{});
    for (Index j = steps - 1; j >= 0; --j) {
        y[j] /= triangle[j][j];
        for (Index i = 0; i < j; ++i) {
            y[i] -= triangle[j][i] * y[j];
        }
        combine(n, x, y[j], basis[j].data(), x, team);
    }
}

} // namespace kalscat
