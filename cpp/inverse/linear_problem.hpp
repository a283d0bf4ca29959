// One linearised problem: the Jacobians of all data, and the changes that the medium may make.
#pragma once

#include "inverse/jacobian.hpp"

#include <vector>

namespace kalscat {

// A change of the medium is free (scale factor c), for coefficients c whose
// plain norm is the penalty. Write it L c; the prior covariance is then L L^T.
struct Metric {
    Shape shape;
    std::vector<double> free; // how readily each cell changes: up to 1, and 0 if it may not
    bool real = false;
    double scale = 1;
    GridMap factor; // coefficients to cells; null for the identity
};

class LinearProblem {
  public:
    LinearProblem(std::vector<std::shared_ptr<Jacobian>> blocks, Metric metric);

    [[nodiscard]] const Metric& metric() const { return metric_; }
    [[nodiscard]] Index rows() const { return rows_; }
    [[nodiscard]] Index cells() const { return metric_.shape.cells(); }
    [[nodiscard]] Index coefficients() const {
        return metric_.factor ? metric_.factor->input_shape().cells() : cells();
    }

    void apply(const Complex* change, Complex* data, const Team& team) const;     // J
    void adjoint(const Complex* data, Complex* gradient, const Team& team) const; // J^H
    void colour(const Complex* c, Complex* change, const Team& team) const;       // L
    // The c with L c = q - base, where L has no factor.
    void coefficients_of(const Complex* q, const Complex* base, Complex* c) const;
    // L^T, taking the real part if the medium is real. It overwrites the gradient.
    void whiten(Complex* gradient, Complex* c, const Team& team) const;
    // change = L L^T J^H data
    void pull_back(const Complex* data, Complex* change, const Team& team) const;

  private:
    std::vector<std::shared_ptr<Jacobian>> blocks_;
    Metric metric_;
    Index rows_ = 0;
};

} // namespace kalscat
