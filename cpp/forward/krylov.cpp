#include "forward/krylov.hpp"

#include "support/vectors.hpp"

namespace kalscat {

bool bicgstab(const Operator<ComplexF>& a, Index n, const ComplexF* b, ComplexF* x,
              double reduction, const Team& team, const Monitor& monitor) {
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
            if (monitor) {
                monitor(reduction * residual / target);
            }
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

template <class Value>
Arnoldi<Value>::Arnoldi(Index n, const Value* b, const Team& team)
    : n_(n), start_(norm(n, b, team)), rotated_b_{start_} {
    basis_.emplace_back(n);
    scaled_copy(n, 1 / start_, b, basis_[0].data());
}

template <class Value> void Arnoldi<Value>::extend(Buffer<Value> image, const Team& team) {
    const Index last = steps();
    std::vector<Complex> column(last + 2);
    for (Index i = 0; i <= last; ++i) {
        column[i] = dot(n_, basis_[i].data(), image.data(), team);
        combine(n_, image.data(), -column[i], basis_[i].data(), image.data(), team);
    }
    const double length = norm(n_, image.data(), team);
    column[last + 1] = length;
    scaled_copy(n_, length > 0 ? 1 / length : 0, image.data(), image.data());
    basis_.push_back(std::move(image));
    for (Index i = 0; i < last; ++i) {
        rotations_[i].apply(column[i], column[i + 1]);
    }
    rotations_.emplace_back(column[last], column[last + 1]);
    rotations_.back().apply(column[last], column[last + 1]);
    rotated_b_.emplace_back(0);
    rotations_.back().apply(rotated_b_[last], rotated_b_[last + 1]);
    triangle_.push_back(std::move(column));
}

template <class Value>
void Arnoldi<Value>::solution(const std::vector<Buffer<Value>>& directions, Value* x,
                              const Team& team) const {
    std::vector<Complex> y = rotated_b_;
    std::fill_n(x, n_, Value{});
    for (Index j = steps() - 1; j >= 0; --j) {
        y[j] /= triangle_[j][j];
        for (Index i = 0; i < j; ++i) {
            y[i] -= triangle_[j][i] * y[j];
        }
        combine(n_, x, y[j], directions[j].data(), x, team);
    }
}

template class Arnoldi<ComplexF>;

void gmres(const Operator<Complex>& a, Index n, const Complex* b, Complex* x, double reduction,
           Index most_steps, const Team& team) {
    Arnoldi<Complex> space(n, b, team);
    while (space.steps() < most_steps && space.reduction() > reduction) {
        team.check();
        Buffer<Complex> image(n);
        a(space.basis().back().data(), image.data());
        space.extend(std::move(image), team);
    }
    space.solution(space.basis(), x, team);
}

} // namespace kalscat
