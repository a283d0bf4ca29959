// K in single precision, where a solve spends most of its products.
#include "forward/stacked_potential.hpp"
#include "support/lane_fft.hpp"

namespace kalscat {
namespace {

// The circulant's symbol, in the order in which transforms of that many lanes meet it.
struct LaneCirculant {
    LaneCirculant(const Quadrant& eigenvalues, Shape box, Index width);

    Shape shape;
    Index lanes;
    LanePlan along_x;
    LanePlan along_y;
    // [group of x positions, y frequency up to half the period, real or imaginary, lane]
    Buffer<float> symbol;
};

// q u, or u if q is null, for Width cells from `first` on, of which `left` exist.
template <int Width>
KALSCAT_INLINE Lanes<Width> density(const ComplexF* q, const ComplexF* u, Index first, Index left) {
    Lanes<Width> field = load_lanes<Width>(u + first, left);
    swap_layout(field);
    if (q == nullptr) {
        return field;
    }
    Lanes<Width> contrast = load_lanes<Width>(q + first, left);
    swap_layout(contrast);
    return contrast * field;
}

// The same cells of `out` become the values, or the minuend less them if there is one.
template <int Width>
KALSCAT_INLINE void deliver(const Lanes<Width>& values, const ComplexF* minuend, ComplexF* out,
                            Index first, Index left) {
    Lanes<Width> result = values;
    swap_layout(result);
    if (minuend != nullptr) {
        result = load_lanes<Width>(minuend + first, left) - result;
    }
    store_lanes(result, out + first, left);
}

// A product goes along x with a column in each lane, then along y and through the symbol with
// an x frequency in each lane, and back along x.
enum class Pass : char { along_x, along_y, back_along_x };

struct Product {
    const LaneCirculant* circulant;
    const ComplexF* q;
    const ComplexF* u;
    const ComplexF* minuend;
    ComplexF* out;
    float* spectra; // [group of x positions, iy, real or imaginary, lane]
};

// The extra entry keeps groups off powers of two, where they would share cache sets.
Index spectra_stride(const LaneCirculant& circulant) {
    return round_up(circulant.shape.ny, circulant.lanes) + 1;
}

template <int Width> class Passes {
  public:
    using L = Lanes<Width>;

    KALSCAT_INLINE explicit Passes(const Product& product)
        : p_(product), shape_(product.circulant->shape),
          stride_(spectra_stride(*product.circulant)), x_(&product.circulant->along_x),
          y_(&product.circulant->along_y),
          work_(round_up(std::max(x_->length, y_->length), Width)) {
        std::fill(work_.data() + x_->length, work_.data() + round_up(x_->length, Width), L{});
    }

    KALSCAT_INLINE void run(Pass pass, Index begin, Index end) {
        for (Index group = begin; group < end; ++group) {
            if (pass == Pass::along_x) {
                along_x(group * Width);
            } else if (pass == Pass::along_y) {
                along_y(group);
            } else {
                back_along_x(group * Width);
            }
        }
    }

  private:
    [[nodiscard]] KALSCAT_INLINE L* spectra(Index group) const {
        return reinterpret_cast<L*>(p_.spectra) + (group * stride_);
    }

    // Between work[first + n], with columns in its lanes, and those columns of the spectra.
    template <bool ToSpectra> KALSCAT_INLINE void exchange(Index column) {
        for (Index first = 0; first < x_->length; first += Width) {
            // NOLINTNEXTLINE(misc-const-correctness): it is written to when ToSpectra is set.
            L* columns = spectra(first / Width) + column;
            for (const auto part : {&L::re, &L::im}) {
                std::array<L, Width> tile;
#pragma GCC unroll 16
                for (int n = 0; n < Width; ++n) {
                    tile[n].re =
                        (ToSpectra ? work_[first + n] : columns[number_in<Width>(n)]).*part;
                }
                transpose_real_parts<Width>(tile);
#pragma GCC unroll 16
                for (int n = 0; n < Width; ++n) {
                    (ToSpectra ? columns[number_in<Width>(n)] : work_[first + n]).*part =
                        tile[n].re;
                }
            }
        }
    }

    KALSCAT_INLINE void along_x(Index column) {
        for (Index i = 0; i < shape_.nx; ++i) {
            work_[i] = density<Width>(p_.q, p_.u, (i * shape_.ny) + column, shape_.ny - column);
        }
        transform(*x_, work_.data(), shape_.nx);
        exchange<true>(column);
    }

    KALSCAT_INLINE void along_y(Index group) {
        const auto* symbol = reinterpret_cast<const L*>(p_.circulant->symbol.data());
        convolve(*y_, symbol + (group * ((y_->length / 2) + 1)), spectra(group), shape_.ny,
                 work_.data());
    }

    KALSCAT_INLINE void back_along_x(Index column) {
        exchange<false>(column);
        transform_back(*x_, work_.data(), shape_.nx);
        for (Index i = 0; i < shape_.nx; ++i) {
            deliver(work_[i], p_.minuend, p_.out, (i * shape_.ny) + column, shape_.ny - column);
        }
    }

    Product p_;
    Shape shape_;
    Index stride_;
    const LanePlan* x_;
    const LanePlan* y_;
    Buffer<L> work_;
};

LaneCirculant::LaneCirculant(const Quadrant& eigenvalues, Shape box, Index width)
    : shape(box), lanes(width), along_x(2 * (eigenvalues.shape.nx - 1)),
      along_y(2 * (eigenvalues.shape.ny - 1)),
      symbol(2 * round_up(along_x.length, lanes) * eigenvalues.shape.ny, 0.0F) {
    const Index half = eigenvalues.shape.ny;
    for (Index i = 0; i < along_x.length; ++i) {
        float* lane = &symbol[(2 * (i - (i % lanes)) * half) + (i % lanes)];
        for (Index j = 0; j < half; ++j) {
            const ComplexF value(eigenvalues.values[(along_x.frequency[i] * half) + j]);
            lane[2 * j * lanes] = value.real();
            lane[((2 * j) + 1) * lanes] = value.imag();
        }
    }
}

class PlanePotential final : public Potential<ComplexF> {
  public:
    PlanePotential(const Quadrant& symbol, Shape box, Index lanes)
        : circulant_(symbol, box, lanes) {}

  private:
    void apply(const ComplexF* q, const ComplexF* u, bool subtract, ComplexF* out,
               const Team& team) const override {
        const Index lanes = circulant_.lanes;
        const Index x_groups = ceil_div(circulant_.along_x.length, lanes);
        const Index y_groups = ceil_div(circulant_.shape.ny, lanes);
        Buffer<float> spectra(2 * lanes * x_groups * spectra_stride(circulant_));
        const Product product{&circulant_, q, u, subtract ? u : nullptr, out, spectra.data()};
        for (const Pass pass : {Pass::along_x, Pass::along_y, Pass::back_along_x}) {
            const Index groups = pass == Pass::along_y ? x_groups : y_groups;
            team.for_ranges(groups, turn_size(groups, team), [&](Index begin, Index end) {
                run_on_lanes<Passes>(lanes, product, pass, begin, end);
            });
        }
    }

    LaneCirculant circulant_;
};

// One way of a transform along z: from q u to the spectra, or else from them to `out`.
struct ZProduct {
    const LanePlan* plan;
    Shape box;
    const ComplexF* q;
    const ComplexF* u; // the minuend on the way back
    ComplexF* spectra;
    ComplexF* out;
};

template <int Width> class ZPass {
  public:
    KALSCAT_INLINE explicit ZPass(const ZProduct& product)
        : p_(product), cells_(p_.box.layer().cells()), stride_(layer_stride(p_.box)),
          length_(p_.plan->length), work_(together * length_) {}

    KALSCAT_INLINE void run(Index begin, Index end) {
        for (Index first = begin; first < end; first += together * Width) {
            const Index groups = std::min(together, ceil_div(end - first, Width));
            if (p_.out == nullptr) {
                forward(first, groups);
            } else {
                back(first, groups);
            }
        }
    }

  private:
    // Layers lie far apart, so a visit to one takes several cache lines.
    static constexpr Index together = 64 / Width;

    KALSCAT_INLINE void forward(Index first, Index groups) {
        for (Index z = 0; z < p_.box.nz; ++z) {
            for (Index g = 0, cell = first; g < groups; ++g, cell += Width) {
                work_[(g * length_) + z] =
                    density<Width>(p_.q, p_.u, (z * cells_) + cell, cells_ - cell);
            }
        }
        for (Index g = 0; g < groups; ++g) {
            transform(*p_.plan, &work_[g * length_], p_.box.nz);
        }
        for (Index i = 0; i < length_; ++i) {
            for (Index g = 0, cell = first; g < groups; ++g, cell += Width) {
                deliver(work_[(g * length_) + i], nullptr, p_.spectra, (i * stride_) + cell, Width);
            }
        }
    }

    KALSCAT_INLINE void back(Index first, Index groups) {
        for (Index i = 0; i < length_; ++i) {
            for (Index g = 0, cell = first; g < groups; ++g, cell += Width) {
                work_[(g * length_) + i] =
                    density<Width>(nullptr, p_.spectra, (i * stride_) + cell, Width);
            }
        }
        for (Index g = 0; g < groups; ++g) {
            transform_back(*p_.plan, &work_[g * length_], p_.box.nz);
        }
        for (Index z = 0; z < p_.box.nz; ++z) {
            for (Index g = 0, cell = first; g < groups; ++g, cell += Width) {
                deliver(work_[(g * length_) + z], p_.u, p_.out, (z * cells_) + cell, cells_ - cell);
            }
        }
    }

    ZProduct p_;
    Index cells_;
    Index stride_;
    Index length_;
    Buffer<Lanes<Width>> work_;
};

class AlongZ {
  public:
    AlongZ(Shape box, Index period, Index lanes) : box_(box), lanes_(lanes), plan_(period) {}

    [[nodiscard]] Index length() const { return plan_.length; }
    [[nodiscard]] Index stride() const { return layer_stride(box_); }
    [[nodiscard]] Index frequency(Index i) const { return plan_.frequency[i]; }

    void forward(const ComplexF* q, const ComplexF* u, ComplexF* spectra, Index begin,
                 Index end) const {
        run_on_lanes<ZPass>(lanes_, ZProduct{&plan_, box_, q, u, spectra, nullptr}, begin, end);
    }
    void back(ComplexF* spectra, const ComplexF* minuend, ComplexF* out, Index begin,
              Index end) const {
        const ZProduct product{&plan_, box_, nullptr, minuend, spectra, out};
        run_on_lanes<ZPass>(lanes_, product, begin, end);
    }

  private:
    Shape box_;
    Index lanes_;
    LanePlan plan_;
};

} // namespace

std::unique_ptr<Potential<ComplexF>> single_potential(const Quadrant& symbol, Shape box,
                                                      Index lanes) {
    const auto plane = [lanes](const Quadrant& part, Shape layer) {
        return std::make_unique<PlanePotential>(part, layer, lanes);
    };
    if (!box.volume) {
        return plane(symbol, box);
    }
    using Stacked = StackedPotential<ComplexF, AlongZ>;
    return std::make_unique<Stacked>(symbol, box, AlongZ(box, 2 * (symbol.shape.nz - 1), lanes),
                                     plane);
}

} // namespace kalscat
