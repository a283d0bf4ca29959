#include "support/separable.hpp"

#include "support/vectors.hpp"

namespace kalscat {
namespace {

template <class Real>
void apply_both(const AxisMap& x, const AxisMap& y, const std::complex<Real>* in,
                std::complex<Real>* out, const Team& team) {
    // The y axis needs two transpositions. They are done where the array is smallest.
    const bool x_first = x.outputs() < x.inputs();
    const Index rows = x_first ? x.outputs() : x.inputs();
    const Index size = rows * std::max(y.inputs(), y.outputs());
    Buffer<std::complex<Real>> first(size);
    Buffer<std::complex<Real>> second(size);
    if (x_first) {
        x.apply(in, y.inputs(), second.data(), team);
    }
    transpose(rows, y.inputs(), x_first ? second.data() : in, first.data());
    y.apply(first.data(), rows, second.data(), team);
    transpose(y.outputs(), rows, second.data(), x_first ? out : first.data());
    if (!x_first) {
        x.apply(first.data(), y.outputs(), out, team);
    }
}

} // namespace

AxisMap::AxisMap(blas::Factor<double> matrix) : outputs_(matrix.rows), inputs_(matrix.columns) {
    constexpr Index strip_rows = 16;
    const auto entry = [&](Index i, Index j) {
        return matrix
            .data[matrix.operation == 'N' ? (i * matrix.stride) + j : (j * matrix.stride) + i];
    };
    for (Index top = 0; top < outputs_; top += strip_rows) {
        const Index rows = std::min(strip_rows, outputs_ - top);
        Index left = inputs_ - 1;
        Index right = 0;
        for (Index i = top; i < top + rows; ++i) {
            for (Index j = 0; j < inputs_; ++j) {
                if (entry(i, j) != 0) {
                    left = std::min(left, j);
                    right = std::max(right, j);
                }
            }
        }
        left = std::min(left, right);
        const Index columns = right - left + 1;
        Buffer<double> entries(rows * columns);
        for (Index i = 0; i < rows * columns; ++i) {
            entries[i] = entry(top + (i / columns), left + (i % columns));
        }
        Buffer<float> single(entries.data(), entries.size());
        strips_.push_back({top, rows, left, columns, {std::move(single), std::move(entries)}});
    }
}

template <class Real>
void AxisMap::apply(const std::complex<Real>* in, Index width, std::complex<Real>* out,
                    const Team& team) const {
    const blas::Matrix<const Real> from{reinterpret_cast<const Real*>(in), inputs_, 2 * width};
    const blas::Matrix<Real> to{reinterpret_cast<Real*>(out), outputs_, 2 * width};
    const bool large = std::max(inputs_, outputs_) * width >= 16384;
    team.alone_unless(large).for_each(static_cast<Index>(strips_.size()), [&](Index i) {
        const Strip& strip = strips_[i];
        const blas::Matrix<const Real> entries{std::get<Buffer<Real>>(strip.entries).data(),
                                               strip.rows, strip.columns};
        blas::multiply(
            plain(entries),
            plain(from.row_range(strip.first_column, strip.first_column + strip.columns)),
            to.row_range(strip.first_row, strip.first_row + strip.rows));
    });
}

SeparableMap::SeparableMap(blas::Matrix<const double> x, blas::Matrix<const double> y)
    : x_(plain(x)), y_(plain(y)), x_transposed_(transposed(x)), y_transposed_(transposed(y)) {}

template <class Value>
void SeparableMap::apply(const Value* in, Value* out, const Team& team) const {
    apply_both(x_, y_, in, out, team);
}

template <class Value>
void SeparableMap::apply_transposed(const Value* in, Value* out, const Team& team) const {
    apply_both(x_transposed_, y_transposed_, in, out, team);
}

template void SeparableMap::apply(const ComplexF*, ComplexF*, const Team&) const;
template void SeparableMap::apply(const Complex*, Complex*, const Team&) const;
template void SeparableMap::apply_transposed(const ComplexF*, ComplexF*, const Team&) const;
template void SeparableMap::apply_transposed(const Complex*, Complex*, const Team&) const;

} // namespace kalscat
