"""The wave equations, as far as set-ups and antennas need to know them."""

from typing import NamedTuple


class Equation(NamedTuple):
    """The core solves each for a field that has a scalar, a vector, or both in that order."""

    dimensions: tuple[int, ...]
    has_scalar: bool
    has_vector: bool

    def components(self, dimensions: int) -> int:
        return self.has_scalar + self.has_vector * dimensions


EQUATIONS = {
    "helmholtz": Equation((2, 3), True, False),
    "acoustic": Equation((2, 3), True, True),  # the pressure u, and grad u / (k ρ)
    "te": Equation((2,), False, True),  # grad H / (k (1 + q)), which is E turned by a right angle
    "maxwell": Equation((3,), False, True),
}
IN_PLANE = {"TM": "helmholtz", "TE": "te"}  # by the polarisation of microwaves


def checked_equation(name: object) -> str:
    if not isinstance(name, str) or name not in EQUATIONS:
        known = ", ".join(map(repr, EQUATIONS))
        raise ValueError(f"equation must be one of {known}, not {name!r}")
    return str(name)
