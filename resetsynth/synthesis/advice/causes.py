"""Names the likeliest cause of a failure or of a nearly empty result, where that is a slip in the model."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Literal

import numpy as np

from resetsynth.errors import InputError
from resetsynth.geometry.feasibility import possible
from resetsynth.model.automaton import Automaton
from resetsynth.model.parts import Edge, Mode
from resetsynth.model.sets.formula import FALSE, closed
from resetsynth.model.sets.pieces import TooManyPiecesError, pieces
from resetsynth.numerics.evaluate import holds
from resetsynth.numerics.initial import initial_states
from resetsynth.numerics.sampling import sample
from resetsynth.numerics.surfaces import surface_of
from resetsynth.numerics.views import mode_view
from resetsynth.simulation.counterexamples.typical_runs import (
    RUNS,
    can_be_simulated,
    free_runs,
    may_diverge,
    typical_run,
)
from resetsynth.simulation.integration.events import Ending
from resetsynth.simulation.outcomes import NEAR_GUARD
from resetsynth.synthesis.result import Outcome
from sos.polynomial import Array

MAX_MODES = 8
"""Only so many modes are looked at, so that a model with many is not held up."""
NEXT_TO_NOTHING = 0.01
"""A region that holds less than this share of its mode's safe set is a sign of a slip."""
MANY_RUNS = 1000


@dataclass(frozen=True)
class Cause:
    kind: Literal["target", "guard", "escape"]
    name: str
    """The edge whose guard is at fault, or else the mode."""
    text: str


def _meets_its_target(model: Automaton, mode: Mode) -> bool:
    return possible(closed(mode.target) & closed(mode.domain & mode.safe), model.dimension)


def _is_too_thin(model: Automaton, mode: Mode) -> bool:
    """Whether each piece of the target has at least two equations beyond the mode's own. Runs do cross a surface."""
    own = set(surface_of(mode.domain & mode.safe))
    parts = pieces(mode.target, model.dimension)
    return bool(parts) and all(len(set(surface_of(part.formula)) - own) >= 2 for part in parts)


def _target_causes(model: Automaton, mode: Mode) -> Iterator[str]:
    """A target that several modes share need lie in the safe domain of only one."""
    if mode.target == FALSE:
        return
    if not _meets_its_target(model, mode):
        if any(_meets_its_target(model, own) for own in model.modes.values() if own.target == mode.target):
            return
        outside = (
            "`safe` set"
            if possible(closed(mode.target) & closed(mode.domain), model.dimension)
            else "`domain`"
        )
        yield f"the target of '{mode.name}' lies outside its {outside}. Move the target, or widen that set."
    elif can_be_simulated(model, mode.name) and _is_too_thin(model, mode):
        yield (
            f"the target of '{mode.name}' has no volume, and hardly any run hits such a set exactly. "
            "Widen the target: replace each equation by two bounds."
        )


def _flowing_states(model: Automaton, mode: Mode, count: int, seed: int) -> Array:
    allowed = mode.domain & mode.safe & ~mode.target
    return sample(allowed, mode_view(model, mode.name), np.random.default_rng(seed), count)


def _unreached_edges(model: Automaton, mode: Mode, seed: int) -> list[Edge]:
    """The edges whose guard holds at no sampled state of the mode, and at no point of the runs from those."""
    edges = list(model.leaving(mode.name))
    if not (edges and can_be_simulated(model, mode.name)) or model.disturbances:
        return []
    states = _flowing_states(model, mode, MANY_RUNS, seed)
    legs = free_runs(model, mode.name, states)
    if len(states) < MANY_RUNS // 10 or len(legs.unfinished):
        return []
    near = NEAR_GUARD * mode_view(model, mode.name).half
    jumped = legs.end[legs.ending == Ending.JUMP]
    passed = np.vstack(
        [states, *(points for _, points in free_runs(model, mode.name, states[:RUNS], RUNS).trail)]
    )
    return [
        edge
        for edge in edges
        if not (holds(closed(edge.guard), jumped, near).any() or holds(edge.guard, passed).any())
    ]


def _escape_causes(model: Automaton, mode: Mode, seed: int) -> Iterator[str]:
    if not (model.window and mode.init != FALSE and can_be_simulated(model, mode.name)):
        return
    starts = initial_states(model, mode.name, RUNS, np.random.default_rng(seed))
    if len(starts) and (count := int(may_diverge(model, mode.name, starts).sum())):
        advice = (
            'A proof covers only a bounded set, so bound the `domain`, and write leave = "true" to let runs end at its '
            "boundary."
        )
        advice = "Such runs never reach the target." if model.has_target else advice
        yield f"runs of '{mode.name}' seem to diverge, from {count} of {len(starts)} sampled initial states. {advice}"


def likely_causes(model: Automaton, seed: int) -> list[Cause]:
    """Each slip that the model seems to have."""
    causes: list[Cause] = []
    for mode in (model.modes[name] for name in model.own_modes[:MAX_MODES]):
        with suppress(TooManyPiecesError, InputError):
            causes += [Cause("target", mode.name, text) for text in _target_causes(model, mode)]
            causes += [Cause("escape", mode.name, text) for text in _escape_causes(model, mode, seed)]
            causes += [
                Cause(
                    "guard",
                    edge.name,
                    f"no simulated run of '{mode.name}' reaches the guard of '{edge.name}'. Check the guard's signs.",
                )
                for edge in _unreached_edges(model, mode, seed)
                if edge.name in model.own_edges
            ]
    return causes


def _nearly_empty(outcome: Outcome) -> Iterator[str]:
    """The modes in which a reset controller has next to no winning states outside the target."""
    controller = outcome.controller
    model = outcome.model
    if controller is None or outcome.covers_init or model.control != "reset" or model.steps:
        return
    for mode in (model.modes[name] for name in model.own_modes[:MAX_MODES]):
        if mode.name not in outcome.coverage or outcome.coverage[mode.name] < NEXT_TO_NOTHING:
            states = _flowing_states(model, mode, RUNS, 0)
            if len(states) and controller.domain(mode.name).contains(states).mean() < NEXT_TO_NOTHING:
                yield mode.name


def _unproved_starts(outcome: Outcome, seed: int) -> dict[str, Array]:
    """Initial states whose runs may show what went wrong."""
    model = outcome.model
    if outcome.controller and outcome.shortfall and (start := outcome.shortfall.unproved):
        return {start.mode: np.array([start.state])}
    generator = np.random.default_rng(seed)
    starts = {}
    for mode in (model.modes[name] for name in model.own_modes[:MAX_MODES]):
        if model.starts_anywhere(mode.name) and not model.clocks.names:
            starts[mode.name] = _flowing_states(model, mode, RUNS, seed)
        elif mode.init != FALSE:
            starts[mode.name] = initial_states(model, mode.name, RUNS, generator, mode.domain & mode.safe)
    return starts


def note_causes(outcome: Outcome, seed: int, is_verifying: bool) -> list[Cause]:
    """Give a poor outcome its likely causes, in place of general advice. If it has no answer, add a typical run."""
    has_failed = not (outcome.covers_init if is_verifying else outcome.controller)
    nearly_empty = [] if outcome.loss or has_failed else list(_nearly_empty(outcome))
    if outcome.loss or not (has_failed or nearly_empty):
        return []
    if has_failed and outcome.verdict != "impossible":
        with suppress(TooManyPiecesError, InputError):
            outcome.typical_run = typical_run(outcome.model, _unproved_starts(outcome, seed))
    causes = likely_causes(outcome.model, seed)
    advice = outcome.advice
    if (advice and advice.wins_in_simulation) or (outcome.typical_run and outcome.typical_run.wins):
        # Runs win with the targets and guards as they are, so those are not to blame.
        causes = [cause for cause in causes if cause.kind == "escape"]
    if causes:
        outcome.causes = [f"Likely cause: {cause.text}" for cause in causes]
        outcome.nearly_empty = nearly_empty
        outcome.unreached_edges = [cause.name for cause in causes if cause.kind == "guard"]
        outcome.notes = [note for note in outcome.notes if not (advice and note == advice.text)]
    return causes
