#include "support/hankel.hpp"

#include <array>
#include <cmath>

namespace kalscat {
namespace {

// A struct of two doubles travels like C's complex type on every supported platform.
struct PlainComplex {
    double real;
    double imag;
};
using Routine = PlainComplex (*)(double, PlainComplex, int);

Routine& scipy_hankel() {
    static Routine routine = nullptr;
    return routine;
}

Complex by_scipy(double order, Complex z) {
    const PlainComplex value = scipy_hankel()(order, {z.real(), z.imag()}, 0);
    return {value.real, value.imag};
}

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

template <int Order, class Number> Complex far_series(Number inverse) {
    Number even = 0;
    Number odd = 0;
    for (std::size_t m = far_coefficients<Order>.size(); m > 0; m -= 2) {
        even = far_coefficients<Order>[m - 2] - (even * (inverse * inverse));
        odd = far_coefficients<Order>[m - 1] - (odd * (inverse * inverse));
    }
    return even - (Complex(0, 1) * (odd * inverse));
}

// The factor before the series. It takes one sine and cosine, where j0 and y0 take six.
Complex far_wave(double x) { return std::polar(std::sqrt(1 / (x * pi)), x) * Complex(1, -1); }

} // namespace

void load_hankel(void* routine) { scipy_hankel() = reinterpret_cast<Routine>(routine); }

// POSIX j0, j1, y0 and y1 are faster than <cmath>'s special functions, and always there.
Complex hankel0(Complex z) {
    const double x = z.real();
    if (z.imag() == 0) {
        return x < far_argument ? Complex(::j0(x), ::y0(x)) : far_wave(x) * far_series<0>(1 / x);
    }
    if (x < far_argument) {
        return by_scipy(0, z);
    }
    return std::exp(Complex(0, 1) * z) / std::sqrt(z * pi) * Complex(1, -1) *
           far_series<0>(1.0 / z);
}

Complex hankel1(Complex z) {
    return z.imag() == 0 ? Complex(::j1(z.real()), ::y1(z.real())) : by_scipy(1, z);
}

std::pair<double, double> bessels(double x) {
    if (x < far_argument) {
        return {::j0(x), ::j1(x)};
    }
    const Complex wave = far_wave(x);
    return {(wave * far_series<0>(1 / x)).real(), (wave * far_series<1>(1 / x)).imag()};
}

std::pair<Complex, Complex> bessels(Complex z) {
    return {(hankel0(z) + std::conj(hankel0(std::conj(z)))) / 2.0,
            (hankel1(z) + std::conj(hankel1(std::conj(z)))) / 2.0};
}

} // namespace kalscat
