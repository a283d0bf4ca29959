"""How an operator's unknown becomes the contrast of each of a field's components.

The core takes a medium as layers of solver cells: one for each component, and perhaps more for
the edges, as `with_edges` makes them.
"""

import dataclasses
from typing import NamedTuple

import numpy as np

from .._experiment import Setup
from .._support import Array, ComplexArray, RealArray, cached_property, checks
from .averages import Function, Means, with_edges
from .density import Density
from .solver_grid import PanelGrid, SolverGrid


class Term(NamedTuple):
    """Of the derivative: a change, taken over by `grids`, acts on some components so strongly."""

    grids: SolverGrid
    components: slice
    slope: Array | None = None  # in each solver cell; None for one


class Coupling:
    """The unknown is q, which is the contrast of every component."""

    def __init__(self, setup: Setup, grids: SolverGrid, threads: int) -> None:
        self.equation, self.components = setup.equation, setup._components
        self.grids, self.threads = grids, threads

    def on_solver(self, q: ComplexArray) -> ComplexArray:
        cells = self.grids.take_over(q, self.threads)
        return cells if self.components == 1 else np.array([cells] * self.components)

    def averaged(self, f: Function, density: object = None) -> ComplexArray:
        """The same from a function of the place. `density` is a known one, as it was given."""
        grid = self.grids.grid
        if self.components == 1:
            return checks.medium("q", grid.sample(f), grid.shape)
        # Along an edge E is continuous. The vector of TE is E turned by a right angle.
        means = Means.of(f, grid, "q")
        return with_edges(*(means if self.equation == "te" else means[::-1]))

    def terms(self, medium: ComplexArray) -> list[Term]:
        return [Term(self.grids, slice(0, self.components))]

    def _by_component(self, fields: Array) -> Array:
        return fields.reshape(*fields.shape[:-1], self.components, -1)

    def change(self, medium: ComplexArray, change: ComplexArray) -> ComplexArray:
        """That of the medium, for a small one of the unknown."""
        layers = np.zeros((self.components, self.grids.grid.size), np.complex128)
        for grids, components, slope in self.terms(medium):
            cells = grids.take_over(change, self.threads).ravel()
            layers[components] += cells if slope is None else slope * cells
        return layers

    def pull_back(self, medium: ComplexArray, sums: ComplexArray) -> ComplexArray:
        """The adjoint of `change`, for the conjugate of sums of products of fields."""
        found = []
        for grids, components, slope in self.terms(medium):
            cells = self._by_component(sums)[components].sum(axis=0)
            found.append(
                grids.take_back(np.conj(cells if slope is None else slope * cells), self.threads)
            )
        return sum(found[1:], found[0])

    def factors(self, medium: ComplexArray, fields: ComplexArray) -> ComplexArray:
        """The fields whose products are the derivative's rows, term after term."""
        return fields

    def by_grid(self, medium: ComplexArray, field: ComplexArray) -> dict[SolverGrid, ComplexArray]:
        """A source's field as it meets the receivers' in the rows, for each way to the unknown."""
        return {self.grids: field}

    def powers(self, sent: ComplexArray, heard: ComplexArray) -> RealArray:
        """The squares of the empty medium's rows at one place, from waves [antenna, component]."""
        return np.asarray(np.abs(sent @ heard.T) ** 2)


class _Acoustic(Coupling):
    """The pressure has the contrast (1 + q) / ρ - 1, and the velocity ρ - 1."""

    def factors(self, medium: ComplexArray, fields: ComplexArray) -> ComplexArray:
        parts = [
            np.sqrt(slope + 0j) * self._by_component(fields)[:, components]
            for _, components, slope in self.terms(medium)
            if slope is not None
        ]
        return np.concatenate(parts, axis=1).reshape(len(fields), -1)

    def by_grid(self, medium: ComplexArray, field: ComplexArray) -> dict[SolverGrid, ComplexArray]:
        field, found = self._by_component(field.ravel()), dict[SolverGrid, ComplexArray]()
        for grids, components, slope in self.terms(medium):
            assert slope is not None
            found.setdefault(grids, np.zeros_like(field))[components] = slope * field[components]
        return found


class KnownDensity(_Acoustic):
    def __init__(self, setup: Setup, grids: SolverGrid, threads: int, density: Density) -> None:
        super().__init__(setup, grids, threads)
        layers = np.array([density.lightness, *density.contrast], np.complex128)
        if layers.shape[1:] != grids.grid.shape:
            layers = np.array([grids.take_over(layer, threads) for layer in layers])
        self._layers = layers

    def _with(self, q: Array) -> ComplexArray:
        medium = self._layers.copy()
        medium[0] += q * (1 + medium[0])
        return medium

    def on_solver(self, q: ComplexArray) -> ComplexArray:
        return self._with(self.grids.take_over(q, self.threads))

    def averaged(self, f: Function, density: object = None) -> ComplexArray:
        grid, medium = self.grids.grid, self._layers.copy()
        if not callable(density):
            return self._with(checks.medium("q", grid.sample(f), grid.shape))
        # Where both jump, the mean of their quotient is not the quotient of their means.
        quotient = grid.sample(lambda *x: checks.numeric("q", f(*x)) / density(*x))
        medium[0] += checks.medium("q", quotient, grid.shape)
        return medium

    def terms(self, medium: ComplexArray) -> list[Term]:
        return [Term(self.grids, slice(0, 1), 1 + self._layers[0].ravel())]

    def powers(self, sent: ComplexArray, heard: ComplexArray) -> RealArray:
        return super().powers(sent[:, :1], heard[:, :1])


class FreeDensity(_Acoustic):
    """The unknown is a sheet, whose first panel is q and whose second is log ρ."""

    @cached_property
    def _panels(self) -> list[PanelGrid]:
        return [PanelGrid(self.grids.medium, self.grids.grid, panel) for panel in (0, 1)]

    def on_solver(self, q: ComplexArray) -> ComplexArray:
        q, log = (grids.take_over(q, self.threads) for grids in self._panels)
        return np.array([np.expm1(-log) + q * np.exp(-log), *[np.expm1(log)] * log.ndim])

    def terms(self, medium: ComplexArray) -> list[Term]:
        compressibility, density = 1 + medium.reshape(self.components, -1)[:2]
        return [
            Term(self._panels[0], slice(0, 1), 1 / density),
            Term(self._panels[1], slice(0, 1), -compressibility),
            Term(self._panels[1], slice(1, self.components), density),
        ]

    def powers(self, sent: ComplexArray, heard: ComplexArray) -> RealArray:
        of_density = sent * np.where(np.arange(self.components) == 0, -1, 1)
        return super().powers(sent[:, :1], heard[:, :1]) + super().powers(of_density, heard)


def coupled(
    setup: Setup, grids: SolverGrid, threads: int, density: Density | None, free: bool = False
) -> tuple[Setup, Coupling]:
    """With the set-up to solve. At one density, sound obeys Helmholtz's equation."""
    if free:
        return setup, FreeDensity(setup, grids, threads)
    if density is not None:
        return setup, KnownDensity(setup, grids, threads, density)
    if setup.equation == "acoustic":
        setup = dataclasses.replace(setup, equation="helmholtz")
    return setup, Coupling(setup, grids, threads)
