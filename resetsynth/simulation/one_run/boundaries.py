"""The boundaries of a mode's sets. Whether a state is in a set is decided from its sign on each of them."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from resetsynth.model.sets.formula import ZERO, Atom, Formula, atoms, decide
from resetsynth.numerics.evaluate import Signs, as_bound, signs_of
from resetsynth.numerics.surfaces import surface_of
from resetsynth.simulation.closed_loop.as_written import NUDGE, WrittenMode
from resetsynth.simulation.integration.events import with_call_values
from resetsynth.simulation.integration.polynomials import BatchPolynomials
from sos.polynomial import Array

BAND = 1e-8
"""A run has passed a boundary when it is this far beyond it, in half-widths of the mode's box. So the integrator's
error does not carry a run across a boundary that it only approaches, or moves along."""
SURFACE_BAND = 1e-6
"""Takes the place of `BAND` for an equation of the safe domain, along which a run moves all the time."""


class Point(NamedTuple):
    """An instant of a run, with the sign of each boundary's polynomial."""

    time: float
    state: Array
    signs: Signs
    arrives: bool = False
    """Whether the run reaches a boundary at this instant."""


class Boundaries:
    """The boundaries of a mode's own sets, of its periods, and of some `further` sets."""

    def __init__(self, written: WrittenMode, further: Iterable[Formula], half: Array) -> None:
        self.half = half
        self._calls = written.calls
        sets = [written.domain, written.safe, written.target, written.leave, written.periods.bounds]
        sets += [*written.guards.values(), *further]
        polynomials = list(dict.fromkeys(atom.polynomial for formula in sets for atom in atoms(formula)))
        self._rows = {polynomial: row for row, polynomial in enumerate(polynomials)}
        self._evaluate = BatchPolynomials(polynomials, written.calls.dimension)
        surface = {atom.polynomial for atom in surface_of(written.domain & written.safe)}
        self._bands = np.array([SURFACE_BAND if own in surface else BAND for own in polynomials])
        self._bounds = [as_bound(Atom(polynomial, ZERO)) for polynomial in polynomials]
        self._nudges = np.vstack([np.zeros_like(half), np.diag(NUDGE * half)])

    def _linearised(self, states: Array) -> tuple[Array, Array]:
        """The `distances`, and for each variable how much they change over a half-width."""
        nudged = (states + self._nudges[:, None, :]).reshape(-1, len(self.half))
        with np.errstate(all="ignore"):
            levels = self._evaluate(with_call_values(self._calls, nudged).T).T
            levels = levels.reshape(len(self._nudges), len(states), len(self._rows))
            slopes = (levels[1:] - levels[0]) / NUDGE
            unit = np.maximum(np.linalg.norm(slopes, axis=0) * self._bands, 1e-100)
            return levels[0] / unit, slopes / unit

    def distances(self, states: Array) -> Array:
        """The signed distance from each boundary to first order, in units of its band. Each state has a row."""
        return self._linearised(states)[0]

    def rounding(self, state: Array) -> Array:
        """How far the rounding of the state's own numbers can change each of its distances."""
        slopes = self._linearised(state[None])[1][:, 0]
        return np.asarray(1e-14 * np.abs(state / self.half) @ np.abs(slopes))

    def signs(self, state: Array, blur: float) -> Signs:
        """The signs of a state, which counts as on each boundary that is within `blur` bands of it."""
        return signs_of(self.distances(state[None])[0], blur)

    def holds(self, formula: Formula, signs: Signs) -> bool:
        return decide(formula, lambda atom: int(signs[self._rows[atom.polynomial]]))

    def onto(self, state: Array, rows: Iterable[int]) -> Array:
        """Put the state exactly on those of these boundaries that have the form x = c."""
        state = state.copy()
        for row in rows:
            if (bound := self._bounds[row]) and bound[0] < len(state):
                state[bound[0]] = bound[1]
        return state

    def projected(self, point: Point) -> Point:
        """Move a point onto the boundaries that it lies on up to rounding, whatever their form."""
        distances, slopes = self._linearised(point.state[None])
        is_on = point.signs == ZERO
        rows = is_on & (np.abs(distances[0]) <= 1) & np.isfinite(slopes[:, 0]).all(axis=0)
        if not distances[0, rows].any():
            return point
        shift = np.linalg.lstsq(slopes[:, 0, rows].T, distances[0, rows], rcond=1e-4)[0]
        state = self.onto(point.state - shift * self.half, np.flatnonzero(is_on).tolist())
        return point._replace(state=state)
