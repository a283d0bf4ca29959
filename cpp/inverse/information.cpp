#include "inverse/information.hpp"

#include "inverse/equations.hpp"

namespace kalscat {

template <class Scalar>
void add_information(blas::Matrix<Scalar> matrix, blas::Matrix<const Complex> rows,
                     const Team& team) {
    constexpr Index width = 256;
    const double scale = is_complex<Scalar> ? 1 : std::sqrt(0.5);
    const Buffer<Scalar> storage = as_equations<Scalar>(rows.data, rows.rows * rows.columns, scale);
    const blas::Matrix<const Scalar> equations{storage.data(), equations_in<Scalar>(rows.rows),
                                               rows.columns};
    const Index panels = ceil_div(matrix.rows, width);
    team.for_each(panels, [&](Index i) { // The longest go first, which keeps the threads level.
        const Index begin = (panels - 1 - i) * width;
        const Index end = std::min(matrix.rows, begin + width);
        blas::multiply(adjoint(equations.column_range(begin, end)),
                       plain(equations.column_range(0, end)),
                       matrix.row_range(begin, end).column_range(0, end), 1, 1);
    });
}

template void add_information(blas::Matrix<float>, blas::Matrix<const Complex>, const Team&);
template void add_information(blas::Matrix<double>, blas::Matrix<const Complex>, const Team&);
template void add_information(blas::Matrix<ComplexF>, blas::Matrix<const Complex>, const Team&);
template void add_information(blas::Matrix<Complex>, blas::Matrix<const Complex>, const Team&);

} // namespace kalscat
