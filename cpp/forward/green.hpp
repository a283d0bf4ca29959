// The fundamental solution Phi(r) of the Helmholtz equation: (i/4) H0(k r) in the plane, and
// exp(i k r) / (4 pi r) in space.
#pragma once

#include "support/types.hpp"

#include <limits>
#include <vector>

namespace kalscat {

Complex green_in_plane(Complex k, double distance);

// exp(i k path)
inline Complex wave_after(Complex k, double path) {
    return std::polar(k.imag() == 0 ? 1 : std::exp(-k.imag() * path), k.real() * path);
}

inline Complex green_in_space(Complex k, double distance) {
    return wave_after(k, distance) / (4 * pi * distance);
}

inline Complex green(Complex k, double distance, bool volume) {
    return volume ? green_in_space(k, distance) : green_in_plane(k, distance);
}

// The derivative of Phi over the distance.
Complex green_slope(Complex k, double distance, bool volume);

inline Complex slope_in_space(Complex k, double distance, Complex phi) {
    return phi * ((Complex(0, distance) * k) - 1.0) / (distance * distance);
}

// Phi or its slope by cubic interpolation, to 1e-11 and several times as fast, between two
// distances.
class GreenTable {
  public:
    GreenTable() = default;
    GreenTable(decltype(green)* function, Complex k, bool volume, double nearest, double farthest);

    // The entries that such a table would have.
    static double size_for(Complex k, double nearest, double farthest);

    [[nodiscard]] bool holds(double distance) const {
        return distance >= nearest_ &&
               ((distance - nearest_) * per_length_) + 4 < static_cast<double>(values_.size());
    }
    Complex operator()(double distance) const {
        const double place = (distance - nearest_) * per_length_;
        const auto i = static_cast<Index>(place);
        const double t = place - static_cast<double>(i);
        const double inner = (t + 1) * (t - 2) / 2;
        const double outer = t * (t - 1) / 6;
        return (outer * (((2 - t) * values_[i]) + ((t + 1) * values_[i + 3]))) +
               (inner * (((t - 1) * values_[i + 1]) - (t * values_[i + 2])));
    }

  private:
    double nearest_ = std::numeric_limits<double>::infinity();
    double per_length_ = 0;
    std::vector<Complex> values_; // from one step before the nearest distance
};

// The mean of Phi over a cell whose centre lies at `offset` from the singularity.
Complex green_square_average(Complex k, Point offset, double spacing);
Complex green_cube_average(Complex k, Point offset, double spacing);

// The Fourier transform of k^2 Phi in the plane, cut off at a radius.
class TruncatedSymbol {
  public:
    TruncatedSymbol(Complex k, double radius);

    Complex operator()(double frequency) const;

  private:
    Complex k_;
    double radius_;
    Complex h0_;
    Complex h1_;
};

// The same in space.
class TruncatedBallSymbol {
  public:
    TruncatedBallSymbol(Complex k, double radius) : k_(k), radius_(radius) {}

    Complex operator()(double frequency) const;

  private:
    Complex k_;
    double radius_;
};

} // namespace kalscat
