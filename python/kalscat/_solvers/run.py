"""The loop that all methods share: stages, their phases, and iterations."""

import contextlib
import time
from collections.abc import Callable, Iterator
from typing import NamedTuple

from .._covariance.kalman import Truncation
from .._experiment import Measurement
from .._likelihood.fit import Fit
from .._operators.discretisation import Discretisation
from .._priors.constraints import Constraints
from .._support import ComplexArray, ConvergenceError
from .state import SETTLED, Control, Iteration, State, Stop

_NEXT_STAGE_FOLLOWS = (*SETTLED, Stop.MAX_ITER, Stop.ALL_ITERATIONS)


class Stage(NamedTuple):
    measurements: list[Measurement]
    phases: list[Control]  # Each takes over when the one before has settled.


class Opening(NamedTuple):
    """A medium that may be a better start than q0."""

    propose: Callable[[], ComplexArray | None]
    source: str  # in the words of a result's message


class Plan(NamedTuple):
    stages: list[Stage]
    constraints: Constraints
    discretisation: Discretisation
    posterior_truncation: Truncation | None  # of a dense covariance, if the size allows one
    opening: Opening | None = None


class Run:
    def __init__(self, plan: Plan, resumed: tuple[State, Fit] | None = None) -> None:
        self.plan, self._clock = plan, time.perf_counter()
        if resumed:
            self.state, self.fit = resumed
            with self.ending_on_failure():
                self.fit.evaluate(self.state.q)
        else:
            self.state = State(plan.constraints.admissible(plan.constraints.q0))
            self.begin(plan.stages[0].measurements)
            if plan.opening and not self.state.stop:
                self._open(plan.opening)
        self._solves = self.fit.solves if resumed else 0

    def _open(self, opening: Opening) -> None:
        with contextlib.suppress(ConvergenceError):  # Then q0 will have to do.
            if (proposed := opening.propose()) is None:
                return
            q = self.plan.constraints.admissible(proposed)
            fit = Fit(self.plan.stages[0].measurements, self.plan.discretisation)
            fit.prepare(q, 1)
            if fit.size < self.fit.size:
                self.fit, self.state.q, self.state.opened = fit, q, True

    @contextlib.contextmanager
    def ending_on_failure(self) -> Iterator[None]:
        """A solve that fails within it ends the run, which keeps its last good medium."""
        try:
            yield
        except ConvergenceError as error:
            self.state.stop, self.state.failure = Stop.FAILED_SOLVE, str(error)

    @property
    def misfit(self) -> float:
        """On the data in use. If their solves have failed, it is the last that is known."""
        return self.fit.misfit if self.fit.evaluated else self._last_misfit

    @property
    def algorithm(self) -> dict[str, str]:
        """The solver is that of the stage's first phase, and the prior that of its last step."""
        state, phases = self.state, self.plan.stages[self.state.stage].phases
        latest = state.phase if state.steps > state.phase_start else max(0, state.phase - 1)
        found = phases[0].propose.algorithm._replace(prior=phases[latest].propose.algorithm.prior)
        return {"model": self.plan.discretisation.model, **found._asdict()}

    @property
    def _last_misfit(self) -> float:
        return self.state.history[-1].misfit if self.state.history else 1.0

    def begin(self, measurements: list[Measurement]) -> None:
        self.fit, self._solves = Fit(measurements, self.plan.discretisation), 0
        with self.ending_on_failure():
            self.fit.prepare(self.state.q, self._last_misfit)

    def restart(self, q: ComplexArray, stage: int, fit: Fit) -> None:
        """Go on from another medium, which `fit` has solved for. The history is kept."""
        self.state = State(q, self.state.history, stage)
        self.fit, self._solves = fit, 0  # The next iteration's seconds include the search.

    def iterations(self, report: Callable[[float], object] | None = None) -> Iterator[None]:
        """Runs to the end, and pauses after each iteration. `report` gets a sweep's progress."""
        state = self.state
        while state.stop is None or self._move_on():
            fit, control = self.fit, self.plan.stages[state.stage].phases[state.phase]
            fit.report = report or fit.report
            alpha = None
            with self.ending_on_failure():
                alpha = control.iterate(fit, state)
            if alpha is not None:
                solves, seconds = fit.solves - self._solves, time.perf_counter() - self._clock
                state.history.append(Iteration(fit.misfit, alpha, solves, seconds, fit.k))
                state.steps += 1
                yield
                self._clock, self._solves = time.perf_counter(), fit.solves
        if state.stop in SETTLED:  # Its preconditioner is large, and no later step needs it.
            state.optimum = None

    def _move_on(self) -> bool:
        state, stages = self.state, self.plan.stages
        if state.stop in SETTLED and state.phase + 1 < len(stages[state.stage].phases):
            state.phase, state.phase_start, state.stop = state.phase + 1, state.steps, None
            state.last_change = None
        elif state.stop in _NEXT_STAGE_FOLLOWS and state.stage + 1 < len(stages):
            state.stage, state.phase, state.steps, state.stop = state.stage + 1, 0, 0, None
            state.pseudo_time, state.phase_start, state.last_change = 0, 0, None
            self.begin(stages[state.stage].measurements)
        return state.stop is None
