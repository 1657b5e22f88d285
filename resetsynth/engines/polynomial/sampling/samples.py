"""Simulates a reach-avoid problem before any SDP is solved, to find a frame and states that win."""

from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from resetsynth.engines.polynomial.effort import MANY_VARIABLES
from resetsynth.engines.polynomial.sampling.lyapunov import ellipsoids
from resetsynth.engines.polynomial.symmetries import centred, flow_symmetries
from resetsynth.model.dynamics import Dynamics
from resetsynth.model.sets.box import Box
from resetsynth.model.sets.evaluate import Indices, Mask
from resetsynth.model.sets.formula import TRUE, Formula, all_of, inside
from resetsynth.numerics.evaluate import holds
from resetsynth.numerics.extent import bounding_box
from resetsynth.numerics.sampling import sample, sample_thin
from resetsynth.numerics.surfaces import fixed_values, given, surface_of
from resetsynth.proof.reach_avoid import ReachAvoid
from resetsynth.simulation.integration.motion import Accuracy, Motion
from resetsynth.simulation.winning.sparse_ends import towards_sparse_ends
from resetsynth.simulation.winning.survey import Survey, label
from sos.polynomial import Array

MAX_SAMPLES = 200_000
"""The most states that are simulated at once, however rare winners are."""
MUCH_SMALLER = 0.5
"""A box is worth using as a frame if it has less than this share of the outer box's volume."""
ROOM = 0.1
"""The room to spare around states that a jump lands in, in half-widths of the box."""
FEW_UNFINISHED = 0.015
"""If the unfinished runs number at most this share of the winning ones, they hardly change an estimate of coverage."""
SCARCE = 0.02
"""If a Lyapunov ellipsoid holds less than this share of the winners, more are drawn around it."""


@dataclass(frozen=True)
class Samples:
    frame: Box
    winners: Array
    losers: Array
    time: Array
    """How long each winner's run took."""
    stays: Mask
    """Which winners stay for ever."""
    ends: Array
    """Where the runs that stay ended up."""
    arrivals: Array
    """Where the other winning runs met the goal."""
    stuck: Array
    """Where the losing runs that flow on for ever ended up."""
    uniform: int
    """How many of the winners were drawn uniformly. The rest come after them: initial states, entries, and so on."""
    vital: int = 0
    """If only some of the first winners need covering, how many."""
    is_fair: bool = True
    """Whether so few runs were unfinished that the uniform winners are a fair sample of all that win."""

    @cached_property
    def neighbours(self) -> Indices:
        """For each winner: itself, and then the winners nearest to it."""
        from scipy.spatial import KDTree

        unit = self.frame.to_unit(self.winners)
        return np.asarray(np.minimum(KDTree(unit).query(unit, k=8)[1], len(unit) - 1))

    @cached_property
    def difficulty(self) -> Array:
        """How hard each winner looks, from 0 to 1: by its run's time or, if it stays, how far it is from settled."""
        measure = self.time.copy()
        if self.stays.any():
            from scipy.spatial import KDTree

            tree = KDTree(self.frame.to_unit(self.ends[:500]))
            measure[self.stays] = tree.query(self.frame.to_unit(self.winners[self.stays]))[0]
        for kind in (self.stays, ~self.stays):
            measure[kind] = measure[kind].argsort().argsort() / max(kind.sum(), 1)
        return measure

    def staying_box(self) -> Box:
        """The box that the staying runs fill, with no padding: beyond a saddle, a conserved quantity turns back."""
        swept = np.vstack([self.winners[self.stays], self.ends])
        return Box.around(swept.min(axis=0), swept.max(axis=0), 0.005) & self.frame


def box_norm(box: Box, states: Array) -> Array:
    """Each state's largest unit coordinate, in absolute value. It is at most 1 within the box."""
    return np.asarray(np.abs(box.to_unit(states)).max(axis=1))


def narrowed(points: Array, outer: Box, padding: float, kept: Collection[int] = ()) -> Box:
    """A box around the points, or `outer` itself if that box would not be much smaller.

    It keeps the range of `outer` along the `kept` axes, and along those where the points fill most of it or are flat.
    """
    inner = Box.around(points.min(axis=0), points.max(axis=0), padding) & outer
    is_whole = (np.ptp(points, axis=0) < 1e-6 * outer.half) | (inner.half > 0.85 * outer.half)
    sides = [outer if whole or axis in kept else inner for axis, whole in enumerate(is_whole)]
    frame = Box(*zip(*((box.low[i], box.high[i]) for i, box in enumerate(sides))))
    return frame if np.prod(frame.half / outer.half) < MUCH_SMALLER else outer


def swept_box(problem: ReachAvoid, dynamics: Dynamics, starts: Array, outer: Box) -> Box:
    """The part of `outer` that the first stretches of some of these runs fill, with room to spare."""
    some = starts[:200]
    trail = Motion(problem, dynamics, outer).run(some, Accuracy(most_steps=100), recorded=len(some)).trail
    swept = np.vstack([starts, *(points for _, points in trail)])
    box = Box.around(swept.min(axis=0), swept.max(axis=0), 0.15) & outer
    return box if np.prod(box.half / outer.half) < MUCH_SMALLER else outer


def _tightened(problem: ReachAvoid, dynamics: Dynamics, seen: Survey, outer: Box, accuracy: Accuracy) -> Box:
    """The box that the winning runs sweep, if that is much smaller than `outer`."""
    winners = seen.winners[:1500]
    if np.prod(np.ptp(seen.winners, axis=0) / (2 * outer.half)) > 0.45:  # too large, once it is padded
        return outer
    extremes = seen.winners[np.concatenate([seen.winners.argmin(axis=0), seen.winners.argmax(axis=0)])]
    starts = np.vstack([extremes, winners])
    brief = replace(accuracy, most_steps=200, drifting_steps=0)
    trail = Motion(problem, dynamics, outer).run(starts, brief, recorded=len(starts)).trail
    swept = np.vstack([points for _, points in trail] + list(seen.ends[:, seen.wins]))
    padding = 0.05 + 3 / len(winners) ** 0.8  # few winners show less of their set
    box = Box.around(swept.min(axis=0), swept.max(axis=0), padding) & outer
    if not all(low < high for low, high in zip(box.low, box.high)):
        return outer
    symmetric = centred(box, outer, flow_symmetries(dynamics, outer))
    box = symmetric if np.allclose(symmetric.half, box.half, rtol=0.1) else box
    slack = [(high - low) / 10 for low, high in zip(outer.low, outer.high)]  # a smaller gain is not taken
    low = tuple(b if b - a > gap else a for a, b, gap in zip(outer.low, box.low, slack))
    high = tuple(b if a - b > gap else a for a, b, gap in zip(outer.high, box.high, slack))
    tight = Box(low, high)
    return tight if np.prod(tight.half / outer.half) < MUCH_SMALLER else outer


def _near_goal(problem: ReachAvoid, outer: Box) -> Box | None:
    """A box around the goal, for when its winners are too rare to be met in the whole domain."""
    goal = bounding_box((problem.goal | problem.exits) & inside(outer), outer.dimension)
    return goal and Box.around(goal.centre - goal.half, goal.centre + goal.half, 2.0) & outer


@dataclass(frozen=True)
class Explorer:
    """Draws states and simulates them. `everywhere` serves synthesis, and `only` serves `verify`."""

    problem: ReachAvoid
    dynamics: Dynamics
    outer: Box
    generator: np.random.Generator
    accuracy: Accuracy
    deadline: float | None
    sieve: Callable[[Array], Mask] | None = None

    @property
    def live(self) -> Formula:
        return self.problem.allowed & ~self.problem.goal

    @property
    def freedom(self) -> int:
        return self.outer.dimension - len(fixed_values(self.problem.domain & self.problem.safe))

    def _label(self, points: Array, box: Box) -> Survey:
        motion = Motion(self.problem, self.dynamics, box)
        starts = points[holds(self.live, points, 1e-12 * box.half)]
        seen = label(self.problem, motion, starts, self.generator, self.accuracy, deadline=self.deadline)
        if self.sieve and seen.wins.any():
            seen.wins[seen.wins] = self.sieve(seen.winners)
        return seen

    def _look(self, box: Box, count: int) -> Survey:
        return self._label(sample(self.live, box, self.generator, count), box)

    def _first_look(self, wanted: int) -> Survey:
        """Uniform samples of the whole box. If winners are rare it draws more, and then looks near the goal."""
        seen = self._look(self.outer, 3 * wanted // 2)
        if seen.wins.sum() < 20 and len(seen.points):
            seen = self._look(self.outer, 10 * wanted)
        if not seen.wins.any() and (near := _near_goal(self.problem, self.outer)):
            seen = self._look(near, 4 * wanted)
        return seen

    def _uniform(self, seen: Survey, wanted: int) -> tuple[Box, list[Survey]]:
        """After a first look: a frame around the winners, and uniform samples of it."""
        frame = self.outer
        for _ in range(3):
            if not seen.wins.any():
                break
            tight = _tightened(self.problem, self.dynamics, seen, self.outer, self.accuracy)
            if tight == frame:
                break
            settled = np.allclose(tight.half, frame.half, rtol=0.15)
            frame = tight
            seen = self._look(frame, 3 * wanted // 2)
            if settled or seen.wins.sum() > 300:
                break
        if 0 < seen.wins.sum() < 0.6 * wanted:
            more = min(MAX_SAMPLES, int((wanted - seen.wins.sum()) / seen.wins.mean()))
            return frame, [seen, self._look(frame, more)]
        return frame, [seen]

    def _near_attractors(self, frame: Box, winners: Array, count: int) -> Iterator[Survey]:
        for shape in ellipsoids(self.problem, self.dynamics, frame):
            if (shape.barrier(1)(frame.to_unit(winners)) < 0).sum() <= SCARCE * len(winners):
                around = np.clip(shape.sample(self.generator, count, 0, 2.5), -1, 1)
                yield self._label(frame.from_unit(around), frame)

    def _entered(self, frame: Box, entries: Array, wanted: int) -> list[Survey]:
        """Surveys of these states with about `wanted` winners, most of them near the sparse ends of their set."""
        on_a_line = not len(entries) or (np.ptp(entries, axis=0) > 1e-9 * frame.half).sum() < 2
        if on_a_line:
            return [self._label(entries[: wanted // 4], frame)]
        surveys = [self._label(entries[:wanted], frame)]
        mixed = surveys[0].wins.any() and not surveys[0].wins.all()
        for _ in range(4 if mixed and self.freedom > 2 else 0):
            winners = np.vstack([seen.winners for seen in surveys])
            surveys.append(
                self._label(towards_sparse_ends(winners, frame, self.generator, wanted // 2), frame)
            )
        return surveys

    def everywhere(self, wanted: int, init: Formula, entries: Array | None) -> Samples:
        """About `wanted` winners, with more where it matters: initial states, `entries`, and near attractors."""
        first = self._first_look(wanted)
        frame, parts = self._uniform(first, wanted)
        winners = np.vstack([part.winners for part in parts])
        surface = surface_of(self.live)
        if len(winners) and init != TRUE and holds(given(surface, init), winners).mean() < 0.2:
            starts = sample_thin(all_of([init, *surface]), frame, self.generator, len(winners) // 8 + 1)
            parts.append(self._label(starts, frame))
        if entries is not None and len(winners):
            parts += self._entered(frame, entries[box_norm(frame, entries) <= 1], len(winners))
        if self.freedom >= MANY_VARIABLES:
            parts += self._near_attractors(frame, winners, wanted // 6)
        is_fair = all(seen.unfinished.sum() <= FEW_UNFINISHED * seen.wins.sum() for seen in (first, parts[0]))
        return replace(_gathered(frame, parts, len(winners)), is_fair=is_fair)

    def only(self, starts: Array, room: bool) -> Samples:
        """The runs from these states, which are repeated if they are few. With `room`, those from around them too."""
        starts = np.resize(starts, (max(len(starts), 300), starts.shape[1]))
        parts = [self._label(starts, self.outer)]
        if room:
            spread = ROOM * self.outer.half + starts.std(axis=0)
            noise = self.generator.normal(size=(2 * len(starts), len(spread))) * spread
            parts.append(self._label(np.tile(starts, (2, 1)) + noise, self.outer))
        return replace(_gathered(self.outer, parts, 0), vital=int(parts[0].wins.sum()))


def _gathered(frame: Box, parts: Sequence[Survey], uniform: int) -> Samples:
    return Samples(
        frame,
        np.vstack([part.winners for part in parts]),
        np.vstack([part.points[~part.wins & ~part.unfinished] for part in parts])[:20_000],
        np.concatenate([part.time[part.wins] for part in parts]),
        np.concatenate([part.stays[part.wins] for part in parts]),
        np.vstack([ends[part.wins & part.stays] for part in parts for ends in part.ends]),
        np.vstack([ends[part.wins & ~part.stays] for part in parts for ends in part.ends]),
        np.vstack([part.ends[0][~part.wins & part.stays & ~part.unfinished] for part in parts])[:1000],
        uniform,
    )
