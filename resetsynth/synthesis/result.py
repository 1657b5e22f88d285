"""The outcome of a synthesis."""

from dataclasses import dataclass, field

from resetsynth.controller.base import Controller
from resetsynth.controller.region import Region
from resetsynth.model.automaton import Automaton
from resetsynth.model.sets.formula import Formula
from resetsynth.simulation.counterexamples.loss import Loss, Moment
from resetsynth.simulation.counterexamples.typical_runs import TypicalRun
from resetsynth.synthesis.paper import PaperSolution


@dataclass(frozen=True)
class Shortfall:
    """How many states were sampled from `init`, and how many of those are proved to win."""

    sampled: int
    proved: int
    unproved: Moment | None
    """A sampled initial state that is not proved to win, if there is one."""


@dataclass(frozen=True)
class Advice:
    """What to try after a search that found no controller."""

    text: str
    wins_in_simulation: bool
    """Whether some initial state wins in simulation, if every reset is taken to be free."""


@dataclass
class Outcome:
    """The data of `resetsynth.Result`, whose docstring describes the public fields."""

    model: Automaton = field(repr=False)
    verdict: str
    engine: str
    controller: Controller | None = None
    notes: list[str] = field(default_factory=list)
    coverage: dict[str, float] = field(default_factory=dict)
    coverage_range: dict[str, tuple[float, float]] = field(default_factory=dict, kw_only=True)
    counts: dict[str, int] = field(default_factory=dict)
    solvers: dict[str, int] = field(default_factory=dict, kw_only=True)
    paper: dict[str, list[PaperSolution]] = field(default_factory=dict, repr=False, kw_only=True)
    seconds: dict[str, float] = field(default_factory=dict)
    iterates: list[dict[str, Region]] = field(default_factory=list, repr=False)
    interrupted: bool = False
    maximal: bool = False
    """Whether the domains are known to hold every winning state."""
    caveats: list[str] = field(default_factory=list)
    """What the proof leaves open. They are among the notes too."""
    outer_bound: dict[str, Formula] | None = field(default=None, repr=False)
    """For some or all modes, a set outside which no state wins. Only the exact engine gives one."""
    covers_init: bool = False
    shortfall: Shortfall | None = None
    loss: Loss | None = None
    causes: list[str] = field(default_factory=list, kw_only=True)
    """The slips in the model that probably explain a poor result. They are the first of the notes too."""
    typical_run: TypicalRun | None = field(default=None, kw_only=True)
    advice: Advice | None = field(default=None, repr=False, kw_only=True)
    """What to try if no reset controller was found. Its text is among the notes, unless there are `causes`."""
    nearly_empty: list[str] = field(default_factory=list, repr=False, kw_only=True)
    """If there are `causes` and a controller, the modes in which next to nothing beyond the target is shown to win."""
    unreached_edges: list[str] = field(default_factory=list, repr=False, kw_only=True)
    """The edges whose guards the `causes` blame."""
    answer: str | None = None
    """A copy of the verdict that only `verify` sets. The JSON output has it under this name."""
