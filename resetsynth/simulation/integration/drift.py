"""Tells the runs that have settled from those that are still drifting towards a boundary, and may yet end there."""

import numpy as np

from resetsynth.model.sets.evaluate import Indices, Mask
from resetsynth.simulation.integration.events import Events
from sos.polynomial import Array

LEAST_PROGRESS = 0.01
"""A run is drifting if its distance from some boundary fell by this share during the latter half of its steps."""


class Drift:
    """The range of values that each boundary's polynomial has taken along each run. Each run is a column."""

    def __init__(self, events: Events, starts: Array) -> None:
        levels = events.boundaries.levels(starts)
        # The ends of a periodic variable's interval are ignored. A rotating run is wrapped before it is seen to cross
        # them, so it would seem to approach them for ever.
        periodic = {(axis,) for axis, _, _ in events.periods}
        levels[[p.degree == 1 and p.used in periodic for p in events.boundaries.rows]] = 0
        self.ranges = np.stack([levels, -levels])
        """The least values of the polynomials, and of their negatives."""
        self._earlier = [self._distances()]
        self._rounds = 0

    def _distances(self) -> Array:
        """How near each polynomial has come to 0. It is 0 for a boundary that the run has crossed."""
        return np.asarray(np.maximum(self.ranges.max(axis=0), 0))

    def note(self, runs: Indices, lowest: Array, highest: Array) -> None:
        """Add the range of values along some more steps of these runs."""
        reached = np.stack([lowest, -highest])
        self.ranges[:, :, runs] = np.fmin(self.ranges[:, :, runs], reached)

    def end_round(self) -> None:
        self._rounds += 1
        if self._rounds.bit_count() == 1:
            self._earlier = [*self._earlier[-1:], self._distances()]

    def drifting(self) -> Mask:
        """Which runs have come nearer to some boundary, by `LEAST_PROGRESS`, than they had come in an earlier round.

        That round is the latest one whose number is a power of 2 and is at most half the present round's number.
        """
        now = self._distances()
        then = self._earlier[0]
        return np.asarray(((now > 0) & (now < (1 - LEAST_PROGRESS) * then)).any(axis=0))
