// Sums of terms, for the two kinds of function that they are applied to.
#pragma once

#include "equations/physics.hpp"
#include "forward/green.hpp"

namespace kalscat {

// For exp(i frequency . x), over that function itself.
inline Complex of_plane_wave(const Terms& terms, Complex wavenumber, Point direction) {
    const auto slope = [&](Axis axis) {
        return axis == Axis::none ? 1 : Complex(0, along(direction, axis)) * wavenumber;
    };
    Complex sum = 0;
    for (const Term& term : terms) {
        sum += term.factor * slope(term.first) * slope(term.second);
    }
    return sum;
}

// A function of the distance: its gradient at x is `first` x, and its Hessian is
// `first` I + `second` x x^T.
struct Radial {
    Complex value;
    Complex first;
    Complex second;

    // Of Phi, from green() and green_slope(). Helmholtz's equation gives the rest.
    static Radial of_green(Complex k, double distance, bool volume, Complex value, Complex first) {
        const Complex bend = (k * k * value) + ((volume ? 3.0 : 2.0) * first);
        return {value, first, bend * (-1 / (distance * distance))};
    }
    static Radial of_green(Complex k, double distance, bool volume) {
        const Complex value = green(k, distance, volume);
        return of_green(k, distance, volume, value,
                        volume ? slope_in_space(k, distance, value)
                               : green_slope(k, distance, false));
    }

    // As a parabola in the squared distance, which changes by that much.
    [[nodiscard]] Radial continued(double change) const {
        return {value + (change / 2 * first) + (change * change / 8 * second),
                first + (change / 2 * second), second};
    }

    [[nodiscard]] Complex derivative(const Term& term, Point x) const {
        if (term.second != Axis::none) {
            const Complex bend = second * (along(x, term.first) * along(x, term.second));
            return term.first == term.second ? first + bend : bend;
        }
        return term.first == Axis::none ? value : first * along(x, term.first);
    }

    [[nodiscard]] Complex sum(const Terms& terms, Point x) const {
        Complex total = 0;
        for (const Term& term : terms) {
            total += term.factor * derivative(term, x);
        }
        return total;
    }
};

} // namespace kalscat
