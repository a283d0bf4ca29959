// A plane's symbol in the order in which transforms on SIMD lanes meet it, and its pass along y.
#pragma once

#include "forward/weights.hpp"
#include "support/lane_fft.hpp"

namespace kalscat {

struct LaneCirculant {
    LaneCirculant(const Tensor& eigenvalues, Shape box, Index width);

    // Spectra are [component, group of x positions, iy, real or imaginary, lane].
    [[nodiscard]] Index groups() const { return ceil_div(along_x.length, lanes); }
    // The extra entry keeps groups off powers of two, where they would share cache sets.
    [[nodiscard]] Index group_stride() const { return round_up(shape.ny, lanes) + 1; }
    [[nodiscard]] Index floats_in_component() const {
        return 2 * lanes * groups() * group_stride();
    }

    // Takes some groups along y, through the symbol, and back.
    void convolve(float* spectra, Index begin, Index end) const;

    Shape shape;
    Index lanes;
    Components components;
    LanePlan along_x;
    LanePlan along_y;
    // [group of x positions, y frequency up to half the period, entry, real or imaginary, lane]
    Buffer<float> symbol;
};

} // namespace kalscat
