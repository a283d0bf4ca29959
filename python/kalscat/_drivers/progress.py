"""The progress bar of a driver."""

import contextlib
from collections.abc import Callable, Iterator

from .._multistart.record import SearchRecord
from .._physics.progress import is_shown
from .._solvers.state import State

Show = Callable[
    [State, SearchRecord | None, float], object
]  # with the share of a sweep that is done


@contextlib.contextmanager
def progress_bar(progress: bool | None, method: str, stages: int) -> Iterator[Show]:
    if not is_shown(progress):
        yield lambda *_: None
        return
    from tqdm import tqdm

    with tqdm(desc=method, total=stages, unit="wavenumber") as bar:

        def show(state: State, search: SearchRecord | None, swept: float) -> None:
            bar.n = state.stage
            bar.set_postfix(
                _figures(state, search) | ({"sweep": f"{swept:.0%}"} if swept < 1 else {})
            )

        yield show
        bar.update(stages - bar.n)


def _figures(state: State, search: SearchRecord | None) -> dict[str, object]:
    if search and search.candidates and search.left is None:
        return {"other starts": search.tried, "misfit": search.candidates[0].error}
    misfit = state.history[-1].misfit if state.history else 1
    return {"iteration": len(state.history), "misfit": misfit}
