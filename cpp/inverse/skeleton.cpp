#include "inverse/skeleton.hpp"

#include <cmath>

namespace kalscat {

Skeleton find_skeleton(blas::Matrix<Complex> fields, double accuracy) {
    const Index count = fields.rows;
    Buffer<Complex> storage(count * count, 0.0);
    const blas::Matrix<Complex> gram{storage.data(), count, count};
    blas::add_gram(fields, gram);
    // With unit rows, a weak field is as accurate as a strong one.
    std::vector<double> norms(count);
    for (Index i = 0; i < count; ++i) {
        norms[i] = std::sqrt(std::max(gram.row(i)[i].real(), 1e-300));
        for (Index j = 0; j <= i; ++j) {
            gram.row(i)[j] /= norms[i] * norms[j];
        }
    }
    const auto [order, rank] = blas::pivoted_cholesky(gram, accuracy * accuracy);
    const blas::Matrix<Complex> lower = gram.column_range(0, rank);
    blas::solve_lower_from_right(lower.row_range(0, rank), lower.row_range(rank, count));
    Skeleton skeleton{{order.begin(), order.begin() + rank}, Buffer<Complex>(count * rank, 0.0)};
    for (Index i = 0; i < count; ++i) {
        Complex* weights = &skeleton.weights[order[i] * rank];
        if (i < rank) {
            weights[i] = 1;
            continue;
        }
        for (Index j = 0; j < rank; ++j) {
            weights[j] = lower.row(i)[j] * (norms[order[i]] / norms[order[j]]);
        }
    }
    return skeleton;
}

} // namespace kalscat
