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

template <class Value>
void apply_all(const AxisMap& x, const AxisMap& y, const std::optional<AxisMap>& z, const Value* in,
               Value* out, const Team& team) {
    if (!z) {
        apply_both(x, y, in, out, team);
        return;
    }
    const bool z_first = z->outputs() < z->inputs(); // The layers are mapped where they are fewest.
    const Index layers = std::min(z->outputs(), z->inputs());
    const Index before = x.inputs() * y.inputs();
    const Index after = x.outputs() * y.outputs();
    Buffer<Value> between(layers * (z_first ? before : after));
    if (z_first) {
        z->apply(in, before, between.data(), team);
    }
    const Value* from = z_first ? between.data() : in;
    Value* to = z_first ? out : between.data();
    team.for_each(layers, [&](Index i) {
        apply_both(x, y, from + (i * before), to + (i * after), team.alone());
    });
    if (!z_first) {
        z->apply(between.data(), after, out, team);
    }
}

// Calls visit(row, column, value) for each entry that is not zero.
template <class Visit> void for_each_entry(const Band& band, bool transposed, const Visit& visit) {
    for (Index i = 0; i < band.values.rows; ++i) {
        const Index first = band.first != nullptr ? band.first[i] : 0;
        for (Index j = first; j < first + band.values.columns; ++j) {
            if (const double value = band.values.row(i)[j - first]; value != 0) {
                visit(transposed ? j : i, transposed ? i : j, value);
            }
        }
    }
}

} // namespace

AxisMap::AxisMap(const Band& matrix, bool transposed)
    : outputs_(transposed ? matrix.columns : matrix.values.rows),
      inputs_(transposed ? matrix.values.rows : matrix.columns) {
    // Narrow strips skip the zeros of a banded matrix, and wide ones suit BLAS better.
    Index filled = 0;
    for_each_entry(matrix, transposed, [&](Index, Index, double) { ++filled; });
    const Index strip_rows = 2 * filled > outputs_ * inputs_ ? 64 : 16;
    std::vector<std::pair<Index, Index>> spans(ceil_div(outputs_, strip_rows), {inputs_ - 1, 0});
    for_each_entry(matrix, transposed, [&](Index i, Index j, double) {
        auto& [left, right] = spans[i / strip_rows];
        left = std::min(left, j);
        right = std::max(right, j);
    });
    for (Index top = 0; top < outputs_; top += strip_rows) {
        const Index rows = std::min(strip_rows, outputs_ - top);
        const Index right = spans[top / strip_rows].second;
        const Index left = std::min(spans[top / strip_rows].first, right);
        const Index columns = right - left + 1;
        strips_.push_back(
            {top,
             rows,
             left,
             columns,
             {Buffer<float>(rows * columns, 0.0F), Buffer<double>(rows * columns, 0.0)}});
    }
    for_each_entry(matrix, transposed, [&](Index i, Index j, double value) {
        Strip& strip = strips_[i / strip_rows];
        const Index place = ((i - strip.first_row) * strip.columns) + j - strip.first_column;
        std::get<0>(strip.entries)[place] = static_cast<float>(value);
        std::get<1>(strip.entries)[place] = value;
    });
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

template <class Value>
void SeparableMap::apply(const Value* in, Value* out, const Team& team) const {
    apply_all(x_, y_, z_, in, out, team);
}

template <class Value>
void SeparableMap::apply_transposed(const Value* in, Value* out, const Team& team) const {
    apply_all(x_transposed_, y_transposed_, z_transposed_, in, out, team);
}

template void SeparableMap::apply(const ComplexF*, ComplexF*, const Team&) const;
template void SeparableMap::apply(const Complex*, Complex*, const Team&) const;
template void SeparableMap::apply_transposed(const ComplexF*, ComplexF*, const Team&) const;
template void SeparableMap::apply_transposed(const Complex*, Complex*, const Team&) const;

} // namespace kalscat
