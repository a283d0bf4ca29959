#include "strong/stencils.hpp"

#include <cmath>

namespace kalscat {
namespace {

// In parts of q. It bounds the pivots, and costs a wave a tenth in 200 wavelengths.
constexpr Complex absorption{0, 2e-4};
constexpr Complex layer_phase{1, 4}; // what a wave gains in crossing a layer

// (2 cos(x) - 2) / x^2, as a function of x^2 up to pi^2.
Complex second_difference_ratio(Complex square) {
    Complex sum = 1;
    for (int n = 24; n > 2; n -= 2) {
        sum = 1.0 - (sum * square * (1.0 / (n * (n - 1))));
    }
    return -sum;
}

// It annihilates waves of that squared wavenumber in 16 directions. In the others, its phase is
// off by 4e-5 at four cells per wavelength (Babuska and Sauter, 1997).
Symmetric annihilator(Complex square) {
    if (std::norm(square) < 1e-10) { // The differences below cancel here.
        return {square, 1, 1.0 / 6};
    }
    constexpr std::array<double, 2> squared_sines{0.03806023374435663, 0.3086582838174551};
    std::array<Complex, 2> sums;
    std::array<Complex, 2> products;
    for (const int i : {0, 1}) { // at pi / 16 and 3 pi / 16
        const Complex x = square * (1 - squared_sines[i]);
        const Complex y = square * squared_sines[i];
        const Complex dx = x * second_difference_ratio(x);
        const Complex dy = y * second_difference_ratio(y);
        sums[i] = dx + dy;
        products[i] = dx * dy;
    }
    const Complex mixed = (sums[1] - sums[0]) / (products[0] - products[1]);
    return {-sums[0] - (mixed * products[0]), 1, mixed};
}

using System = std::array<std::array<Complex, 4>, 3>; // with the right side as a last column

Symmetric solution_of(System rows) {
    for (int k = 0; k < 3; ++k) {
        for (int m = 0; m < 3; ++m) {
            const Complex factor = m == k ? 0 : rows[m][k] / rows[k][k];
            for (int n = 0; n < 4; ++n) {
                rows[m][n] -= factor * rows[k][n];
            }
        }
    }
    return {rows[0][3] / rows[0][0], rows[1][3] / rows[1][1], rows[2][3] / rows[2][2]};
}

bool is_resolved(Complex square) { return std::norm(square) < std::pow(pi, 4); }

} // namespace

// The symbol of K is k^2 / (xi^2 - k^2). Beta is fitted to alpha times that, by least squares that
// favour the frequencies that waves have.
WaveStencils::WaveStencils(Complex kh) : kh_squared_(kh * kh), alpha_(annihilator(kh_squared_)) {
    constexpr int samples = 24;
    System normal{};
    for (int i = 0; i < samples; ++i) {
        for (int j = 0; j <= i; ++j) {
            const double x = pi * (i + 0.5) / samples;
            const double y = pi * (j + 0.5) / samples;
            const double dx = (2 * std::cos(x)) - 2;
            const double dy = (2 * std::cos(y)) - 2;
            const Complex gap = (x * x) + (y * y) - kh_squared_;
            const Complex symbol = alpha_[0] + (alpha_[1] * (dx + dy)) + (alpha_[2] * dx * dy);
            if (std::norm(gap) < 1e-4 * std::norm(kh_squared_)) {
                continue; // Alpha vanishes only nearly there.
            }
            const std::array<Complex, 4> row{1, dx + dy, dx * dy, symbol * kh_squared_ / gap};
            const double weight = (i == j ? 1 : 2) / std::pow(std::norm(kh) + (x * x) + (y * y), 2);
            for (int m = 0; m < 3; ++m) {
                for (int n = 0; n < 4; ++n) {
                    normal[m][n] += weight * row[m] * row[n];
                }
            }
        }
    }
    beta_ = solution_of(normal);
}

Symmetric WaveStencils::tuned(Complex q) const {
    const Complex square = kh_squared_ * (1.0 + q + absorption);
    const Complex scale = alpha_[1] - (beta_[1] * q);
    if (!is_resolved(square)) {
        return {alpha_[0] - (beta_[0] * q), scale, alpha_[2] - (beta_[2] * q)};
    }
    const Symmetric own = annihilator(square);
    return {scale * own[0], scale, scale * own[2]};
}

std::vector<std::array<Complex, 3>> second_difference(Index cells, Complex kh) {
    const auto stretch = [&](double place) {
        constexpr auto thickness = static_cast<double>(absorbing_cells);
        const double from_wall = std::min(place + 1, static_cast<double>(cells) - place);
        const double depth = std::max(0.0, 1 - (from_wall / thickness));
        return 1.0 + (layer_phase * (3 * depth * depth / (thickness * std::abs(kh))));
    };
    std::vector<std::array<Complex, 3>> rows;
    rows.reserve(cells);
    for (Index i = 0; i < cells; ++i) {
        const auto place = static_cast<double>(i);
        const Complex before = 1.0 / (stretch(place) * stretch(place - 0.5));
        const Complex after = 1.0 / (stretch(place) * stretch(place + 0.5));
        rows.push_back({before, -before - after, after});
    }
    return rows;
}

} // namespace kalscat
