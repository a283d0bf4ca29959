// BLAS and LAPACK on row-major matrices, through routines that are supplied at import.
#pragma once

#include "support/threads.hpp"

#include <functional>
#include <string>
#include <vector>

namespace kalscat::blas {

// `find(name, arguments)` returns the Fortran routine of that name and argument count.
void load(const std::function<void*(const std::string&, int)>& find);

// A row-major matrix, or a part of one.
template <class T> struct Matrix {
    T* data;
    Index rows;
    Index columns;
    Index stride = columns;

    [[nodiscard]] T* row(Index i) const { return data + (i * stride); }
    [[nodiscard]] Matrix row_range(Index begin, Index end) const {
        return {row(begin), end - begin, columns, stride};
    }
    [[nodiscard]] Matrix column_range(Index begin, Index end) const {
        return {data + begin, rows, end - begin, stride};
    }
};

// One factor of a product: a matrix as it is ('N'), transposed ('T') or adjoint ('C').
template <class T> struct Factor {
    const T* data;
    Index rows;
    Index columns;
    Index stride;
    char operation;
};

template <class T> Factor<std::remove_const_t<T>> plain(Matrix<T> a) {
    return {a.data, a.rows, a.columns, a.stride, 'N'};
}
template <class T> Factor<std::remove_const_t<T>> transposed(Matrix<T> a) {
    return {a.data, a.columns, a.rows, a.stride, 'T'};
}
template <class T> Factor<std::remove_const_t<T>> adjoint(Matrix<T> a) {
    return {a.data, a.columns, a.rows, a.stride, 'C'};
}

// c = scale a b + keep c
template <class T>
void multiply(Factor<T> a, Factor<T> b, Matrix<T> c, double scale = 1, double keep = 0);

// For L and U in one matrix, where L has ones on its diagonal: b = L^-1 b, and b = b U^-1.
void solve_unit_lower(Matrix<ComplexF> factors, Matrix<ComplexF> b);
void solve_upper_from_right(Matrix<ComplexF> factors, Matrix<ComplexF> b);

// The rest, but for cholesky, are for double and Complex. Only lower triangles of square matrices
// count.

// y = conj(a) x
template <class T> void dot_rows(Matrix<const T> a, const T* x, T* y);
// y -= a^T x
template <class T> void subtract_rows(Matrix<const T> a, const T* x, T* y);
// c += a a^H
template <class T> void add_gram(Matrix<T> a, Matrix<T> c);
// Replaces a by L, where a = L L^H. Throws if a is not positive definite.
template <class T> void cholesky(Matrix<T> a, const Team& team);
// b = lower^-1 b
template <class T> void solve_lower(Matrix<T> lower, Matrix<T> b);
// b = b lower^-1
void solve_lower_from_right(Matrix<Complex> lower, Matrix<Complex> b);

struct Pivots {
    std::vector<Index> order;
    Index rank;
};
// Leaves L in the first `rank` columns of a, where L L^H is a with its rows and columns in that
// order, but for a remainder whose diagonal is at most `tolerance`.
Pivots pivoted_cholesky(Matrix<Complex> a, double tolerance);

} // namespace kalscat::blas
