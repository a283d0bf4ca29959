// The products u_n v_j of two sets of fields, on one rectangle of the solver's grid.
#pragma once

#include "inverse/field_set.hpp"
#include "support/buffer.hpp"

#include <array>
#include <vector>

namespace kalscat {

// Fields that one medium has for a basis of the antennas.
struct BasisFields {
    blas::Matrix<const Complex> values; // [basis field, cell]
    Shape grid;
    double accuracy; // the share of each field that may be given up for speed
};

// The u_n and the v_j as sums of basis fields: [n or j, basis field].
using Expansions = std::array<blas::Matrix<const Complex>, 2>;

// Rectangles that cover the grid, of the size that suits so many products.
std::vector<Box> tiles_for(Shape grid, Index products);

template <class Value> class FieldTile {
  public:
    FieldTile() = default;
    FieldTile(const BasisFields& basis, Box box, const Expansions& expansions, const Team& team);

    // sums[n, j] += the sum over the tile of scale medium u_n v_j
    void integrate(const Complex* medium, double scale, blas::Matrix<Value> sums) const;
    // On the tile, out = scale conj(the sum of mixing[n, j] u_n v_j).
    void spread(blas::Matrix<const Value> mixing, double scale, Complex* out) const;
    // Puts the u_n (side 0) or the v_j (side 1) into their place in out[n or j, cell].
    void paste(int side, blas::Matrix<Value> out) const;

  private:
    [[nodiscard]] Index cells() const { return box_.shape.cells(); }
    [[nodiscard]] bool compressed() const { return skeleton_.size() > 0; }
    [[nodiscard]] blas::Matrix<const Value> stored(int side) const;
    [[nodiscard]] blas::Matrix<const Value> weights(int side) const;
    // Calls body(index on the grid, index on the tile) at the start of each row of cells.
    template <class Body> void for_each_row(const Body& body) const;

    Box box_;
    Index grid_width_ = 0;
    Buffer<Value> skeleton_; // [chosen basis field, cell]
    // The fields of each side [n, cell], or their weights [n, chosen basis field].
    std::array<Buffer<Value>, 2> sides_;
};

} // namespace kalscat
