"""The record of closed-loop runs: their violations, and their paths for drawing."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field

from sos.polynomial import Array

TRAILS = 10
"""How many legs are kept for each mode's plot."""
UNSAFE = "became unsafe"
BLOCKED = "left the domain with no edge enabled"
LATE = "had not reached a target when no step was left"
OUTSIDE = "was outside the safe domain"
LEFT_REGION = "left the winning region"
NO_RESET = "had no winning reset for '{}'"
ILLEGAL_JUMP = "jumped along '{}' to a state that its `jump` does not allow"


@dataclass(frozen=True, eq=False)
class Leg:
    """A run's stay in one mode."""

    mode: str
    times: Array
    states: Array
    inputs: Array | None = None
    """The inputs at each time, if they are known. One that has no effect in the mode is NaN."""


@dataclass(frozen=True)
class Violation:
    start_mode: str
    start: tuple[float, ...]
    mode: str
    state: tuple[float, ...]
    reason: str


@dataclass
class Log:
    """Runs are numbered by their place in `starts`."""

    starts: list[tuple[str, Array]]
    violations: list[Violation] = field(default_factory=list)
    unfinished: Counter[str] = field(default_factory=Counter)
    trails: dict[str, list[Array]] = field(default_factory=lambda: defaultdict(list))
    jumps: int = 0
    steps: int = 0
    legs: dict[int, list[Leg]] = field(default_factory=lambda: defaultdict(list))
    whole: int = 0
    """`legs` keeps every leg of the first so many runs."""

    @property
    def recorded(self) -> int:
        """For how many runs in each mode a path is wanted."""
        return max(TRAILS, self.whole)

    def give_up(self, runs: Iterable[int]) -> None:
        """Count these runs as unfinished, by the mode in which they started."""
        self.unfinished.update(self.starts[run][0] for run in runs)

    def violation(self, run: int, mode: str, state: Array, reason: str) -> None:
        origin, start = self.starts[run]
        self.violations.append(Violation(origin, tuple(start.tolist()), mode, tuple(state.tolist()), reason))

    def leg(self, run: int, mode: str, times: Array, points: Array) -> None:
        """Record a run's stay in a mode. The `times` count from the start of that stay."""
        if run < self.whole:
            before = self.legs[run]
            before.append(Leg(mode, times + (before[-1].times[-1] if before else 0), points))
        if len(self.trails[mode]) < TRAILS and len(points) > 1:
            self.trails[mode].append(points)
