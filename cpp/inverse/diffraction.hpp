// The derivative of a sinogram's logarithm in an empty medium: the Fourier diffraction theorem.
//
// The axis of rotation is the medium's last one, and the images' rows are stacked along it. So each
// frequency along that axis, a level, is a problem in the plane: sum the medium to one layer,
// sample the layer's spectrum on each view's arc, and transform those samples to a row of pixels.
// A medium in the plane has one level. All is in single precision.
#pragma once

#include "inverse/jacobian.hpp"
#include "support/lane_fft.hpp"

#include <cstdint>

namespace kalscat {

inline constexpr Index window_width = 4;

// One plane wave of one image, as a weighted sum of the bins of its layer's padded spectrum.
struct SpectrumSample {
    std::array<std::array<float, window_width>, 2> windows; // along x and y
    ComplexF factor;
    std::array<std::int32_t, 2> first_bins; // signed
    std::int32_t view;
    std::int32_t column_bin; // from zero to the period
};

struct DiffractionPlan {
    Shape layer;
    Index depth;                              // cells along the axis
    Shape padded;                             // the period of a layer's transform
    std::array<std::vector<float>, 2> tapers; // undo the windows
    Index views;
    Shape image;  // rows and columns
    Shape period; // of the images' transform
    // [2 |level| + (0 or 1), cell along the axis]: the cosine and the sine of the level's phase.
    std::vector<float> axis_waves;
    std::vector<SpectrumSample> samples; // by level, in the order 0, 1, -1, 2, -2, ...
    std::vector<Index> first_samples;    // of each level, and the end of the last
    Box bins;     // of the spectrum that samples reach. Its corner may be negative.
    double scale; // of all factors
};

// Pixels are multiplied by `weights`, which is copied. With `phase_only` their real part is
// dropped.
std::shared_ptr<Jacobian> diffraction_jacobian(std::shared_ptr<const DiffractionPlan> plan,
                                               const double* weights, bool phase_only);

} // namespace kalscat
