#include "forward/weights.hpp"

#include "forward/green.hpp"
#include "support/fft.hpp"
#include "support/vectors.hpp"

#include <cmath>

namespace kalscat {
namespace {

// Transforms `used.nx` rows, which fill(i, row) gives `used.ny` entries, continued to
// `period` with that sign. Returns the first `kept` frequencies, transposed and divided by the
// period.
template <class Fill>
Quadrant transform_rows(const Fill& fill, Shape used, Index period, Index kept, double sign,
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
                row[period - j] = sign * row[j];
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

auto rows_of(const Quadrant& array, Shape used) {
    return [&array, used](Index i, Complex* row) {
        std::copy_n(&array.values[Box{0, 0, used}.row(i).start(array.shape)], used.ny, row);
    };
}

// The transform of an even array, which is its own inverse but for the scale. Each pass makes the
// axis that it has transformed the slowest, so all passes together restore the order. The array is
// odd along an axis whose sign is -1.
template <class Fill>
Quadrant transform_even(const Fill& fill, Shape used, Shape period, Shape kept, const Team& team,
                        Point signs = {1, 1, 1}) {
    Quadrant out = transform_rows(fill, {used.rows(), used.ny}, period.ny, kept.ny, signs.y, team);
    const auto next_axis = [&](Index length, Index whole, Index wanted, double sign) {
        out.shape = {out.shape.cells() / length, length};
        out = transform_rows(rows_of(out, out.shape), out.shape, whole, wanted, sign, team);
    };
    next_axis(used.nx, period.nx, kept.nx, signs.x);
    if (used.volume) {
        next_axis(used.nz, period.nz, kept.nz, signs.z);
    }
    out.shape = kept;
    return out;
}

Shape quadrant_of(Shape period) {
    return period.mapped([](Index n) { return (n / 2) + 1; });
}

// Fills a row of a volume with f(distance from its first cell).
template <class Radial> void fill_radial(const Radial& f, Shape shape, Index row, Complex* values) {
    const Index z = row / shape.nx;
    const Index x = row % shape.nx;
    for (Index y = 0; y < shape.ny; ++y) {
        values[y] = f(std::sqrt(static_cast<double>((x * x) + (y * y) + (z * z))));
    }
}

Quadrant weights_of_small_cube(Complex kh, Index side, const Team& team) {
    const double radius = (std::sqrt(3.0) * static_cast<double>(side)) + 2;
    const Index length = fast_fft_length(side + static_cast<Index>(radius) + 3);
    const Shape period{length, length, length, true};
    const Shape size = quadrant_of(period);
    const TruncatedBallSymbol symbol(kh, radius);
    const auto at = [&](double bins) {
        return symbol(2 * pi * bins / static_cast<double>(length));
    };
    const auto fill = [&](Index row, Complex* values) { fill_radial(at, size, row, values); };
    return transform_even(fill, size, period, {side, side, side, true}, team);
}

// Vainikko's weights would need a period of three times the box along each axis. They differ from
// samples of k^2 Phi by a ripple at the grid's highest frequency, which lower ones see only near
// the singularity. So that difference is taken on a small cube, and faded out smoothly.
Quadrant weights_of_volume(Complex kh, Shape shape, const Team& team) {
    constexpr Index side = 14;
    const Quadrant near = weights_of_small_cube(kh, side, team);
    const auto share = [](Index i) {
        return i == 0 ? 1 : std::erfc((static_cast<double>(i) - 7.5) / 2.2) / 2;
    };
    const auto sample = [kh](double r) { return r > 0 ? kh * kh * green_in_space(kh, r) : 0; };
    Quadrant weights{shape, Buffer<Complex>(shape.cells())};
    team.for_ranges(shape.rows(), shape.nx, [&](Index begin, Index end) {
        for (Index row = begin; row < end; ++row) {
            Complex* values = &weights.values[row * shape.ny];
            fill_radial(sample, shape, row, values);
            const Box place = Box{0, 0, shape}.row(row);
            for (Index y = 0; y < std::min(side, shape.ny) && std::max(place.x0, place.z0) < side;
                 ++y) {
                const Complex ripple = near.values[place.start(near.shape) + y] - values[y];
                values[y] += share(place.x0) * share(y) * share(place.z0) * ripple;
            }
        }
    });
    return weights;
}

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
    return transform_even(rows_of(spectrum, size), size, period, shape, team);
}

} // namespace

Quadrant potential_weights(Complex kh, Shape shape, const Team& team) {
    if (shape.volume) {
        return weights_of_volume(kh, shape, team);
    }
    if (shape.nx >= shape.ny) {
        return weights_of_upright_box(kh, shape, team);
    }
    const Quadrant turned = weights_of_upright_box(kh, {shape.ny, shape.nx}, team);
    Quadrant weights{shape, Buffer<Complex>(shape.cells())};
    transpose(shape.ny, shape.nx, turned.values.data(), weights.values.data());
    return weights;
}

Shape circulant_period(Shape box, Index components) {
    return box.mapped(
        [&](Index n) { return fast_fft_length((2 * n) - (components == 1 ? 2 : 1)); });
}

Tensor circulant_symbol(const Tensor& weights, Shape box, const Team& team) {
    const Shape period = circulant_period(box, weights.count());
    Tensor symbol{weights.components, {}};
    weights.for_each_entry([&](Index entry, Index a, Index b) {
        const auto sign = [&](Axis axis) { return weights.is_odd(a, b, axis) ? -1.0 : 1.0; };
        symbol.entries.push_back(transform_even(rows_of(weights.entries[entry], box), box, period,
                                                quadrant_of(period), team,
                                                {sign(Axis::x), sign(Axis::y), sign(Axis::z)}));
    });
    return symbol;
}

} // namespace kalscat
