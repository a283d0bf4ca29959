"""What a search has found so far. Checkpoints store it."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

from .._support import ComplexArray, Tree, norm, numbered

_KEPT = 4
_SAME_MINIMUM, _OTHER_OBJECT = 0.3, 0.45  # distances, over the medium
_GAIN, _CLEAR_LEAD = 0.95, 1.1  # ratios of ranks
_TIE = 1.02  # a ratio of errors, that the search's coarse cells cannot decide
# A medium that adds 2π more can fit almost as well, so the fainter one gets the benefit.
_THRIFT = 0.1


class Candidate(NamedTuple):
    q: ComplexArray  # the contrast, on the user's grid
    error: float

    @property
    def rank(self) -> float:
        return self.error * math.pow(norm(self.q), _THRIFT) if self.q.any() else math.inf

    def is_like(self, q: ComplexArray) -> bool:
        return norm(self.q - q) < _SAME_MINIMUM * norm(q)

    def is_near(self, q: ComplexArray) -> bool:
        return norm(self.q - q) < _OTHER_OBJECT * norm(self.q)


@dataclass
class SearchRecord:
    stage: int  # of the run, whose data are searched
    tried: int = 0
    gained_at: int = 0  # the starts that had been tried at the last clear gain
    least_rough: float = math.inf  # the least error before tightening
    candidates: list[Candidate] = field(default_factory=list)  # one for each minimum, best first
    restarted: bool = False
    left: Candidate | None = None  # the run's unknown and misfit before a restart, even one undone

    def add(self, new: Candidate) -> None:
        if not self.candidates or new.rank < _GAIN * self.candidates[0].rank:
            self.gained_at = self.tried
        if all(new.rank < old.rank for old in self.candidates if old.is_like(new.q)):
            others = [old for old in self.candidates if not old.is_like(new.q)]
            self.candidates = sorted([new, *others], key=lambda one: one.rank)[:_KEPT]

    @property
    def is_contested(self) -> bool:
        """Whether quite another medium ranks nearly as high as the best, or fits as well."""
        best, *others = self.candidates
        rivals = [one for one in others if not best.is_near(one.q)]
        return any(
            one.rank < _CLEAR_LEAD * best.rank or one.error < _TIE * best.error for one in rivals
        )

    def state(self) -> Tree:
        listed = {str(i): one._asdict() for i, one in enumerate(self.candidates)}
        return vars(self) | {"candidates": listed, "left": self.left and self.left._asdict()}

    @classmethod
    def restored(cls, tree: Tree) -> "SearchRecord":
        candidates = [Candidate(c["q"], c["error"]) for c in numbered(tree.get("candidates", {}))]
        counts = tree["stage"], tree["tried"], tree["gained_at"], tree["least_rough"]
        left = Candidate(tree["left"]["q"], tree["left"]["error"]) if "left" in tree else None
        return cls(*counts, candidates, bool(tree["restarted"]), left)
