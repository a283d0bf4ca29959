#include "forward/weights.hpp"

#include "forward/green.hpp"
#include "support/fft.hpp"

#include <cmath>

namespace kalscat {
namespace {

// Transforms the rows of `in`, cut to `used` and continued evenly to `period`.
// Returns the first `kept` frequencies, transposed and divided by the period.
Quadrant transform_even_rows(const Quadrant& in, Shape used, Index period, Index kept,
                             const Team& team) {
    const RowTransform fft(period);
    constexpr Index block = RowTransform::rows;
    Quadrant out{{kept, used.nx}, Buffer<Complex>(kept * used.nx)};
    team.for_ranges(used.nx, block, [&](Index begin, Index end) {
        Buffer<Complex> rows(block * fft.stride(), Complex{});
        Buffer<Complex> spectra(block * fft.stride());
        for (Index i = begin; i < end; ++i) {
            Complex* row = &rows[(i - begin) * fft.stride()];
            for (Index j = 0; j < used.ny; ++j) {
                row[j] = row[j == 0 ? 0 : period - j] = in.values[(i * in.shape.ny) + j];
            }
        }
        fft.forward(rows.data(), spectra.data());
        for (Index j = 0; j < kept; ++j) {
            for (Index i = begin; i < end; ++i) {
                out.values[(j * used.nx) + i] =
                    spectra[((i - begin) * fft.stride()) + j] / static_cast<double>(period);
            }
        }
    });
    return out;
}

// The two-dimensional transform of an even array, which is its own inverse but for the scale.
Quadrant transform_even(const Quadrant& in, Shape used, Shape period, Shape kept,
                        const Team& team) {
    const Quadrant half = transform_even_rows(in, used, period.ny, kept.ny, team);
    return transform_even_rows(half, half.shape, period.nx, kept.nx, team);
}

Shape quadrant_of(Shape period) { return {(period.nx / 2) + 1, (period.ny / 2) + 1}; }

} // namespace

Quadrant potential_weights(double kh, Shape shape, const Team& team) {
    // The cut lies beyond the diagonal, and no periodic copy of its disk reaches the box.
    const double radius = std::hypot(shape.nx, shape.ny) + 2;
    const Index reach = static_cast<Index>(radius) + 3;
    const Shape period{fast_fft_length(shape.nx + reach), fast_fft_length(shape.ny + reach)};
    const Shape size = quadrant_of(period);
    const TruncatedSymbol symbol(kh, radius);
    const bool square = period.nx == period.ny;
    Quadrant spectrum{size, Buffer<Complex>(size.cells())};
    team.for_each(size.nx, [&](Index i) {
        const double fx = static_cast<double>(i) / static_cast<double>(period.nx);
        for (Index j = square ? i : 0; j < size.ny; ++j) {
            const double fy = static_cast<double>(j) / static_cast<double>(period.ny);
            const Complex value = symbol(2 * pi * std::sqrt((fx * fx) + (fy * fy)));
            spectrum.values[(i * size.ny) + j] = value;
            if (square) {
                spectrum.values[(j * size.ny) + i] = value;
            }
        }
    });
    return transform_even(spectrum, size, period, shape, team);
}

Quadrant circulant_symbol(const Quadrant& weights, Shape box, Shape period, const Team& team) {
    return transform_even(weights, box, period, quadrant_of(period), team);
}

} // namespace kalscat
