// Camera images of a medium that reflects nothing, by the split-step method. It follows the
// wave's envelope, so its steps may be longer than half a wavelength.
#pragma once

#include "support/blas.hpp"

#include <vector>

namespace kalscat {

// Lengths are in cells, from the grid's centre. Points are (across, along) the incident wave.
struct View {
    double direction; // of the incident wave, as an angle from the x axis
    Point axis;       // of the camera
    Point first_pixel;
    Point pitch;     // from one pixel to the next
    double aperture; // the sine of the widest angle from the axis that the camera takes in
};

// images[view, pixel] = the scattered field over the incident one. `step` is the spacing of the
// lattice that each view marches on.
void march(blas::Matrix<const Complex> q, double kh, double step, const std::vector<View>& views,
           blas::Matrix<Complex> images, const Team& team);

} // namespace kalscat
