#include "forward/green.hpp"

#include "support/hankel.hpp"

#include <cmath>
#include <utility>

namespace kalscat {
namespace {

constexpr double steps_per_radian = 250; // of a GreenTable

constexpr Complex imaginary{0, 1};

// The mean of f between a and b, by three-point Gauss-Legendre rules on equal panels.
template <class Function> Complex mean_value(const Function& f, double a, double b, int panels) {
    const double width = (b - a) / panels;
    const double node = std::sqrt(0.15) * width;
    Complex sum = 0;
    for (int panel = 0; panel < panels; ++panel) {
        const double middle = a + ((panel + 0.5) * width);
        sum += 5.0 * (f(middle - node) + f(middle + node)) + 8.0 * f(middle);
    }
    return sum / (18.0 * panels);
}

// The integral of Phi(r) r from 0 to rho.
Complex radial_integral(Complex k, double rho) {
    const Complex x = k * rho;
    if (std::norm(x) < 1e-7) { // The closed form cancels here.
        constexpr double euler_gamma = 0.5772156649015329;
        return rho * rho * (0.125 * imaginary - (std::log(x / 2.0) + euler_gamma - 0.5) / (4 * pi));
    }
    return (0.25 * imaginary * x * hankel1(x) - 0.5 / pi) / (k * k);
}

// The signed integral of Phi over the triangle (0, 0), (height, from), (height, to).
Complex triangle_integral(Complex k, double height, double from, double to) {
    const double distance = std::abs(height);
    if (distance < 1e-12 * (to - from)) {
        return 0;
    }
    // With position = distance sinh(s) the integrand is smooth however flat the triangle is.
    const double a = std::asinh(from / distance);
    const double b = std::asinh(to / distance);
    const auto integrand = [&](double s) {
        return radial_integral(k, distance * std::cosh(s)) / std::cosh(s);
    };
    const int panels = 4 + static_cast<int>(4 * (b - a));
    return std::copysign(b - a, height) * mean_value(integrand, a, b, panels);
}

// The integral of Phi(r) r^2 in space from 0 to rho, over rho^2.
Complex ball_integral(Complex k, double rho) {
    const Complex x = imaginary * k * rho;
    if (std::norm(x) < 1e-6) { // The closed form cancels here.
        return (0.5 + (x / 3.0) + (x * x / 8.0)) / (4 * pi);
    }
    return (1.0 + (std::exp(x) * (x - 1.0))) / (4 * pi * x * x);
}

// The signed integral of Phi over the pyramid from the origin to a square, whose centre has the
// height z.
Complex pyramid_integral(Complex k, Point centre, double side) {
    constexpr int panels = 4;
    const auto along_y = [&](double x) {
        const auto integrand = [&](double y) {
            const double rho = std::hypot(x, y, centre.z);
            return rho > 0 ? ball_integral(k, rho) * (centre.z / rho) : 0;
        };
        return mean_value(integrand, centre.y - (side / 2), centre.y + (side / 2), panels);
    };
    return side * side * mean_value(along_y, centre.x - (side / 2), centre.x + (side / 2), panels);
}

} // namespace

Complex green_in_plane(Complex k, double distance) {
    return 0.25 * imaginary * hankel0(k * distance);
}

Complex green_slope(Complex k, double distance, bool volume) {
    return volume ? slope_in_space(k, distance, green_in_space(k, distance))
                  : -0.25 * imaginary * k * hankel1(k * distance) / distance;
}

Complex green_square_average(Complex k, Point offset, double spacing) {
    const double half = spacing / 2;
    Complex sum = 0;
    for (const double side : {-1.0, 1.0}) {
        sum += triangle_integral(k, half + (side * offset.x), offset.y - half, offset.y + half);
        sum += triangle_integral(k, half + (side * offset.y), offset.x - half, offset.x + half);
    }
    return sum / (spacing * spacing);
}

Complex green_cube_average(Complex k, Point offset, double spacing) {
    const auto [x, y, z] = offset;
    Complex sum = 0;
    for (const Point turned : {Point{x, y, z}, Point{y, z, x}, Point{z, x, y}}) {
        for (const double side : {-1.0, 1.0}) {
            const double height = (spacing / 2) + (side * turned.z);
            sum += pyramid_integral(k, {turned.x, turned.y, height}, spacing);
        }
    }
    return sum / (spacing * spacing * spacing);
}

Complex TruncatedBallSymbol::operator()(double frequency) const {
    if (frequency == 0) {
        return 4 * pi * k_ * k_ * radius_ * radius_ * ball_integral(k_, radius_);
    }
    // The integral of exp(i a r) up to the radius.
    const auto integral = [this](Complex a) {
        const Complex x = imaginary * a * radius_;
        return radius_ *
               (std::norm(x) < 1e-8 ? 1.0 + (x / 2.0) + (x * x / 6.0) : (std::exp(x) - 1.0) / x);
    };
    return k_ * k_ * (integral(k_ + frequency) - integral(k_ - frequency)) /
           (2 * frequency * imaginary);
}

TruncatedSymbol::TruncatedSymbol(Complex k, double radius)
    : k_(k), radius_(radius), h0_(hankel0(k * radius)), h1_(hankel1(k * radius)) {}

Complex TruncatedSymbol::operator()(double frequency) const {
    const double s = frequency;
    const Complex factor = 0.5 * pi * imaginary * radius_;
    if (std::norm((s - k_) * radius_) > 0.01) {
        const auto [j0, j1] = bessels(s * radius_);
        const Complex bracket = s * j1 * h0_ - k_ * j0 * h1_;
        return k_ * k_ * (1.0 + factor * bracket) / ((s - k_) * (s + k_));
    }
    // The numerator vanishes at s = k, so its quotient by s - k is the mean of its slope.
    const auto slope = [&](double share) {
        const Complex t = k_ + (share * (s - k_));
        const auto [j0, j1] = bessels(t * radius_);
        return factor * radius_ * (t * j0 * h0_ + k_ * j1 * h1_);
    };
    return k_ * k_ * mean_value(slope, 0, 1, 2) / (s + k_);
}

double GreenTable::size_for(Complex k, double nearest, double farthest) {
    return (steps_per_radian * std::abs(k) * (farthest - nearest)) + 6;
}

GreenTable::GreenTable(decltype(green)* function, Complex k, bool volume, double nearest,
                       double farthest)
    : nearest_(
          std::max(nearest, 2 / std::abs(k))), // Nearer, the singularity spoils the interpolation.
      per_length_(steps_per_radian * std::abs(k)),
      values_(static_cast<std::size_t>(size_for(k, nearest_, std::max(nearest_, farthest)))) {
    for (std::size_t i = 0; i < values_.size(); ++i) {
        values_[i] = function(k, nearest_ + ((static_cast<double>(i) - 1) / per_length_), volume);
    }
}

} // namespace kalscat
