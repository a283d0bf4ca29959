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
    PlanePotential(const Tensor& symbol, Shape box, Index stride);

    void apply(const Complex* q, const Complex* u, const Complex* minuend, Complex* out,
               const Team& team) const override;

  private:
    [[nodiscard]] Index count() const { return static_cast<Index>(components_.size()); }
    [[nodiscard]] Index spectra_size() const {
        return round_up(shape_.nx, block) * along_y_.stride();
    }
    void transform_rows(const Complex* q, const Complex* u, Complex* spectra, Index begin,
                        Index end) const;
    void transform_back(Complex* spectra, const Complex* minuend, Complex* out, Index begin,
                        Index end) const;
    void convolve_columns(Complex* spectra, Index begin, Index end) const;
    // `rows` holds each component at one y frequency, `apart` entries from the next.
    void mix(Index frequency, Complex* rows, Index apart, Complex* scratch) const;

    Shape shape_;
    Components components_;
    Index stride_; // between components
    Index entries_;
    RowTransform along_x_;
    RowTransform along_y_;
    Buffer<Complex> symbol_; // [y frequency up to half the period, entry, x frequency]
};

PlanePotential::PlanePotential(const Tensor& symbol, Shape box, Index stride)
    : shape_(box), components_(symbol.components), stride_(stride),
      entries_(static_cast<Index>(symbol.entries.size())),
      along_x_(circulant_period(box, count()).nx), along_y_(circulant_period(box, count()).ny),
      symbol_(symbol.shape().ny * entries_ * along_x_.length()) {
    const Index period = along_x_.length();
    const Index half = symbol.shape().ny;
    symbol.for_each_entry([&](Index entry, Index a, Index b) {
        for (Index first = 0; first < half; first += block) {
            for (Index i = 0; i < period; ++i) {
                const double sign = 2 * i > period && symbol.is_odd(a, b, Axis::x) ? -1 : 1;
                const Complex* row = &symbol.entries[entry].values[std::min(i, period - i) * half];
                for (Index j = first; j < std::min(first + block, half); ++j) {
                    symbol_[(((j * entries_) + entry) * period) + i] = sign * row[j];
                }
            }
        }
    });
}

// Only the live rows are transformed. Then each block of columns goes forward,
// through the symbol and back while it sits in cache.
void PlanePotential::apply(const Complex* q, const Complex* u, const Complex* minuend, Complex* out,
                           const Team& team) const {
    Buffer<Complex> spectra(count() * spectra_size());
    team.for_ranges(shape_.nx, share(shape_.nx, team), [&](Index begin, Index end) {
        for (Index c = 0; c < count(); ++c) {
            transform_rows(shifted(q, c * stride_), u + (c * stride_), &spectra[c * spectra_size()],
                           begin, end);
        }
    });
    team.for_ranges(along_y_.length(), share(along_y_.length(), team),
                    [&](Index begin, Index end) { convolve_columns(spectra.data(), begin, end); });
    team.for_ranges(shape_.nx, share(shape_.nx, team), [&](Index begin, Index end) {
        for (Index c = 0; c < count(); ++c) {
            transform_back(&spectra[c * spectra_size()], shifted(minuend, c * stride_),
                           out + (c * stride_), begin, end);
        }
    });
}

void PlanePotential::transform_rows(const Complex* q, const Complex* u, Complex* spectra,
                                    Index begin, Index end) const {
    const Index ny = shape_.ny;
    const Index stride = along_y_.stride();
    Buffer<Complex> rows(block * stride, Complex{});
    for (Index first = begin; first < end; first += block) {
        for (Index i = first; i < std::min(first + block, end); ++i) {
            if (q != nullptr) {
                product(ny, q + (i * ny), u + (i * ny), &rows[(i - first) * stride]);
            } else {
                std::copy_n(u + (i * ny), ny, &rows[(i - first) * stride]);
            }
        }
        along_y_.forward(rows.data(), spectra + (first * stride));
    }
}

void PlanePotential::transform_back(Complex* spectra, const Complex* minuend, Complex* out,
                                    Index begin, Index end) const {
    const Index ny = shape_.ny;
    const Index stride = along_y_.stride();
    Buffer<Complex> rows(block * stride);
    for (Index first = begin; first < end; first += block) {
        along_y_.backward(spectra + (first * stride), rows.data());
        for (Index i = first; i < std::min(first + block, end); ++i) {
            const Complex* row = &rows[(i - first) * stride];
            if (minuend != nullptr) {
                difference(ny, minuend + (i * ny), row, out + (i * ny));
            } else {
                std::copy_n(row, ny, out + (i * ny));
            }
        }
    }
}

void PlanePotential::convolve_columns(Complex* spectra, Index begin, Index end) const {
    const Index stride = along_x_.stride();
    const Index apart = block * stride;
    Buffer<Complex> padded(apart, Complex{});
    Buffer<Complex> transformed(count() * apart);
    Buffer<Complex> convolved(apart);
    for (Index first = begin; first < end; first += block) {
        for (Index c = 0; c < count(); ++c) {
            exchange<true>(shape_.nx, spectra + (c * spectra_size()) + first, along_y_.stride(),
                           padded.data(), stride);
            along_x_.forward(padded.data(), &transformed[c * apart]);
        }
        for (Index j = first; j < first + block; ++j) {
            mix(j, &transformed[(j - first) * stride], apart, convolved.data());
        }
        for (Index c = 0; c < count(); ++c) {
            along_x_.backward(&transformed[c * apart], convolved.data());
            exchange<false>(shape_.nx, spectra + (c * spectra_size()) + first, along_y_.stride(),
                            convolved.data(), stride);
        }
    }
}

void PlanePotential::mix(Index frequency, Complex* rows, Index apart, Complex* scratch) const {
    const Index period = along_x_.length();
    const Index folded = std::min(frequency, along_y_.length() - frequency);
    const Complex* symbol = &symbol_[folded * entries_ * period];
    if (count() == 1) {
        product(period, rows, symbol, rows);
        return;
    }
    // A negative frequency turns the component along y round.
    const auto mirror = [&](Index c) {
        return components_[c].axis == Axis::y && folded != frequency ? -1 : 1;
    };
    for (Index b = 0; b < count(); ++b) {
        scaled_copy(period, mirror(b) * components_[b].sign, rows + (b * apart),
                    scratch + (b * period));
    }
    for (Index a = 0; a < count(); ++a) {
        Complex* sum = rows + (a * apart);
        for (Index b = 0; b < count(); ++b) {
            const Complex* entry = symbol + (entry_of(a, b, count()) * period);
            if (b == 0) {
                product(period, entry, scratch, sum);
            } else {
                add_product(period, entry, scratch + (b * period), sum);
            }
        }
        if (mirror(a) < 0) {
            negate(period, sum);
        }
    }
}

class AlongZ {
  public:
    AlongZ(Shape box, Index period)
        : layers_(box.nz), cells_(box.layer().cells()), stride_(layer_stride(box)), fft_(period) {}

    [[nodiscard]] Index length() const { return fft_.length(); }
    [[nodiscard]] Index stride() const { return stride_; }
    [[nodiscard]] Index frequency(Index i) const { return 2 * i > length() ? i - length() : i; }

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

std::unique_ptr<Potential<Complex>> double_potential(const Tensor& symbol, Shape box) {
    const auto plane = [](const Tensor& part, Shape layer, Index stride) {
        return std::make_unique<PlanePotential>(part, layer, stride);
    };
    if (!box.volume) {
        return plane(symbol, box, box.cells());
    }
    const AlongZ along_z(box, circulant_period(box, symbol.count()).nz);
    return std::make_unique<StackedPotential<Complex, AlongZ>>(symbol, box, along_z, plane);
}

} // namespace kalscat
