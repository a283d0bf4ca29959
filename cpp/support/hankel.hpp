// Hankel functions of the first kind. Those of a complex argument are SciPy's.
#pragma once

#include "support/types.hpp"

#include <utility>

namespace kalscat {

// Takes the address of scipy.special.cython_special.hankel1. Call it before any other function.
void load_hankel(void* routine);

Complex hankel0(Complex z);
Complex hankel1(Complex z);

// J0(x) and J1(x)
std::pair<double, double> bessels(double x);
std::pair<Complex, Complex> bessels(Complex z);

} // namespace kalscat
