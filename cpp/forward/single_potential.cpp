#include "forward/single_potential.hpp"

#include <cstring>

namespace kalscat {
namespace {

// A product goes along x with a column in each lane, then along y and through the symbol with
// an x frequency in each lane, and back along x.
enum class Pass : char { along_x, along_y, back_along_x };

struct Product {
    const LaneCirculant* circulant;
    const ComplexF* q;
    const ComplexF* u;
    bool subtract;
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

    // Width cells of a row from (i, j) on, as memory holds them. Those past its end are zero.
    [[nodiscard]] KALSCAT_INLINE L read(const ComplexF* cells, Index i, Index j) const {
        L values{};
        if (j + Width <= shape_.ny) {
            std::memcpy(&values.re, cells + (i * shape_.ny) + j, sizeof(values.re));
            std::memcpy(&values.im, cells + (i * shape_.ny) + j + (Width / 2), sizeof(values.im));
        } else {
            L part{};
            std::memcpy(static_cast<void*>(&part), cells + (i * shape_.ny) + j,
                        (shape_.ny - j) * sizeof(ComplexF));
            values = part;
        }
        return values;
    }

    KALSCAT_INLINE void write(const L& values, Index i, Index j) const {
        void* cells = p_.out + (i * shape_.ny) + j;
        if (j + Width <= shape_.ny) {
            std::memcpy(cells, &values, sizeof(L));
        } else {
            const L part = values;
            std::memcpy(cells, &part, (shape_.ny - j) * sizeof(ComplexF));
        }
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
            L q = read(p_.q, i, column);
            L u = read(p_.u, i, column);
            swap_layout(q);
            swap_layout(u);
            work_[i] = q * u;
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
            L values = work_[i];
            swap_layout(values);
            write(p_.subtract ? read(p_.u, i, column) - values : values, i, column);
        }
    }

    Product p_;
    Shape shape_;
    Index stride_;
    const LanePlan* x_;
    const LanePlan* y_;
    Buffer<L> work_;
};

#ifdef __x86_64__
[[gnu::target("avx512f,fma")]] void run_16(const Product& product, Pass pass, Index begin,
                                           Index end) {
    Passes<16>(product).run(pass, begin, end);
}

[[gnu::target("avx2,fma")]] void run_8(const Product& product, Pass pass, Index begin, Index end) {
    Passes<8>(product).run(pass, begin, end);
}
#endif

void run(const Product& product, Pass pass, Index begin, Index end) {
#ifdef __x86_64__
    if (const Index lanes = product.circulant->lanes; lanes > 4) {
        (lanes == 16 ? run_16 : run_8)(product, pass, begin, end);
        return;
    }
#endif
    Passes<4>(product).run(pass, begin, end);
}

} // namespace

Index widest_lanes() {
#ifdef __x86_64__
    if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma")) {
        return __builtin_cpu_supports("avx512f") ? 16 : 8;
    }
#endif
    return 4;
}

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

void SinglePotential::apply(const ComplexF* q, const ComplexF* u, bool subtract, ComplexF* out,
                            const Team& team) const {
    const Index lanes = circulant_.lanes;
    const Index x_groups = ceil_div(circulant_.along_x.length, lanes);
    const Index y_groups = ceil_div(circulant_.shape.ny, lanes);
    Buffer<float> spectra(2 * lanes * x_groups * spectra_stride(circulant_));
    const Product product{&circulant_, q, u, subtract, out, spectra.data()};
    for (const Pass pass : {Pass::along_x, Pass::along_y, Pass::back_along_x}) {
        const Index groups = pass == Pass::along_y ? x_groups : y_groups;
        team.for_ranges(groups, team.size() == 1 ? groups : ceil_div(groups, 4 * team.size()),
                        [&](Index begin, Index end) { run(product, pass, begin, end); });
    }
}

} // namespace kalscat
