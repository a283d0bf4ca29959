#include "forward/green.hpp"

#include <array>
#include <cmath>
#include <utility>

namespace kalscat {
namespace {

constexpr double steps_per_radian = 250; // of a GreenTable

constexpr Complex imaginary{0, 1};

// POSIX j0, j1, y0 and y1 are faster than <cmath>'s special functions, and always there.
Complex hankel0(double x) { return {::j0(x), ::y0(x)}; }
Complex hankel1(double x) { return {::j1(x), ::y1(x)}; }

// Hankel's expansion has the terms c[m] (-i / x)^m. These reach rounding from x = 25 on.
constexpr double far_argument = 25;
template <int Order>
constexpr std::array<double, 18> far_coefficients = [] {
    std::array<double, 18> c{1};
    for (std::size_t m = 1; m < c.size(); ++m) {
        const auto odd = static_cast<double>((2 * m) - 1);
        c[m] = c[m - 1] * ((odd * odd) - (4 * Order * Order)) / static_cast<double>(8 * m);
    }
    return c;
}();

template <int Order> Complex far_series(double inverse) {
    double even = 0;
    double odd = 0;
    for (std::size_t m = far_coefficients<Order>.size(); m > 0; m -= 2) {
        even = far_coefficients<Order>[m - 2] - (even * (inverse * inverse));
        odd = far_coefficients<Order>[m - 1] - (odd * (inverse * inverse));
    }
    return {even, -odd * inverse};
}

// The factor before the series. It takes one sine and cosine, where j0 and y0 take six.
Complex far_wave(double x) { return std::polar(std::sqrt(1 / (x * pi)), x) * Complex(1, -1); }

Complex far_hankel0(double x) { return far_wave(x) * far_series<0>(1 / x); }

// J0(x) and J1(x)
std::pair<double, double> bessels(double x) {
    if (x < far_argument) {
        return {::j0(x), ::j1(x)};
    }
    const Complex wave = far_wave(x);
    return {(wave * far_series<0>(1 / x)).real(), (wave * far_series<1>(1 / x)).imag()};
}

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
Complex radial_integral(double k, double rho) {
    const double x = k * rho;
    if (x < 3e-4) { // The closed form cancels here.
        constexpr double euler_gamma = 0.5772156649015329;
        return rho * rho * Complex(-(std::log(x / 2) + euler_gamma - 0.5) / (4 * pi), 0.125);
    }
    return (0.25 * imaginary * x * hankel1(x) - 0.5 / pi) / (k * k);
}

// The signed integral of Phi over the triangle (0, 0), (height, from), (height, to).
Complex triangle_integral(double k, double height, double from, double to) {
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

} // namespace

Complex green(double k, double distance) {
    const double x = k * distance;
    return 0.25 * imaginary * (x < far_argument ? hankel0(x) : far_hankel0(x));
}

Complex green_cell_average(double k, Point offset, double spacing) {
    const double half = spacing / 2;
    Complex sum = 0;
    for (const double side : {-1.0, 1.0}) {
        sum += triangle_integral(k, half + (side * offset.x), offset.y - half, offset.y + half);
        sum += triangle_integral(k, half + (side * offset.y), offset.x - half, offset.x + half);
    }
    return sum / (spacing * spacing);
}

TruncatedSymbol::TruncatedSymbol(double k, double radius)
    : k_(k), radius_(radius), h0_(hankel0(k * radius)), h1_(hankel1(k * radius)) {}

Complex TruncatedSymbol::operator()(double frequency) const {
    const double s = frequency;
    const Complex factor = 0.5 * pi * imaginary * radius_;
    if (std::abs(s - k_) * radius_ > 0.1) {
        const auto [j0, j1] = bessels(s * radius_);
        const Complex bracket = s * j1 * h0_ - k_ * j0 * h1_;
        return k_ * k_ * (1.0 + factor * bracket) / ((s - k_) * (s + k_));
    }
    // The numerator vanishes at s = k, so its quotient by s - k is the mean of its slope.
    const auto slope = [&](double t) {
        return factor * radius_ * (t * ::j0(t * radius_) * h0_ + k_ * ::j1(t * radius_) * h1_);
    };
    return k_ * k_ * mean_value(slope, k_, s, 2) / (s + k_);
}

double GreenTable::size_for(double k, double nearest, double farthest) {
    return (steps_per_radian * k * (farthest - nearest)) + 6;
}

GreenTable::GreenTable(double k, double nearest, double farthest)
    : nearest_(std::max(nearest, 2 / k)), // Nearer, the singularity spoils the interpolation.
      per_length_(steps_per_radian * k),
      values_(static_cast<std::size_t>(size_for(k, nearest_, std::max(nearest_, farthest)))) {
    for (std::size_t i = 0; i < values_.size(); ++i) {
        values_[i] = green(k, nearest_ + ((static_cast<double>(i) - 1) / per_length_));
    }
}

} // namespace kalscat
