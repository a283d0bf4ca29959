#include "inverse/field_tile.hpp"

#include "inverse/skeleton.hpp"
#include "support/vectors.hpp"

#include <cmath>

namespace kalscat {
namespace {

// The search for a skeleton costs a product of all basis fields with each other, and even the
// smallest tile needs about 25 of them.
bool worth_a_search(Index basis, Index left, Index right) {
    return std::min(left, right) >= 40 && basis * basis <= 8 * left * right;
}

bool saves_work(Index rank, Index cells, Index left, Index right) {
    const Index work = rank * ((rank * (cells + left)) + (left * right));
    return 5 * work < 4 * left * right * cells;
}

template <class Value> Buffer<Value> superposed(const FieldSet& set, const Team& team) {
    Buffer<Complex> sums(set.expansion.rows * set.fields.columns);
    superpose(set, {sums.data(), set.expansion.rows, set.fields.columns}, team);
    Buffer<Value> out(sums.size());
    scaled_copy(sums.size(), 1, sums.data(), out.data());
    return out;
}

} // namespace

std::vector<Box> tiles_for(Shape grid, Index products) {
    // A skeleton grows with the tile's width, and expanding it costs the same on every tile.
    // The least width keeps matrix products efficient.
    const auto width = std::max<Index>(16, std::lround(0.75 * std::cbrt(products)));
    const Index area = width * width;
    const Index rows = ceil_div(grid.nx, area / std::min(grid.ny, width));
    const Index columns = ceil_div(grid.ny, area / std::min(grid.nx, width));
    std::vector<Box> tiles;
    for (Index i = 0; i < rows; ++i) {
        for (Index j = 0; j < columns; ++j) {
            const Index x0 = i * grid.nx / rows;
            const Index y0 = j * grid.ny / columns;
            tiles.push_back(
                {x0, y0, {((i + 1) * grid.nx / rows) - x0, ((j + 1) * grid.ny / columns) - y0}});
        }
    }
    return tiles;
}

template <class Value>
template <class Body>
void FieldTile<Value>::for_each_row(const Body& body) const {
    for (Index i = 0; i < box_.shape.nx; ++i) {
        body(((box_.x0 + i) * grid_width_) + box_.y0, i * box_.shape.ny);
    }
}

template <class Value>
FieldTile<Value>::FieldTile(const BasisFields& basis, Box box, const Expansions& expansions,
                            const Team& team)
    : box_(box), grid_width_(basis.grid.ny) {
    const Index count = basis.values.rows;
    Buffer<Complex> storage(count * cells());
    const blas::Matrix<Complex> fields{storage.data(), count, cells()};
    for (Index n = 0; n < count; ++n) {
        for_each_row([&](Index on_grid, Index on_tile) {
            std::copy_n(basis.values.row(n) + on_grid, box.shape.ny, fields.row(n) + on_tile);
        });
    }
    blas::Matrix<const Complex> terms{fields.data, count, cells()};
    Skeleton skeleton;
    if (basis.accuracy >= finest_skeleton_accuracy &&
        worth_a_search(count, expansions[0].rows, expansions[1].rows)) {
        skeleton = find_skeleton(fields, basis.accuracy);
    }
    const auto rank = static_cast<Index>(skeleton.chosen.size());
    if (rank > 0 && saves_work(rank, cells(), expansions[0].rows, expansions[1].rows)) {
        skeleton_ = Buffer<Value>(rank * cells());
        for (Index n = 0; n < rank; ++n) {
            scaled_copy(cells(), 1, fields.row(skeleton.chosen[n]), &skeleton_[n * cells()]);
        }
        terms = {skeleton.weights.data(), count, rank};
    }
    for (const int side : {0, 1}) {
        sides_[side] = superposed<Value>({terms, expansions[side]}, team);
    }
}

template <class Value> blas::Matrix<const Value> FieldTile<Value>::stored(int side) const {
    const Buffer<Value>& fields = compressed() ? skeleton_ : sides_[side];
    return {fields.data(), fields.size() / cells(), cells()};
}

template <class Value> blas::Matrix<const Value> FieldTile<Value>::weights(int side) const {
    const Index rank = skeleton_.size() / cells();
    return {sides_[side].data(), sides_[side].size() / rank, rank};
}

template <class Value>
void FieldTile<Value>::integrate(const Complex* medium, double scale,
                                 blas::Matrix<Value> sums) const {
    const blas::Matrix<const Value> u = stored(0);
    Buffer<Value> factor(cells());
    for_each_row([&](Index on_grid, Index on_tile) {
        scaled_copy(box_.shape.ny, scale, medium + on_grid, &factor[on_tile]);
    });
    Buffer<Value> storage(u.rows * cells());
    const blas::Matrix<Value> scaled{storage.data(), u.rows, cells()};
    for (Index n = 0; n < u.rows; ++n) {
        product(cells(), factor.data(), u.row(n), scaled.row(n));
    }
    if (!compressed()) {
        blas::multiply(plain(scaled), transposed(stored(1)), sums, 1, 1);
        return;
    }
    Buffer<Value> scratch((u.rows + sums.rows) * u.rows);
    const blas::Matrix<Value> core{scratch.data(), u.rows, u.rows};
    const blas::Matrix<Value> half{core.row(u.rows), sums.rows, u.rows};
    blas::multiply(plain(scaled), transposed(u), core);
    blas::multiply(plain(weights(0)), plain(core), half);
    blas::multiply(plain(half), transposed(weights(1)), sums, 1, 1);
}

template <class Value>
void FieldTile<Value>::spread(blas::Matrix<const Value> mixing, double scale, Complex* out) const {
    const blas::Matrix<const Value> u = stored(0);
    Buffer<Value> scratch(compressed() ? (u.rows + mixing.rows) * u.rows : 0);
    if (compressed()) {
        const blas::Matrix<Value> core{scratch.data(), u.rows, u.rows};
        const blas::Matrix<Value> half{core.row(u.rows), mixing.rows, u.rows};
        blas::multiply(plain(mixing), plain(weights(1)), half);
        blas::multiply(transposed(weights(0)), plain(half), core);
        mixing = {core.data, u.rows, u.rows};
    }
    Buffer<Value> storage(u.rows * cells());
    const blas::Matrix<Value> mixed{storage.data(), u.rows, cells()};
    blas::multiply(plain(mixing), plain(stored(1)), mixed);
    Buffer<Value> sum(cells(), Value{});
    for (Index n = 0; n < u.rows; ++n) {
        add_product(cells(), u.row(n), mixed.row(n), sum.data());
    }
    for_each_row([&](Index on_grid, Index on_tile) {
        for (Index j = 0; j < box_.shape.ny; ++j) {
            out[on_grid + j] = scale * Complex(std::conj(sum[on_tile + j]));
        }
    });
}

template <class Value> void FieldTile<Value>::paste(int side, blas::Matrix<Value> out) const {
    for_each_row([&](Index on_grid, Index on_tile) {
        const auto from = stored(side).column_range(on_tile, on_tile + box_.shape.ny);
        const auto to = out.column_range(on_grid, on_grid + box_.shape.ny);
        if (compressed()) {
            blas::multiply(plain(weights(side)), plain(from), to);
            return;
        }
        for (Index n = 0; n < to.rows; ++n) {
            std::copy_n(from.row(n), from.columns, to.row(n));
        }
    });
}

template class FieldTile<ComplexF>;
template class FieldTile<Complex>;

} // namespace kalscat
