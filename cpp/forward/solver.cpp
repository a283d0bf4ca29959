#include "forward/solver.hpp"

#include "support/vectors.hpp"

#include <sstream>

namespace kalscat {
namespace {

// The most that one solve in single precision can take off a residual.
constexpr double single_reach = 7e-7;

// In the medium, where a wave that is absorbed within a wavelength does not count.
double fewest_cells_per_wavelength(const Equation& equation) {
    double densest = 1;
    for (Index i = 0; i < equation.field_size(); ++i) {
        densest = std::max(densest, 1 + equation.exact.q[i].real());
    }
    return 2 * pi / (equation.kh.real() * std::sqrt(densest));
}

// A vector's equation has eigenvalues all the way from one to 1 + q. Its last component shows q.
double spread_of(const Contrast<Complex>& contrast) {
    double least = 1;
    double most = 1;
    for (Index i = contrast.field_size() - contrast.shape.cells(); i < contrast.field_size(); ++i) {
        least = std::min(least, std::norm(1.0 + contrast.q[i]));
        most = std::max(most, std::norm(1.0 + contrast.q[i]));
    }
    return std::sqrt(most / std::max(least, 1e-8));
}

[[noreturn]] void give_up(double reached, double tolerance, const Equation& equation) {
    constexpr double enough_cells = 3;
    const double cells = fewest_cells_per_wavelength(equation);
    std::ostringstream message;
    message.precision(2);
    message << "a Lippmann-Schwinger solve stalled at a relative residual of " << reached
            << ", above tol = " << tolerance << ". ";
    if (reached < 1e-11) {
        message << "That is the limit of double precision: raise tol.";
    } else if (cells < enough_cells) {
        message << "The medium has only " << cells << " cells per wavelength: check q and k, or "
                << "split each cell with refine=" << static_cast<Index>(enough_cells / cells) + 1
                << ".";
    } else {
        message << "The medium traps waves: check q and k, give q the loss that the object has, "
                   "or raise tol.";
    }
    throw ConvergenceError(message.str());
}

} // namespace

Equation::Equation(const Kernel& kernel, const Potentials& box, Contrast<Complex> contrast,
                   const Team& team)
    : physics(kernel.physics.get()), kh(kernel.kh), potentials(&box), shape(box.shape),
      single_values(contrast.size()), exact(contrast),
      single(contrast.like<ComplexF>(single_values.data())) {
    // Denormal numbers would slow every product down.
    const auto flushed = [](double x) {
        return std::abs(x) < 1e-15 ? 0.0F : static_cast<float>(x);
    };
    for (Index i = 0; i < exact.size(); ++i) {
        single_values[i] = {flushed(exact.q[i].real()), flushed(exact.q[i].imag())};
    }
    if (is_scalar()) { // The others' K does not smooth.
        coarse = CoarseGrid::if_worthwhile(kh, shape, single.q, team);
    } else {
        spread = spread_of(exact);
    }
}

// By Weyl's law. A wave of frequency xi has the eigenvalue k^2 q / (xi^2 - k^2), and those above a
// third count.
double Equation::large_eigenvalues() const {
    double sum = 0;
    for (Index i = 0; i < shape.cells(); ++i) {
        const double band = 3 * std::sqrt(std::norm(exact.q[i]));
        const double outer = 1 + band; // the greatest and the least (xi / k)^2
        const double inner = std::max(0.0, 1 - band);
        sum +=
            shape.volume ? (outer * std::sqrt(outer)) - (inner * std::sqrt(inner)) : outer - inner;
    }
    return sum * std::norm(kh) * (shape.volume ? std::abs(kh) / (6 * pi * pi) : 1 / (4 * pi));
}

Solver::Solver(const Equation& equation, const Complex* incident, Complex* u, Accuracy accuracy,
               Work& work, const Team& team)
    : equation_(&equation), cells_(equation.field_size()), incident_(incident), u_(u),
      accuracy_(accuracy),
      in_double_(accuracy.in_double || accuracy.tolerance < 100 * single_reach),
      scale_(norm(cells_, incident, team)), work_(&work) {}

void Solver::apply(const ComplexF* u, ComplexF* out, const Team& team) const {
    equation_->single.convolve(*equation_->potentials->single, u, u, out, team);
    work_->add(cells_);
}

void Solver::apply(const Complex* u, Complex* out, const Team& team) const {
    equation_->exact.convolve(*equation_->potentials->exact, u, u, out, team);
    work_->add(cells_);
}

void Solver::scatter(const ComplexF* u, ComplexF* out, const Team& team) const {
    equation_->single.convolve(*equation_->potentials->single, u, nullptr, out, team);
    work_->add(cells_);
}

double Solver::residual(const Complex* u, Complex* r, bool in_double, const Team& team) const {
    if (in_double) {
        apply(u, r, team);
    } else {
        Buffer<ComplexF> single(cells_);
        scaled_copy(cells_, 1, u, single.data());
        apply(single.data(), single.data(), team);
        scaled_copy(cells_, 1, single.data(), r);
    }
    combine(cells_, incident_, -1.0, r, r, team);
    return norm(cells_, r, team);
}

double Solver::start(bool warm, Complex* r, const Team& team) {
    // Single precision can steer the first correction of a guess, but not confirm convergence.
    const bool rough = accuracy_.tolerance > single_reach;
    double size = warm ? residual(u_, r, !rough, team) : scale_;
    if (warm && rough && in_double_ && size <= target()) {
        size = residual(u_, r, true, team);
    }
    if (!(size < scale_)) {
        std::fill_n(u_, cells_, Complex{});
        std::copy_n(incident_, cells_, r);
        size = scale_;
    }
    return size;
}

void Solver::add(double factor, const ComplexF* correction) {
    add_scaled(cells_, factor, correction, u_);
}

double Solver::reduction_for(double size) const {
    // If two solves are needed anyway, the first stops before rounding makes it wander.
    const double reduction = 0.8 * target() / size;
    return reduction < single_reach ? 10 * single_reach : reduction;
}

void Solver::report(double size) {
    work_->reach(size <= target() ? 1 : std::log(size / scale_) / std::log(accuracy_.tolerance));
}

bool Solver::two_grid(const ComplexF* b, ComplexF* x, double reduction, const Team& team,
                      const Monitor& monitor) const {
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
        equation_->coarse->solve(r.data(), step.data(), std::max(expected, 0.5 * target / size),
                                 *work_, team);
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
        monitor(size);
        expected = 1e-2;
        rate = std::max(expected, size / before);
    }
    return true;
}

bool Solver::symmetric(const ComplexF* b, ComplexF* x, double reduction, const Team& team,
                       const Monitor& monitor) const {
    const auto image = [&](const ComplexF* p, const ComplexF* currents, ComplexF* out) {
        equation_->potentials->single->apply(nullptr, currents, p, out, team);
        work_->add(cells_);
    };
    const auto contrast = [&](const ComplexF* in, ComplexF* out) {
        equation_->single.currents(in, out, team);
    };
    return cocg(image, contrast, cells_, b, x, reduction, team, monitor);
}

// At a low contrast, conjugate gradients take no fewer products, and more work beside each.
Solver::Method Solver::first_method() const {
    if (equation_->coarse) {
        return Method::two_grid;
    }
    return equation_->spread > 2 ? Method::cocg : Method::bicgstab;
}

bool Solver::correct(Method method, const Complex* r, double size, Complex* correction,
                     const Team& team) {
    Buffer<ComplexF> b(cells_);
    Buffer<ComplexF> x(cells_);
    scaled_copy(cells_, 1 / size, r, b.data());
    const auto equation = [&](const ComplexF* in, ComplexF* out) { apply(in, out, team); };
    const auto monitor = [&](double reduction) { report(reduction * size); };
    const double asked = reduction_for(size);
    const auto special = method == Method::two_grid ? &Solver::two_grid : &Solver::symmetric;
    const bool reached = method == Method::bicgstab
                             ? bicgstab(equation, cells_, b.data(), x.data(), asked, team, monitor)
                             : (this->*special)(b.data(), x.data(), asked, team, monitor);
    scaled_copy(cells_, size, x.data(), correction);
    return reached;
}

void Solver::last_resort(const Complex* r, double size, Complex* correction, Index room,
                         const Team& team) const {
    const Index fitting = room / Index{sizeof(Complex)} / cells_;
    Index steps = std::min(cells_, std::clamp<Index>(fitting, 10, 1000));
    // A long cycle pays by taking in the large eigenvalues. If it cannot, a short one shows as soon
    // whether GMRES gets anywhere.
    if (equation_->large_eigenvalues() > 3 * static_cast<double>(steps)) {
        steps = std::min<Index>(steps, 100);
    }
    gmres([&](const Complex* in, Complex* out) { apply(in, out, team); }, cells_, r, correction,
          std::max(0.8 * target() / size, 1e-12), steps, team);
}

void Solver::solve(bool warm, Index room, const Team& team) {
    Buffer<Complex> r(cells_);
    double size = start(warm, r.data(), team);
    report(size);
    Method method = first_method();
    Buffer<Complex> trial(cells_);
    while (size > target()) {
        const double reduction = 0.8 * target() / size;
        if (method == Method::gmres) {
            last_resort(r.data(), size, trial.data(), room, team);
        } else if (correct(method, r.data(), size, trial.data(), team) && trusts_recurrence()) {
            combine(cells_, u_, 1.0, trial.data(), u_, team);
            break;
        }
        combine(cells_, u_, 1.0, trial.data(), trial.data(), team);
        const bool exact = in_double_ || method == Method::gmres;
        const double before = size;
        size = residual(trial.data(), r.data(), exact, team);
        if (size < before) {
            std::copy_n(trial.data(), cells_, u_);
        } else {
            size = residual(u_, r.data(), exact, team);
        }
        if (size <= target()) {
            break;
        }
        report(size);
        if (method == Method::gmres && !(size < 0.7 * before)) {
            give_up(size / scale_, accuracy_.tolerance, *equation_);
        }
        if (!(size < std::clamp(2 * reduction, 0.03, 0.9) * before)) {
            method = method < Method::bicgstab ? Method::bicgstab : Method::gmres;
        }
    }
    if (!std::isfinite(size)) {
        give_up(size, accuracy_.tolerance, *equation_);
    }
    report(0);
}

} // namespace kalscat
