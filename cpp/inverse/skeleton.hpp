// On a small part of the grid, a few of many wave fields give all the others: their number
// follows the part's perimeter in wavelengths.
#pragma once

#include "support/blas.hpp"
#include "support/buffer.hpp"

#include <vector>

namespace kalscat {

struct Skeleton {
    std::vector<Index> chosen;
    Buffer<Complex> weights; // [field, chosen field]
};

// The search squares the fields, which leaves half of their digits.
inline constexpr double finest_skeleton_accuracy = 1e-7;

// Rows of `fields` whose weighted sums give every row, to that share of its norm.
Skeleton find_skeleton(blas::Matrix<Complex> fields, double accuracy);

} // namespace kalscat
