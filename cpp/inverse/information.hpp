// The information matrix of a linear problem: the prior's precision, plus A^H A.
#pragma once

#include "support/blas.hpp"

namespace kalscat {

// Adds rows^H rows to the lower triangle, or its real part if the unknown is real.
template <class Scalar>
void add_information(blas::Matrix<Scalar> matrix, blas::Matrix<const Complex> rows,
                     const Team& team);

} // namespace kalscat
