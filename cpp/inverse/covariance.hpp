// In-place updates of a covariance B = S S^H. Kept as S, it cannot turn indefinite.
// A real S belongs to a real medium, and a complex S to a complex one.
#pragma once

#include "support/blas.hpp"
#include "support/threads.hpp"

namespace kalscat {

// S is lower triangular in square blocks of this size, which nearly halves the work.
inline constexpr Index root_block = 128;

// The Kalman update for innovation = rows c + noise, with E|noise|^2 = 1 in each
// complex value. `change` receives the gain times the innovation.
template <class Scalar>
void kalman_update(blas::Matrix<Scalar> root, blas::Matrix<const Complex> rows,
                   const Complex* innovation, Complex* change, const Team& team);

// The covariance with entry x[ix[i], ix[j]] y[iy[i], iy[j]] between modes i and j.
struct ProductCovariance {
    blas::Matrix<const double> x;
    blas::Matrix<const double> y;
    const Index* ix;
    const Index* iy;
};

// B = keep B + added
template <class Scalar>
void add_covariance(blas::Matrix<Scalar> root, double keep, const ProductCovariance& added,
                    const Team& team);

} // namespace kalscat
