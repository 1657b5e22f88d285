"""Follows a flow with scipy's solvers, and locates each instant at which it reaches or leaves a boundary."""

import warnings
from collections.abc import Callable, Iterator
from math import ceil

import numpy as np
from scipy.integrate import DOP853, LSODA
from scipy.optimize import brentq

from resetsynth.model.sets.formula import POSITIVE, ZERO
from resetsynth.numerics.evaluate import Signs, signs_of
from resetsynth.simulation.one_run.boundaries import Boundaries, Point
from sos.polynomial import Array

Velocity = Callable[[float, Array], Array]
Path = Callable[[Array], Array]
"""The states at some times within one step of the solver, with a row for each."""

RELATIVE_ERROR = 1e-11
ABSOLUTE_ERROR = 1e-12
"""The solver's tolerances. The absolute one is in half-widths of the mode's box."""
EXPLICIT_STEPS = 25
"""An explicit method starts cheaply, which suits short stretches. After so many steps LSODA takes over, which copes
with stiff flows."""
STRIDE = 0.01
"""How far apart the points of a run are at most, in half-widths, unless a step would then need over `MOST_POINTS`."""
MOST_POINTS = 200
STALLED_STEPS = 300
STALLED_SHARE = 1e-5
"""The solver has stalled if so many steps cover less than this share of both the time so far and the mode's box."""
FAR = 1e30
"""A state that is so many half-widths from the origin has escaped to infinity."""
ON = 0.5
"""A state within so many bands of a boundary lies on it."""
MOVED = 1e-3
"""A change of distance, in bands, that is too large to be rounding."""


class EscapeError(ArithmeticError):
    """The state grows without bound, or the flow has no value there."""


class StallError(ArithmeticError):
    """The solver makes no progress, as happens where a discontinuous velocity chatters."""


def _steps(
    velocity: Velocity, start: Point, end: float, longest: float, half: Array
) -> Iterator[tuple[float, Path]]:
    """The solver's steps, each as the time at which it ends and its path."""
    if not np.isfinite(velocity(start.time, start.state)).all():
        raise EscapeError
    options = {"rtol": RELATIVE_ERROR, "atol": ABSOLUTE_ERROR * half, "max_step": longest}
    first_step = min(end - start.time, longest)
    solver = DOP853(velocity, start.time, start.state, end, first_step=first_step, **options)
    earlier = start
    count = 0
    while solver.status == "running":
        if count == EXPLICIT_STEPS:
            solver = LSODA(velocity, solver.t, solver.y, end, **options)
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.filterwarnings("ignore", module="scipy")
            solver.step()
            if not (np.abs(solver.y) < FAR * half).all():
                raise EscapeError
            if solver.status == "failed":
                raise StallError
            dense = solver.dense_output()
        yield solver.t, lambda times, dense=dense: dense(times).T  # type: ignore[misc]
        count += 1
        if count % STALLED_STEPS == 0:
            is_brief = solver.t - earlier.time < STALLED_SHARE * max(solver.t, end - start.time)
            if is_brief and (np.abs(solver.y - earlier.state) < STALLED_SHARE * half).all():
                raise StallError
            earlier = Point(solver.t, solver.y.copy(), start.signs)


class Flow:
    """One stretch of a run in one mode, with one velocity field."""

    def __init__(self, boundaries: Boundaries, velocity: Velocity, start: Point) -> None:
        self.boundaries = boundaries
        self.velocity = velocity
        self.latest = start
        """The last point that the flow has come to."""

    def _times(self, path: Path, start: float, end: float) -> Array:
        """Times that divide a step finely. They include those at which the run turns back near a boundary."""
        coarse = path(np.linspace(start, end, 5))
        length = np.abs(np.diff(coarse, axis=0) / self.boundaries.half).max(axis=1).sum()
        times = np.linspace(start, end, 1 + min(max(ceil(length / STRIDE), 1), MOST_POINTS))
        span = times[1] - times[0]
        moment = 1e-3 * span
        both = self.boundaries.distances(path(np.concatenate([times, times + moment])))
        distances = both[: len(times)]
        changes = (both[len(times) :] - distances) * 1e3
        turns = (changes[:-1] * changes[1:] < 0) & (np.abs(distances[:-1]) < 2 * np.abs(changes[:-1]))
        turns &= np.abs(changes[:-1]) > 1
        shares = changes[:-1][turns] / (changes[:-1][turns] - changes[1:][turns])
        return np.unique(np.concatenate([times, times[np.nonzero(turns)[0]] + shares * span]))

    def _time_at(self, path: Path, row: int, distance: float, times: Array, distances: Array) -> float:
        """When the distance from one boundary last has a given value. At the last of the times it is beyond that."""
        excess = distances[:, row] - distance
        short = np.flatnonzero(excess * excess[-1] <= 0)
        if not len(short):
            return float(times[0])

        def miss(time: float) -> float:
            return float(self.boundaries.distances(path(np.array([time])))[0, row]) - distance

        low = float(times[short[-1]])
        high = float(times[short[-1] + 1])
        if miss(low) * miss(high) > 0:
            return low
        return float(brentq(miss, low, high, xtol=1e-15 * (high - low), rtol=1e-15, disp=False))

    def _with_arrivals(self, point: Point) -> Point:
        """The same point, on each boundary that the run reaches at this instant up to the integrator's error."""
        earlier = point.state - 1e-7 * point.time * self.velocity(point.time, point.state)
        now, before = self.boundaries.distances(np.array([point.state, earlier]))
        arriving = (np.abs(now) <= ON) & (np.abs(before - now) > np.maximum(np.abs(now), MOVED))
        arriving &= (point.signs != ZERO) & (signs_of(before) == point.signs)
        if not arriving.any():
            return point
        state = self.boundaries.onto(point.state, np.flatnonzero(arriving).tolist())
        return Point(point.time, state, np.where(arriving, ZERO, point.signs), arrives=True)

    def _event(self, here: Point, time: float, state: Array, row: int, side: int) -> Point:
        """The point at which the run reaches a boundary, or leaves it to one side."""
        signs = here.signs.copy()
        if signs[row] != ZERO:
            signs[row] = ZERO
            return self._with_arrivals(Point(time, self.boundaries.onto(state, [row]), signs, arrives=True))
        if is_near(here.state, state, self.boundaries.half):  # it may leave several boundaries at once
            before, now = self.boundaries.distances(np.array([here.state, state]))
            signs = np.where(signs == ZERO, signs_of(now - before, MOVED), signs)
        signs[row] = side
        return Point(time, state, signs)

    def _within_step(self, here: Point, path: Path, end: float) -> Iterator[Point]:
        """The points of one step that follow `here`."""
        times = self._times(path, here.time, end)
        while True:
            states = path(times)
            distances = self.boundaries.distances(states)
            sides: Signs = signs_of(distances, 1.0)
            passed = (sides != ZERO) & (sides != here.signs)
            passed[0] = False
            if not passed.any():
                yield from (Point(t, x, here.signs) for t, x in zip(times[1:].tolist(), states[1:]))
                return
            last = int(np.argmax(passed.any(axis=1)))
            events = []
            for row in np.flatnonzero(passed[last]).tolist():
                edge_of_band = 1 if sides[last, row] == POSITIVE else -1
                distance = edge_of_band if here.signs[row] == ZERO else 0
                events.append(
                    (self._time_at(path, row, distance, times[: last + 1], distances[: last + 1]), row)
                )
            time, row = min(events)
            for index in range(1, int(np.searchsorted(times, time))):
                here = Point(float(times[index]), states[index], here.signs)
                yield here
            here = self._event(here, time, path(np.array([time]))[0], row, int(sides[last, row]))
            yield here
            times = np.append(time, times[times > time] if time < end else end)

    def points(self, end: float, longest_step: float) -> Iterator[Point]:
        """The points until the time `end`. The signs do not change between two of them."""
        for time, path in _steps(self.velocity, self.latest, end, longest_step, self.boundaries.half):
            if time <= self.latest.time:
                continue
            for point in self._within_step(self.latest, path, time):
                self.latest = self._with_arrivals(point) if point.time >= end else point
                yield self.latest
                if point.time >= end:
                    return


def is_near(state: Array, other: Array, half: Array) -> bool:
    """Whether two states are as close as a run's arrival at a boundary and its departure from it."""
    return bool((np.abs(state - other) <= 1e-5 * half).all())
