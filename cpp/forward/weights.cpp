#include "forward/weights.hpp"

#include "forward/green.hpp"
#include "support/fft.hpp"
#include "support/vectors.hpp"

#include <cmath>

namespace kalscat {
namespace {

// Transforms `used.nx` rows, which fill(i, row) gives `used.ny` entries, continued evenly to
// `period`. Returns the first `kept` frequencies, transposed and divided by the period.
template <class Fill>
Quadrant transform_even_rows(const Fill& fill, Shape used, Index period, Index kept,
                             const Team& team) {
    const RowTransform fft(period);
    constexpr Index block = RowTransform::rows;
    Quadrant out{{kept, used.nx}, Buffer<Complex>(kept * used.nx)};
    team.for_ranges(used.nx, block, [&](Index begin, Index end) {
        Buffer<Complex> rows(block * fft.stride(), Complex{});
        Buffer<Complex> spectra(block * fft.stride());
        for (Index i = begin; i < end; ++i) {
            Complex* row = &rows[(i - begin) * fft.stride()];
            fill(i, row);
            for (Index j = 1; j < used.ny; ++j) {
                row[period - j] = row[j];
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

auto rows_of(const Quadrant& array, Index used) {
    return [&array, used](Index i, Complex* row) {
        std::copy_n(&array.values[i * array.shape.ny], used, row);
    };
}

// The two-dimensional transform of an even array, which is its own inverse but for the scale.
template <class Fill>
Quadrant transform_even(const Fill& fill, Shape used, Shape period, Shape kept, const Team& team) {
    const Quadrant half = transform_even_rows(fill, used, period.ny, kept.ny, team);
    return transform_even_rows(rows_of(half, half.shape.ny), half.shape, period.nx, kept.nx, team);
}

Shape quadrant_of(Shape period) { return {(period.nx / 2) + 1, (period.ny / 2) + 1}; }

// The period is about the box's diagonal along both axes. For a long box the whole spectrum would
// dwarf it, so each row is cut down to the short side, y, as soon as it is made.
Quadrant weights_of_upright_box(Complex kh, Shape shape, const Team& team) {
    // The cut lies beyond the diagonal, and no periodic copy of its disk reaches the box.
    const double radius = std::hypot(shape.nx, shape.ny) + 2;
    const Index reach = static_cast<Index>(radius) + 3;
    const Shape period{fast_fft_length(shape.nx + reach), fast_fft_length(shape.ny + reach)};
    const Shape size = quadrant_of(period);
    const TruncatedSymbol symbol(kh, radius);
    const auto fill_from = [&](Index first, Index i, Complex* row) {
        const double fx = static_cast<double>(i) / static_cast<double>(period.nx);
        for (Index j = first; j < size.ny; ++j) {
            const double fy = static_cast<double>(j) / static_cast<double>(period.ny);
            row[j] = symbol(2 * pi * std::sqrt((fx * fx) + (fy * fy)));
        }
    };
    if (period.nx != period.ny) {
        const auto fill = [&](Index i, Complex* row) { fill_from(0, i, row); };
        return transform_even(fill, size, period, shape, team);
    }
    // A square spectrum is symmetric, which halves the Bessel functions.
    Quadrant spectrum{size, Buffer<Complex>(size.cells())};
    team.for_each(size.nx, [&](Index i) {
        fill_from(i, i, &spectrum.values[i * size.ny]);
        for (Index j = i + 1; j < size.ny; ++j) {
            spectrum.values[(j * size.ny) + i] = spectrum.values[(i * size.ny) + j];
        }
    });
    return transform_even(rows_of(spectrum, size.ny), size, period, shape, team);
}

} // namespace

Quadrant potential_weights(Complex kh, Shape shape, const Team& team) {
    if (shape.nx >= shape.ny) {
        return weights_of_upright_box(kh, shape, team);
    }
    const Quadrant turned = weights_of_upright_box(kh, {shape.ny, shape.nx}, team);
    Quadrant weights{shape, Buffer<Complex>(shape.cells())};
    transpose(shape.ny, shape.nx, turned.values.data(), weights.values.data());
    return weights;
}

Quadrant circulant_symbol(const Quadrant& weights, Shape box, Shape period, const Team& team) {
    return transform_even(rows_of(weights, box.ny), box, period, quadrant_of(period), team);
}

} // namespace kalscat
