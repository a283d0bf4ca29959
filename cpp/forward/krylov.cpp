#include "forward/krylov.hpp"

#include "support/vectors.hpp"

namespace kalscat {
namespace {

// Follows a solve's residual, and ends one that does not halve it for long.
class Pace {
  public:
    Pace(double start, double reduction, const Monitor& monitor)
        : start_(start), target_(reduction * start), residual_(start), milestone_(start),
          greatest_(start), monitor_(&monitor) {}

    [[nodiscard]] double target() const { return target_; }
    [[nodiscard]] double greatest() const { return greatest_; }
    [[nodiscard]] bool has_arrived() const { return residual_ <= target_; }
    [[nodiscard]] bool goes_on() const { return waited_ < patience && milestone_ > 0; }

    // After each product.
    bool ends_at(double residual) {
        residual_ = residual;
        greatest_ = std::max(greatest_, residual);
        ++waited_;
        if (residual < milestone_ / 2) {
            milestone_ = residual;
            waited_ = 0;
            if (*monitor_) {
                (*monitor_)(residual / start_);
            }
        }
        return has_arrived() || !std::isfinite(residual);
    }

  private:
    static constexpr Index patience = 300;

    double start_;
    double target_;
    double residual_;
    double milestone_;
    double greatest_;
    Index waited_ = 0;
    const Monitor* monitor_;
};

} // namespace

bool bicgstab(const Operator<ComplexF>& a, Index n, const ComplexF* b, ComplexF* x,
              double reduction, const Team& team, const Monitor& monitor) {
    Buffer<ComplexF> r(b, n);
    Buffer<ComplexF> p(b, n);
    Buffer<ComplexF> v(n);
    Buffer<ComplexF> t(n);
    std::fill_n(x, n, ComplexF{});
    Complex rho = dot(n, b, b, team);
    Pace pace(std::sqrt(rho.real()), reduction, monitor);
    while (pace.goes_on()) {
        team.check();
        a(p.data(), v.data());
        const Complex alpha = rho / dot(n, b, v.data(), team);
        combine(n, x, alpha, p.data(), x, team);
        combine(n, r.data(), -alpha, v.data(), r.data(), team);
        if (pace.ends_at(norm(n, r.data(), team))) {
            break;
        }
        a(r.data(), t.data());
        const Complex omega = dot(n, t.data(), r.data(), team) / dot(n, t.data(), t.data(), team);
        combine(n, x, omega, r.data(), x, team);
        combine(n, r.data(), -omega, t.data(), r.data(), team);
        if (pace.ends_at(norm(n, r.data(), team))) {
            break;
        }
        const Complex previous = std::exchange(rho, dot(n, b, r.data(), team));
        combine(n, p.data(), -omega, v.data(), p.data(), team);
        combine(n, r.data(), (rho / previous) * (alpha / omega), p.data(), p.data(), team);
    }
    return pace.has_arrived();
}

bool cocg(const SymmetricOperator& image, const Operator<ComplexF>& c, Index n, const ComplexF* b,
          ComplexF* x, double reduction, const Team& team, const Monitor& monitor) {
    constexpr double breakdown = 1e-5; // of the form, over what it could be
    constexpr double rounding = 3e-7; // of the greatest residual, which the recurrence does not see
    Buffer<ComplexF> r(b, n);
    Buffer<ComplexF> p(b, n);
    Buffer<ComplexF> currents(n); // of p
    Buffer<ComplexF> v(n);
    std::fill_n(x, n, ComplexF{});
    c(b, currents.data());
    Complex rho = bilinear(n, b, currents.data(), team);
    Pace pace(norm(n, b, team), reduction, monitor);
    if (!(std::abs(rho) > breakdown * pace.greatest() * norm(n, currents.data(), team))) {
        return false;
    }
    while (pace.goes_on()) {
        team.check();
        image(p.data(), currents.data(), v.data());
        const Complex alpha = rho / bilinear(n, currents.data(), v.data(), team);
        combine(n, x, alpha, p.data(), x, team);
        combine(n, r.data(), -alpha, v.data(), r.data(), team);
        if (pace.ends_at(norm(n, r.data(), team))) {
            break;
        }
        c(r.data(), v.data());
        const Complex previous = std::exchange(rho, bilinear(n, r.data(), v.data(), team));
        combine(n, r.data(), rho / previous, p.data(), p.data(), team);
        combine(n, v.data(), rho / previous, currents.data(), currents.data(), team);
    }
    return pace.has_arrived() && rounding * pace.greatest() < pace.target();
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
