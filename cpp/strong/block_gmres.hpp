// GMRES for many right sides in one Krylov space. A resonance of the medium is then found once,
// and not once for each source, and the work beside the products runs at the speed of BLAS.
#pragma once

#include "forward/krylov.hpp"
#include "support/blas.hpp"

namespace kalscat {

// Replaces each row b of `sides` by an x with |b - x + T x| <= target, or by the best that
// `most_steps` products a row give. Several threads call `t` at once. The rows may be dependent.
void block_gmres(const Operator<ComplexF>& t, blas::Matrix<ComplexF> sides, double target,
                 Index most_steps, const Team& team);

} // namespace kalscat
