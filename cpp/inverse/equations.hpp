// What the Kalman updates share: data as equations for a real or a complex unknown.
#pragma once

#include "support/blas.hpp"
#include "support/buffer.hpp"

#include <cmath>

namespace kalscat {

// The small matrices are ill-conditioned, so they are always in double precision.
template <class Scalar> using Wide = std::conditional_t<is_complex<Scalar>, Complex, double>;

template <class Scalar> constexpr Index equations_in(Index values) {
    return is_complex<Scalar> ? values : 2 * values;
}

// Complex equations as they are, or for a real unknown their real and imaginary
// parts, each with half the noise variance.
template <class Scalar>
Buffer<Scalar> as_equations(const Complex* values, Index count, double scale = 1) {
    Buffer<Scalar> equations(equations_in<Scalar>(count));
    const double factor = is_complex<Scalar> ? scale : std::sqrt(2.0) * scale;
    for (Index i = 0; i < count; ++i) {
        if constexpr (is_complex<Scalar>) {
            equations[i] = static_cast<Scalar>(factor * values[i]);
        } else {
            equations[i] = static_cast<Scalar>(factor * values[i].real());
            equations[count + i] = static_cast<Scalar>(factor * values[i].imag());
        }
    }
    return equations;
}

template <class From, class To> void convert(blas::Matrix<From> from, blas::Matrix<To> to) {
    for (Index i = 0; i < from.rows; ++i) {
        for (Index j = 0; j < from.columns; ++j) {
            to.row(i)[j] = static_cast<To>(from.row(i)[j]);
        }
    }
}

template <class T> void add_to_diagonal(blas::Matrix<T> a, double value) {
    for (Index i = 0; i < a.rows; ++i) {
        a.row(i)[i] += value;
    }
}

// A matrix with its own storage.
template <class T> struct Owned {
    Owned(Index rows, Index columns)
        : storage(rows * columns, T{}), matrix{storage.data(), rows, columns} {}

    Buffer<T> storage;
    blas::Matrix<T> matrix;
};

} // namespace kalscat
