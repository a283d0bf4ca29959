// The contrast of one cell that best explains its currents J by its fields u.
#pragma once

#include "support/types.hpp"

#include <algorithm>
#include <cmath>

namespace kalscat {

// Minimises the sum over sources of |J - q u|^2 / |1 + beta q|^2.
struct CellContrast {
    double currents; // the sum of |J|^2
    double fields;   // of |u|^2
    Complex crossed; // of conj(u) J
    double beta;

    // Within a finite rectangle, which may be a line or a point.
    [[nodiscard]] Complex best(Complex low, Complex high) const {
        const Complex size = high - low;
        Complex q = best_on_edge(low, 1, size.real());
        if (size.imag() == 0) {
            return q;
        }
        // In R = beta q / (1 + beta q) the sum is a parabola, so it has no other minimum.
        const Complex free = ((beta * currents) + crossed) / (fields + (beta * std::conj(crossed)));
        if (low.real() <= free.real() && free.real() <= high.real() && low.imag() <= free.imag() &&
            free.imag() <= high.imag()) {
            return free;
        }
        q = better(q, best_on_edge(low, {0, 1}, size.imag()));
        q = better(q, best_on_edge(high, -1, size.real()));
        return better(q, best_on_edge(high, {0, -1}, size.imag()));
    }

  private:
    [[nodiscard]] double above(Complex q) const {
        return currents - (2 * (std::conj(q) * crossed).real()) + (std::norm(q) * fields);
    }
    [[nodiscard]] double below(Complex q) const { return std::norm(1.0 + (beta * q)); }
    [[nodiscard]] Complex better(Complex a, Complex b) const {
        return above(b) * below(a) < above(a) * below(b) ? b : a;
    }

    // Along a line the sum is a ratio of parabolas, whose slope has the sign of a third one.
    [[nodiscard]] Complex best_on_edge(Complex corner, Complex heading, double length) const {
        const double rise_above = (std::conj(heading) * ((corner * fields) - crossed)).real();
        const double rise_below = beta * (std::conj(heading) * (1.0 + (beta * corner))).real();
        const double a = (fields * rise_below) - (rise_above * beta * beta);
        const double b = (fields * below(corner)) - (above(corner) * beta * beta);
        const double c = (rise_above * below(corner)) - (above(corner) * rise_below);
        const double root = std::sqrt(std::max(0.0, (b * b) - (4 * a * c)));
        const double t = b > 0 ? -2 * c / (b + root) : (root - b) / (2 * a);
        const Complex end = better(corner, corner + (length * heading));
        return 0 < t && t < length ? better(end, corner + (t * heading)) : end;
    }
};

} // namespace kalscat
