"""A `stay` goal under reset control, in two halves: where runs can be held in that set, and how they get there."""

from collections import Counter
from collections.abc import Callable
from dataclasses import replace

from resetsynth.engines.run import Run
from resetsynth.formats.controller_file import controller_of
from resetsynth.model.automaton import Automaton
from resetsynth.model.sets.formula import FALSE, TRUE
from resetsynth.proof.claims import ResetProof
from resetsynth.proof.stage import Stage, held_region
from resetsynth.settings import Settings
from resetsynth.synthesis.reset.algorithms import shifted
from resetsynth.synthesis.reset.outcome import Laws, exact_reset, polynomial_reset
from resetsynth.synthesis.result import Outcome

LOW_DEGREES = (2, 4)
"""The degrees that are tried first for the set that holds runs. A simple set is far easier to prove reachable."""


def _holding_model(model: Automaton) -> Automaton:
    """Return the safety problem of remaining in `stay`, in which any state may be initial."""
    holding = model.holding()
    holding.modes = {name: replace(mode, init=TRUE, wide_init=None) for name, mode in holding.modes.items()}
    return holding


def _proof(outcome: Outcome) -> ResetProof:
    assert outcome.controller and isinstance(outcome.controller.proof, ResetProof)
    return outcome.controller.proof


def _placed_after(hold: ResetProof, model: Automaton, stage: Stage) -> Stage:
    """Renumber a stage of the second half to follow those of the first. A free reset lands in the first if it can."""

    stage = shifted(stage, len(hold.stages))
    free = (
        name for name in stage.usable_edges if model.edges[name].jump is None and name in hold.usable_edges
    )
    usable_edges = {**stage.usable_edges, **{name: hold.usable_edges[name][0] for name in free}}
    return replace(stage, usable_edges=usable_edges, held=held_region(model, hold.stages, stage.mode))


def _approach(model: Automaton, first: Outcome, solve: Callable[[Automaton, Laws], Outcome]) -> Outcome:
    """Solve the second half, whose target is the regions of the first, and join the two proofs."""
    if first.controller is None:
        note = (
            "No run was found that remains in `stay`. "
            "In the notes below, 'unsafe' also covers the states outside `stay`."
        )
        return replace(first, model=model, outer_bound=None, notes=[note, *first.notes])
    hold = ResetProof(first.engine, tuple(replace(stage, holds=True) for stage in _proof(first).stages))
    laws = {stage.mode: patch.layout.law for stage in hold.stages for patch in stage.patches if model.sample}
    targets = {mode: held_region(model, hold.stages, mode) for mode in model.modes}
    second = solve(model.approaching(targets), laws)
    counts = dict(Counter(first.counts) + Counter(second.counts))
    outcome = replace(second, model=model, outer_bound=None, maximal=False, counts=counts)
    if second.controller is None:
        return replace(outcome, verdict="not_found" if second.verdict == "impossible" else second.verdict)
    stages = hold.stages + tuple(_placed_after(hold, model, stage) for stage in _proof(second).stages)
    proof = replace(_proof(second), stages=stages)
    outcome.verdict = first.verdict if first.verdict != "proved" else second.verdict
    outcome.controller = controller_of(model, proof, outcome.verdict, second.controller.settings)
    return outcome


def exact_stay(model: Automaton, settings: Settings, run: Run, aim_at_init: bool) -> Outcome:
    first = exact_reset(_holding_model(model), settings, run, aim_at_init=False)
    return _approach(model, first, lambda m, laws: exact_reset(m, settings, run, aim_at_init))


def polynomial_stay(model: Automaton, settings: Settings, run: Run, aim_at_init: bool) -> Outcome:
    holding = _holding_model(model)
    for degree in () if settings.degree else LOW_DEGREES:
        quick = replace(settings, degree=degree, effort="quick")
        first = polynomial_reset(holding, quick, run, aim_at_init=False)
        stages = _proof(first).stages if first.controller else ()
        if stages and all(stage.patches or holding.modes[stage.mode].safe == FALSE for stage in stages):
            break
    else:
        first = polynomial_reset(holding, settings, run, aim_at_init=False)
    return _approach(model, first, lambda m, laws: polynomial_reset(m, settings, run, aim_at_init, laws))
