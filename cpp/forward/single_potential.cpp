// K in single precision, where a solve spends most of its products.
#include "forward/lane_circulant.hpp"
#include "forward/stacked_potential.hpp"

namespace kalscat {
namespace {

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
struct Product { // of one component
    const LaneCirculant* circulant;
    const ComplexF* q;
    const ComplexF* u;
    const ComplexF* minuend;
    ComplexF* out;
    float* spectra;
};

template <int Width> class XPass {
  public:
    using L = Lanes<Width>;

    KALSCAT_INLINE explicit XPass(const Product& product)
        : p_(product), shape_(product.circulant->shape), stride_(product.circulant->group_stride()),
          x_(&product.circulant->along_x), work_(round_up(x_->length, Width)) {
        std::fill(work_.data() + x_->length, work_.data() + round_up(x_->length, Width), L{});
    }

    KALSCAT_INLINE void run(bool back, Index begin, Index end) {
        for (Index group = begin; group < end; ++group) {
            if (back) {
                back_along_x(group * Width);
            } else {
                along_x(group * Width);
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
    Buffer<L> work_;
};

class PlanePotential final : public Potential<ComplexF> {
  public:
    PlanePotential(const Tensor& symbol, Shape box, Index stride, Index lanes)
        : circulant_(symbol, box, lanes), stride_(stride) {}

    void apply(const ComplexF* q, const ComplexF* u, const ComplexF* minuend, ComplexF* out,
               const Team& team) const override {
        const auto count = static_cast<Index>(circulant_.components.size());
        const Index x_groups = circulant_.groups();
        const Index y_groups = ceil_div(circulant_.shape.ny, circulant_.lanes);
        Buffer<float> spectra(count * circulant_.floats_in_component());
        const auto along_x = [&](bool back) {
            team.for_ranges(y_groups, turn_size(y_groups, team), [&](Index begin, Index end) {
                for (Index c = 0, first = 0; c < count; ++c, first += stride_) {
                    const Product product{
                        &circulant_, shifted(q, first),
                        u + first,   shifted(minuend, first),
                        out + first, &spectra[c * circulant_.floats_in_component()]};
                    run_on_lanes<XPass>(circulant_.lanes, product, back, begin, end);
                }
            });
        };
        along_x(false);
        team.for_ranges(x_groups, turn_size(x_groups, team), [&](Index begin, Index end) {
            circulant_.convolve(spectra.data(), begin, end);
        });
        along_x(true);
    }

  private:
    LaneCirculant circulant_;
    Index stride_; // between components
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
    [[nodiscard]] Index frequency(Index i) const { return plan_.signed_frequency[i]; }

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

std::unique_ptr<Potential<ComplexF>> single_potential(const Tensor& symbol, Shape box,
                                                      Index lanes) {
    const auto plane = [lanes](const Tensor& part, Shape layer, Index stride) {
        return std::make_unique<PlanePotential>(part, layer, stride, lanes);
    };
    if (!box.volume) {
        return plane(symbol, box, box.cells());
    }
    using Stacked = StackedPotential<ComplexF, AlongZ>;
    return std::make_unique<Stacked>(symbol, box, AlongZ(box, 2 * (symbol.shape().nz - 1), lanes),
                                     plane);
}

} // namespace kalscat
