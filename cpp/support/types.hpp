// Scalar types and grid geometry shared by the whole core.
#pragma once

#include <complex>
#include <cstddef>
#include <type_traits>

// Compiles a loop for AVX-512, for AVX2 and for neither, and picks at load time. Sanitizers
// cannot run code in the loader's resolver, so they get the portable copy.
#if defined(__x86_64__) && defined(__GLIBC__) && !defined(__clang__) && __GNUC__ >= 12 &&          \
    !defined(__SANITIZE_THREAD__) && !defined(__SANITIZE_ADDRESS__)
#define KALSCAT_VECTORISED                                                                         \
    __attribute__((target_clones("arch=x86-64-v4", "arch=x86-64-v3", "default")))
#else
#define KALSCAT_VECTORISED
#endif

namespace kalscat {

using Index = std::ptrdiff_t;
using Complex = std::complex<double>;
using ComplexF = std::complex<float>;

inline constexpr double pi = 3.141592653589793238462643383279502884;

template <class T> struct RealPart {
    using type = T;
};
template <class T> struct RealPart<std::complex<T>> {
    using type = T;
};
template <class T> using RealOf = typename RealPart<T>::type;
template <class T> inline constexpr bool is_complex = !std::is_same_v<T, RealOf<T>>;

// Arrays on a grid are row-major: cell (ix, iy) is at ix * ny + iy.
struct Shape {
    Index nx = 0;
    Index ny = 0;

    [[nodiscard]] Index cells() const { return nx * ny; }
};

// A rectangle of cells within a larger grid.
struct Box {
    Index x0 = 0;
    Index y0 = 0;
    Shape shape;
};

struct Point {
    double x = 0;
    double y = 0;
};

constexpr Index ceil_div(Index a, Index b) { return (a + b - 1) / b; }
constexpr Index round_up(Index a, Index b) { return ceil_div(a, b) * b; }

} // namespace kalscat
