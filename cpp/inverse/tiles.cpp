#include "inverse/tiles.hpp"

#include <limits>
#include <numeric>
#include <stdexcept>

namespace kalscat {
namespace {

using blas::Matrix;

// Work is cut into parts that do not depend on the number of threads, so neither does the answer.
constexpr Index strip_rows = 128;
constexpr Index panel_rows = 64;

// Some rows of one tile. Their entries to the right of their own columns are not kept up.
template <class Scalar> struct Strip {
    Matrix<Scalar> tile;
    Index first; // the tile's first mode
    Index begin;
    Index end;

    [[nodiscard]] Matrix<Scalar> rows() const {
        return tile.row_range(begin, end).column_range(0, end);
    }
    // No update removes what rounding has left unsymmetric, so it would outlast the variance.
    void mirror() const {
        for (Index i = begin; i < end; ++i) {
            for (Index j = begin; j < i; ++j) {
                if constexpr (is_complex<Scalar>) {
                    tile.row(j)[i] = std::conj(tile.row(i)[j]);
                } else {
                    tile.row(j)[i] = tile.row(i)[j];
                }
            }
        }
    }
    [[nodiscard]] Matrix<Scalar> below() const {
        return tile.row_range(end, tile.rows).column_range(begin, end);
    }
    [[nodiscard]] Matrix<Scalar> own(Matrix<Scalar> a) const {
        return a.column_range(first + begin, first + end);
    }
    [[nodiscard]] Matrix<Scalar> up_to_own(Matrix<Scalar> a) const {
        return a.column_range(first, first + end);
    }
    [[nodiscard]] Matrix<Scalar> after_own(Matrix<Scalar> a) const {
        return a.column_range(first + end, first + tile.rows);
    }
};

template <class Scalar> std::vector<Strip<Scalar>> strips_of(const Tiles<Scalar>& tiles) {
    std::vector<Strip<Scalar>> strips;
    Index first = 0;
    for (const Matrix<Scalar>& tile : tiles) {
        const Index count = ceil_div(tile.rows, strip_rows);
        for (Index i = 0; i < count; ++i) {
            strips.push_back({tile, first, i * tile.rows / count, (i + 1) * tile.rows / count});
        }
        first += tile.rows;
    }
    return strips;
}

// By this share a matrix of that size must lean on its diagonal to stay positive in rounding.
template <class Scalar> double rounding(Index size) {
    return 4 * std::numeric_limits<RealOf<Scalar>>::epsilon() *
           std::sqrt(static_cast<double>(size));
}

template <class Scalar> class TiledUpdate {
  public:
    using T = Wide<Scalar>;

    TiledUpdate(const Tiles<Scalar>& tiles, Matrix<const Complex> rows, double scale,
                const Team& team)
        : team_(team), strips_(strips_of(tiles)), p_(equations_in<Scalar>(rows.rows)),
          m_(rows.columns), equations_(as_equations<Scalar>(rows.data, rows.rows * m_, scale)),
          spread_(p_ * m_), a_{equations_.data(), p_, m_}, z_{spread_.data(), p_, m_} {
        for_each_strip([&](const Strip<Scalar>& strip) {
            strip.mirror();
            blas::multiply(plain(strip.up_to_own(a_)), adjoint(strip.rows()), strip.own(z_));
            if (strip.end < strip.tile.rows) {
                blas::multiply(plain(strip.after_own(a_)), plain(strip.below()), strip.own(z_), 1,
                               1);
            }
        });
    }

    // Fills the lower triangle with A B A^H.
    void signal(Matrix<T> out) const {
        const Owned<Scalar> product(p_, p_);
        const Index panels = ceil_div(p_, panel_rows);
        // The longest rows go first, so that the threads finish together.
        team_.for_each(panels, [&](Index turn) {
            const Index top = (panels - 1 - turn) * panel_rows;
            const Index end = std::min(p_, top + panel_rows);
            blas::multiply(plain(z_.row_range(top, end)), adjoint(a_.row_range(0, end)),
                           product.matrix.row_range(top, end).column_range(0, end));
        });
        convert(product.matrix, out);
    }

    // With L L^H = I + A B A^H and W = L^-1 A B, the gain is W^H L^-1 and B loses W^H W.
    void apply(Buffer<Scalar> offsets, Matrix<Scalar> errors) {
        const Matrix<Scalar> innovations{offsets.data(), p_, errors.columns};
        team_.for_ranges(p_, panel_rows, [&](Index top, Index end) {
            blas::multiply(plain(a_.row_range(top, end)), plain(errors),
                           innovations.row_range(top, end), 1, 1);
        });
        const Owned<Scalar> whitening = inverse_root();
        const Owned<Scalar> white(p_, errors.columns);
        blas::multiply(plain(whitening.matrix), plain(innovations), white.matrix);
        const Matrix<Scalar> w = a_; // A has served.
        for_each_strip([&](const Strip<Scalar>& strip) {
            for (Index top = 0; top < p_; top += panel_rows) {
                const Index end = std::min(p_, top + panel_rows);
                blas::multiply(plain(whitening.matrix.row_range(top, end).column_range(0, end)),
                               plain(strip.own(z_).row_range(0, end)),
                               strip.own(w).row_range(top, end));
            }
            blas::multiply(adjoint(strip.own(w)), plain(white.matrix),
                           errors.row_range(strip.first + strip.begin, strip.first + strip.end), -1,
                           1);
        });
        for_each_strip([&](const Strip<Scalar>& strip) { take_out(strip, w); });
    }

  private:
    template <class Body> void for_each_strip(const Body& body) const {
        team_.for_each(static_cast<Index>(strips_.size()), [&](Index i) { body(strips_[i]); });
    }

    // What each equation's variance would be without correlations. Rounding errs by a share of it.
    [[nodiscard]] std::vector<double> uncorrelated() const {
        std::vector<double> sums(p_, 0.0);
        Buffer<RealOf<Scalar>> variances(m_);
        for (const Strip<Scalar>& strip : strips_) {
            for (Index j = strip.begin; j < strip.end; ++j) {
                variances[strip.first + j] = std::abs(strip.tile.row(j)[j]);
            }
        }
        team_.for_ranges(p_, panel_rows, [&](Index top, Index end) {
            for (Index i = top; i < end; ++i) {
                sums[i] = std::transform_reduce(
                    a_.row(i), a_.row(i) + m_, variances.data(), RealOf<Scalar>{}, std::plus(),
                    [](Scalar a, RealOf<Scalar> b) {
                        return b * ((std::real(a) * std::real(a)) + (std::imag(a) * std::imag(a)));
                    });
            }
        });
        return sums;
    }

    // Rounding counts as noise, so that no update learns more than the precision can hold.
    [[nodiscard]] Owned<T> innovation_root() const {
        const Owned<T> product(p_, p_);
        signal(product.matrix);
        const std::vector<double> sizes = uncorrelated();
        double share = rounding<Scalar>(m_);
        while (true) {
            Owned<T> lower(p_, p_);
            convert(product.matrix, lower.matrix);
            for (Index i = 0; i < p_; ++i) {
                T& variance = lower.matrix.row(i)[i];
                variance += 1 + (share * (std::abs(variance) + sizes[i]));
            }
            try {
                blas::cholesky(lower.matrix, team_);
                return lower;
            } catch (const std::domain_error&) {
                share *= 16;
                if (share > 1) {
                    throw;
                }
            }
        }
    }

    [[nodiscard]] Owned<Scalar> inverse_root() const {
        const Owned<T> lower = innovation_root();
        const Owned<T> inverse(p_, p_);
        add_to_diagonal(inverse.matrix, 1);
        team_.for_ranges(p_, panel_rows, [&](Index left, Index right) {
            blas::solve_lower(lower.matrix.row_range(left, p_).column_range(left, p_),
                              inverse.matrix.row_range(left, p_).column_range(left, right));
        });
        Owned<Scalar> narrow(p_, p_);
        convert(inverse.matrix, narrow.matrix);
        return narrow;
    }

    // The variances stay, and the correlations shrink by what rounding may have added.
    static void take_out(const Strip<Scalar>& strip, Matrix<Scalar> w) {
        const Matrix<Scalar> rows = strip.rows();
        const double margin = rounding<Scalar>(strip.tile.rows);
        Buffer<Scalar> before(rows.rows);
        for (Index i = 0; i < rows.rows; ++i) {
            before[i] = rows.row(i)[strip.begin + i];
        }
        blas::multiply(adjoint(strip.own(w)), plain(strip.up_to_own(w)), rows, margin - 1,
                       1 - margin);
        for (Index i = 0; i < rows.rows; ++i) {
            Scalar& variance = rows.row(i)[strip.begin + i];
            variance = std::real(variance + (static_cast<RealOf<Scalar>>(margin) * before[i]));
        }
    }

    Team team_;
    std::vector<Strip<Scalar>> strips_;
    Index p_;
    Index m_;
    Buffer<Scalar> equations_;
    Buffer<Scalar> spread_;
    Matrix<Scalar> a_;
    Matrix<Scalar> z_; // A B
};

} // namespace

template <class Scalar>
void tiled_signal(const Tiles<Scalar>& tiles, Matrix<const Complex> rows, Signal<Scalar> signal,
                  const Team& team) {
    TiledUpdate<Scalar>(tiles, rows, 1, team).signal(signal);
}

template <class Scalar>
void tiled_update(const Tiles<Scalar>& tiles, Matrix<const Complex> rows, double noise,
                  Matrix<const Complex> offsets, Matrix<Scalar> errors, const Team& team) {
    const double scale = 1 / std::sqrt(noise);
    TiledUpdate<Scalar>(tiles, rows, scale, team)
        .apply(as_equations<Scalar>(offsets.data, offsets.rows * offsets.columns, scale), errors);
}

#define KALSCAT_INSTANTIATE(Scalar)                                                                \
    template void tiled_signal(const Tiles<Scalar>&, Matrix<const Complex>, Signal<Scalar>,        \
                               const Team&);                                                       \
    template void tiled_update(const Tiles<Scalar>&, Matrix<const Complex>, double,                \
                               Matrix<const Complex>, Matrix<Scalar>, const Team&);
KALSCAT_INSTANTIATE(float)
KALSCAT_INSTANTIATE(double)
KALSCAT_INSTANTIATE(ComplexF)
KALSCAT_INSTANTIATE(Complex)

} // namespace kalscat
