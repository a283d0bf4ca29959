"""What the data cannot show, however well they are fitted."""

import numpy as np

from ..._posterior.hidden import hidden_shares
from ..._solvers.run import Run
from ..screening.coverage import WELL_COVERED, Coverage
from . import linear_tests, signs
from .residual import POOR, Residual

_UNDETERMINED = 0.4  # If test media lose more, the image may be wrong.
_ENOUGH_TO_TELL = 60  # Fewer values cannot be told from noise even where they are none.


def hidden(run: Run) -> dict[str, str]:
    if signs.darkness(run) < signs.DARK:  # The waves reach everywhere.
        return {}
    share = np.mean(hidden_shares(linear_tests.linearised(run))[0] > 0.5)
    sentence = (
        f"the waves die out before they reach {max(share, 0.01):.0%} of the grid, so the image "
        "says nothing there: add lower frequencies, or lower the noise of the weak pairs"
    )
    return {"undetermined": sentence} if share else {}


def empty(run: Run, residual: Residual) -> dict[str, str]:
    if not run.fit.data_size:
        return {"empty": "all values are zero: check that the object was in place"}
    noisy = residual.misfit > POOR and residual.noise > residual.misfit / 4
    if not noisy or run.plan.constraints.q0.any() or run.fit.count < _ENOUGH_TO_TELL:
        return {}
    share, by_chance = linear_tests.strong_mode_share(run.fit, run.state.q, run.plan.constraints)
    sentence = (
        "the data cannot be told from noise, as media fit random signs as well: "
        "check that the object was in place and within the grid"
    )
    return {} if share > by_chance else {"empty": sentence}


def unseen(run: Run, coverage: Coverage) -> tuple[float, dict[str, str]]:
    """Also returns the share that a test medium loses."""
    share = linear_tests.unseen_share(run) if coverage.sampling < WELL_COVERED else 0
    fault, remedy = "the antennas are too few", "more antennas or a smaller grid"
    if coverage.aperture < WELL_COVERED:
        fault, remedy = "the aperture is too narrow", "antennas on other sides or lower wavenumbers"
    if not run.fit.datasets[0].instrument.has_channels:
        fault, remedy = "the views are too few or too alike", "more tilts or angles"
    known = run.plan.constraints
    remedy += ", or bounds" * (not known.bounded) + ", or a support" * bool(known.support.all())
    sentence = f"{fault} to fix the image, as a test medium loses {share:.0%} of itself: use "
    return share, {"undetermined": sentence + remedy} if share > _UNDETERMINED else {}
