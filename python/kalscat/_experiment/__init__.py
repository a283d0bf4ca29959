"""What was measured and how: grids, antennas, cameras, measurements and materials."""

from .antennas import UNIT_LENGTH, FarField, PlaneWaves, PointReceivers, PointSources
from .camera import Camera
from .emitters import PLANE_WAVE, Emitters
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
from .superposition import Superposition
