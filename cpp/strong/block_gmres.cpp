#include "strong/block_gmres.hpp"

#include "forward/rotation.hpp"
#include "support/buffer.hpp"
#include "support/vectors.hpp"

#include <vector>

namespace kalscat {
namespace {

using Rows = blas::Matrix<ComplexF>;

// Cells per matrix product. Sums go part by part, so the thread count does not change them.
Index grain_for(Index cells) { return std::max<Index>(496, round_up(ceil_div(cells, 32), 16)) + 8; }

// The sum of what add(begin, end, part) puts into a zeroed part for each range of cells.
template <class T, class Add>
Buffer<T> sum_over_cells(Index cells, Index size, const Team& team, const Add& add) {
    const Index grain = grain_for(cells);
    Buffer<T> parts(ceil_div(cells, grain) * size, T{});
    team.for_ranges(cells, grain,
                    [&](Index begin, Index end) { add(begin, end, &parts[begin / grain * size]); });
    for (Index first = size; first < parts.size(); first += size) {
        combine(size, parts.data(), 1.0, &parts[first], parts.data(), team.alone());
    }
    return {parts.data(), size};
}

Buffer<Complex> in_double(Rows rows) {
    Buffer<Complex> copy(rows.rows * rows.columns);
    for (Index n = 0; n < rows.rows; ++n) {
        scaled_copy(rows.columns, 1, rows.row(n), &copy[n * rows.columns]);
    }
    return copy;
}

// Replaces the rows W by orthonormal rows Q, and returns the lower triangular L with W = L Q.
// A row that depends on the others comes out shorter than one, which does no harm.
Buffer<Complex> orthonormalise(Rows w, const Team& team) {
    const Index p = w.rows;
    Buffer<Complex> storage =
        sum_over_cells<Complex>(w.columns, p * p, team, [&](Index begin, Index end, Complex* sum) {
            Buffer<Complex> part = in_double(w.column_range(begin, end));
            blas::add_gram<Complex>({part.data(), p, end - begin}, {sum, p, p});
        });
    const blas::Matrix<Complex> lower{storage.data(), p, p};
    double trace = 1e-30;
    for (Index i = 0; i < p; ++i) {
        trace += lower.row(i)[i].real();
    }
    for (Index i = 0; i < p; ++i) {
        lower.row(i)[i] += 1e-13 * trace;
    }
    blas::cholesky(lower, team.alone());
    team.for_ranges(w.columns, 504, [&](Index begin, Index end) {
        Buffer<Complex> part = in_double(w.column_range(begin, end));
        blas::solve_lower(lower, {part.data(), p, end - begin});
        for (Index n = 0; n < p; ++n) {
            scaled_copy(end - begin, 1, &part[n * (end - begin)], w.row(n) + begin);
        }
    });
    return storage;
}

// Modified Gram-Schmidt by blocks of p rows, in the form that reads the basis only twice: the
// overlaps that rounding left between the blocks correct the coefficients of the classical form.
class Projector {
  public:
    explicit Projector(Index p) : p_(p) {}

    // Takes from the last block of `rows` its parts along the blocks before it, and returns those
    // [row, earlier row]. Each call has one block more than the last.
    Buffer<ComplexF> project_out(Rows rows, const Team& team) {
        const Index known = rows.rows - p_;
        const Rows basis = rows.row_range(0, known);
        const Rows newest = rows.row_range(known - p_, rows.rows);
        const Buffer<ComplexF> sums = sum_over_cells<ComplexF>(
            rows.columns, 2 * p_ * known, team, [&](Index begin, Index end, ComplexF* sum) {
                blas::multiply(plain(newest.column_range(begin, end)),
                               adjoint(basis.column_range(begin, end)), {sum, 2 * p_, known});
            });
        overlaps_.emplace_back(sums.data(), p_ * known);
        Buffer<ComplexF> storage(&sums[p_ * known], p_ * known);
        const Rows parts{storage.data(), p_, known};
        for (Index first = p_; first < known; first += p_) {
            const Rows overlap{overlaps_[first / p_].data(), p_, first, first + p_};
            blas::multiply(plain(parts.column_range(0, first)), adjoint(overlap),
                           parts.column_range(first, first + p_), -1, 1);
        }
        team.for_ranges(rows.columns, grain_for(rows.columns), [&](Index begin, Index end) {
            blas::multiply(plain(parts), plain(basis.column_range(begin, end)),
                           rows.row_range(known, rows.rows).column_range(begin, end), -1, 1);
        });
        return storage;
    }

    [[nodiscard]] bool lost_orthogonality() const {
        const Buffer<ComplexF>& last = overlaps_.back();
        const Index known = last.size() / p_;
        for (Index i = 0; i < last.size(); ++i) {
            if (i % known < known - p_ && std::norm(last[i]) > 0.25F) {
                return true;
            }
        }
        return false;
    }

  private:
    Index p_;
    std::vector<Buffer<ComplexF>> overlaps_; // of each block with the rows up to its own
};

KALSCAT_VECTORISED void rotate_rows(Rotation rotation, Index n, Complex* a, Complex* b) {
#pragma omp simd
    for (Index i = 0; i < n; ++i) {
        rotation.apply(a[i], b[i]);
    }
}

// Minimises |G - H Y| for a matrix H with p diagonals below the main one, which grows by panels
// of p columns. All matrices here have p columns.
class LeastSquares {
  public:
    // The columns of G are the rows of `lower`.
    LeastSquares(const Buffer<Complex>& lower, Index p) : p_(p), sides_(p * p) {
        put_transposed(lower, 1, sides_.data());
    }

    // Adds columns of I - T. Those of T are the rows of `parts`, and then of `lower`.
    void extend(const Buffer<ComplexF>& parts, const Buffer<Complex>& lower) {
        const Index first = columns();
        const Index known = first + p_;
        Complex* panel = panels_.emplace_back((known + p_) * p_).data();
        for (Index row = 0; row < known; ++row) {
            for (Index i = 0; i < p_; ++i) {
                panel[(row * p_) + i] =
                    (row == first + i ? 1.0 : 0.0) - Complex(parts[(i * known) + row]);
            }
        }
        put_transposed(lower, -1, panel + (known * p_));
        sides_.resize((known + p_) * p_);
        for (Index column = 0; column < known; ++column) {
            for (Index below = 1; below <= p_; ++below) {
                const Index top = column * p_;
                const Index bottom = (column + below) * p_;
                if (column >= first) {
                    const Index i = column - first;
                    rotations_.emplace_back(panel[top + i], panel[bottom + i]);
                    rotate_rows(rotations_.back(), p_, &sides_[top], &sides_[bottom]);
                }
                rotate_rows(rotations_[top + below - 1], p_, panel + top, panel + bottom);
            }
        }
    }

    [[nodiscard]] double largest_residual() const {
        double largest = 0;
        for (Index i = 0; i < p_; ++i) {
            double sum = 0;
            for (Index row = columns(); row < columns() + p_; ++row) {
                sum += std::norm(sides_[(row * p_) + i]);
            }
            largest = std::max(largest, sum);
        }
        return std::sqrt(largest);
    }

    // Y, by back substitution. It uses up the object.
    Buffer<ComplexF> solve(const Team& team) {
        const blas::Matrix<Complex> y{sides_.data(), columns(), p_};
        for (Index first = y.rows - p_; first >= 0; first -= p_) {
            const blas::Matrix<Complex> panel{panels_[first / p_].data(), first + p_, p_};
            for (Index row = first + p_ - 1; row >= first; --row) {
                for (Index i = row - first + 1; i < p_; ++i) {
                    combine(p_, y.row(row), -panel.row(row)[i], y.row(first + i), y.row(row), team);
                }
                const Complex pivot = panel.row(row)[row - first];
                std::for_each_n(y.row(row), p_, [&](Complex& value) { value /= pivot; });
            }
            blas::multiply(plain(panel.row_range(0, first)), plain(y.row_range(first, first + p_)),
                           y.row_range(0, first), -1, 1);
        }
        return {y.data, y.rows * p_};
    }

    [[nodiscard]] Index columns() const { return static_cast<Index>(panels_.size()) * p_; }

  private:
    void put_transposed(const Buffer<Complex>& lower, double factor, Complex* out) const {
        for (Index row = 0; row < p_; ++row) {
            for (Index i = 0; i < p_; ++i) {
                out[(row * p_) + i] = row <= i ? factor * lower[(i * p_) + row] : 0;
            }
        }
    }

    Index p_;
    std::vector<Complex> sides_;
    std::vector<Buffer<Complex>> panels_;
    std::vector<Rotation> rotations_; // p for each column
};

} // namespace

void block_gmres(const Operator<ComplexF>& t, Rows sides, double target, Index most_steps,
                 const Team& team) {
    const Index p = sides.rows;
    const Index cells = sides.columns;
    // Rows are an odd number of cache lines apart, so that they share no cache sets.
    const Index stride = round_up(cells, 16) + 8;
    Buffer<ComplexF> storage((most_steps + 1) * p * stride);
    const Rows basis{storage.data(), (most_steps + 1) * p, cells, stride};
    for (Index n = 0; n < p; ++n) {
        std::copy_n(sides.row(n), cells, basis.row(n));
    }
    LeastSquares problem(orthonormalise(basis.row_range(0, p), team), p);
    Projector projector(p);
    // The space is built from T, since I - T would leave much more to cancel.
    for (Index known = p; known < basis.rows && problem.largest_residual() > target; known += p) {
        const Rows next = basis.row_range(known, known + p);
        team.for_each(p, [&](Index n) { t(basis.row(known - p + n), next.row(n)); });
        const Buffer<ComplexF> parts = projector.project_out(basis.row_range(0, known + p), team);
        problem.extend(parts, orthonormalise(next, team));
        if (projector.lost_orthogonality()) {
            break; // Single precision has no more to give.
        }
    }
    Buffer<ComplexF> y = problem.solve(team.alone());
    const Rows used = basis.row_range(0, problem.columns());
    team.for_ranges(cells, grain_for(cells), [&](Index begin, Index end) {
        blas::multiply(transposed(Rows{y.data(), used.rows, p}),
                       plain(used.column_range(begin, end)), sides.column_range(begin, end));
    });
}

} // namespace kalscat
