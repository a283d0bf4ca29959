// A direct solver for nine-point stencils in the plane: block LU by nested dissection.
#pragma once

#include "support/blas.hpp"
#include "support/buffer.hpp"
#include "support/lanes.hpp"
#include "support/threads.hpp"

#include <cstdint>
#include <functional>
#include <vector>

namespace kalscat {

// The entry of the matrix in the row of cell (x, y) and the column of cell (x + dx, y + dy).
using Stencil = std::function<ComplexF(Index x, Index y, Index dx, Index dy)>;

// A line of cells that splits a rectangle, or all cells of a small one. They are eliminated after
// the rest of the rectangle, and are then coupled only to the ring of cells round it.
struct Front {
    Box rectangle;
    Box pivots;
    Index ring = 0; // cells
    Index depth = 0;
    std::array<Index, 2> halves{-1, -1}; // their fronts
    Index first_front = 0;               // of all within the rectangle
    Index first_cell = 0;                // in the list of each front's pivots and ring
    Index first_factor = 0;
};

// It does not pivot, so the matrix should absorb a little: that keeps every pivot off zero.
// Explicit inverses of the blocks would be simpler to apply, but lose all digits of single
// precision where a rectangle is near resonance.
class Dissection {
  public:
    Dissection(Shape grid, const Stencil& stencil, const Team& team);

    // The size of the factors of such a grid in complex numbers, to within a few percent.
    static double entries_for(Shape grid);
    [[nodiscard]] Index bytes() const {
        return (factors_.size() * Index{sizeof(ComplexF)}) + (cells_.size() * 4);
    }

    // x = A^-1 x, for a right side in each lane.
    template <int Width> KALSCAT_INLINE void solve(Lanes<Width>* x) const {
        Buffer<Lanes<Width>> gathered(widest_front_);
        for (const Front& front : fronts_) {
            forward(front, gathered.data(), x);
        }
        for (auto front = fronts_.rbegin(); front != fronts_.rend(); ++front) {
            back(*front, gathered.data(), x);
        }
    }

  private:
    static constexpr Index block = 4; // Rows that go together keep the multipliers busy.

    template <class L> KALSCAT_INLINE void forward(const Front& front, L* y, L* x) const {
        const Index pivots = front.pivots.shape.cells();
        const Index size = pivots + front.ring;
        const std::int32_t* cells = &cells_[front.first_cell];
        const ComplexF* top = &factors_[front.first_factor];
        for (Index first = 0; first < pivots; first += block) {
            const Index last = std::min(pivots, first + block);
            subtract({top + (first * size), last - first, first, size}, y, cells + first, x, 1);
            for (Index i = first; i < last; ++i) {
                L sum = x[cells[i]];
                for (Index j = first; j < i; ++j) {
                    sum = less(sum, top[(i * size) + j], y[j]);
                }
                y[i] = x[cells[i]] = sum;
            }
        }
        subtract({top + (pivots * size), front.ring, pivots}, y, cells + pivots, x, 1);
    }

    template <class L> KALSCAT_INLINE void back(const Front& front, L* y, L* x) const {
        const Index pivots = front.pivots.shape.cells();
        const Index size = pivots + front.ring;
        const std::int32_t* cells = &cells_[front.first_cell];
        const ComplexF* top = &factors_[front.first_factor];
        for (Index j = pivots; j < size; ++j) {
            y[j] = x[cells[j]];
        }
        for (Index last = pivots; last > 0; last -= block) {
            const Index first = std::max<Index>(0, last - block);
            subtract({top + (first * size) + last, last - first, size - last, size}, y + last,
                     cells + first, x, -1);
            for (Index i = last - 1; i >= first; --i) {
                L sum = x[cells[i]];
                for (Index j = i + 1; j < last; ++j) {
                    sum = less(sum, top[(i * size) + j], y[j]);
                }
                y[i] = x[cells[i]] = sum * top[(i * size) + i];
            }
        }
    }

    // sum - entry y, as four fused multiplications
    template <class L>
    KALSCAT_INLINE static L less(const L& sum, const ComplexF& entry, const L& y) {
        return {sum.re - (y.re * entry.real()) + (y.im * entry.imag()),
                sum.im - (y.re * entry.imag()) - (y.im * entry.real())};
    }

    // x[cells] -= matrix y. It fetches the factors that lie ahead, since the processor cannot guess
    // them from such short rows.
    template <int Rows = block, class L>
    KALSCAT_INLINE static void subtract(blas::Matrix<const ComplexF> matrix, const L* y,
                                        const std::int32_t* cells, L* x, Index heading) {
        const Index ahead = heading * std::max<Index>(1024, block * matrix.stride) * 8;
        Index row = 0;
        for (; row + Rows <= matrix.rows; row += Rows) {
            std::array<L, Rows> sums;
#pragma GCC unroll 4
            for (int i = 0; i < Rows; ++i) {
                sums[i] = x[cells[row + i]];
            }
            const auto next = reinterpret_cast<std::uintptr_t>(matrix.row(row)) + ahead;
            for (Index j = 0; j < matrix.columns; ++j) {
                // NOLINTNEXTLINE(performance-no-int-to-ptr): it may point outside the factors.
                __builtin_prefetch(reinterpret_cast<const void*>(next + (j * Rows * 8)));
#pragma GCC unroll 4
                for (int i = 0; i < Rows; ++i) {
                    sums[i] = less(sums[i], matrix.row(row + i)[j], y[j]);
                }
            }
#pragma GCC unroll 4
            for (int i = 0; i < Rows; ++i) {
                x[cells[row + i]] = sums[i];
            }
        }
        if constexpr (Rows > 1) {
            subtract<Rows / 2>(matrix.row_range(row, matrix.rows), y, cells + row, x, heading);
        }
    }

    // `remainders` holds each front's matrix until the next one has taken in its ring's block.
    void eliminate(Index number, const Stencil& stencil, std::vector<Buffer<ComplexF>>& remainders,
                   const Team& team);

    Shape grid_;
    std::vector<Front> fronts_; // each after its halves
    Index widest_front_ = 0;
    Buffer<std::int32_t> cells_;
    // For each front, L and U in one matrix: the pivots' rows, with one over each pivot on the
    // diagonal, and then the pivots' columns in the ring's rows.
    Buffer<ComplexF> factors_;
};

} // namespace kalscat
