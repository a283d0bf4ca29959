"""The Austria profile at one frequency: a run that restarts, against one that gives up."""

import pytest

import kalscat as ks
from cases import austria, austria_data, error

GRID = ks.Grid.square(2, 64)


@pytest.mark.filterwarnings("ignore::kalscat.FitWarning")
@pytest.mark.parametrize("searching", [False, True])
@pytest.mark.parametrize("permittivity", [2, 2.5, 3, 4.5])
def test_austria(timed, monkeypatch, permittivity, searching):
    medium = austria(permittivity - 1)
    data = austria_data(medium)
    if not searching:
        monkeypatch.setattr("kalscat._multistart.restart.Multistart.is_possible", lambda _: False)
    q = timed(
        f"Austria, {permittivity}",
        "with a search" if searching else "without",
        lambda: ks.flm(data, GRID, real=True, bounds=(0, None)).q,
        baseline=not searching,
    )
    timed.notes["error"] = error(q, GRID.sample(medium))
    assert not searching or timed.notes["error"] < 0.3
