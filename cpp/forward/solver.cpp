#include "forward/solver.hpp"

#include "forward/krylov.hpp"
#include "support/vectors.hpp"

#include <sstream>

namespace kalscat {
namespace {

// The most that one solve in single precision can take off a residual.
constexpr double single_reach = 7e-7;

[[noreturn]] void give_up(double reached, double tolerance) {
    std::ostringstream message;
    message.precision(2);
    message << "a Lippmann-Schwinger solve stalled at a relative residual of " << reached
            << ", above tol = " << tolerance << ". "
            << (reached < 1e-11 ? "That is the limit of double precision: raise tol."
                                : "The contrast is too strong or resonant for this grid: check "
                                  "q and k, refine the grid, or raise tol.");
    throw ConvergenceError(message.str());
}

} // namespace

Solver::Solver(Complex kh, const Potentials& potentials, const Complex* q, Index room, Work& work,
               const Team& team)
    : potentials_(&potentials), cells_(potentials.shape.cells()), q_(q), single_q_(cells_),
      room_for_each_(room / team.size()), work_(&work) {
    // Denormal numbers would slow every product down.
    const auto flushed = [](double x) {
        return std::abs(x) < 1e-15 ? 0.0F : static_cast<float>(x);
    };
    for (Index i = 0; i < cells_; ++i) {
        single_q_[i] = {flushed(q[i].real()), flushed(q[i].imag())};
    }
    coarse_ = CoarseGrid::if_worthwhile(kh, potentials.shape, single_q_.data(), team);
}

void Solver::apply(const ComplexF* u, ComplexF* out, const Team& team) const {
    potentials_->single->lippmann_schwinger(single_q_.data(), u, out, team);
    work_->add(cells_);
}

void Solver::apply(const Complex* u, Complex* out, const Team& team) const {
    potentials_->exact->lippmann_schwinger(q_, u, out, team);
    work_->add(cells_);
}

void Solver::scatter(const ComplexF* u, ComplexF* out, const Team& team) const {
    potentials_->single->scatter(single_q_.data(), u, out, team);
    work_->add(cells_);
}

double Solver::residual(const Complex* incident, const Complex* u, Complex* r, bool in_double,
                        const Team& team) const {
    if (in_double) {
        apply(u, r, team);
    } else {
        Buffer<ComplexF> single(cells_);
        scaled_copy(cells_, 1, u, single.data());
        apply(single.data(), single.data(), team);
        scaled_copy(cells_, 1, single.data(), r);
    }
    combine(cells_, incident, -1.0, r, r, team);
    return norm(cells_, r, team);
}

bool Solver::two_grid(const ComplexF* b, ComplexF* x, double reduction, const Team& team) const {
    Buffer<ComplexF> r(b, cells_);
    Buffer<ComplexF> step(cells_);
    Buffer<ComplexF> image(cells_);
    std::fill_n(x, cells_, ComplexF{});
    double size = norm(cells_, b, team);
    const double target = reduction * size;
    // A coarse solve need be no better than the coarse grid, which is best on the first,
    // smooth residual.
    double expected = 1e-3;
    double rate = 0.02;
    while (size > target) {
        coarse_->solve(r.data(), step.data(), std::max(expected, 0.5 * target / size), *work_,
                       team);
        if (rate * size <= target) { // The caller's check takes the place of the last product.
            combine(cells_, x, 1.0, step.data(), x, team);
            return false;
        }
        apply(step.data(), image.data(), team);
        // The step length that minimises the residual keeps a poor coarse grid from doing harm.
        const Complex length = dot(cells_, image.data(), r.data(), team) /
                               dot(cells_, image.data(), image.data(), team);
        combine(cells_, x, length, step.data(), x, team);
        combine(cells_, r.data(), -length, image.data(), r.data(), team);
        const double before = std::exchange(size, norm(cells_, r.data(), team));
        if (!(size < 0.6 * before)) {
            return false;
        }
        expected = 1e-2;
        rate = std::max(expected, size / before);
    }
    return true;
}

bool Solver::correct(Method method, const Complex* r, double size, Complex* correction,
                     double reduction, const Team& team) const {
    if (method == Method::gmres) {
        gmres([&](const Complex* in, Complex* out) { apply(in, out, team); }, cells_, r, correction,
              std::max(reduction, 1e-12), room_for_each_, team);
        return false;
    }
    // If two solves are needed anyway, the first stops before rounding makes it wander.
    const double asked = reduction < single_reach ? 10 * single_reach : reduction;
    Buffer<ComplexF> b(cells_);
    Buffer<ComplexF> x(cells_);
    scaled_copy(cells_, 1 / size, r, b.data());
    const auto equation = [&](const ComplexF* in, ComplexF* out) { apply(in, out, team); };
    const bool reached = method == Method::two_grid
                             ? two_grid(b.data(), x.data(), asked, team)
                             : bicgstab(equation, cells_, b.data(), x.data(), asked, team);
    scaled_copy(cells_, size, x.data(), correction);
    return reached;
}

void Solver::solve(const Complex* incident, Complex* u, bool warm, Accuracy accuracy,
                   const Team& team) const {
    const double scale = norm(cells_, incident, team);
    const double target = accuracy.tolerance * scale;
    const bool in_double = accuracy.in_double || accuracy.tolerance < 100 * single_reach;
    Buffer<Complex> r(cells_);
    // Single precision can steer the first correction of a guess, but not confirm convergence.
    const bool rough = accuracy.tolerance > single_reach;
    double size = warm ? residual(incident, u, r.data(), !rough, team) : scale;
    if (warm && rough && in_double && size <= target) {
        size = residual(incident, u, r.data(), true, team);
    }
    if (!(size < scale)) {
        std::fill_n(u, cells_, Complex{});
        std::copy_n(incident, cells_, r.data());
        size = scale;
    }
    Method method = coarse_ ? Method::two_grid : Method::bicgstab;
    Buffer<Complex> trial(cells_);
    while (size > target) {
        const double reduction = 0.8 * target / size;
        if (correct(method, r.data(), size, trial.data(), reduction, team) && !in_double) {
            combine(cells_, u, 1.0, trial.data(), u, team);
            return;
        }
        combine(cells_, u, 1.0, trial.data(), trial.data(), team);
        const bool exact = in_double || method == Method::gmres;
        const double before = size;
        size = residual(incident, trial.data(), r.data(), exact, team);
        if (size < before) {
            std::copy_n(trial.data(), cells_, u);
        } else {
            size = residual(incident, u, r.data(), exact, team);
        }
        if (size <= target) {
            break;
        }
        if (method == Method::gmres && !(size < 0.7 * before)) {
            give_up(size / scale, accuracy.tolerance);
        }
        if (!(size < std::clamp(2 * reduction, 0.03, 0.9) * before)) {
            method = method == Method::two_grid ? Method::bicgstab : Method::gmres;
        }
    }
    if (!std::isfinite(size)) {
        give_up(size, accuracy.tolerance);
    }
}

} // namespace kalscat
