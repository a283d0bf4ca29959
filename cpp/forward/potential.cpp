#include "forward/potential.hpp"

#include "support/vectors.hpp"

#include <cstring>

namespace kalscat {
namespace {

constexpr Index block = RowTransform<float>::rows;

// Copies `block` adjacent columns into as many rows, or back.
template <bool ToRows, class Value>
KALSCAT_VECTORISED void exchange(Index length, Value* columns, Index columns_stride, Value* rows,
                                 Index rows_stride) {
    for (Index i = 0; i < length; ++i) {
        for (Index j = 0; j < block; ++j) {
            Value* in_column = columns + (i * columns_stride) + j;
            Value* in_row = rows + (j * rows_stride) + i;
            std::memcpy(ToRows ? in_row : in_column, ToRows ? in_column : in_row, sizeof(Value));
        }
    }
}

// A whole number of blocks for each thread, in a few turns to even out the load.
Index share(Index count, const Team& team) {
    return team.size() == 1 ? count : round_up(ceil_div(count, 4 * team.size()), block);
}

} // namespace

template <class Real>
Potential<Real>::Potential(const Quadrant& symbol, Shape box)
    : shape_(box), along_x_(circulant_period(box).nx), along_y_(circulant_period(box).ny),
      symbol_(symbol.shape.ny * along_x_.length()) {
    const Index period = along_x_.length();
    for (Index first = 0; first < symbol.shape.ny; first += block) {
        for (Index i = 0; i < period; ++i) {
            const Complex* row = &symbol.values[std::min(i, period - i) * symbol.shape.ny];
            for (Index j = first; j < std::min(first + block, symbol.shape.ny); ++j) {
                symbol_[(j * period) + i] = Value(row[j]);
            }
        }
    }
}

// Only the live rows are transformed. Then each block of columns goes forward,
// through the symbol and back while it sits in cache.
template <class Real>
void Potential<Real>::apply(const Value* q, const Value* u, bool subtract, Value* out,
                            const Team& team) const {
    const Index ny = shape_.ny;
    const Index stride = along_y_.stride();
    Buffer<Value> spectra(round_up(shape_.nx, block) * stride);

    team.for_ranges(shape_.nx, share(shape_.nx, team), [&](Index begin, Index end) {
        Buffer<Value> rows(block * stride, Value{});
        for (Index first = begin; first < end; first += block) {
            for (Index i = first; i < std::min(first + block, end); ++i) {
                product(ny, q + (i * ny), u + (i * ny), &rows[(i - first) * stride]);
            }
            along_y_.forward(rows.data(), &spectra[first * stride]);
        }
    });
    team.for_ranges(along_y_.length(), share(along_y_.length(), team),
                    [&](Index begin, Index end) { convolve_columns(spectra.data(), begin, end); });
    team.for_ranges(shape_.nx, share(shape_.nx, team), [&](Index begin, Index end) {
        Buffer<Value> rows(block * stride);
        for (Index first = begin; first < end; first += block) {
            along_y_.backward(&spectra[first * stride], rows.data());
            for (Index i = first; i < std::min(first + block, end); ++i) {
                const Value* row = &rows[(i - first) * stride];
                if (subtract) {
                    difference(ny, u + (i * ny), row, out + (i * ny));
                } else {
                    std::copy_n(row, ny, out + (i * ny));
                }
            }
        }
    });
}

template <class Real>
void Potential<Real>::convolve_columns(Value* spectra, Index begin, Index end) const {
    const Index period = along_x_.length();
    const Index stride = along_x_.stride();
    Buffer<Value> padded(block * stride, Value{});
    Buffer<Value> transformed(block * stride);
    Buffer<Value> convolved(block * stride);
    for (Index first = begin; first < end; first += block) {
        exchange<true>(shape_.nx, spectra + first, along_y_.stride(), padded.data(), stride);
        along_x_.forward(padded.data(), transformed.data());
        for (Index j = first; j < first + block; ++j) {
            Value* row = &transformed[(j - first) * stride];
            product(period, row, &symbol_[std::min(j, along_y_.length() - j) * period], row);
        }
        along_x_.backward(transformed.data(), convolved.data());
        exchange<false>(shape_.nx, spectra + first, along_y_.stride(), convolved.data(), stride);
    }
}

template <class Real> void Potential<Real>::transforms_only() const {
    const auto there_and_back = [](const RowTransform<Real>& fft, Index rows) {
        Buffer<Value> in(block * fft.stride(), Value{});
        Buffer<Value> out(block * fft.stride());
        for (Index first = 0; first < rows; first += block) {
            fft.forward(in.data(), out.data());
            fft.backward(out.data(), in.data());
        }
    };
    there_and_back(along_y_, shape_.nx);
    there_and_back(along_x_, along_y_.length());
}

template class Potential<float>;
template class Potential<double>;

} // namespace kalscat
