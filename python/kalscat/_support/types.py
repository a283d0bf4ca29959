"""Names for the types that recur."""

import os
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
RealArray: TypeAlias = NDArray[np.float64]
ComplexArray: TypeAlias = NDArray[np.complex128]
PathLike: TypeAlias = str | os.PathLike[str]
Tree: TypeAlias = dict[str, Any]
"""What goes into a file: numbers, text, arrays and more trees. None is left out."""
