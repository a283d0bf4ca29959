"""The base of antennas, set-ups and measurements, which are all immutable."""

import dataclasses
from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass(frozen=True, eq=False)
class Value:
    """Compares by content, and is rebuilt by its constructor so that copies stay read-only."""

    def _arguments(self) -> tuple[Any, ...]:
        return tuple(getattr(self, f.name) for f in dataclasses.fields(self) if f.compare)

    def _key(self) -> tuple[Any, ...]:
        return tuple(
            (part.shape, part.tobytes()) if isinstance(part, np.ndarray) else part
            for part in self._arguments()
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), self._arguments()

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())
