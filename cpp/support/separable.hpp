// Linear maps between grids that act on each axis by a real matrix.
#pragma once

#include "support/blas.hpp"
#include "support/buffer.hpp"
#include "support/threads.hpp"

#include <tuple>
#include <vector>

namespace kalscat {

// A real matrix, stored in strips of rows without the zero columns at either
// end, so that banded and dense ones both multiply at the speed of BLAS.
class AxisMap {
  public:
    explicit AxisMap(blas::Factor<double> matrix);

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

// out = X in Y^T, and its transpose, in the precision of the values.
class SeparableMap {
  public:
    SeparableMap(blas::Matrix<const double> x, blas::Matrix<const double> y);

    [[nodiscard]] Shape input_shape() const { return {x_.inputs(), y_.inputs()}; }
    [[nodiscard]] Shape output_shape() const { return {x_.outputs(), y_.outputs()}; }

    template <class Value> void apply(const Value* in, Value* out, const Team& team) const;
    template <class Value>
    void apply_transposed(const Value* in, Value* out, const Team& team) const;

  private:
    AxisMap x_;
    AxisMap y_;
    AxisMap x_transposed_;
    AxisMap y_transposed_;
};

} // namespace kalscat
