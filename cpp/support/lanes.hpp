// Complex numbers side by side in SIMD registers, with real and imaginary parts apart.
#pragma once

#include "support/types.hpp"

#include <array>
#include <cstring>
#include <utility>

// For code that must take on the instruction set of the function that calls it.
#define KALSCAT_INLINE [[gnu::always_inline]] inline

namespace kalscat {

template <int Width> struct alignas(Width * sizeof(float)) Lanes {
    using Vector [[gnu::vector_size(Width * sizeof(float))]] = float;

    Vector re;
    Vector im;

    KALSCAT_INLINE Lanes operator+(const Lanes& b) const { return {re + b.re, im + b.im}; }
    KALSCAT_INLINE Lanes operator-(const Lanes& b) const { return {re - b.re, im - b.im}; }
    KALSCAT_INLINE Lanes operator*(float b) const { return {re * b, im * b}; }
    KALSCAT_INLINE Lanes operator*(const Lanes& b) const { return times(b.re, b.im); }
    KALSCAT_INLINE Lanes operator*(ComplexF b) const { return times(b.real(), b.imag()); }
    [[nodiscard]] KALSCAT_INLINE Lanes plus_product(const Lanes& a, const Lanes& b) const {
        return {re + (a.re * b.re) - (a.im * b.im), im + (a.re * b.im) + (a.im * b.re)};
    }
    [[nodiscard]] KALSCAT_INLINE Lanes over_i() const { return {im, -re}; }
    [[nodiscard]] KALSCAT_INLINE Lanes swapped() const { return {im, re}; }

    template <class T> [[nodiscard]] KALSCAT_INLINE Lanes times(const T& x, const T& y) const {
        return {(re * x) - (im * y), (re * y) + (im * x)};
    }
};

// Width numbers as memory holds them, of which only `left` may exist. The others are zero.
template <int Width> KALSCAT_INLINE Lanes<Width> load_lanes(const ComplexF* cells, Index left) {
    Lanes<Width> values{};
    if (left >= Width) {
        std::memcpy(&values.re, cells, sizeof(values.re));
        std::memcpy(&values.im, cells + (Width / 2), sizeof(values.im));
    } else {
        Lanes<Width> part{};
        std::memcpy(static_cast<void*>(&part), cells, left * sizeof(ComplexF));
        values = part;
    }
    return values;
}

template <int Width>
KALSCAT_INLINE void store_lanes(const Lanes<Width>& values, void* cells, Index left) {
    if (left >= Width) {
        std::memcpy(cells, &values, sizeof(values));
    } else {
        const Lanes<Width> part = values;
        std::memcpy(cells, &part, left * sizeof(ComplexF));
    }
}

constexpr bool in_odd_run(int index, int run) { return index / run % 2 == 1; }

// Takes a and b as two rows, and transposes each 2 x 2 matrix of runs of that size in them.
template <int Run, class Vector, int... I>
KALSCAT_INLINE void transpose_runs(Vector& a, Vector& b, std::integer_sequence<int, I...> /*all*/) {
    constexpr int width = sizeof...(I);
#ifdef __clang__
    const Vector top = __builtin_shufflevector(a, b, (in_odd_run(I, Run) ? width + I - Run : I)...);
    b = __builtin_shufflevector(a, b, (in_odd_run(I, Run) ? width + I : I + Run)...);
#else
    using Mask = decltype(a < b);
    const Vector top = __builtin_shuffle(a, b, Mask{(in_odd_run(I, Run) ? width + I - Run : I)...});
    b = __builtin_shuffle(a, b, Mask{(in_odd_run(I, Run) ? width + I : I + Run)...});
#endif
    a = top;
}

// Turns Width complex numbers as memory holds them into lanes, or lanes back.
template <int Width> KALSCAT_INLINE void swap_layout(Lanes<Width>& x) {
    transpose_runs<1>(x.re, x.im, std::make_integer_sequence<int, Width>{});
}

// Which of those numbers swap_layout puts in a lane.
template <int Width> constexpr Index number_in(Index lane) {
    return (lane / 2) + (lane % 2 * (Width / 2));
}

// Exchanges the index in the array with the lane. The registers hold only one part at a time.
template <int Width, int Run = 1>
KALSCAT_INLINE void transpose_real_parts(std::array<Lanes<Width>, Width>& rows) {
#pragma GCC unroll 16
    for (int i = 0; i < Width; ++i) {
        if (!in_odd_run(i, Run)) {
            transpose_runs<Run>(rows[i].re, rows[i + Run].re,
                                std::make_integer_sequence<int, Width>{});
        }
    }
    if constexpr (2 * Run < Width) {
        transpose_real_parts<Width, 2 * Run>(rows);
    }
}

// The same for both parts.
template <int Width>
KALSCAT_INLINE void transpose_lanes(std::array<Lanes<Width>, std::size_t{Width}>& rows) {
    for (int turn = 0; turn < 2; ++turn) {
        transpose_real_parts<Width>(rows);
        for (Lanes<Width>& row : rows) {
            row = row.swapped();
        }
    }
}

} // namespace kalscat
