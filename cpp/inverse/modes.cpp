#include "inverse/modes.hpp"

#include "support/vectors.hpp"

#include <stdexcept>

namespace kalscat {

Modes::Modes(GridMap to_block, std::vector<Index> chosen, std::vector<double> free)
    : to_block_(std::move(to_block)), chosen_(std::move(chosen)), free_(std::move(free)) {
    const auto outside = [&](Index i) { return i < 0 || i >= to_block_->output_shape().cells(); };
    if (std::any_of(chosen_.begin(), chosen_.end(), outside) ||
        (!free_.empty() && static_cast<Index>(free_.size()) != shape().cells())) {
        throw std::invalid_argument("the modes do not fit their grid");
    }
}

template <class Value> void Modes::restrict_to_free(Value* cells) const {
    for (const double factor : free_) {
        *cells++ *= static_cast<RealOf<Value>>(factor);
    }
}

void Modes::synthesise(const Complex* coefficients, Complex* cells, const Team& team) const {
    Buffer<Complex> block(to_block_->output_shape().cells(), Complex{});
    for (Index i = 0; i < size(); ++i) {
        block[chosen_[i]] = coefficients[i];
    }
    to_block_->apply_transposed(block.data(), cells, team);
    restrict_to_free(cells);
}

template <class Value>
void Modes::project_rows(const Complex* source_field, const FieldSet& receivers,
                         const GridMap& to_solver, blas::Matrix<Complex> rows,
                         const Team& team) const {
    const Index count = receivers.fields.rows;
    const Index cells = (to_solver ? to_solver->output_shape() : shape()).cells();
    Buffer<Complex> storage(count * size());
    const blas::Matrix<const Complex> basis_rows{storage.data(), count, size()};
    const Buffer<Value> source(source_field, receivers.fields.columns);
    team.for_each(count, [&](Index l) {
        Buffer<Value> row(source.size());
        scaled_copy(row.size(), 1, receivers.fields.row(l), row.data());
        product(row.size(), source.data(), row.data(), row.data());
        for (Index first = cells; first < row.size(); first += cells) {
            combine(cells, row.data(), 1.0, &row[first], row.data(), team.alone());
        }
        if (to_solver) {
            Buffer<Value> mapped(shape().cells());
            to_solver->apply_transposed(row.data(), mapped.data(), team.alone());
            row = std::move(mapped);
        }
        restrict_to_free(row.data());
        Buffer<Value> block(to_block_->output_shape().cells());
        to_block_->apply(row.data(), block.data(), team.alone());
        for (Index i = 0; i < size(); ++i) {
            storage[(l * size()) + i] = block[chosen_[i]];
        }
    });
    team.for_ranges(size(), 256, [&](Index begin, Index end) {
        superpose({basis_rows.column_range(begin, end), receivers.expansion},
                  rows.column_range(begin, end), team.alone());
    });
}

template <class Scalar>
void Modes::variance(const Scalar* root, double* cells, const Team& team) const {
    const Index n = shape().cells();
    const Index grain = ceil_div(size(), 8);
    Buffer<double> sums(ceil_div(size(), grain) * n, 0.0);
    team.for_ranges(size(), grain, [&](Index begin, Index end) {
        Buffer<Complex> column(size());
        Buffer<Complex> field(n);
        double* sum = &sums[begin / grain * n];
        for (Index j = begin; j < end; ++j) {
            team.check();
            for (Index i = 0; i < size(); ++i) {
                column[i] = root[(i * size()) + j];
            }
            synthesise(column.data(), field.data(), team.alone());
            for (Index i = 0; i < n; ++i) {
                sum[i] += (field[i].real() * field[i].real()) + (field[i].imag() * field[i].imag());
            }
        }
    });
    std::fill_n(cells, n, 0.0);
    for (Index i = 0; i < sums.size(); ++i) {
        cells[i % n] += sums[i];
    }
}

template void Modes::project_rows<ComplexF>(const Complex*, const FieldSet&, const GridMap&,
                                            blas::Matrix<Complex>, const Team&) const;
template void Modes::project_rows<Complex>(const Complex*, const FieldSet&, const GridMap&,
                                           blas::Matrix<Complex>, const Team&) const;
template void Modes::variance(const float*, double*, const Team&) const;
template void Modes::variance(const double*, double*, const Team&) const;
template void Modes::variance(const ComplexF*, double*, const Team&) const;
template void Modes::variance(const Complex*, double*, const Team&) const;

} // namespace kalscat
