// The basis that a Kalman filter keeps its covariance in.
#pragma once

#include "inverse/jacobian.hpp"

#include <vector>

namespace kalscat {

// Products of one function along each axis, cut to the cells that may change.
class Modes {
  public:
    // `to_block` takes cells to a block of coefficients, of which `chosen` are the modes.
    // `free` multiplies the modes, and is 0 in the cells that may not change. Empty stands for 1.
    Modes(GridMap to_block, std::vector<Index> chosen, std::vector<double> free);

    [[nodiscard]] Index size() const { return static_cast<Index>(chosen_.size()); }
    [[nodiscard]] Shape shape() const { return to_block_->input_shape(); }

    void synthesise(const Complex* coefficients, Complex* cells, const Team& team) const;

    // rows = mixing [source_field . receiver_fields[l]]_l, as rows that act on coefficients.
    // `to_solver` may be null. The maps run in the precision of Value.
    template <class Value>
    void project_rows(const Complex* source_field, const FieldSet& receivers,
                      const GridMap& to_solver, blas::Matrix<Complex> rows, const Team& team) const;

    // Per cell, the variance that the covariance S S^H of the coefficients gives.
    template <class Scalar>
    void variance(const Scalar* root, double* cells, const Team& team) const;

  private:
    template <class Value> void restrict_to_free(Value* cells) const;

    GridMap to_block_;
    std::vector<Index> chosen_;
    std::vector<double> free_;
};

} // namespace kalscat
