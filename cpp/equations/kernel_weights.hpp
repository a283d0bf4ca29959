// The quadrature weights of an equation's kernel.
#pragma once

#include "forward/weights.hpp"

namespace kalscat {

// Lengths are in cells, so `kh` is the wavenumber times the spacing.
Tensor kernel_weights(const Physics& physics, Complex kh, Shape shape, const Team& team);

} // namespace kalscat
