// Vectorised loops over complex arrays.
#pragma once

#include "support/threads.hpp"
#include "support/types.hpp"

#include <array>
#include <cmath>
#include <numeric>
#include <vector>

namespace kalscat {

// out = a b, element by element; out may be a or b.
template <class C> KALSCAT_VECTORISED void product(Index n, const C* a, const C* b, C* out) {
#pragma omp simd
    for (Index i = 0; i < n; ++i) {
        out[i] = a[i] * b[i];
    }
}

// out += a b, element by element.
template <class C> KALSCAT_VECTORISED void add_product(Index n, const C* a, const C* b, C* out) {
    for (Index i = 0; i < n; ++i) {
        out[i] += a[i] * b[i];
    }
}

// out = a - b; out may be a or b.
template <class C> KALSCAT_VECTORISED void difference(Index n, const C* a, const C* b, C* out) {
    for (Index i = 0; i < n; ++i) {
        out[i] = a[i] - b[i];
    }
}

template <class C> KALSCAT_VECTORISED void negate(Index n, C* values) {
    auto* parts = reinterpret_cast<RealOf<C>*>(values);
    for (Index i = 0; i < 2 * n; ++i) {
        parts[i] = -parts[i];
    }
}

// out = scale in, in another precision if need be; out may be in.
template <class From, class To>
KALSCAT_VECTORISED void scaled_copy(Index n, double scale, const From* in, To* out) {
    const auto* from = reinterpret_cast<const RealOf<From>*>(in);
    auto* to = reinterpret_cast<RealOf<To>*>(out);
    for (Index i = 0; i < 2 * n; ++i) {
        to[i] = static_cast<RealOf<To>>(scale * from[i]);
    }
}

// out += scale in, in another precision if need be.
template <class From, class To>
KALSCAT_VECTORISED void add_scaled(Index n, double scale, const From* in, To* out) {
    const auto* from = reinterpret_cast<const RealOf<From>*>(in);
    auto* to = reinterpret_cast<RealOf<To>*>(out);
    for (Index i = 0; i < (is_complex<From> ? 2 * n : n); ++i) {
        to[i] += scale * from[i];
    }
}

// out (columns x rows) = in (rows x columns) transposed.
template <class T> void transpose(Index rows, Index columns, const T* in, T* out) {
    constexpr Index tile = 8;
    for (Index first = 0; first < rows; first += tile) {
        const Index last = std::min(rows, first + tile);
        for (Index j = 0; j < columns; ++j) {
            for (Index i = first; i < last; ++i) {
                out[(j * rows) + i] = in[(i * columns) + j];
            }
        }
    }
}

namespace detail {

// Sums go chunk by chunk in a fixed order, so the thread count does not change them.
inline constexpr Index chunk = 16384;

// With `sign` 1 the left factor is conjugated, and with -1 it is not.
template <class C>
KALSCAT_VECTORISED Complex dot(Index n, const C* left, const C* right, RealOf<C> sign) {
    using Real = RealOf<C>;
    constexpr Index lanes = 64 / sizeof(Real);
    const auto* a = reinterpret_cast<const Real*>(left);
    const auto* b = reinterpret_cast<const Real*>(right);
    std::array<Real, lanes> direct{};
    std::array<Real, lanes> crossed{};
    const Index whole = 2 * n / lanes * lanes;
    for (Index i = 0; i < whole; i += lanes) {
        for (Index l = 0; l < lanes; l += 2) {
            direct[l] += a[i + l] * b[i + l];
            direct[l + 1] += a[i + l + 1] * b[i + l + 1];
            crossed[l] += a[i + l] * b[i + l + 1];
            crossed[l + 1] += a[i + l + 1] * b[i + l];
        }
    }
    Complex sum = 0;
    for (Index l = 0; l < lanes; l += 2) {
        sum += Complex(direct[l] + (sign * direct[l + 1]), crossed[l] - (sign * crossed[l + 1]));
    }
    for (Index i = whole / 2; i < n; ++i) {
        sum += Complex((sign > 0 ? std::conj(left[i]) : left[i]) * right[i]);
    }
    return sum;
}

template <class C>
Complex dot_in_chunks(Index n, const C* a, const C* b, RealOf<C> sign, const Team& team) {
    std::vector<Complex> parts(std::max<Index>(1, ceil_div(n, chunk)));
    team.for_ranges(n, chunk, [&](Index begin, Index end) {
        parts[begin / chunk] = dot(end - begin, a + begin, b + begin, sign);
    });
    return std::accumulate(parts.begin(), parts.end(), Complex{});
}

template <class C>
KALSCAT_VECTORISED void combine(Index n, const C* a, C factor, const C* b, C* out) {
#pragma omp simd
    for (Index i = 0; i < n; ++i) {
        out[i] = a[i] + (factor * b[i]);
    }
}

} // namespace detail

// Calls body(i) for 0 <= i < n. It is for loops that memory limits, and not arithmetic.
template <class Body> void for_chunks(Index n, const Team& team, const Body& body) {
    team.for_ranges(n, detail::chunk, [&](Index begin, Index end) {
#pragma omp simd
        for (Index i = begin; i < end; ++i) {
            body(i);
        }
    });
}

// The same, and returns the sum of what the body returns.
template <class Body> double sum_over(Index n, const Team& team, const Body& body) {
    std::vector<double> parts(std::max<Index>(1, ceil_div(n, detail::chunk)));
    team.for_ranges(n, detail::chunk, [&](Index begin, Index end) {
        double sum = 0;
#pragma omp simd reduction(+ : sum)
        for (Index i = begin; i < end; ++i) {
            sum += body(i);
        }
        parts[begin / detail::chunk] = sum;
    });
    return std::accumulate(parts.begin(), parts.end(), 0.0);
}

// The greatest sizes of the real and of the imaginary parts.
inline Complex largest_parts(Index n, const Complex* values, const Team& team) {
    std::vector<Complex> parts(std::max<Index>(1, ceil_div(n, detail::chunk)));
    team.for_ranges(n, detail::chunk, [&](Index begin, Index end) {
        const auto* numbers = reinterpret_cast<const double*>(values);
        double re = 0;
        double im = 0;
#pragma omp simd reduction(max : re, im)
        for (Index i = begin; i < end; ++i) {
            re = std::max(re, std::abs(numbers[2 * i]));
            im = std::max(im, std::abs(numbers[(2 * i) + 1]));
        }
        parts[begin / detail::chunk] = {re, im};
    });
    return std::accumulate(parts.begin(), parts.end(), Complex{}, [](Complex a, Complex b) {
        return Complex(std::max(a.real(), b.real()), std::max(a.imag(), b.imag()));
    });
}

// The sum of conj(a) b.
template <class C> Complex dot(Index n, const C* a, const C* b, const Team& team) {
    return detail::dot_in_chunks(n, a, b, 1, team);
}

// The sum of a b.
template <class C> Complex bilinear(Index n, const C* a, const C* b, const Team& team) {
    return detail::dot_in_chunks(n, a, b, -1, team);
}

template <class C> double norm(Index n, const C* a, const Team& team) {
    return std::sqrt(dot(n, a, a, team).real());
}

// out = a + factor b; out may be a or b.
template <class C>
void combine(Index n, const C* a, Complex factor, const C* b, C* out, const Team& team) {
    team.for_ranges(n, detail::chunk, [&](Index begin, Index end) {
        detail::combine(end - begin, a + begin, C(factor), b + begin, out + begin);
    });
}

} // namespace kalscat
