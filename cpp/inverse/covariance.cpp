#include "inverse/covariance.hpp"

#include "support/buffer.hpp"

#include <cmath>

namespace kalscat {
namespace {

// The small matrices are ill-conditioned, so they are always in double precision.
template <class Scalar> using Wide = std::conditional_t<is_complex<Scalar>, Complex, double>;

// Rows or columns of S per task.
constexpr Index grain = 128;

// Complex equations as they are, or for a real unknown their real and imaginary
// parts, each with half the noise variance.
template <class Scalar> Buffer<Scalar> as_equations(const Complex* values, Index count) {
    if constexpr (is_complex<Scalar>) {
        return {values, count};
    } else {
        Buffer<Scalar> stacked(2 * count);
        for (Index i = 0; i < count; ++i) {
            stacked[i] = static_cast<Scalar>(std::sqrt(2.0) * values[i].real());
            stacked[count + i] = static_cast<Scalar>(std::sqrt(2.0) * values[i].imag());
        }
        return stacked;
    }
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

} // namespace

// With Z = A S and L L^H = I + Z Z^H, Andrews' form of the update is
//   S -= (S X^H) Y,  X = L^-1 Z,  Y = (L + I)^-1 Z,
// and the gain is S X^H L^-1.
template <class Scalar>
void kalman_update(blas::Matrix<Scalar> root, blas::Matrix<const Complex> rows,
                   const Complex* innovation, Complex* change, const Team& team) {
    using T = Wide<Scalar>;
    const Index m = root.rows;
    const Index p = is_complex<Scalar> ? rows.rows : 2 * rows.rows;
    const Buffer<Scalar> equations = as_equations<Scalar>(rows.data, rows.rows * m);
    const Owned<Scalar> x(p, m);
    const Owned<Scalar> y(p, m);
    const Owned<T> z(p, m);
    // BLAS is fastest on wide blocks. Very large ones would keep Ctrl-C waiting.
    const Index share = std::min<Index>(round_up(ceil_div(m, team.size()), 8), 8 * grain);
    const Index parts = ceil_div(m, share);
    const Owned<T> grams(parts * p, p);
    team.for_ranges(m, share, [&](Index begin, Index end) {
        blas::multiply(plain(blas::Matrix<const Scalar>{equations.data(), p, m}),
                       plain(root.column_range(begin, end)), x.matrix.column_range(begin, end));
        convert(x.matrix.column_range(begin, end), z.matrix.column_range(begin, end));
        const Index top = begin / share * p;
        blas::add_gram(z.matrix.column_range(begin, end), grams.matrix.row_range(top, top + p));
    });

    const blas::Matrix<T> lower = grams.matrix.row_range(0, p);
    for (Index part = 1; part < parts; ++part) {
        for (Index i = 0; i < p * p; ++i) {
            lower.data[i] += grams.storage[(part * p * p) + i];
        }
    }
    add_to_diagonal(lower, 1);
    blas::cholesky(lower, team);
    const Owned<T> shifted(p, p);
    convert(lower, shifted.matrix);
    add_to_diagonal(shifted.matrix, 1);
    Buffer<T> weights = as_equations<T>(innovation, rows.rows);
    blas::solve_lower(lower, {weights.data(), p, 1});

    team.for_ranges(m, grain, [&](Index begin, Index end) {
        const Owned<T> part(p, end - begin);
        for (const auto& [triangle, out] :
             {std::pair(lower, x.matrix), {shifted.matrix, y.matrix}}) {
            convert(z.matrix.column_range(begin, end), part.matrix);
            blas::solve_lower(triangle, part.matrix);
            convert(part.matrix, out.column_range(begin, end));
        }
    });
    team.for_ranges(m, ceil_div(share, 2), [&](Index begin, Index end) {
        const Owned<Scalar> gain(end - begin, p);
        blas::multiply(plain(root.row_range(begin, end)), adjoint(x.matrix), gain.matrix);
        blas::multiply(plain(gain.matrix), plain(y.matrix), root.row_range(begin, end), -1, 1);
        for (Index i = begin; i < end; ++i) {
            T sum = 0;
            for (Index j = 0; j < p; ++j) {
                sum += static_cast<T>(gain.matrix.row(i - begin)[j]) * weights[j];
            }
            change[i] = sum;
        }
    });
}

template <class Scalar>
void add_covariance(blas::Matrix<Scalar> root, double keep, const ProductCovariance& added,
                    const Team& team) {
    using T = Wide<Scalar>;
    const Index m = root.rows;
    const Owned<T> old(m, m);
    const Owned<T> sum(m, m);
    convert(root, old.matrix);
    team.for_ranges(m, grain, [&](Index begin, Index end) {
        for (Index i = begin; i < end; ++i) {
            for (Index j = 0; j <= i; ++j) {
                sum.matrix.row(i)[j] =
                    added.x.row(added.ix[i])[added.ix[j]] * added.y.row(added.iy[i])[added.iy[j]];
            }
        }
        for (Index left = 0; left < end; left += 4 * grain) {
            team.check();
            const Index right = std::min(end, left + (4 * grain));
            blas::multiply(plain(old.matrix.row_range(begin, end)),
                           adjoint(old.matrix.row_range(left, right)),
                           sum.matrix.row_range(begin, end).column_range(left, right), keep, 1);
        }
    });
    // Rounding can leave a smooth covariance just short of positive.
    double largest = 0;
    for (Index i = 0; i < m; ++i) {
        largest = std::max(largest, std::real(sum.matrix.row(i)[i]));
    }
    add_to_diagonal(sum.matrix, 1e-13 * largest);
    blas::cholesky(sum.matrix, team);
    for (Index i = 0; i < m; ++i) {
        std::fill(sum.matrix.row(i) + i + 1, sum.matrix.row(i) + m, T{});
    }
    convert(sum.matrix, root);
}

#define KALSCAT_INSTANTIATE(Scalar)                                                                \
    template void kalman_update(blas::Matrix<Scalar>, blas::Matrix<const Complex>, const Complex*, \
                                Complex*, const Team&);                                            \
    template void add_covariance(blas::Matrix<Scalar>, double, const ProductCovariance&,           \
                                 const Team&);
KALSCAT_INSTANTIATE(float)
KALSCAT_INSTANTIATE(double)
KALSCAT_INSTANTIATE(ComplexF)
KALSCAT_INSTANTIATE(Complex)

} // namespace kalscat
