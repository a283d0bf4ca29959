// Linear maps between grids that act on each axis by a real matrix.
#pragma once

#include "support/blas.hpp"
#include "support/buffer.hpp"
#include "support/threads.hpp"

#include <optional>
#include <tuple>
#include <vector>

namespace kalscat {

// A real matrix whose row i is zero but for the columns from first[i] on, which `values` holds.
struct Band {
    Index columns;
    blas::Matrix<const double> values;
    const Index* first = nullptr; // null if it is zero for all rows
};

// A real matrix, stored in strips of rows without the zero columns at either
// end, so that banded and dense ones both multiply at the speed of BLAS.
class AxisMap {
  public:
    AxisMap(const Band& matrix, bool transposed);

    [[nodiscard]] Index outputs() const { return outputs_; }
    [[nodiscard]] Index inputs() const { return inputs_; }

    // out (outputs x width) = matrix in (inputs x width)
    template <class Real>
    void apply(const std::complex<Real>* in, Index width, std::complex<Real>* out,
               const Team& team) const;

  private:
    struct Strip {
        Index first_row;
        Index rows;
        Index first_column;
        Index columns;
        std::tuple<Buffer<float>, Buffer<double>> entries;
    };

    Index outputs_;
    Index inputs_;
    std::vector<Strip> strips_;
};

// One matrix along each axis, and the transpose of that, in the precision of the values.
class SeparableMap {
  public:
    SeparableMap(const Band& x, const Band& y)
        : x_(x, false), y_(y, false), x_transposed_(x, true), y_transposed_(y, true) {}
    SeparableMap(const Band& x, const Band& y, const Band& z) : SeparableMap(x, y) {
        z_.emplace(z, false);
        z_transposed_.emplace(z, true);
    }

    [[nodiscard]] Shape input_shape() const {
        return {x_.inputs(), y_.inputs(), z_ ? z_->inputs() : 1, z_.has_value()};
    }
    [[nodiscard]] Shape output_shape() const {
        return {x_.outputs(), y_.outputs(), z_ ? z_->outputs() : 1, z_.has_value()};
    }

    template <class Value> void apply(const Value* in, Value* out, const Team& team) const;
    template <class Value>
    void apply_transposed(const Value* in, Value* out, const Team& team) const;

  private:
    AxisMap x_;
    AxisMap y_;
    AxisMap x_transposed_;
    AxisMap y_transposed_;
    std::optional<AxisMap> z_;
    std::optional<AxisMap> z_transposed_;
};

} // namespace kalscat
