#include "forward/one_way_volume.hpp"

#include "forward/aperture.hpp"
#include "support/blas.hpp"
#include "support/buffer.hpp"
#include "support/fft.hpp"
#include "support/lane_dispatch.hpp"
#include "support/lane_fft.hpp"

#include <cmath>
#include <numeric>

namespace kalscat {
namespace {

// The lattice is periodic, and this much wider than shadow and camera, so that little wraps round.
constexpr double widening = 1.2;
// The cosine of the steepest wave that is kept. The obliquity factor grows without bound beyond.
constexpr double steepest = 0.25;
constexpr double largest_gain = 0.2; // Up to here the series of exp is within 3e-6.

double centred(Index i, Index n) { return static_cast<double>((2 * i) + 1 - n) / 2; }

// Where number i of an array goes that is kept as Lanes `stride` apart, at `place` among them.
Index lane_index(Index i, Index stride, Index place, Index lanes) {
    return (2 * lanes * ((i / lanes * stride) + place)) + (i % lanes);
}

// The logarithm of what the wave gains in one step, i k step (n - 1), with a rim of empty cells.
struct Screens {
    Screens(const MarchedVolume& volume, Index width, const Team& team)
        : lanes(width), nx(volume.nx + 2), ny(volume.ny + 2),
          groups(ceil_div(volume.levels, lanes)), gains(2 * lanes * groups * nx * ny, 0.0F) {
        std::vector<double> radii(volume.nx);
        std::vector<double> peaks(volume.nx);
        team.for_each(volume.nx, [&](Index i) {
            for (Index j = 0; j < volume.ny; ++j) {
                const double peak = fill_column(volume, i, j);
                const double reach = std::hypot(centred(i, volume.nx), centred(j, volume.ny)) + 1.5;
                radii[i] = std::max(radii[i], peak > 0 ? reach : 0);
                peaks[i] = std::max(peaks[i], peak);
            }
        });
        radius = *std::max_element(radii.begin(), radii.end());
        const double peak = *std::max_element(peaks.begin(), peaks.end());
        squarings =
            static_cast<int>(std::ceil(std::log2(std::clamp(peak / largest_gain, 1.0, 1e9))));
    }

    // Returns the largest gain.
    double fill_column(const MarchedVolume& volume, Index i, Index j) {
        const Complex* q = volume.q + (((i * volume.ny) + j) * volume.levels);
        double peak = 0;
        for (Index z = 0; z < volume.levels; ++z) {
            if (std::norm(q[z]) > 1e-30) { // Denormal numbers would slow every step down.
                const bool plain = q[z].imag() == 0 && q[z].real() > -1;
                const Complex index = plain ? std::sqrt(1 + q[z].real()) : std::sqrt(1.0 + q[z]);
                const Complex gain = Complex(0, volume.kh * volume.step) * (index - 1.0);
                const Index place = lane_index(z, nx * ny, ((i + 1) * ny) + j + 1, lanes);
                gains[place] = static_cast<float>(gain.real());
                gains[place + lanes] = static_cast<float>(gain.imag());
                peak = std::max(peak, std::norm(gain));
            }
        }
        return std::sqrt(peak);
    }

    Index lanes;
    Index nx;
    Index ny;
    Index groups;
    Buffer<float> gains; // Lanes [group of levels, ix, iy]
    double radius = 0;   // of the cylinder round the axis that holds the medium
    int squarings = 0;   // by which exp is built up from a gain that is small enough
};

// Column c of the lattice lies at (c - columns / 2) step, and its row r is the volume's level r.
struct Course {
    const Screens* screens;
    const LanePlan* columns;
    const LanePlan* rows;
    double angle;
    double step;
    double advance; // from slice to slice
    Index slices;
    const std::vector<Index>* kept; // the column positions whose waves can travel, in whole lanes
    // Both are Lanes [group of those, row position].
    const float* propagator;
    float* spectrum; // of the scattered envelope, one advance past the last slice
    const Team* team;
};

// It follows the scattered part alone, which keeps a faint medium's digits.
template <int Width> class Marcher {
  public:
    using L = Lanes<Width>;

    KALSCAT_INLINE explicit Marcher(const Course& course)
        : c_(course), columns_(c_.columns->length), rows_(c_.rows->length),
          kept_(static_cast<Index>(c_.kept->size())), spectrum_(reinterpret_cast<L*>(c_.spectrum)),
          line_(columns_), taps_(columns_) {}

    KALSCAT_INLINE void run() {
        std::fill_n(spectrum_, kept_ / Width * rows_, L{});
        for (Index slice = 0; slice < c_.slices; ++slice) {
            c_.team->check();
            // Rows that meet no medium stay transformed along the columns.
            const Index crossed = find_taps(centred(slice, c_.slices) * c_.advance);
            for (Index group = 0; group < c_.screens->groups && crossed > 0; ++group) {
                exchange<true>(group);
                transform_back(*c_.columns, line_.data(), columns_);
                cross_screen(group, crossed);
                transform(*c_.columns, line_.data(), columns_);
                exchange<false>(group);
            }
            for (Index first = 0; first < kept_ / Width * rows_; first += rows_) {
                propagate(first, slice + 1 == c_.slices);
            }
        }
    }

  private:
    struct Tap { // of a bilinear interpolation
        Index column;
        Index cell;
        float s;
        float t;
    };

    KALSCAT_INLINE Index find_taps(double depth) {
        const Screens& screens = *c_.screens;
        const double cosine = std::cos(c_.angle);
        const double sine = std::sin(c_.angle);
        Index count = 0;
        for (Index c = 0; c < columns_; ++c) {
            const double across = c_.step * static_cast<double>((2 * c) - columns_) / 2;
            const double x = (across * cosine) - (depth * sine) - centred(0, screens.nx);
            const double y = (across * sine) + (depth * cosine) - centred(0, screens.ny);
            const auto i = static_cast<Index>(x);
            const auto j = static_cast<Index>(y);
            if (x > 0 && y > 0 && i < screens.nx - 1 && j < screens.ny - 1) {
                taps_[count++] = {c, (i * screens.ny) + j,
                                  static_cast<float>(x - static_cast<double>(i)),
                                  static_cast<float>(y - static_cast<double>(j))};
            }
        }
        return count;
    }

    // Between the spectrum and a line, which has one group's rows in its lanes.
    template <bool ToLine> KALSCAT_INLINE void exchange(Index group) {
        const float scale = ToLine ? 1 / static_cast<float>(columns_) : 1;
        if (ToLine) {
            std::fill_n(line_.data(), columns_, L{});
        }
        for (Index first = 0; first < kept_; first += Width) {
            // NOLINTNEXTLINE(misc-const-correctness): it is written to unless ToLine is set.
            L* rows = spectrum_ + (first / Width * rows_) + (group * Width);
            const Index* positions = &(*c_.kept)[first];
            for (const auto part : {&L::re, &L::im}) {
                std::array<L, Width> tile;
#pragma GCC unroll 16
                for (int n = 0; n < Width; ++n) {
                    tile[n].re = (ToLine ? rows[n] : line_[positions[n]]).*part;
                }
                transpose_real_parts<Width>(tile);
#pragma GCC unroll 16
                for (int n = 0; n < Width; ++n) {
                    (ToLine ? line_[positions[n]] : rows[n]).*part = tile[n].re * scale;
                }
            }
        }
    }

    KALSCAT_INLINE void cross_screen(Index group, Index count) {
        const Screens& screens = *c_.screens;
        const L* gains =
            reinterpret_cast<const L*>(screens.gains.data()) + (group * screens.nx * screens.ny);
        const float scale = std::ldexp(1.0F, -screens.squarings);
        for (Index n = 0; n < count; ++n) {
            const auto [column, cell, s, t] = taps_[n];
            const L* low = gains + cell;
            const L* high = low + screens.ny;
            if (group + 1 < screens.groups) { // The screens are larger than a core's cache.
                for (const L* next : {low, high}) {
                    __builtin_prefetch(&next[screens.nx * screens.ny].re, 0, 2);
                    __builtin_prefetch(&next[screens.nx * screens.ny].im, 0, 2);
                    __builtin_prefetch(&next[(screens.nx * screens.ny) + 1].re, 0, 2);
                    __builtin_prefetch(&next[(screens.nx * screens.ny) + 1].im, 0, 2);
                }
            }
            const L z = ((low[0] + ((low[1] - low[0]) * t)) * ((1 - s) * scale)) +
                        ((high[0] + ((high[1] - high[0]) * t)) * (s * scale));
            L series = z * (1.0F / 24);
            for (const float coefficient : {1.0F / 6, 0.5F, 1.0F}) {
                series.re += coefficient;
                series = series * z; // It ends as exp(z) - 1.
            }
            for (int turn = 0; turn < screens.squarings; ++turn) {
                series = (series * series) + (series * 2.0F);
            }
            line_[column] = line_[column] + series + (series * line_[column]);
        }
    }

    KALSCAT_INLINE void propagate(Index first, bool last) {
        L* values = spectrum_ + first;
        const L* factors = reinterpret_cast<const L*>(c_.propagator) + first;
        transform(*c_.rows, values, rows_);
        for (Index r = 0; r < rows_; ++r) {
            values[r] = values[r] * factors[r];
        }
        if (!last) {
            transform_back(*c_.rows, values, rows_);
        }
    }

    Course c_;
    Index columns_;
    Index rows_;
    Index kept_;
    L* spectrum_;
    Buffer<L> line_;
    Buffer<Tap> taps_;
};

double light_ahead(const VolumeView& view) {
    return std::sqrt(1 - (view.tilt_column * view.tilt_column) - (view.tilt_row * view.tilt_row));
}

// One axis of the lattice, and its plane waves at the camera's pixels.
struct Axis {
    Axis(double reach, double step, Index count, double pitch)
        : plan(2 * fast_fft_length(static_cast<Index>(widening * reach / step) + 4)),
          wavenumbers(plan.length), storage(plan.length * count),
          pixels{storage.data(), plan.length, count} {
        for (Index i = 0; i < plan.length; ++i) {
            wavenumbers[i] = 2 * pi * static_cast<double>(plan.signed_frequency[i]) /
                             (static_cast<double>(plan.length) * step);
            for (Index j = 0; j < count; ++j) {
                pixels.row(i)[j] =
                    ComplexF(std::polar(1.0, wavenumbers[i] * pitch * centred(j, count)));
            }
        }
    }

    LanePlan plan;
    std::vector<double> wavenumbers; // by position
    Buffer<ComplexF> storage;
    blas::Matrix<ComplexF> pixels; // [position, pixel]
};

class Imager {
  public:
    Imager(const MarchedVolume& volume, const Screens& screens, Sensor sensor, Point reach)
        : volume_(volume), screens_(&screens), sensor_(sensor),
          columns_(reach.x, volume.step, sensor.columns, sensor.pitch),
          rows_(reach.y, volume.step, sensor.rows, sensor.pitch) {}

    // The waves that a view's light can scatter into, and what one advance does to each.
    struct Waves {
        std::vector<Index> kept;
        Buffer<float> propagator;
    };

    [[nodiscard]] Waves waves_for(const VolumeView& view) const {
        Waves waves{travelling(view), {}};
        waves.propagator =
            Buffer<float>(2 * static_cast<Index>(waves.kept.size()) * rows_.plan.length);
        const double advance = advance_of(view);
        for_each_wave(view, waves, [&](Index /*c*/, Index /*r*/, Index place, double squared) {
            const double ahead = std::sqrt(std::abs(squared));
            const double size_left = squared > 0 ? 1 : std::exp(-advance * ahead);
            const Complex factor = std::polar(
                size_left / static_cast<double>(rows_.plan.length),
                advance * ((squared > 0 ? ahead : 0) - (volume_.kh * light_ahead(view))));
            waves.propagator[place] = static_cast<float>(factor.real());
            waves.propagator[place + screens_->lanes] = static_cast<float>(factor.imag());
        });
        return waves;
    }

    void image(const VolumeView& view, const Waves& waves, Complex* out, const Team& team) const {
        const double advance = advance_of(view);
        const double depth = (std::abs(std::sin(view.angle)) * static_cast<double>(screens_->nx)) +
                             (std::abs(std::cos(view.angle)) * static_cast<double>(screens_->ny));
        Index slices = static_cast<Index>(2 * screens_->radius / advance) + 1;
        // Those that miss the box go in pairs, so that the others stay in their places.
        slices -= 2 * static_cast<Index>(std::max(0.0, screens_->radius - (depth / 2)) / advance);
        Buffer<float> spectrum(waves.propagator.size());
        run_on_lanes<Marcher>(screens_->lanes,
                              Course{screens_, &columns_.plan, &rows_.plan, view.angle,
                                     volume_.step, advance, slices, &waves.kept,
                                     waves.propagator.data(), spectrum.data(), &team});
        focus(view, waves, spectrum, view.depth - (centred(slices, slices) * advance), out);
    }

  private:
    // Each advance is one step along the light, so the screens are those of every view.
    [[nodiscard]] double advance_of(const VolumeView& view) const {
        return volume_.step * light_ahead(view);
    }

    // The column positions of waves that are not evanescent, and as many of the nearest others as
    // fill the widest lanes. The rest would die within a step or two.
    [[nodiscard]] std::vector<Index> travelling(const VolumeView& view) const {
        const auto sideways = [&](Index c) {
            return std::abs(columns_.wavenumbers[c] + (volume_.kh * view.tilt_column));
        };
        std::vector<Index> kept(columns_.plan.length);
        std::iota(kept.begin(), kept.end(), 0);
        std::sort(kept.begin(), kept.end(), [&](Index a, Index b) {
            return std::pair(sideways(a), a) < std::pair(sideways(b), b);
        });
        const auto travels = [&](Index c) { return sideways(c) <= volume_.kh; };
        kept.resize(
            round_up(std::max<Index>(1, std::count_if(kept.begin(), kept.end(), travels)), 16));
        std::sort(kept.begin(), kept.end());
        return kept;
    }

    // Calls visit(column position, row position, place in Lanes, squared wavenumber ahead).
    template <class Visit>
    void for_each_wave(const VolumeView& view, const Waves& waves, const Visit& visit) const {
        const double k = volume_.kh;
        for (Index n = 0; n < static_cast<Index>(waves.kept.size()); ++n) {
            const double x = columns_.wavenumbers[waves.kept[n]] + (k * view.tilt_column);
            const Index first = lane_index(n, rows_.plan.length, 0, screens_->lanes);
            for (Index r = 0; r < rows_.plan.length; ++r) {
                const double y = rows_.wavenumbers[r] + (k * view.tilt_row);
                visit(waves.kept[n], r, first + (2 * screens_->lanes * r),
                      (k * k) - (x * x) - (y * y));
            }
        }
    }

    // Sums the plane waves that leave the last slice, at the camera `distance` further on.
    void focus(const VolumeView& view, const Waves& marched, const Buffer<float>& spectrum,
               double distance, Complex* image) const {
        const Index width = columns_.plan.length;
        const Index height = rows_.plan.length;
        const double light = volume_.kh * light_ahead(view);
        const Point centre{view.column + (volume_.step * static_cast<double>(width) / 2),
                           view.row - (volume_.step * centred(0, volume_.levels))};
        const double bin = 2 * pi / (volume_.step * static_cast<double>(std::max(width, height)));
        Buffer<ComplexF> waves(height * width, ComplexF{});
        for_each_wave(view, marched, [&](Index c, Index r, Index place, double squared) {
            if (const double ahead = std::sqrt(std::max(0.0, squared));
                ahead > steepest * volume_.kh) {
                const double phase = (columns_.wavenumbers[c] * centre.x) +
                                     (rows_.wavenumbers[r] * centre.y) +
                                     ((ahead - light) * distance);
                const double across = std::sqrt(std::max(0.0, (volume_.kh * volume_.kh) - squared));
                const double passed = share_within(sensor_.aperture * volume_.kh, across, bin);
                // A screen sends as much sideways as ahead, where the wave equation sends 1 /
                // cosine.
                waves[(r * width) + c] =
                    ComplexF(spectrum[place], spectrum[place + screens_->lanes]) *
                    ComplexF(
                        std::polar(passed * light / (ahead * static_cast<double>(width)), phase));
            }
        });
        Buffer<ComplexF> storage((height + sensor_.rows) * sensor_.columns);
        const blas::Matrix<ComplexF> both{storage.data(), height + sensor_.rows, sensor_.columns};
        const auto by_row_wave = both.row_range(0, height);
        const auto pixels = both.row_range(height, both.rows);
        blas::multiply(plain(blas::Matrix<ComplexF>{waves.data(), height, width}),
                       plain(columns_.pixels), by_row_wave);
        blas::multiply(transposed(rows_.pixels), plain(by_row_wave), pixels);
        std::copy_n(pixels.data, sensor_.rows * sensor_.columns, image);
    }

    MarchedVolume volume_;
    const Screens* screens_;
    Sensor sensor_;
    Axis columns_;
    Axis rows_;
};

// Half the least period along columns and rows. It holds the medium, and keeps the shadows of its
// copies off both the medium and the camera.
Point reach_for(const MarchedVolume& volume, double radius, const std::vector<VolumeView>& views,
                Sensor sensor) {
    const double height = volume.step * static_cast<double>(volume.levels) / 2;
    Point reach;
    for (const VolumeView& view : views) {
        const auto along = [&](double half, double tilt, double offset, Index pixels) {
            const double slope = std::abs(tilt) / light_ahead(view);
            const double shadow = half + (slope * radius);
            const double camera = std::abs(offset) + (slope * std::abs(view.depth)) +
                                  (sensor.pitch * static_cast<double>(pixels) / 2);
            // A distant camera sees waves that have spread far.
            return std::max((shadow + std::max(shadow, camera)) / 2, std::abs(view.depth));
        };
        reach.x = std::max(reach.x, along(radius, view.tilt_column, view.column, sensor.columns));
        reach.y = std::max(reach.y, along(height, view.tilt_row, view.row, sensor.rows));
    }
    return reach;
}

} // namespace

void march(const MarchedVolume& volume, const std::vector<VolumeView>& views, Sensor sensor,
           Complex* images, const Team& team) {
    const Screens screens(volume, widest_lanes(), team);
    const Imager imager(volume, screens, sensor, reach_for(volume, screens.radius, views, sensor));
    if (views.empty()) {
        return;
    }
    const Imager::Waves first = imager.waves_for(views[0]);
    team.for_each(static_cast<Index>(views.size()), [&](Index n) {
        const VolumeView& view = views[n];
        Complex* image = images + (n * sensor.rows * sensor.columns);
        if (view.tilt_column == views[0].tilt_column && view.tilt_row == views[0].tilt_row) {
            imager.image(view, first, image, team.alone());
        } else {
            imager.image(view, imager.waves_for(view), image, team.alone());
        }
    });
}

} // namespace kalscat
