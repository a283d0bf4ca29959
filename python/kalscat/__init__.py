from ._errors import *
from ._experiment import FarField, Measurement, PlaneWaves, PointReceivers, PointSources, Setup
from ._forward.model import Linearization, Model, simulate
from ._grid import Grid

__version__ = "0.1.0"
