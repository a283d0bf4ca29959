#include "strong/dissection.hpp"

#include "support/blas.hpp"
#include "support/denormals.hpp"

#include <cmath>

namespace kalscat {
namespace {

using Matrix = blas::Matrix<ComplexF>;

constexpr Index leaf_cells = 12;
constexpr Index depth_of_subtrees = 4; // From here down, a thread has a rectangle to itself.

bool holds(Box box, Index x, Index y) {
    return x >= box.x0 && x < box.x0 + box.shape.nx && y >= box.y0 && y < box.y0 + box.shape.ny;
}

// The rectangle with its ring, as far as the grid goes.
Box widened(Box box, Shape grid) {
    const Index x0 = std::max<Index>(0, box.x0 - 1);
    const Index y0 = std::max<Index>(0, box.y0 - 1);
    return {x0,
            y0,
            {std::min(grid.nx, box.x0 + box.shape.nx + 1) - x0,
             std::min(grid.ny, box.y0 + box.shape.ny + 1) - y0}};
}

// Numbers a front's cells: the pivots, the ring's two rows, and then its two columns.
class Places {
  public:
    Places(const Front& front, Shape grid)
        : inner_(front.rectangle), outer_(widened(inner_, grid)), pivots_(front.pivots),
          rows_(pivots_.shape.cells()),
          columns_(rows_ + ((outer_.shape.nx - inner_.shape.nx) * outer_.shape.ny)) {}

    // Negative for a cell that is not in the front.
    Index operator()(Index x, Index y) const {
        if (holds(inner_, x, y)) {
            return holds(pivots_, x, y) ? ((x - pivots_.x0) * pivots_.shape.ny) + y - pivots_.y0
                                        : -1;
        }
        if (!holds(outer_, x, y)) {
            return -1;
        }
        if (x < inner_.x0 || x >= inner_.x0 + inner_.shape.nx) {
            const bool second = x > inner_.x0 && outer_.x0 < inner_.x0;
            return rows_ + (second ? outer_.shape.ny : 0) + y - outer_.y0;
        }
        const bool second = y > inner_.y0 && outer_.y0 < inner_.y0;
        return columns_ + (second ? inner_.shape.nx : 0) + x - inner_.x0;
    }

    // Calls visit(x, y) for each cell of the front.
    template <class Visit> void for_each(const Visit& visit) const {
        for (Index x = outer_.x0; x < outer_.x0 + outer_.shape.nx; ++x) {
            for (Index y = outer_.y0; y < outer_.y0 + outer_.shape.ny; ++y) {
                if (holds(inner_, x, y)) {
                    y = inner_.y0 + inner_.shape.ny - 1;
                } else {
                    visit(x, y);
                }
            }
        }
        for (Index x = pivots_.x0; x < pivots_.x0 + pivots_.shape.nx; ++x) {
            for (Index y = pivots_.y0; y < pivots_.y0 + pivots_.shape.ny; ++y) {
                visit(x, y);
            }
        }
    }

  private:
    Box inner_;
    Box outer_;
    Box pivots_;
    Index rows_; // the first place in the ring's rows
    Index columns_;
};

// Appends the rectangle's fronts, and returns the number of its own.
// NOLINTNEXTLINE(misc-no-recursion): the depth is the logarithm of the cells.
Index dissect(Box box, Shape grid, Index depth, std::vector<Front>& fronts) {
    const auto [nx, ny] = std::pair(box.shape.nx, box.shape.ny);
    Front front{box, box, widened(box, grid).shape.cells() - (nx * ny), depth};
    front.first_front = static_cast<Index>(fronts.size());
    if (nx * ny > leaf_cells) {
        std::array<Box, 2> halves{box, box};
        const auto start = nx >= ny ? &Box::x0 : &Box::y0;
        const auto length = nx >= ny ? &Shape::nx : &Shape::ny;
        const Index before = box.shape.*length / 2;
        halves[0].shape.*length = before;
        front.pivots.*start += before;
        front.pivots.shape.*length = 1;
        halves[1].*start += before + 1;
        halves[1].shape.*length -= before + 1;
        for (const int i : {0, 1}) {
            front.halves[i] = dissect(halves[i], grid, depth + 1, fronts);
        }
    }
    fronts.push_back(front);
    return static_cast<Index>(fronts.size()) - 1;
}

Index size_of(const Front& front) { return front.pivots.shape.cells() + front.ring; }

// Gaussian elimination of the first columns. The diagonal keeps the pivots.
KALSCAT_VECTORISED void eliminate_small(Matrix a, Index pivots) {
    for (Index k = 0; k < pivots; ++k) {
        const ComplexF* pivot_row = a.row(k);
        const ComplexF inverse = std::conj(pivot_row[k]) / std::norm(pivot_row[k]);
        for (Index i = k + 1; i < a.rows; ++i) {
            ComplexF* row = a.row(i);
            const ComplexF factor = row[k] *= inverse;
#pragma omp simd
            for (Index j = k + 1; j < a.rows; ++j) {
                row[j] -= factor * pivot_row[j];
            }
        }
    }
}

// The same panel by panel. The parts that threads take do not depend on their number.
// NOLINTNEXTLINE(misc-no-recursion): a panel's corner goes by narrower panels.
void eliminate_pivots(Matrix a, Index pivots, const Team& team) {
    constexpr Index part = 256;
    const FlushDenormals flush;
    if (a.rows <= 16) {
        eliminate_small(a, pivots);
        return;
    }
    const Index width = a.rows > 64 ? 64 : 16;
    for (Index first = 0; first < pivots; first += width) {
        const Index last = std::min(pivots, first + width);
        const Matrix corner = a.row_range(first, last).column_range(first, last);
        const Matrix right = a.row_range(first, last).column_range(last, a.rows);
        const Matrix below = a.row_range(last, a.rows).column_range(first, last);
        const Matrix rest = a.row_range(last, a.rows).column_range(last, a.rows);
        eliminate_pivots(corner, corner.rows, team.alone());
        if (rest.rows == 0) {
            return;
        }
        const Index grain = ceil_div(rest.rows, ceil_div(rest.rows, part));
        team.for_ranges(rest.rows, grain, [&](Index begin, Index end) {
            const FlushDenormals here;
            blas::solve_unit_lower(corner, right.column_range(begin, end));
        });
        team.for_ranges(rest.rows, grain, [&](Index begin, Index end) {
            const FlushDenormals here;
            blas::solve_upper_from_right(corner, below.row_range(begin, end));
            blas::multiply(plain(below.row_range(begin, end)), plain(right),
                           rest.row_range(begin, end), -1, 1);
        });
    }
}

// The matrix's own entries in the pivots' rows and columns.
void add_stencils(const Front& front, const Places& places, const Stencil& stencil, Matrix to) {
    const Index pivots = front.pivots.shape.cells();
    for (Index i = 0; i < pivots; ++i) {
        const Index x = front.pivots.x0 + (i / front.pivots.shape.ny);
        const Index y = front.pivots.y0 + (i % front.pivots.shape.ny);
        for (Index dx = -1; dx <= 1; ++dx) {
            for (Index dy = -1; dy <= 1; ++dy) {
                const Index j = places(x + dx, y + dy);
                if (j >= 0) {
                    to.row(i)[j] = stencil(x, y, dx, dy);
                }
                if (j >= pivots) {
                    to.row(j)[i] = stencil(x + dx, y + dy, -dx, -dy);
                }
            }
        }
    }
}

// to[places, places] += block. The places come in a few runs, since the ring has four sides.
KALSCAT_VECTORISED void add_block(Matrix block, const Index* places, Matrix to) {
    for (Index begin = 0, end = 0; begin < block.rows; begin = end) {
        while (end < block.rows && places[end] - places[begin] == end - begin) {
            ++end;
        }
        for (Index i = 0; i < block.rows; ++i) {
            const auto* from = reinterpret_cast<const float*>(block.row(i) + begin);
            auto* sum = reinterpret_cast<float*>(to.row(places[i]) + places[begin]);
#pragma omp simd
            for (Index j = 0; j < 2 * (end - begin); ++j) {
                sum[j] += from[j];
            }
        }
    }
}

} // namespace

double Dissection::entries_for(Shape grid) {
    const auto side = static_cast<double>(std::min(grid.nx, grid.ny));
    const double squareness = side / static_cast<double>(std::max(grid.nx, grid.ny));
    const double each = (15.5 * std::log2(side)) - 20 - (14 * squareness);
    return static_cast<double>(grid.cells()) * std::max(30.0, each);
}

Dissection::Dissection(Shape grid, const Stencil& stencil, const Team& team) : grid_(grid) {
    dissect({0, 0, grid}, grid, 0, fronts_);
    Index cells = 0;
    Index factors = 0;
    std::vector<std::vector<Index>> by_depth(depth_of_subtrees + 1);
    for (Front& front : fronts_) {
        front.first_cell = std::exchange(cells, cells + size_of(front));
        front.first_factor = factors;
        factors += front.pivots.shape.cells() * (size_of(front) + front.ring);
        widest_front_ = std::max(widest_front_, size_of(front));
        if (front.depth <= depth_of_subtrees) {
            by_depth[front.depth].push_back(&front - fronts_.data());
        }
    }
    cells_ = Buffer<std::int32_t>(cells);
    factors_ = Buffer<ComplexF>(factors);
    std::vector<Buffer<ComplexF>> remainders(fronts_.size());
    for (Index depth = depth_of_subtrees; depth >= 0; --depth) {
        const auto count = static_cast<Index>(by_depth[depth].size());
        const bool shared = count < team.size() && depth < depth_of_subtrees;
        team.alone_unless(!shared).for_each(count, [&](Index i) {
            const Index last = by_depth[depth][i];
            const Index first = depth == depth_of_subtrees ? fronts_[last].first_front : last;
            for (Index number = first; number <= last; ++number) {
                eliminate(number, stencil, remainders, team.alone_unless(shared));
            }
        });
    }
}

void Dissection::eliminate(Index number, const Stencil& stencil,
                           std::vector<Buffer<ComplexF>>& remainders, const Team& team) {
    const Front& front = fronts_[number];
    const Index size = size_of(front);
    const Index pivots = front.pivots.shape.cells();
    if (pivots > leaf_cells) {
        team.check();
    }
    const Places places(front, grid_);
    places.for_each([&](Index x, Index y) {
        cells_[front.first_cell + places(x, y)] = static_cast<std::int32_t>((x * grid_.ny) + y);
    });
    remainders[number] = Buffer<ComplexF>(size * size, ComplexF{});
    const Matrix matrix{remainders[number].data(), size, size};
    add_stencils(front, places, stencil, matrix);
    for (const Index number_of_half : front.halves) {
        if (number_of_half >= 0) {
            const Front& half = fronts_[number_of_half];
            const Index skipped = half.pivots.shape.cells();
            Buffer<Index> ring(half.ring);
            for (Index i = 0; i < half.ring; ++i) {
                const std::int32_t cell = cells_[half.first_cell + skipped + i];
                ring[i] = places(cell / grid_.ny, cell % grid_.ny);
            }
            Buffer<ComplexF> storage = std::move(remainders[number_of_half]);
            const Matrix whole{storage.data(), size_of(half), size_of(half)};
            add_block(whole.row_range(skipped, whole.rows).column_range(skipped, whole.rows),
                      ring.data(), matrix);
        }
    }
    eliminate_pivots(matrix, pivots, team);
    ComplexF* kept = &factors_[front.first_factor];
    for (Index i = 0; i < size; ++i) {
        if (i < pivots) {
            matrix.row(i)[i] = std::conj(matrix.row(i)[i]) / std::norm(matrix.row(i)[i]);
        }
        kept = std::copy_n(matrix.row(i), i < pivots ? size : pivots, kept);
    }
}

} // namespace kalscat
