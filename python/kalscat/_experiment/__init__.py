"""What was measured and how: grids, antennas, cameras, measurements and materials."""

from .antennas import PLANE_WAVE, UNIT_LENGTH, FarField, PlaneWaves, PointReceivers, PointSources
from .camera import Camera
from .grid import Grid
from .measurement import (
    KINDS,
    Data,
    Measurement,
    PhaseMeasurement,
    are_sinograms,
    as_measurements,
    by_wavenumber,
    length_unit,
)
from .setup import Setup
