// In-place updates of a covariance B that keeps only square blocks on its diagonal, the tiles.
// Real tiles belong to a real medium, and complex ones to a complex medium. Only their lower
// triangles stay true.
#pragma once

#include "inverse/equations.hpp"
#include "support/threads.hpp"

#include <vector>

namespace kalscat {

template <class Scalar> using Tiles = std::vector<blas::Matrix<Scalar>>;
template <class Scalar> using Signal = blas::Matrix<Wide<Scalar>>;

// signal = A B A^H, where A holds the equations of `rows`.
template <class Scalar>
void tiled_signal(const Tiles<Scalar>& tiles, blas::Matrix<const Complex> rows,
                  Signal<Scalar> signal, const Team& team);

// With the gain G = B A^H (A B A^H + noise)^-1, each column e of `errors` and d of `offsets`
// gives e -= G (A e + d). Then B -= G A B, of which the blocks between tiles are dropped.
template <class Scalar>
void tiled_update(const Tiles<Scalar>& tiles, blas::Matrix<const Complex> rows, double noise,
                  blas::Matrix<const Complex> offsets, blas::Matrix<Scalar> errors,
                  const Team& team);

} // namespace kalscat
