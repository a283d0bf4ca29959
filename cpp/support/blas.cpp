#include "support/blas.hpp"

#include <algorithm>
#include <cstdint>
#include <pthread.h>
#include <stdexcept>

// Fortran reads a row-major matrix as its transpose, so each call below states
// the transposed equation.
namespace kalscat::blas {
namespace {

// Integers go by address. On a little-endian machine a 64-bit one serves a
// BLAS built for either width.
static_assert(__BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__);
using Int = std::int64_t;
using In = const Int*;
using Flag = const char*;

template <class T> struct Routines {
    using Real = RealOf<T>;
    void (*gemm)(Flag, Flag, In, In, In, const T*, const T*, In, const T*, In, const T*, T*, In);
    void (*gemv)(Flag, In, In, const T*, const T*, In, const T*, In, const T*, T*, In);
    void (*herk)(Flag, Flag, In, In, const Real*, const T*, In, const Real*, T*, In);
    void (*trsm)(Flag, Flag, Flag, Flag, In, In, const T*, const T*, In, T*, In);
    void (*potrf)(Flag, In, T*, In, Int*);
    void (*pstrf)(Flag, In, T*, In, void*, Int*, const Real*, Real*, Int*);
};

template <class T> Routines<T>& routines() {
    static Routines<T> table{};
    return table;
}

template <class T>
void load_type(const std::function<void*(const std::string&, int)>& find, const std::string& t) {
    Routines<T>& table = routines<T>();
    table.gemm = reinterpret_cast<decltype(table.gemm)>(find(t + "gemm", 13));
    table.gemv = reinterpret_cast<decltype(table.gemv)>(find(t + "gemv", 11));
    table.herk =
        reinterpret_cast<decltype(table.herk)>(find(t + (is_complex<T> ? "herk" : "syrk"), 10));
    table.trsm = reinterpret_cast<decltype(table.trsm)>(find(t + "trsm", 11));
    table.potrf = reinterpret_cast<decltype(table.potrf)>(find(t + "potrf", 5));
    table.pstrf = reinterpret_cast<decltype(table.pstrf)>(find(t + "pstrf", 9));
}

// OpenBLAS has work space for a fixed number of callers, 50 at the least, and crashes beyond it.
constexpr int most_callers = 48;
std::atomic<int> callers{0};

template <class Routine, class... Arguments> void in_turn(Routine routine, Arguments... arguments) {
    while (callers.fetch_add(1) >= most_callers) {
        --callers;
        std::this_thread::sleep_for(std::chrono::microseconds(50));
    }
    routine(arguments...);
    --callers;
}

Int leading(Index stride) { return std::max<Int>(stride, 1); }

template <class T>
void solve_triangular(Flag side, Flag operation, Matrix<T> triangle, Matrix<T> b, Flag part = "U",
                      Flag diagonal = "N") {
    const Int m = b.columns;
    const Int n = b.rows;
    const Int lda = leading(triangle.stride);
    const Int ldb = leading(b.stride);
    const T one = 1;
    in_turn(routines<T>().trsm, side, part, operation, diagonal, &m, &n, &one, triangle.data, &lda,
            b.data, &ldb);
}

template <class T>
void multiply_vector(Flag operation, Matrix<const T> a, const T* x, T* y, T scale, T keep) {
    const Int m = a.columns;
    const Int n = a.rows;
    const Int lda = leading(a.stride);
    const Int step = 1;
    in_turn(routines<T>().gemv, operation, &m, &n, &scale, a.data, &lda, x, &step, &keep, y, &step);
}

} // namespace

void load(const std::function<void*(const std::string&, int)>& find) {
    pthread_atfork(nullptr, nullptr, [] { callers = 0; });
    load_type<float>(find, "s");
    load_type<double>(find, "d");
    load_type<ComplexF>(find, "c");
    load_type<Complex>(find, "z");
}

template <class T> void multiply(Factor<T> a, Factor<T> b, Matrix<T> c, double scale, double keep) {
    if (a.columns != b.rows || a.rows != c.rows || b.columns != c.columns) {
        throw std::invalid_argument("matrix shapes do not match");
    }
    const Int m = c.columns;
    const Int n = c.rows;
    const Int k = a.columns;
    const Int lda = leading(a.stride);
    const Int ldb = leading(b.stride);
    const Int ldc = leading(c.stride);
    const T alpha = static_cast<RealOf<T>>(scale);
    const T beta = static_cast<RealOf<T>>(keep);
    in_turn(routines<T>().gemm, &b.operation, &a.operation, &m, &n, &k, &alpha, b.data, &ldb,
            a.data, &lda, &beta, c.data, &ldc);
}

template <class T> void dot_rows(Matrix<const T> a, const T* x, T* y) {
    // Some BLAS multiply y by zero, which would keep a NaN.
    std::fill_n(y, a.rows, T{});
    multiply_vector<T>("C", a, x, y, 1, 1);
}

template <class T> void subtract_rows(Matrix<const T> a, const T* x, T* y) {
    multiply_vector<T>("N", a, x, y, -1, 1);
}

template <class T> void add_gram(Matrix<T> a, Matrix<T> c) {
    const Int n = a.rows;
    const Int k = a.columns;
    const Int lda = leading(a.stride);
    const Int ldc = leading(c.stride);
    const double one = 1;
    in_turn(routines<T>().herk, "U", "C", &n, &k, &one, a.data, &lda, &one, c.data, &ldc);
}

// LAPACK works panel by panel here, so that threads and Ctrl-C reach inside a large matrix.
template <class T> void cholesky(Matrix<T> a, const Team& team) {
    constexpr Index width = 128;
    for (Index first = 0; first < a.rows; first += width) {
        const Index last = std::min(a.rows, first + width);
        const Matrix<T> done = a.row_range(first, a.rows).column_range(0, first);
        const Matrix<T> panel = a.row_range(first, a.rows).column_range(first, last);
        const Matrix<T> corner = panel.row_range(0, panel.columns);
        const Matrix<T> below = panel.row_range(panel.columns, panel.rows);
        team.for_ranges(panel.rows, width, [&](Index begin, Index end) {
            multiply(plain(done.row_range(begin, end)), adjoint(done.row_range(0, corner.rows)),
                     panel.row_range(begin, end), -1, 1);
        });
        const Int n = corner.rows;
        const Int lda = leading(a.stride);
        Int info = 0;
        in_turn(routines<T>().potrf, "U", &n, corner.data, &lda, &info);
        if (info != 0) {
            throw std::domain_error("the Kalman update lost all precision: the noise level is too "
                                    "small beside the prior; give a larger noise or alpha");
        }
        team.for_ranges(below.rows, width, [&](Index begin, Index end) {
            solve_triangular("L", "C", corner, below.row_range(begin, end)); // times corner^-H
        });
    }
}

template <class T> void solve_lower(Matrix<T> lower, Matrix<T> b) {
    solve_triangular("R", "N", lower, b);
}

void solve_lower_from_right(Matrix<Complex> lower, Matrix<Complex> b) {
    solve_triangular("L", "N", lower, b);
}

void solve_unit_lower(Matrix<ComplexF> factors, Matrix<ComplexF> b) {
    solve_triangular("R", "N", factors, b, "U", "U");
}

void solve_upper_from_right(Matrix<ComplexF> factors, Matrix<ComplexF> b) {
    solve_triangular("L", "N", factors, b, "L");
}

Pivots pivoted_cholesky(Matrix<Complex> a, double tolerance) {
    const Int n = a.rows;
    const Int lda = leading(a.stride);
    Int rank = 0;
    Int info = 0;
    std::vector<std::int32_t> words(2 * n, 0);
    std::vector<double> work(2 * n);
    in_turn(routines<Complex>().pstrf, "U", &n, a.data, &lda, words.data(), &rank, &tolerance,
            work.data(), &info);
    // Pivots count from one, so a zero is the upper half of a 64-bit integer.
    const Index width = words[1] == 0 ? 2 : 1;
    Pivots pivots{std::vector<Index>(n), rank};
    for (Index i = 0; i < n; ++i) {
        pivots.order[i] = words[i * width] - 1;
    }
    return pivots;
}

template void multiply(Factor<float>, Factor<float>, Matrix<float>, double, double);
template void multiply(Factor<double>, Factor<double>, Matrix<double>, double, double);
template void multiply(Factor<ComplexF>, Factor<ComplexF>, Matrix<ComplexF>, double, double);
template void multiply(Factor<Complex>, Factor<Complex>, Matrix<Complex>, double, double);
template void dot_rows(Matrix<const double>, const double*, double*);
template void dot_rows(Matrix<const Complex>, const Complex*, Complex*);
template void subtract_rows(Matrix<const double>, const double*, double*);
template void subtract_rows(Matrix<const Complex>, const Complex*, Complex*);
template void add_gram(Matrix<double>, Matrix<double>);
template void add_gram(Matrix<Complex>, Matrix<Complex>);
template void cholesky(Matrix<float>, const Team&);
template void cholesky(Matrix<ComplexF>, const Team&);
template void cholesky(Matrix<double>, const Team&);
template void cholesky(Matrix<Complex>, const Team&);
template void solve_lower(Matrix<double>, Matrix<double>);
template void solve_lower(Matrix<Complex>, Matrix<Complex>);

} // namespace kalscat::blas
