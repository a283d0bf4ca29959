// K in double precision, as a pruned, cache-blocked convolution on FFTW.
#include "forward/stacked_potential.hpp"
#include "support/vectors.hpp"

#include <cstring>

namespace kalscat {
namespace {

constexpr Index block = RowTransform::rows;

// Copies `block` adjacent columns into as many rows, or back.
template <bool ToRows>
KALSCAT_VECTORISED void exchange(Index length, Complex* columns, Index columns_stride,
                                 Complex* rows, Index rows_stride) {
    for (Index i = 0; i < length; ++i) {
        for (Index j = 0; j < block; ++j) {
            Complex* in_column = columns + (i * columns_stride) + j;
            Complex* in_row = rows + (j * rows_stride) + i;
            std::memcpy(ToRows ? in_row : in_column, ToRows ? in_column : in_row, sizeof(Complex));
        }
    }
}

Index share(Index count, const Team& team) { return round_up(turn_size(count, team), block); }

class PlanePotential final : public Potential<Complex> {
  public:
    PlanePotential(const Quadrant& symbol, Shape box);

  private:
    void apply(const Complex* q, const Complex* u, bool subtract, Complex* out,
               const Team& team) const override;
    void convolve_columns(Complex* spectra, Index begin, Index end) const;

    Shape shape_;
    RowTransform along_x_;
    RowTransform along_y_;
    Buffer<Complex> symbol_; // [y frequency up to half the period, x frequency]
};

PlanePotential::PlanePotential(const Quadrant& symbol, Shape box)
    : shape_(box), along_x_(circulant_period(box).nx), along_y_(circulant_period(box).ny),
      symbol_(symbol.shape.ny * along_x_.length()) {
    const Index period = along_x_.length();
    for (Index first = 0; first < symbol.shape.ny; first += block) {
        for (Index i = 0; i < period; ++i) {
            const Complex* row = &symbol.values[std::min(i, period - i) * symbol.shape.ny];
            for (Index j = first; j < std::min(first + block, symbol.shape.ny); ++j) {
                symbol_[(j * period) + i] = row[j];
            }
        }
    }
}

// Only the live rows are transformed. Then each block of columns goes forward,
// through the symbol and back while it sits in cache.
void PlanePotential::apply(const Complex* q, const Complex* u, bool subtract, Complex* out,
                           const Team& team) const {
    const Index ny = shape_.ny;
    const Index stride = along_y_.stride();
    Buffer<Complex> spectra(round_up(shape_.nx, block) * stride);

    team.for_ranges(shape_.nx, share(shape_.nx, team), [&](Index begin, Index end) {
        Buffer<Complex> rows(block * stride, Complex{});
        for (Index first = begin; first < end; first += block) {
            for (Index i = first; i < std::min(first + block, end); ++i) {
                if (q != nullptr) {
                    product(ny, q + (i * ny), u + (i * ny), &rows[(i - first) * stride]);
                } else {
                    std::copy_n(u + (i * ny), ny, &rows[(i - first) * stride]);
                }
            }
            along_y_.forward(rows.data(), &spectra[first * stride]);
        }
    });
    team.for_ranges(along_y_.length(), share(along_y_.length(), team),
                    [&](Index begin, Index end) { convolve_columns(spectra.data(), begin, end); });
    team.for_ranges(shape_.nx, share(shape_.nx, team), [&](Index begin, Index end) {
        Buffer<Complex> rows(block * stride);
        for (Index first = begin; first < end; first += block) {
            along_y_.backward(&spectra[first * stride], rows.data());
            for (Index i = first; i < std::min(first + block, end); ++i) {
                const Complex* row = &rows[(i - first) * stride];
                if (subtract) {
                    difference(ny, u + (i * ny), row, out + (i * ny));
                } else {
                    std::copy_n(row, ny, out + (i * ny));
                }
            }
        }
    });
}

void PlanePotential::convolve_columns(Complex* spectra, Index begin, Index end) const {
    const Index period = along_x_.length();
    const Index stride = along_x_.stride();
    Buffer<Complex> padded(block * stride, Complex{});
    Buffer<Complex> transformed(block * stride);
    Buffer<Complex> convolved(block * stride);
    for (Index first = begin; first < end; first += block) {
        exchange<true>(shape_.nx, spectra + first, along_y_.stride(), padded.data(), stride);
        along_x_.forward(padded.data(), transformed.data());
        for (Index j = first; j < first + block; ++j) {
            Complex* row = &transformed[(j - first) * stride];
            product(period, row, &symbol_[std::min(j, along_y_.length() - j) * period], row);
        }
        along_x_.backward(transformed.data(), convolved.data());
        exchange<false>(shape_.nx, spectra + first, along_y_.stride(), convolved.data(), stride);
    }
}

class AlongZ {
  public:
    explicit AlongZ(Shape box)
        : layers_(box.nz), cells_(box.layer().cells()), stride_(layer_stride(box)),
          fft_(circulant_period(box).nz) {}

    [[nodiscard]] Index length() const { return fft_.length(); }
    [[nodiscard]] Index stride() const { return stride_; }
    [[nodiscard]] Index frequency(Index i) const { return std::min(i, length() - i); }

    void forward(const Complex* q, const Complex* u, Complex* spectra, Index begin,
                 Index end) const {
        Buffer<Complex> padded(block * fft_.stride(), Complex{});
        Buffer<Complex> rows(padded.size());
        for (Index first = begin; first < end; first += block) {
            for_each_cell(first, end, [&](Index cell, Index place) {
                padded[place] = q != nullptr ? q[cell] * u[cell] : u[cell];
            });
            fft_.forward(padded.data(), rows.data());
            exchange<false>(length(), spectra + first, stride_, rows.data(), fft_.stride());
        }
    }

    void back(Complex* spectra, const Complex* minuend, Complex* out, Index begin,
              Index end) const {
        Buffer<Complex> rows(block * fft_.stride());
        Buffer<Complex> values(rows.size());
        for (Index first = begin; first < end; first += block) {
            exchange<true>(length(), spectra + first, stride_, rows.data(), fft_.stride());
            fft_.backward(rows.data(), values.data());
            for_each_cell(first, end, [&](Index cell, Index place) {
                out[cell] = minuend != nullptr ? minuend[cell] - values[place] : values[place];
            });
        }
    }

  private:
    // Calls visit(index in the volume, index in the rows) for a block of cells in every layer.
    template <class Visit> void for_each_cell(Index first, Index end, const Visit& visit) const {
        const Index count = std::min(block, end - first);
        for (Index z = 0; z < layers_; ++z) {
            for (Index j = 0; j < count; ++j) {
                visit((z * cells_) + first + j, (j * fft_.stride()) + z);
            }
        }
    }

    Index layers_;
    Index cells_;
    Index stride_;
    RowTransform fft_;
};

} // namespace

std::unique_ptr<Potential<Complex>> double_potential(const Quadrant& symbol, Shape box) {
    const auto plane = [](const Quadrant& part, Shape layer) {
        return std::make_unique<PlanePotential>(part, layer);
    };
    if (!box.volume) {
        return plane(symbol, box);
    }
    return std::make_unique<StackedPotential<Complex, AlongZ>>(symbol, box, AlongZ(box), plane);
}

} // namespace kalscat
