"""The scale of a medium whose data have an unknown factor.

The factor takes up a change of that scale, but for what multiple scattering adds. So damped steps
leave the scale where it began. Here it is fitted to what no other change of the medium explains.
"""

import math
from typing import NamedTuple

import numpy as np

from .._support import ComplexArray
from .lanczos import Effort
from .linear_problem import LinearProblem
from .reweighting import error_variance

_MODEL_ERROR = 0.01  # of the data
_TOLERANCE = 0.003  # What shows the scale is a small part of its echo.


class Rescaling(NamedTuple):
    change: complex  # of the scale, as a share of it
    error: float  # the standard one of that
    q: ComplexArray
    mimics: list[ComplexArray]  # changes of q that do most of what the share 1, and i, would do

    def applied(self, change: complex) -> ComplexArray:
        """The medium at another scale, which fits about as well."""
        parts = zip((change.real, change.imag), self.mimics, strict=False)
        return np.asarray((1 + change) * (self.q - sum(share * mimic for share, mimic in parts)))


def rescaling(problem: LinearProblem, alpha: float) -> Rescaling:
    """For a medium at which steps of that weight have settled."""
    ways, q = [1, 1j][: 2 - problem.constraints.real], problem.q
    echoes = (problem.jacobian.jvp(way * q) for way in ways)
    found = [problem.solve_for(echo, lambda _: alpha, Effort(_TOLERANCE)) for echo in echoes]
    duals = [solution.dual for solution in found if solution]
    left = alpha * np.array(duals).reshape(len(duals), len(problem.data))
    gram = (left.conj() @ left.T).real
    if len(duals) < len(ways) or not (least := np.linalg.eigvalsh(gram)[0]) > 0:
        return Rescaling(0, math.inf, q, [])
    change = np.dot(np.linalg.solve(gram, (left.conj() @ problem.data).real), ways)
    # Few data can be fitted far below the error of any model.
    floor = (_MODEL_ERROR * problem.fit.data_size) ** 2 / problem.fit.count
    error = math.sqrt(max(floor, error_variance(problem)) / least)
    return Rescaling(complex(change), error, q, [problem.change_for(dual) for dual in duals])
