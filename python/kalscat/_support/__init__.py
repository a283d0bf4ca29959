"""Types, checks of arguments, errors and small helpers that know nothing of scattering."""

from .blur import blurred
from .errors import ClusterError, ConvergenceError, FitWarning, TooLargeError, warn
from .interpolation import interpolation, refined
from .lazy import cached_property
from .masks import depth_in
from .norms import norm, relative
from .trees import built_from, numbered
from .types import Array, ComplexArray, PathLike, RealArray, Tree
from .units import METRES, WORD, axis_scale, plain, words
