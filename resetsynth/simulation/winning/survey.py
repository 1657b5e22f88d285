"""Estimates which states of one mode win, by simulating runs from them against several opponents."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from resetsynth.model.dynamics import Dynamics
from resetsynth.model.sets.box import Box
from resetsynth.model.sets.evaluate import Mask
from resetsynth.model.sets.formula import Formula
from resetsynth.numerics.evaluate import depth
from resetsynth.numerics.sampling import sample
from resetsynth.proof.reach_avoid import ReachAvoid
from resetsynth.simulation.integration.events import Ending
from resetsynth.simulation.integration.motion import FICKLE, STEADY, STEERING, Accuracy, Motion, Opponent
from sos.polynomial import Array

QUICK = Accuracy()
PERSISTENT = Accuracy(drifting_steps=8000)
"""This follows slow runs to their end. It is for the figures and the advice that the user sees."""
MAX_STEADY_OPPONENTS = 6


@dataclass(frozen=True)
class Survey:
    """Some states, and what became of their runs."""

    points: Array
    wins: Mask
    stays: Mask
    """Whether some run from each state was still flowing at the end."""
    time: Array
    ends: Array
    """Where each opponent's runs ended, by opponent."""
    unfinished: Mask
    """For each state, whether no run from it lost, but some run was stopped while it was still drifting.

    `wins` treats a run that was stopped in this way as one that flows for ever.
    """

    @property
    def winners(self) -> Array:
        return self.points[self.wins]


def towards_the_edge(region: Formula, frame: Box) -> Callable[[Array], Array]:
    """The direction in which depth in a region falls fastest."""

    def uphill(points: Array) -> Array:
        nudges = np.vstack([np.zeros(frame.dimension), np.diag(1e-4 * frame.half)])
        levels = depth(region, (nudges[:, None] + points).reshape(-1, frame.dimension), frame.half)
        levels = np.nan_to_num(levels, posinf=0, neginf=0).reshape(len(nudges), -1)
        return np.asarray((levels[0] - levels[1:]).T / frame.half)

    return uphill


def _opponents(
    motion: Motion, count: int, generator: np.random.Generator, shapes: list[Formula]
) -> Iterator[Opponent]:
    """Opponents that keep to one field, one that changes at random, and one that steers out of each shape."""
    for choice in generator.permutation(motion.choices)[:MAX_STEADY_OPPONENTS]:
        yield Opponent(np.full(count, choice), np.full(count, STEADY), generator)
    first = np.zeros(count, dtype=np.intp)
    yield Opponent(first, np.full(count, FICKLE), generator)
    for shape in shapes:
        yield Opponent(first, np.full(count, STEERING), generator, towards_the_edge(shape, motion.frame))


def label(
    problem: ReachAvoid,
    motion: Motion,
    points: Array,
    generator: np.random.Generator,
    accuracy: Accuracy = QUICK,
    region: Formula | None = None,
    deadline: float | None = None,
) -> Survey:
    """Simulate runs from each point against several opponents, one of which steers out of `region`.

    Runs that have not ended by the `deadline`, a `time.time()`, count as still flowing.
    """
    count = len(points)
    shapes = [problem.allowed, problem.goal if region is None else region]
    wins = np.ones(count, dtype=bool)
    stays = np.zeros(count, dtype=bool)
    unfinished = np.zeros(count, dtype=bool)
    time = np.zeros(count)
    ends = []
    for opponent in _opponents(motion, count, generator, shapes) if motion.choices > 1 else [None]:
        alive = np.flatnonzero(wins)
        # Under a disturbance that keeps changing, a run now and then comes a little nearer to a boundary than ever
        # before. That is not drift, so such runs are not followed for longer.
        is_shaken = problem.forever and opponent is not None and (opponent.style != STEADY).any()
        own = replace(accuracy, drifting_steps=0) if is_shaken else accuracy
        legs = motion.run(points[alive], own, opponent and opponent.only(alive), deadline=deadline)
        flowing = legs.ending == Ending.NONE
        arrived = np.isin(legs.ending, (Ending.TARGET, Ending.JUMP, Ending.LEFT))
        wins[alive] = arrived | (flowing & problem.forever)
        unfinished[alive[~wins[alive]]] = False
        unfinished[alive[legs.unfinished]] = True
        stays[alive] |= flowing
        time[alive] = np.maximum(time[alive], legs.time)
        ends.append(points.copy())
        ends[-1][alive] = legs.end
    return Survey(points, wins, stays, time, np.stack(ends), unfinished)


def survey(
    problem: ReachAvoid,
    dynamics: Dynamics,
    frame: Box,
    generator: np.random.Generator,
    count: int,
    accuracy: Accuracy = QUICK,
    region: Formula | None = None,
    deadline: float | None = None,
) -> Survey:
    """Label `count` uniform samples of the allowed states outside the goal."""
    points = sample(problem.allowed & ~problem.goal, frame, generator, count)
    return label(problem, Motion(problem, dynamics, frame), points, generator, accuracy, region, deadline)
