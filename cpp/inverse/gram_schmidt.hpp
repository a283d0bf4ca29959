// Keeps the vectors of a Lanczos run orthogonal. In a long run this costs more than its products.
#pragma once

#include "support/blas.hpp"

namespace kalscat {

// out = vector, less its parts along the orthonormal rows of `basis`. With `real`, complex
// numbers count as pairs of real ones.
void project_out(blas::Matrix<const Complex> basis, const Complex* vector, bool real, Complex* out,
                 const Team& team);

} // namespace kalscat
