// Camera images of a volume that reflects nothing, by the split-step method. Each view marches
// along its camera's axis, so that its lattice keeps the volume's own axis of rotation.
#pragma once

#include "support/threads.hpp"

#include <vector>

namespace kalscat {

// Lengths are in the cells that the volume has across its axis of rotation.
struct MarchedVolume {
    const Complex* q; // [ix, iy, level]
    Index nx;
    Index ny;
    Index levels; // along the axis of rotation, `step` apart
    double kh;
    double step; // of the lattice that each view marches on
};

struct VolumeView {
    double angle;       // of the camera's columns, from the x axis
    double tilt_column; // the light's direction cosines
    double tilt_row;
    double column; // the camera's centre, from the volume's
    double row;
    double depth;
};

struct Sensor {
    Index rows;
    Index columns;
    double pitch;
    double aperture; // the sine of the widest angle from the axis that it takes in
};

// images[view, row, column] = the scattered field over the incident one.
void march(const MarchedVolume& volume, const std::vector<VolumeView>& views, Sensor sensor,
           Complex* images, const Team& team);

} // namespace kalscat
