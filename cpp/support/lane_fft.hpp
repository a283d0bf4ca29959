// Fourier transforms of many sequences at once, one to a SIMD lane, for convolutions in single
// precision. They beat FFTW there because lanes never mix and frequencies are never sorted.
#pragma once

#include "support/lanes.hpp"

#include <vector>

namespace kalscat {

// One level of a decimation in frequency: it splits each block into `radix` shorter ones.
struct FftStage {
    Index radix;
    Index block;
    std::vector<ComplexF> twiddles; // [position in a shorter block, 1 <= frequency < radix]
};

struct LanePlan {
    // The length may have the prime factors 2, 3 and 5.
    explicit LanePlan(Index period);

    Index length;
    std::vector<FftStage> stages;
    std::vector<Index> signed_frequency; // at each position of a transformed sequence
    std::vector<Index> frequency;        // the same, without its sign
};

namespace lane_fft {

template <class L> KALSCAT_INLINE void dft(std::array<L, 2>& x) { x = {x[0] + x[1], x[0] - x[1]}; }

template <class L> KALSCAT_INLINE void dft(std::array<L, 3>& x) {
    constexpr float sin_third = 0.8660254038F;
    const L sum = x[1] + x[2];
    const L even = x[0] - (sum * 0.5F);
    const L odd = (x[1] - x[2]).over_i() * sin_third;
    x = {x[0] + sum, even + odd, even - odd};
}

template <class L> KALSCAT_INLINE void dft(std::array<L, 4>& x) {
    const L a = x[0] + x[2];
    const L b = x[0] - x[2];
    const L c = x[1] + x[3];
    const L d = (x[1] - x[3]).over_i();
    x = {a + c, b + d, a - c, b - d};
}

template <class L> KALSCAT_INLINE void dft(std::array<L, 5>& x) {
    // Of one and of two fifths of a turn.
    constexpr float cos1 = 0.3090169944F;
    constexpr float cos2 = -0.8090169944F;
    constexpr float sin1 = 0.9510565163F;
    constexpr float sin2 = 0.5877852523F;
    const L sum1 = x[1] + x[4];
    const L sum2 = x[2] + x[3];
    const L gap1 = (x[1] - x[4]).over_i();
    const L gap2 = (x[2] - x[3]).over_i();
    const L even1 = x[0] + (sum1 * cos1) + (sum2 * cos2);
    const L even2 = x[0] + (sum1 * cos2) + (sum2 * cos1);
    const L odd1 = (gap1 * sin1) + (gap2 * sin2);
    const L odd2 = (gap1 * sin2) - (gap2 * sin1);
    x = {x[0] + sum1 + sum2, even1 + odd1, even2 + odd2, even2 - odd2, even1 - odd1};
}

template <class L> KALSCAT_INLINE void dft(std::array<L, 8>& x) {
    constexpr float cos_eighth = 0.7071067812F;
    std::array<L, 4> a{x[0], x[2], x[4], x[6]};
    std::array<L, 4> b{x[1], x[3], x[5], x[7]};
    dft(a);
    dft(b);
    b = {b[0], (b[1] + b[1].over_i()) * cos_eighth, b[2].over_i(),
         (b[3].over_i() - b[3]) * cos_eighth};
    x = {a[0] + b[0], a[1] + b[1], a[2] + b[2], a[3] + b[3],
         a[0] - b[0], a[1] - b[1], a[2] - b[2], a[3] - b[3]};
}

// Transforms the elements first + t step. Those from `live` on are zero in space, and not stored.
// Going back runs the same sums on swapped real and imaginary parts, with the twiddles first.
template <int Radix, bool Back, class L>
KALSCAT_INLINE void butterfly(const L* in, L* out, Index first, Index step, const Index* live,
                              const ComplexF* twiddles) {
    std::array<L, Radix> x;
#pragma GCC unroll 8
    for (int t = 0; t < Radix; ++t) {
        const Index i = first + (t * step);
        if constexpr (Back) {
            x[t] = t > 0 && twiddles ? in[i].swapped() * twiddles[t - 1] : in[i].swapped();
        } else {
            x[t] = live && i >= *live ? L{} : in[i];
        }
    }
    dft(x);
#pragma GCC unroll 8
    for (int t = 0; t < Radix; ++t) {
        const Index i = first + (t * step);
        if constexpr (!Back) {
            out[i] = t > 0 && twiddles ? x[t] * twiddles[t - 1] : x[t];
        } else if (!live || i < *live) {
            out[i] = x[t].swapped();
        }
    }
}

template <int Radix, bool Back, class L>
KALSCAT_INLINE void butterflies(const FftStage& stage, const L* in, L* out, Index size,
                                const Index* live) {
    const Index step = stage.block / Radix;
    const ComplexF* twiddles = stage.twiddles.data();
    for (Index start = 0; start < size; start += Radix * step) {
        butterfly<Radix, Back>(in, out, start, step, live, nullptr);
        for (Index j = 1; j < step; ++j) {
            butterfly<Radix, Back>(in, out, start + j, step, live, &twiddles[j * (Radix - 1)]);
        }
    }
}

template <bool Back, class L>
KALSCAT_INLINE void run(const FftStage& stage, const L* in, L* out, Index size, const Index* live) {
    switch (stage.radix) {
    case 2:
        return butterflies<2, Back>(stage, in, out, size, live);
    case 3:
        return butterflies<3, Back>(stage, in, out, size, live);
    case 4:
        return butterflies<4, Back>(stage, in, out, size, live);
    case 5:
        return butterflies<5, Back>(stage, in, out, size, live);
    default:
        return butterflies<8, Back>(stage, in, out, size, live);
    }
}

// The first stage leaves parts that the others can finish one by one, in cache.
KALSCAT_INLINE Index part_size(const LanePlan& plan) { return plan.length / plan.stages[0].radix; }

template <bool Back, class L> KALSCAT_INLINE void later_stages(const LanePlan& plan, L* part) {
    const std::size_t count = plan.stages.size();
    for (std::size_t s = 1; s < count; ++s) {
        run<Back>(plan.stages[Back ? count - s : s], part, part, part_size(plan), nullptr);
    }
}

} // namespace lane_fft

// The unnormalised transform, in place, of `live` values and zeros after them.
template <class L> KALSCAT_INLINE void transform(const LanePlan& plan, L* x, Index live) {
    lane_fft::run<false>(plan.stages[0], x, x, plan.length, &live);
    for (Index start = 0; start < plan.length; start += lane_fft::part_size(plan)) {
        lane_fft::later_stages<false>(plan, x + start);
    }
}

// The first `live` values of the inverse transform, times the length.
template <class L> KALSCAT_INLINE void transform_back(const LanePlan& plan, L* x, Index live) {
    for (Index start = 0; start < plan.length; start += lane_fft::part_size(plan)) {
        lane_fft::later_stages<true>(plan, x + start);
    }
    lane_fft::run<true>(plan.stages[0], x, x, plan.length, &live);
}

// Both in turn, with a product between them by an even symbol that is given up to half the length.
template <class L>
KALSCAT_INLINE void convolve(const LanePlan& plan, const L* symbol, L* x, Index live, L* work) {
    const Index part = lane_fft::part_size(plan);
    const Index* frequency = plan.frequency.data();
    lane_fft::run<false>(plan.stages[0], x, work, plan.length, &live);
    for (Index start = 0; start < plan.length; start += part) {
        lane_fft::later_stages<false>(plan, work + start);
        for (Index i = start; i < start + part; ++i) {
            work[i] = work[i] * symbol[frequency[i]];
        }
        lane_fft::later_stages<true>(plan, work + start);
    }
    lane_fft::run<true>(plan.stages[0], work, x, plan.length, &live);
}

} // namespace kalscat
