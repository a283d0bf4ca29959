#include "forward/lane_circulant.hpp"

#include "support/lane_dispatch.hpp"

namespace kalscat {
namespace {

struct Task {
    const LaneCirculant* circulant;
    float* spectra;
};

template <int Width> class ScalarPass {
  public:
    using L = Lanes<Width>;

    KALSCAT_INLINE explicit ScalarPass(const Task& task)
        : c_(task.circulant), spectra_(reinterpret_cast<L*>(task.spectra)),
          work_(c_->along_y.length) {}

    KALSCAT_INLINE void run(Index begin, Index end) {
        const auto* symbol = reinterpret_cast<const L*>(c_->symbol.data());
        for (Index group = begin; group < end; ++group) {
            convolve(c_->along_y, symbol + (group * ((c_->along_y.length / 2) + 1)),
                     spectra_ + (group * c_->group_stride()), c_->shape.ny, work_.data());
        }
    }

  private:
    const LaneCirculant* c_;
    L* spectra_;
    Buffer<L> work_;
};

// Like that, with all components of a part in cache when the symbol mixes them.
template <int Width> class CoupledPass {
  public:
    using L = Lanes<Width>;

    KALSCAT_INLINE explicit CoupledPass(const Task& task)
        : c_(task.circulant), y_(&c_->along_y), spectra_(reinterpret_cast<L*>(task.spectra)),
          count_(static_cast<Index>(c_->components.size())), stride_(y_->length + 3),
          work_(count_ * stride_) {}

    KALSCAT_INLINE void run(Index begin, Index end) {
        const Index part = lane_fft::part_size(*y_);
        const Index live = c_->shape.ny;
        for (Index group = begin; group < end; ++group) {
            for (Index c = 0; c < count_; ++c) {
                lane_fft::run<false>(y_->stages[0], spectrum(c, group), &work_[c * stride_],
                                     y_->length, &live);
            }
            for (Index start = 0; start < y_->length; start += part) {
                for (Index c = 0; c < count_; ++c) {
                    lane_fft::later_stages<false>(*y_, &work_[(c * stride_) + start]);
                }
                if (count_ == 2) {
                    mix<2>(group, start, start + part);
                } else if (count_ == 3) {
                    mix<3>(group, start, start + part);
                } else {
                    mix<4>(group, start, start + part);
                }
                for (Index c = 0; c < count_; ++c) {
                    lane_fft::later_stages<true>(*y_, &work_[(c * stride_) + start]);
                }
            }
            for (Index c = 0; c < count_; ++c) {
                lane_fft::run<true>(y_->stages[0], &work_[c * stride_], spectrum(c, group),
                                    y_->length, &live);
            }
        }
    }

  private:
    [[nodiscard]] KALSCAT_INLINE L* spectrum(Index component, Index group) const {
        return spectra_ + (((component * c_->groups()) + group) * c_->group_stride());
    }

    // The last component lies along y, so a negative frequency turns it round.
    template <int Count> KALSCAT_INLINE void mix(Index group, Index begin, Index end) {
        constexpr Index entries = Count * (Count + 1) / 2;
        const L* symbol = reinterpret_cast<const L*>(c_->symbol.data()) +
                          (group * ((y_->length / 2) + 1) * entries);
        std::array<float, Count> signs{};
        for (int b = 0; b < Count; ++b) {
            signs[b] = static_cast<float>(c_->components[b].sign);
        }
        const Index* frequencies = y_->signed_frequency.data();
        const Index stride = stride_;
        L* work = work_.data();
        for (Index i = begin; i < end; ++i) {
            const L* s = symbol + (std::abs(frequencies[i]) * entries);
            const float mirror = frequencies[i] < 0 ? -1.0F : 1.0F;
            std::array<L, Count> in;
#pragma GCC unroll 4
            for (int b = 0; b < Count; ++b) {
                in[b] = work[(b * stride) + i] * (b == Count - 1 ? mirror * signs[b] : signs[b]);
            }
#pragma GCC unroll 4
            for (int a = 0; a < Count; ++a) {
                L sum = in[0] * s[entry_of(a, 0, Count)];
#pragma GCC unroll 4
                for (int b = 1; b < Count; ++b) {
                    sum = sum.plus_product(in[b], s[entry_of(a, b, Count)]);
                }
                work[(a * stride) + i] = a == Count - 1 ? sum * mirror : sum;
            }
        }
    }

    const LaneCirculant* c_;
    const LanePlan* y_;
    L* spectra_;
    Index count_;
    Index stride_;
    Buffer<L> work_;
};

} // namespace

LaneCirculant::LaneCirculant(const Tensor& eigenvalues, Shape box, Index width)
    : shape(box), lanes(width), components(eigenvalues.components),
      along_x(2 * (eigenvalues.shape().nx - 1)), along_y(2 * (eigenvalues.shape().ny - 1)) {
    const Index half = eigenvalues.shape().ny;
    const auto entries = static_cast<Index>(eigenvalues.entries.size());
    symbol = Buffer<float>(2 * lanes * groups() * half * entries, 0.0F);
    for (Index i = 0; i < along_x.length; ++i) {
        float* lane = &symbol[(2 * (i - (i % lanes)) * half * entries) + (i % lanes)];
        eigenvalues.for_each_entry([&](Index entry, Index a, Index b) {
            const bool turned =
                along_x.signed_frequency[i] < 0 && eigenvalues.is_odd(a, b, Axis::x);
            const Complex* row = &eigenvalues.entries[entry].values[along_x.frequency[i] * half];
            for (Index j = 0; j < half; ++j) {
                const ComplexF value(turned ? -row[j] : row[j]);
                lane[2 * ((j * entries) + entry) * lanes] = value.real();
                lane[((2 * ((j * entries) + entry)) + 1) * lanes] = value.imag();
            }
        });
    }
}

// NOLINTNEXTLINE(readability-non-const-parameter): the passes write to it.
void LaneCirculant::convolve(float* spectra, Index begin, Index end) const {
    if (components.size() == 1) {
        run_on_lanes<ScalarPass>(lanes, Task{this, spectra}, begin, end);
    } else {
        run_on_lanes<CoupledPass>(lanes, Task{this, spectra}, begin, end);
    }
}

} // namespace kalscat
