"""Picks a simulated run that shows why no proof was found. Unlike a `Loss`, such a run settles nothing."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from resetsynth.model.automaton import Automaton
from resetsynth.model.dynamics import dynamics
from resetsynth.model.feedback import acting
from resetsynth.model.jumps import branches
from resetsynth.model.parts import Edge
from resetsynth.model.sets.formula import TRUE, closed
from resetsynth.numerics.evaluate import depth
from resetsynth.numerics.sampling import project
from resetsynth.numerics.views import mode_view
from resetsynth.proof.reach_avoid import reach_avoid_problem
from resetsynth.simulation.counterexamples.loss import BLOCKED, STARTS, UNSAFE, Moment
from resetsynth.simulation.integration.events import Ending
from resetsynth.simulation.integration.motion import STEADY, Legs, Motion, Opponent
from resetsynth.simulation.log import Leg
from resetsynth.simulation.outcomes import NEAR_GUARD, hostile_outcomes
from resetsynth.simulation.winning.survey import MAX_STEADY_OPPONENTS, PERSISTENT
from sos.polynomial import Array

RUNS = 200
"""So many runs of a mode are simulated, to see which ending is the most common."""
MAX_JUMPS = 6
"""The run that is shown is followed across at most so many jumps."""
FAR = 2.0
"""A run seems to diverge if it is so many half-widths from the middle of its mode's box when the simulation stops."""
PRECISE = replace(PERSISTENT, bisections=40)
DIVERGES = "has left the box that was searched, and seems to diverge"
WANDERS = "has settled, and does not reach a target"
RESTS = "has settled, and is still safe"
ROUNDING = 1e-9
"""A run that ends this near to 0, in half-widths of its mode's box, is said to end at 0."""
EVENTS = {
    Ending.TARGET: "reaches the target",
    Ending.LEFT: "ends in `leave`",
    Ending.UNSAFE: UNSAFE,
    Ending.BLOCKED: BLOCKED,
}


@dataclass(frozen=True)
class TypicalRun:
    """A simulated run, in which the disturbances stay at one setting."""

    loses: bool
    moments: tuple[Moment, ...]
    legs: tuple[Leg, ...] = field(repr=False, compare=False)

    @property
    def wins(self) -> bool:
        """A run that diverges, is unfinished or comes to a choice neither wins nor loses."""
        return self.moments[-1].event in (EVENTS[Ending.TARGET], EVENTS[Ending.LEFT], RESTS)


def can_be_simulated(model: Automaton, mode: str) -> bool:
    """Whether the mode's runs need no controller, and are in continuous time."""
    return model.control == "reset" and not (model.steps or model.has_stay or acting(model, mode))


def _free_motion(model: Automaton, mode: str) -> Motion:
    problem = reach_avoid_problem(model, mode, {edge.name: TRUE for edge in model.leaving(mode)})
    return Motion(problem, dynamics(model, mode, clip=True), mode_view(model, mode))


def free_runs(model: Automaton, mode: str, starts: Array, recorded: int = 0) -> Legs:
    """The runs from these states until their first jump, if every edge may be used."""
    return _free_motion(model, mode).run(starts, PRECISE, recorded=recorded)


def diverge(model: Automaton, mode: str, legs: Legs) -> Array:
    """Which of these runs have not ended, and are far outside the mode's box."""
    distance = np.abs(mode_view(model, mode).to_unit(legs.end)).max(axis=1)
    return np.asarray((legs.ending == Ending.NONE) & ~(distance < FAR))


def may_diverge(model: Automaton, mode: str, starts: Array) -> Array:
    """From which of these states a run diverges, at one of several settings of the disturbances."""
    motion = _free_motion(model, mode)
    count = len(starts)
    opponents = (
        Opponent(np.full(count, choice), np.full(count, STEADY), np.random.default_rng(0))
        for choice in range(min(motion.choices, MAX_STEADY_OPPONENTS))
    )
    found = [diverge(model, mode, motion.run(starts, PERSISTENT, own)) for own in opponents]
    return np.asarray(np.any(found, axis=0))


def _lose(model: Automaton, legs: Legs) -> Array:
    never_end = legs.ending == Ending.NONE
    never_end[legs.unfinished] = False
    return np.asarray(np.isin(legs.ending, (Ending.UNSAFE, Ending.BLOCKED)) | (never_end & model.has_target))


def _edge_at(model: Automaton, mode: str, state: Array) -> Edge:
    half = mode_view(model, mode).half
    return max(model.leaving(mode), key=lambda edge: depth(closed(edge.guard), state[None], half)[0])


def _only_outcome(model: Automaton, edge: Edge, state: Array) -> Array | None:
    """Where the jump lands, unless someone has a choice."""
    ways = branches(edge.jump, model.dimension) if edge.jump is not None else []
    if len(ways) != 1 or ways[0].free:
        return None
    view = mode_view(model, edge.source)
    on_guard = project(closed(edge.guard), state[None], NEAR_GUARD * view.half, rounds=3)
    (landing,) = hostile_outcomes(edge, on_guard, view, np.random.default_rng(0))
    return landing if np.isfinite(landing).all() else None


def _last_event(model: Automaton, mode: str, legs: Legs) -> str:
    if (ending := Ending(legs.ending[0])) in EVENTS:
        return EVENTS[ending]
    if diverge(model, mode, legs)[0]:
        return DIVERGES
    if len(legs.unfinished):
        return "is still drifting when the simulation stops"
    return WANDERS if model.has_target else RESTS


def followed(model: Automaton, mode: str, start: Array) -> TypicalRun:
    """The run from one state, across the jumps that leave no choice."""
    moments = [Moment.of(mode, 0, start, STARTS)]
    path: list[Leg] = []
    state: Array | None = start
    loses = False
    while state is not None and len(path) <= MAX_JUMPS and can_be_simulated(model, mode):
        legs = free_runs(model, mode, state[None], recorded=1)
        times = moments[-1].time + np.concatenate(legs.clocks)
        path.append(Leg(mode, times, np.vstack([states for _, states in legs.trail])))
        end = np.where(np.abs(legs.end[0]) < ROUNDING * mode_view(model, mode).half, 0.0, legs.end[0])
        if legs.ending[0] != Ending.JUMP:
            moments.append(Moment.of(mode, times[-1], end, _last_event(model, mode, legs)))
            loses = bool(_lose(model, legs)[0])
            break
        edge = _edge_at(model, mode, legs.end[0])
        state = _only_outcome(model, edge, legs.end[0])
        choice = ", where the landing state is a matter of choice" if state is None else ""
        moments.append(Moment.of(mode, times[-1], end, f"reaches the guard of '{edge.name}'{choice}"))
        if state is not None:
            mode = edge.destination
            moments.append(Moment.of(mode, times[-1], state, "lands"))
    return TypicalRun(loses, tuple(moments), tuple(path))


def typical_run(model: Automaton, starts: Mapping[str, Array]) -> TypicalRun | None:
    """A run from one of these states that ends in the most common way, and takes the median time of those that do.

    One such run is picked for each mode. A run that loses is preferred to one that does not.
    """
    found = []
    for mode, states in starts.items():
        if len(states := states[:RUNS]) and can_be_simulated(model, mode):
            legs = free_runs(model, mode, states)
            fates = list(zip(legs.ending.tolist(), diverge(model, mode, legs).tolist()))
            (commonest, _), *_ = Counter(fates).most_common()
            alike = sorted(
                (k for k, fate in enumerate(fates) if fate == commonest), key=lambda k: legs.time[k]
            )
            found.append(followed(model, mode, states[alike[len(alike) // 2]]))
    return max(found, key=lambda run: run.loses, default=None)
