#include "inverse/gram_schmidt.hpp"

#include "support/buffer.hpp"

namespace kalscat {
namespace {

template <class T>
void subtract_parts(blas::Matrix<const T> basis, const T* vector, T* out, const Team& team) {
    // The pieces do not depend on the threads, so neither does the sum.
    const Index grain = ceil_div(basis.columns, round_up(ceil_div(basis.columns, 4096), 2));
    Buffer<T> parts(ceil_div(basis.columns, grain) * basis.rows);
    team.for_ranges(basis.columns, grain, [&](Index begin, Index end) {
        blas::dot_rows(basis.column_range(begin, end), vector + begin,
                       &parts[begin / grain * basis.rows]);
    });
    for (Index first = basis.rows; first < parts.size(); first += basis.rows) {
        for (Index n = 0; n < basis.rows; ++n) {
            parts[n] += parts[first + n];
        }
    }
    team.for_ranges(basis.columns, grain, [&](Index begin, Index end) {
        std::copy(vector + begin, vector + end, out + begin);
        blas::subtract_rows(basis.column_range(begin, end), parts.data(), out + begin);
    });
}

} // namespace

void project_out(blas::Matrix<const Complex> basis, const Complex* vector, bool real, Complex* out,
                 const Team& team) {
    const Team threads = team.alone_unless(basis.rows * basis.columns >= 32768);
    if (!real) {
        subtract_parts(basis, vector, out, threads);
        return;
    }
    subtract_parts<double>({reinterpret_cast<const double*>(basis.data), basis.rows,
                            2 * basis.columns, 2 * basis.stride},
                           reinterpret_cast<const double*>(vector), reinterpret_cast<double*>(out),
                           threads);
}

} // namespace kalscat
