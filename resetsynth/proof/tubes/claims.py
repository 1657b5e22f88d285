"""What the flowpipe engine claims: that the runs from some parallelotopes win."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

from resetsynth.geometry.taylor.parallelotopes import Parallelotope
from resetsynth.model.automaton import Automaton
from resetsynth.model.sets.formula import TRUE, Formula
from resetsynth.proof.claims import ResetProof
from resetsynth.proof.moves import Map
from resetsynth.proof.stage import Stage, UsableEdge
from sos.polynomial import Polynomial


@dataclass(frozen=True)
class Crossing:
    """Each run is followed until the polynomial `surface` is zero, in this many `steps`, which is a power of two."""

    surface: Polynomial
    steps: int


Segment = float | Crossing
"""A part of a flowpipe. A number is a time for which all runs are followed, in one step."""


@dataclass(frozen=True)
class Flowpipe:
    """How to follow the runs from a set until none of them is left in the mode."""

    segments: tuple[Segment, ...]
    landings: Mapping[str, int]
    """For each edge that may fire on the way, the index of the tube in whose start set its jumps land."""
    joins: int | None = None
    """If runs flow on after the last segment, the index of the tube in whose start set they then are."""


@dataclass(frozen=True)
class Split:
    """The set is halved along one of its own axes, and each half is followed separately."""

    axis: int
    halves: tuple[Plan, Plan]


Plan = Flowpipe | Split


def flowpipes(start: Parallelotope, plan: Plan) -> Iterator[tuple[Parallelotope, Flowpipe]]:
    """The plan's flowpipes, with the parts of the set that they start from. Together those parts are the whole set."""
    if isinstance(plan, Flowpipe):
        yield start, plan
    else:
        for half, own in zip(start.halves(plan.axis), plan.halves, strict=True):
            yield from flowpipes(half, own)


def safe_domain(model: Automaton, mode: str) -> Formula:
    """The states in which a run of the mode may start or land."""
    own = model.modes[mode]
    return own.domain & own.sure_domain & own.safe


@dataclass(frozen=True)
class Tube:
    """The runs of one mode from the safe states of a parallelotope, which is the tube's *start set*."""

    mode: str
    start: Parallelotope
    plan: Plan
    is_initial: bool = False
    """If so, the tube has only the runs from `init`. It then also claims that their first states are safe."""

    def region(self, model: Automaton) -> Formula:
        init = model.modes[self.mode].init if self.is_initial else TRUE
        return self.start.formula() & safe_domain(model, self.mode) & init


@dataclass(frozen=True)
class TubeProof(ResetProof):
    """A list of tubes, in which every jump lands in the start set of some tube.

    `stages` describes each tube again as a `Stage`, which is the form that the run-time controller reads.
    """

    tubes: tuple[Tube, ...] = ()
    resets: Mapping[str, Map] = field(default_factory=dict)
    """Each edge's reset map. Where the environment picks the outcome, it is one outcome that the jump allows."""


def tube_proof(model: Automaton, tubes: tuple[Tube, ...], resets: Mapping[str, Map]) -> TubeProof:
    stages = []
    for tube in tubes:
        landings = {pair for _, pipe in flowpipes(tube.start, tube.plan) for pair in pipe.landings.items()}
        usable = {
            edge: UsableEdge(tuple(sorted(index for name, index in landings if name == edge)))
            for edge, _ in sorted(landings)
        }
        stages.append(Stage(tube.mode, usable, exact=tube.region(model)))
    return TubeProof("flowpipe", tuple(stages), tubes=tubes, resets=resets)
