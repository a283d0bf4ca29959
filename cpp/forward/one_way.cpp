#include "forward/one_way.hpp"

#include "forward/aperture.hpp"
#include "support/buffer.hpp"
#include "support/fft.hpp"
#include "support/vectors.hpp"

#include <cmath>

namespace kalscat {
namespace {

// The lattice is periodic, and this much wider than medium and camera, so that little wraps round.
constexpr double widening = 1.25;
// The cosine of the steepest wave that is kept. The obliquity factor grows without bound beyond.
constexpr double steepest = 0.25;

// The logarithm of what the wave gains in one step, i k step (n - 1), with a rim of empty cells.
class Screens {
  public:
    Screens(blas::Matrix<const Complex> q, double phase_per_index)
        : shape_{q.rows + 2, q.columns + 2}, gains_(shape_.cells(), 0.0) {
        for (Index i = 0; i < q.rows; ++i) {
            for (Index j = 0; j < q.columns; ++j) {
                if (q.row(i)[j] == 0.0) {
                    continue;
                }
                const Complex excess = std::sqrt(1.0 + q.row(i)[j]) - 1.0;
                gains_[((i + 1) * shape_.ny) + j + 1] = Complex(0, phase_per_index) * excess;
                radius_ = std::max(
                    radius_, std::hypot(offset(i + 1, shape_.nx), offset(j + 1, shape_.ny)) + 1.5);
            }
        }
    }

    // Of the circle round the grid's centre that holds the medium.
    [[nodiscard]] double radius() const { return radius_; }

    // Multiplies `count` values on the line start + i pitch by their gains.
    void apply(Point start, Point pitch, Index count, Complex* values) const {
        const double x0 = start.x - offset(0, shape_.nx);
        const double y0 = start.y - offset(0, shape_.ny);
        for (Index i = 0; i < count; ++i) {
            const double x = x0 + (static_cast<double>(i) * pitch.x);
            const double y = y0 + (static_cast<double>(i) * pitch.y);
            if (x > 0 && y > 0 && x < static_cast<double>(shape_.nx - 1) &&
                y < static_cast<double>(shape_.ny - 1)) {
                values[i] *= exponential(interpolated(x, y));
            }
        }
    }

  private:
    static double offset(Index i, Index n) { return static_cast<double>((2 * i) + 1 - n) / 2; }

    static Complex exponential(Complex z) {
        if (std::norm(z) > 0.04) {
            return std::exp(z);
        }
        // The series is within 3e-6 here, and several times as fast.
        return 1.0 + (z * (1.0 + (z * (0.5 + (z * ((1.0 / 6) + (z * (1.0 / 24))))))));
    }

    [[nodiscard]] Complex interpolated(double x, double y) const {
        const auto i = static_cast<Index>(x);
        const auto j = static_cast<Index>(y);
        const double s = x - static_cast<double>(i);
        const double t = y - static_cast<double>(j);
        const Complex* low = &gains_[(i * shape_.ny) + j];
        const Complex* high = low + shape_.ny;
        return ((1 - s) * (low[0] + (t * (low[1] - low[0])))) +
               (s * (high[0] + (t * (high[1] - high[0]))));
    }

    Shape shape_;
    Buffer<Complex> gains_;
    double radius_ = 0;
};

class Marcher {
  public:
    Marcher(const Screens& screens, double kh, double step, double reach)
        : screens_(&screens), kh_(kh), step_(step),
          transform_(fast_fft_length(static_cast<Index>(2 * widening * reach / step) + 8)),
          slices_(static_cast<Index>(2 * screens.radius() / step) + 1),
          propagator_(transform_.length()) {
        for (Index m = 0; m < transform_.length(); ++m) {
            const Complex along = std::sqrt(Complex((kh * kh) - (across(m) * across(m))));
            propagator_[m] = std::exp(Complex(0, step) * (along - kh)) / length();
        }
    }

    // For up to RowTransform::rows views.
    void images(const View* views, blas::Matrix<Complex> out, const Team& team) const {
        const Index stride = transform_.stride();
        Buffer<Complex> envelopes(RowTransform::rows * stride, 1.0);
        Buffer<Complex> spectra(envelopes.size());
        for (Index slice = 0; slice < slices_; ++slice) {
            team.check();
            for (Index n = 0; n < out.rows; ++n) {
                cross_screen(views[n].direction, slice, &envelopes[n * stride]);
            }
            transform_.forward(envelopes.data(), spectra.data());
            for (Index n = 0; n < RowTransform::rows; ++n) {
                product(transform_.length(), propagator_.data(), &spectra[n * stride],
                        &spectra[n * stride]);
            }
            transform_.backward(spectra.data(), envelopes.data());
        }
        for (Index n = 0; n < out.rows; ++n) {
            spectra[n * stride] -= 1.0; // the incident wave
            focus(views[n], &spectra[n * stride], out.row(n), out.columns);
        }
    }

  private:
    [[nodiscard]] double length() const { return static_cast<double>(transform_.length()); }
    [[nodiscard]] double first_place() const { return -step_ * length() / 2; }
    [[nodiscard]] double depth(Index slice) const {
        return step_ * static_cast<double>((2 * slice) + 1 - slices_) / 2;
    }
    // The wavenumber across the incident wave.
    [[nodiscard]] double across(Index m) const {
        const Index signed_m = 2 * m < transform_.length() ? m : m - transform_.length();
        return 2 * pi * static_cast<double>(signed_m) / (length() * step_);
    }

    void cross_screen(double direction, Index slice, Complex* envelope) const {
        const Point ahead{std::cos(direction), std::sin(direction)};
        const Point right{ahead.y, -ahead.x};
        const Point start{(depth(slice) * ahead.x) + (first_place() * right.x),
                          (depth(slice) * ahead.y) + (first_place() * right.y)};
        screens_->apply(start, {step_ * right.x, step_ * right.y}, transform_.length(), envelope);
    }

    // Sums the plane waves that leave the last slice and head for the camera.
    void focus(const View& view, const Complex* spectrum, Complex* image, Index pixels) const {
        std::fill_n(image, pixels, Complex{});
        for (Index m = 0; m < transform_.length(); ++m) {
            const double sideways = across(m);
            const double along = std::sqrt(std::max(0.0, (kh_ * kh_) - (sideways * sideways)));
            const double onward = (sideways * view.axis.x) + (along * view.axis.y);
            if (along < steepest * kh_ || onward <= 0) {
                continue;
            }
            const double passed = share_within(
                view.aperture * kh_, std::abs((sideways * view.axis.y) - (along * view.axis.x)),
                across(1) * onward / along);
            const double phase = (sideways * (view.first_pixel.x - first_place())) +
                                 ((along - kh_) * (view.first_pixel.y - depth(slices_)));
            const Complex turn =
                std::polar(1.0, (sideways * view.pitch.x) + ((along - kh_) * view.pitch.y));
            // A screen sends as much sideways as ahead, where the wave equation sends 1 / cosine.
            Complex wave = spectrum[m] * std::polar(passed * kh_ / along, phase);
            for (Index j = 0; j < pixels; ++j) {
                image[j] += wave;
                wave *= turn;
            }
        }
    }

    const Screens* screens_;
    double kh_;
    double step_;
    RowTransform transform_;
    Index slices_;
    Buffer<Complex> propagator_;
};

} // namespace

void march(blas::Matrix<const Complex> q, double kh, double step, const std::vector<View>& views,
           blas::Matrix<Complex> images, const Team& team) {
    const Screens screens(q, kh * step);
    double reach = std::hypot(q.rows, q.columns) / 2;
    for (const View& view : views) {
        const double last =
            view.first_pixel.x + (static_cast<double>(images.columns) * view.pitch.x);
        // A distant camera sees waves that have spread far.
        reach = std::max(
            {reach, std::abs(view.first_pixel.x), std::abs(last), std::abs(view.first_pixel.y)});
    }
    const Marcher marcher(screens, kh, step, reach);
    team.for_ranges(images.rows, RowTransform::rows, [&](Index begin, Index end) {
        marcher.images(views.data() + begin, images.row_range(begin, end), team.alone());
    });
}

} // namespace kalscat
