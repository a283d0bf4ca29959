#include "inverse/covariance.hpp"

#include "inverse/equations.hpp"

#include <numeric>

namespace kalscat {
namespace {

// S takes in the equations one block of columns at a time, from the last to the first, which
// keeps it block triangular. With Z the block's part of A S, a Cholesky factor L of the
// innovation's covariance grows from the identity, and the scaled gain G from zero:
//   L' L'^H = L L^H + Z Z^H,   E = L'^-1 L,   X = L'^-1 Z,   Y = (L' + L)^-1 Z,
//   G' = G E^H + S_block X^H,   S_block -= (G + G') Y.
// This is a reflection, and for one block Andrews' update. The Kalman gain is G L^-1.
template <class Scalar> class Update {
  public:
    using T = Wide<Scalar>;

    Update(blas::Matrix<Scalar> root, Index equations)
        : root_(root), m_(root.rows), p_(equations), blocks_(ceil_div(m_, root_block)), z_(p_, m_),
          lowers_((blocks_ + 1) * p_, p_), e_(blocks_ * p_, p_), x_(p_, m_), y_(p_, m_) {}

    void prepare(blas::Matrix<const Scalar> a, const Team& team) const {
        team.for_each(blocks_, [&](Index block) {
            const Index top = block * root_block;
            blas::multiply(plain(a.column_range(top, m_)),
                           plain(columns(root_.row_range(top, m_), block)),
                           columns(x_.matrix, block));
            convert(columns(x_.matrix, block), columns(z_.matrix, block));
            blas::add_gram(columns(z_.matrix, block), square(lowers_, block));
        });
        add_to_diagonal(square(lowers_, blocks_), 1);
        for (Index i = (blocks_ * p_ * p_) - 1; i >= 0; --i) {
            lowers_.matrix.data[i] += lowers_.matrix.data[i + (p_ * p_)];
        }
        team.for_each(blocks_,
                      [&](Index block) { blas::cholesky(square(lowers_, block), team.alone()); });
        team.for_each(blocks_, [&](Index block) {
            const blas::Matrix<T> before = square(lowers_, block + 1);
            const blas::Matrix<T> after = square(lowers_, block);
            const Owned<T> sum(p_, p_);
            for (Index i = 0; i < p_ * p_; ++i) {
                sum.matrix.data[i] = before.data[i] + after.data[i];
            }
            solve(after, before, square(e_, block));
            solve(after, columns(z_.matrix, block), columns(x_.matrix, block));
            solve(sum.matrix, columns(z_.matrix, block), columns(y_.matrix, block));
        });
    }

    void apply(Buffer<T> innovation, Complex* change, const Team& team) const {
        blas::solve_lower(square(lowers_, 0), {innovation.data(), p_, 1});
        // The longest rows go first, so that the threads finish together.
        team.for_each(blocks_, [&](Index turn) {
            const Index last = blocks_ - 1 - turn;
            const Index top = last * root_block;
            const Owned<Scalar> gain = reflect(root_.row_range(top, end_of(last)), last);
            for (Index i = 0; i < gain.matrix.rows; ++i) {
                change[top + i] = std::inner_product(
                    innovation.data(), innovation.data() + p_, gain.matrix.row(i), T{}, std::plus(),
                    [](T a, Scalar b) { return a * static_cast<T>(b); });
            }
        });
    }

  private:
    [[nodiscard]] Index end_of(Index block) const { return std::min(m_, (block + 1) * root_block); }
    template <class U> [[nodiscard]] blas::Matrix<U> columns(blas::Matrix<U> a, Index block) const {
        return a.column_range(block * root_block, end_of(block));
    }
    template <class U>
    [[nodiscard]] blas::Matrix<U> square(const Owned<U>& all, Index block) const {
        return all.matrix.row_range(block * p_, (block + 1) * p_);
    }

    // out = lower^-1 b
    static void solve(blas::Matrix<T> lower, blas::Matrix<T> b, blas::Matrix<Scalar> out) {
        const Owned<T> wide(b.rows, b.columns);
        convert(b, wide.matrix);
        blas::solve_lower(lower, wide.matrix);
        convert(wide.matrix, out);
    }

    // Updates rows of S that are zero beyond the block `last`, and returns their rows of G.
    [[nodiscard]] Owned<Scalar> reflect(blas::Matrix<Scalar> rows, Index last) const {
        Owned<Scalar> gain(rows.rows, p_);
        Owned<Scalar> old(rows.rows, p_);
        for (Index block = last; block >= 0; --block) {
            std::swap(gain, old);
            const blas::Matrix<Scalar> part = columns(rows, block);
            blas::multiply(plain(part), adjoint(columns(x_.matrix, block)), gain.matrix);
            if (block < last) {
                blas::multiply(plain(old.matrix), adjoint(square(e_, block)), gain.matrix, 1, 1);
            }
            for (Index i = 0; i < old.storage.size(); ++i) {
                old.storage[i] += gain.storage[i];
            }
            blas::multiply(plain(old.matrix), plain(columns(y_.matrix, block)), part, -1, 1);
        }
        return gain;
    }

    blas::Matrix<Scalar> root_;
    Index m_;
    Index p_;
    Index blocks_;
    Owned<T> z_;
    Owned<T> lowers_; // L' of each block, and then the identity
    Owned<Scalar> e_;
    Owned<Scalar> x_;
    Owned<Scalar> y_;
};

} // namespace

template <class Scalar>
void kalman_update(blas::Matrix<Scalar> root, blas::Matrix<const Complex> rows,
                   const Complex* innovation, Complex* change, const Team& team) {
    const Index p = equations_in<Scalar>(rows.rows);
    const Buffer<Scalar> equations = as_equations<Scalar>(rows.data, rows.rows * root.rows);
    const Update<Scalar> update(root, p);
    update.prepare({equations.data(), p, root.rows}, team);
    update.apply(as_equations<Wide<Scalar>>(innovation, rows.rows), change, team);
}

template <class Scalar>
void add_covariance(blas::Matrix<Scalar> root, double keep, const ProductCovariance& added,
                    const Team& team) {
    using T = Wide<Scalar>;
    const Index m = root.rows;
    const Owned<T> old(m, m);
    const Owned<T> sum(m, m);
    convert(root, old.matrix);
    team.for_ranges(m, root_block, [&](Index begin, Index end) {
        for (Index i = begin; i < end; ++i) {
            for (Index j = 0; j <= i; ++j) {
                sum.matrix.row(i)[j] =
                    added.x.row(added.ix[i])[added.ix[j]] * added.y.row(added.iy[i])[added.iy[j]];
            }
        }
        for (Index left = 0; left < end; left += 4 * root_block) {
            team.check();
            const Index right = std::min(end, left + (4 * root_block));
            const blas::Matrix<T> filled = old.matrix.column_range(0, right);
            blas::multiply(plain(filled.row_range(begin, end)),
                           adjoint(filled.row_range(left, right)),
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
