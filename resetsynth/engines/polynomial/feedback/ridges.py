"""Follows a narrow ridge of winning states backwards from the target, one short stretch at a time.

A *ridge* is a narrow band of winning states that winds through the mode's box, as in swinging up a pendulum. One
barrier certificate cannot describe all of it. A *stretch* is a short part of the ridge with a small frame of its own,
in which a constant input takes the runs into the target or into a patch that is already proved. A *missing winner* is
a sampled state that wins in simulation, but lies in no patch yet.
"""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from resetsynth.engines.polynomial.feedback.laws import LawSketch, constant_laws
from resetsynth.engines.polynomial.greedy import greedy_cover
from resetsynth.engines.polynomial.search.knowledge import Knowledge
from resetsynth.model.sets.box import Box
from resetsynth.model.sets.evaluate import Indices, Mask
from resetsynth.numerics.evaluate import holds
from resetsynth.simulation.integration.runge_kutta import runge_kutta_step
from resetsynth.simulation.winning.optimum import Optimum
from sos.polynomial import Array

HALF_WIDTH = 0.2
"""The most that a stretch's frame reaches from its centre, in half-widths of the mode's box."""
PADDING = 0.08
"""The frame reaches so much beyond its runs."""
STRIDE = 0.03
STEPS = 60
"""Runs are followed for so many steps, each of this length in half-widths."""
RUNS = 800
"""So many missing winners are simulated under each law."""
RETRY = 0.3
"""A missing winner's weight is multiplied by this for each earlier stretch with the same law that failed to add it."""
FOUNDATIONS = 2
"""The most earlier patches that a stretch builds on."""
DEPTH = 2
"""A run has arrived when it is in one patch for so many steps in a row. One that only grazes it proves nothing."""


class Stretch(NamedTuple):
    law: int
    """The index of its law among the constant ones."""
    sketch: LawSketch
    frame: Box
    foundations: tuple[int, ...]
    members: Indices
    """The missing winners that it should add."""


class _Arrivals(NamedTuple):
    """The runs that reach what is proved: their rows, the corners of a box around each, and their last nodes."""

    rows: Indices
    low: Array
    high: Array
    ends: Indices


def _arrivals(optimum: Optimum, sketch: LawSketch, starts: Array, goals: Mask) -> _Arrivals:
    """`goals` has a row for the target and for each patch, which marks its nodes."""
    plant = optimum.plant
    velocity = partial(
        plant.velocity, pushes=plant.pushes.mean(axis=0), inputs=plant.of_shares(sketch.rows[:, 0])
    )
    points = low = high = plant.frame.to_unit(starts)
    going = np.ones(len(points), dtype=bool)
    ends = np.full(len(points), -1)
    depth = np.zeros((len(goals), len(points)), dtype=int)
    for _ in range(STEPS):
        first = velocity(points)
        span = np.minimum(STRIDE / (np.abs(first).max(axis=1) + 1e-300), optimum.horizon / 25) * going
        points = runge_kutta_step(velocity, points, first, span[:, None])
        low = np.minimum(low, points)
        high = np.maximum(high, points)
        nodes = optimum.lattice.nearest(points)
        depth = (depth + 1) * goals[:, nodes]
        going &= (optimum.room[nodes] > 0) & ((high - low).max(axis=1) < 2 * HALF_WIDTH)
        arrived = going & (depth >= DEPTH).any(axis=0)
        ends[arrived] = nodes[arrived]
        going &= ~arrived
    rows = np.flatnonzero(ends >= 0)
    return _Arrivals(rows, low[rows], high[rows], ends[rows])


def _candidates(
    known: Knowledge, optimum: Optimum, tried: Sequence[Stretch]
) -> Iterator[tuple[float, Stretch]]:
    """For each constant law, the stretch that should add the most missing winners, and their weighted number."""
    outer = optimum.plant.frame
    nodes = outer.from_unit(optimum.lattice.nodes)
    goals = np.array([optimum.won, *(holds(patch.area, nodes) for patch in known.patches)])
    for law, sketch in enumerate(constant_laws(optimum.plant)):
        attempts = np.zeros(len(known.covered), dtype=int)
        for stretch in (own for own in tried if own.law == law):
            attempts[stretch.members] += 1
        missing = np.flatnonzero(~known.covered)[:RUNS]
        runs = _arrivals(optimum, sketch, known.samples.winners[missing], goals)
        if not len(runs.rows):
            continue
        centres = ((runs.low + runs.high) / 2)[:, None]
        is_near = (runs.low >= centres - HALF_WIDTH) & (runs.high <= centres + HALF_WIDTH)
        fits = np.asarray(is_near.all(axis=2))
        weights = RETRY ** attempts[missing[runs.rows]]
        inside = fits[(fits @ weights).argmax()]
        arrive = dict(enumerate(goals[1:, runs.ends]))
        foundations = greedy_cover(arrive, inside & ~goals[0, runs.ends], [1] * FOUNDATIONS)
        inside &= goals[[0, *(index + 1 for index in foundations)]][:, runs.ends].any(axis=0)
        if not inside.any():
            continue
        corners = runs.low[inside].min(axis=0) - PADDING, runs.high[inside].max(axis=0) + PADDING
        frame = Box.around(*outer.from_unit(np.array(corners))) & outer
        yield (
            weights[inside].sum(),
            Stretch(law, sketch, frame, tuple(sorted(foundations)), missing[runs.rows[inside]]),
        )


def next_stretch(known: Knowledge, optimum: Optimum, tried: Sequence[Stretch]) -> Stretch | None:
    best = max(_candidates(known, optimum, tried), key=lambda own: own[0], default=None)
    return best[1] if best else None
