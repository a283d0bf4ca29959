// Vainikko's quadrature weights for the volume potential, and their circulant symbol.
#pragma once

#include "support/buffer.hpp"
#include "support/threads.hpp"

namespace kalscat {

// One quadrant of an array that is even in each index.
struct Quadrant {
    Shape shape;
    Buffer<Complex> values;
};

// Each entry weighs a cell that is as many cells away in the sum for k^2 times the integral of Phi
// f. Lengths are in cells, so `kh` is the wavenumber times the spacing.
Quadrant potential_weights(Complex kh, Shape shape, const Team& team);

// The eigenvalues of the circulant of that period which holds the weights of a
// box, divided by the cells of the period.
Quadrant circulant_symbol(const Quadrant& weights, Shape box, Shape period, const Team& team);

} // namespace kalscat
