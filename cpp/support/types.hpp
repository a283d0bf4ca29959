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

// Arrays on a grid are row-major: cell (ix, iy) is at ix * ny + iy. A volume is a stack of such
// layers along z, so the core's z is the first axis of a NumPy array.
struct Shape {
    Index nx = 0;
    Index ny = 0;
    Index nz = 1;
    bool volume = false; // A volume of one layer is no plane: its waves spread in z too.

    [[nodiscard]] Index rows() const { return nz * nx; }
    [[nodiscard]] Index cells() const { return rows() * ny; }
    [[nodiscard]] Shape layer() const { return {nx, ny}; }

    // With f(n) cells along each axis that has n here.
    template <class Function> [[nodiscard]] Shape mapped(const Function& f) const {
        return {f(nx), f(ny), volume ? f(nz) : 1, volume};
    }
};

// A block of cells within a larger grid.
struct Box {
    Index x0 = 0;
    Index y0 = 0;
    Shape shape;
    Index z0 = 0;

    [[nodiscard]] Box row(Index number) const {
        return {x0 + (number % shape.nx), y0, {1, shape.ny}, z0 + (number / shape.nx)};
    }
    // Where its first cell is in an array on that grid.
    [[nodiscard]] Index start(Shape grid) const { return (((z0 * grid.nx) + x0) * grid.ny) + y0; }
};

struct Point {
    double x = 0;
    double y = 0;
    double z = 0;
};

constexpr Index ceil_div(Index a, Index b) { return (a + b - 1) / b; }
constexpr Index round_up(Index a, Index b) { return ceil_div(a, b) * b; }

} // namespace kalscat
