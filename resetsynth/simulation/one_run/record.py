"""What is written down during a single run."""

from dataclasses import dataclass, field
from typing import NamedTuple

from sos.polynomial import Array


@dataclass(frozen=True, eq=False)
class Jump:
    """One jump of a run.

    Attributes
    ----------
    time : float
    edge : str
        The edge's name.
    before, after : ndarray
        The states on either side of the jump.
    """

    time: float
    edge: str
    before: Array
    after: Array


class Row(NamedTuple):
    time: float
    mode: str
    state: Array
    inputs: Array | None
    """The inputs that are held from this instant on, or None if they are those of the feedback in this state."""


class Ending(NamedTuple):
    """How a run ended. The `reason` is a sentence, with {when} in place of the time."""

    outcome: str
    reason: str
    loses: bool = False


TARGET = Ending("target", "The run reaches the target at {when}.")
LEFT = Ending("left", "The run ends safely at {when}, where it leaves the domain through `leave`.")
TIME_IS_UP = Ending("time", "The run is safe until {when}, where it was stopped.")
SHORT_OF_TARGET = Ending("time", "The run is safe until {when}, where it was stopped short of the target.")
HORIZON = Ending("time", "The run is safe until the horizon, at {when}.")
LATE = Ending("time", "The run loses: it has not reached the target by the horizon, at {when}.", loses=True)
UNSAFE = Ending("unsafe", "The run becomes unsafe at {when}.", loses=True)
STARTS_UNSAFE = Ending("unsafe", "The run starts outside the safe set.", loses=True)
ZENO = Ending(
    "blocked",
    "The run is a Zeno run: its jumps pile up at about {when}, so time does not pass beyond that.",
)


def blocked(why: str) -> Ending:
    return Ending("blocked", f"The run is blocked at {{when}}: {why}.", loses=True)


@dataclass
class Record:
    rows: list[Row] = field(default_factory=list)
    jumps: list[Jump] = field(default_factory=list)
    landings: list[int] = field(default_factory=list)
    """For each jump, the index of the row after it."""
    pushes: list[Array] = field(default_factory=list)
    """The disturbances of each step in discrete time. A random function would give others if it were asked again."""
    notes: list[str] = field(default_factory=list)

    def note(self, sentence: str) -> None:
        if sentence not in self.notes:
            self.notes.append(sentence)

    def keep_jumps(self, count: int) -> None:
        """Forget everything after the first `count` jumps."""
        del self.rows[self.landings[count - 1] + 1 :]
        del self.jumps[count:]
        del self.landings[count:]
