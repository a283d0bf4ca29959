// The proximal map of total variation within bounds and a support.
#pragma once

#include "inverse/linear_problem.hpp"

#include <vector>

namespace kalscat {

// Of each cell's real part and of its imaginary one.
struct Bounds {
    const Complex* low;
    const Complex* high;
};

// The sum over cells of |gradient|, by forward differences in units of one cell.
double total_variation(const Complex* q, Shape shape);

class Projection {
  public:
    // Cells that are not free keep the values of `base`.
    Projection(const Metric& metric, const Complex* base, Bounds bounds);

    // Replaces q by the admissible x that minimises |x - q|^2 / 2 + weight total_variation(x).
    // It takes a few dual steps from where the last call ended, so it sharpens as q settles.
    void apply(Complex* q, double weight, const Team& team);

  private:
    struct Part { // the real or the imaginary part
        std::vector<double> low, high, wanted, value;
        std::vector<double> dual_x, dual_y; // with a leading row of zeros
        std::vector<double> dual_z;         // with a leading layer of zeros; empty in a plane
    };

    double* first_dual_z(Part& part) const;
    void update_values(double weight);
    void update_duals(double weight);

    Shape shape_;
    std::vector<Part> parts_;
};

} // namespace kalscat
