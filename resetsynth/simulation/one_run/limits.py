"""When to stop a run that does not end by itself: a Zeno run, or one for which the user gave no time."""

from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from resetsynth.simulation.one_run.record import Record
from sos.polynomial import Array

MOST_INSTANT_JUMPS = 1000
"""A run that makes so many jumps in a row while no time passes is a Zeno run, even if no state repeats."""
REPEATS = 1e-7
"""A state repeats an earlier one if it is this close to it, in half-widths of the mode's box."""
LEAST_TIME = 10
"""No run is taken to be at rest before this time, since a slow motion may hide behind a fast one."""


@dataclass
class ZenoWatch:
    """Keeps the latest jumps between which no time passed, as far as the integrator can tell."""

    landings: list[tuple[str, Array]] = field(default_factory=list)

    def is_zeno(self, mode: str, state: Array, half: Array, is_instant: bool) -> bool:
        """Take note of a jump into this mode and state, and tell whether such jumps will go on for ever."""
        if not is_instant:
            self.landings.clear()
        earlier = np.array([own for name, own in self.landings if name == mode]).reshape(-1, len(state))
        self.landings.append((mode, state))
        repeats = (np.abs(earlier - state) <= REPEATS * half).all(axis=1).sum()
        return bool(repeats >= 2) or len(self.landings) > MOST_INSTANT_JUMPS


def piling_time(times: Sequence[float]) -> float:
    """Where jumps at these times pile up. Once the gaps between them stop shrinking, they are numerical error."""
    for first, second, third in zip(times, times[1:], times[2:]):
        if third - second >= second - first:
            return first
    return times[-1]


class Patience:
    """Tells when enough has been seen of a run with no time limit.

    A run that has a target is followed 5 times as long as one that has none. If it also starts in the winning region,
    it is followed 100 times as long, since it is proved to arrive.
    """

    def __init__(self, has_target: bool, starts_in_region: bool) -> None:
        factor = (100 if starts_in_region else 5) if has_target else 1
        self._most_jumps = 20 * factor
        self._most_steps = 50 * factor
        self._most_rows = 3000 * factor
        self._rest = 1e-6 if has_target else 1e-3
        """A run is at rest if, in the later half of its time, it has covered less than this share of its path."""
        self._times = [0.0]
        self._lengths = [0.0]
        self._steps = 0

    def moved(self, duration: float, length: float, is_step: bool = False) -> None:
        self._times.append(self._times[-1] + duration)
        self._lengths.append(self._lengths[-1] + length)
        self._steps += is_step

    def is_spent(self, record: Record) -> bool:
        return (
            len(record.jumps) >= self._most_jumps
            or len(record.rows) >= self._most_rows
            or self._steps >= self._most_steps
        )

    def is_at_rest(self) -> bool:
        now = self._times[-1]
        halfway = self._lengths[bisect_right(self._times, now / 2) - 1]
        return now >= LEAST_TIME and self._lengths[-1] - halfway <= self._rest * self._lengths[-1]
