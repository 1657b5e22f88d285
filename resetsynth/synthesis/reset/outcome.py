"""Run the reset algorithms on the exact engine or the SOS engine, and give the result its verdict."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from resetsynth.engines.protocol import ResetEngine
from resetsynth.engines.run import Run
from resetsynth.errors import listed
from resetsynth.formats.controller_file import controller_of
from resetsynth.model.automaton import Automaton
from resetsynth.model.feedback import Law
from resetsynth.model.sets.formula import Formula
from resetsynth.numerics.clearance import with_clearance
from resetsynth.numerics.witnesses import with_start
from resetsynth.proof.arenas import polyhedra_arena
from resetsynth.proof.claims import ResetProof
from resetsynth.proof.divergence import zeno_cycles
from resetsynth.proof.stage import Stage
from resetsynth.settings import Settings
from resetsynth.synthesis.advice.coverage import note_coverage
from resetsynth.synthesis.paper import PaperSolution
from resetsynth.synthesis.reset.algorithms import Settles, reach_target, stay_safe
from resetsynth.synthesis.reset.cycles import stay_safe_around_cycles
from resetsynth.synthesis.reset.landing_limits import chosen_loops, instant_loops, landing_limits
from resetsynth.synthesis.reset.levelling import LEVELLED_OFF, has_levelled_off
from resetsynth.synthesis.result import Outcome
from resetsynth.synthesis.stopping import Stop

if TYPE_CHECKING:
    from resetsynth.engines.polynomial.search.knowledge import Trial

Laws = Mapping[str, Law | None]
"""By mode, the feedback law that a search must use."""


@dataclass(frozen=True)
class _Prover:
    """Runs the algorithm for the model's goal on one engine, and makes a proof of the stages."""

    model: Automaton
    name: str
    engine: ResetEngine
    settings: Settings
    run: Run

    def prove(self, limits: Mapping[str, Formula], settles: Settles | None = None) -> tuple[ResetProof, Stop]:
        given = (self.model, self.engine, self.settings.max_iterations, self.run.expired)
        if self.model.has_target:
            stages, stop = reach_target(*given, settles)
        elif self.engine.is_exact:  # it loses nothing by narrowing
            stages, stop = stay_safe(*given, settles, limits)
        else:
            stages, stop = stay_safe_around_cycles(*given, limits)
        return with_start(self.model, ResetProof(self.name, tuple(stages))), stop

    def prove_non_zeno(self) -> tuple[ResetProof, bool]:
        """Return the first proof that lets time pass and has an initial state, or else the last one tried.

        The flag says whether its iteration converged.
        """
        for limits in landing_limits(self.model):
            proof, stop = self.prove(limits)
            if zeno_cycles(self.model, proof.recurring, by_controller=True):
                proof = replace(proof, start=None)
            if proof.start or self.run.expired():
                break
        return proof, stop is Stop.CONVERGED


def _zeno_notes(model: Automaton) -> list[str]:
    loops = instant_loops(model) + chosen_loops(model)
    return [
        f"Jumps along {listed(loop.cycle)} must not land where the next jump of that cycle fires at once. "
        "A run that stays safe only by jumping infinitely often in finite time does not win."
        for loop in loops[:1]
    ]


def exact_reset(model: Automaton, settings: Settings, run: Run, aim_at_init: bool) -> Outcome:
    """Solve first as if the controller were allowed to stop time, which bounds the winning states from above.

    That bound is usually the answer. If its controller could stop time, solve again with limits on where jumps land.
    """
    arena = polyhedra_arena(model)
    from resetsynth.engines.polyhedra.engine import PolyhedraEngine

    def settles(stages: Iterable[Stage]) -> bool:
        """With a target the stages only grow, and for safety they only shrink."""
        hold_init = all(arena.where(model.modes[s.mode].init) <= arena.where(s.region(model)) for s in stages)
        return hold_init == model.has_target

    engine = PolyhedraEngine(model)
    prover = _Prover(model, "polyhedra", engine, settings, run)
    bound, stop = prover.prove({}, settles if aim_at_init else None)
    converged = stop is Stop.CONVERGED
    init_loses = stop is Stop.SETTLED and not model.has_target
    outcome = Outcome(model, "limit_reached", prover.name, counts={"questions": len(engine.answers)})
    if converged or init_loses:
        outcome.outer_bound = {stage.mode: bound.domain(model, stage.mode) for stage in bound.stages}
    if init_loses:
        return outcome
    if converged and not bound.start:
        from resetsynth.synthesis.reset.diagnosis import explain

        notes, advice = explain(model, bound.stages, exact=True)
        return replace(outcome, verdict="impossible", notes=notes, advice=advice)
    proof = with_clearance(model, bound)
    finished = stop is not Stop.CUT_SHORT
    if instant_loops(model) or zeno_cycles(model, proof.recurring, by_controller=True):
        proof, finished = prover.prove_non_zeno()
        outcome.counts["questions"] = len(engine.answers)
    if not proof.start:
        if converged and not run.expired():
            return replace(outcome, verdict="not_found", notes=_zeno_notes(model))
        return replace(outcome, notes=[run.why_stopped()])
    outcome.maximal = converged and all(
        arena.where(bound.domain(model, mode)) <= arena.where(proof.domain(model, mode))
        for mode in model.modes
    )
    if finished:
        outcome.verdict = "proved"
        outcome.notes = [] if outcome.maximal or stop is Stop.SETTLED else _zeno_notes(model)
    elif not run.expired() and has_levelled_off(model, proof):
        outcome.verdict = "proved"
        outcome.notes = [LEVELLED_OFF]
    else:
        outcome.notes = [run.why_stopped()]
    outcome.controller = controller_of(model, proof, outcome.verdict, settings.record())
    return outcome


def _paper_solutions(
    model: Automaton, stages: Iterable[Stage], trials: Iterable["Trial"]
) -> dict[str, list[PaperSolution]]:
    """By mode, the answers to the paper's conditions that its patches were made from."""
    made_from = {trial.patch.theta: trial for trial in trials if trial.patch}
    solutions: dict[str, list[PaperSolution]] = {}
    for stage in stages:
        for patch in stage.patches:
            if (trial := made_from.get(patch.theta)) and (parts := trial.paper):
                numbers = (patch.rate.offset, parts.offset) if trial.proved else (None, None)
                solution = PaperSolution(
                    model.variables, patch.layout.frame, (parts.theta, parts.psi), *numbers
                )
                solutions.setdefault(stage.mode, []).append(solution)
    return solutions


def polynomial_reset(
    model: Automaton, settings: Settings, run: Run, aim_at_init: bool, laws: Laws | None = None
) -> Outcome:
    """Solve with barrier certificates, and estimate how much of the winning states they cover."""
    from resetsynth.engines.polynomial.engine import PolynomialEngine

    engine = PolynomialEngine(model, settings, run, aim_at_init=aim_at_init, laws=laws)
    prover = _Prover(model, "sos", engine, settings, run)
    proof, finished = prover.prove_non_zeno()
    stages = proof.stages
    engine.tools.cache.trim()
    searches = list(engine.searches.values())
    trials = [trial for search in searches for trial in search.trials if trial.seconds]
    unproved = [trial.patch.theta for trial in trials if trial.patch and not trial.proved]
    outcome = Outcome(model, "limit_reached", prover.name)
    outcome.counts = {
        "questions": len(searches),
        "solves": sum(not trial.cached for trial in trials)
        + sum(len(loop.tried) - loop.cached for loop in engine.loops),
        "cached": sum(trial.cached for trial in trials) + sum(loop.cached for loop in engine.loops),
    }
    cut_short = run.pressed or (run.expired() and not all(engine.search(stage).done for stage in stages))
    stop_notes = [run.why_stopped()] if cut_short or not finished else []
    if not proof.start:
        from resetsynth.synthesis.reset.diagnosis import explain

        if any(edge.jump is not None for edge in model.edges.values()):
            outcome.notes += _zeno_notes(model)
        if stop_notes:
            return replace(outcome, notes=outcome.notes + stop_notes)
        notes, advice = explain(model, stages, False, solver_failed=bool(engine.failure_note))
        return replace(outcome, verdict="not_found", notes=outcome.notes + notes, advice=advice)
    answered = all(stage.patches or engine.search(stage).done for stage in stages)
    if any(patch.theta in unproved for stage in stages for patch in stage.patches):
        outcome.verdict = "numerical"
        outcome.notes.append(
            "The solver's answer to the paper's conditions was too inaccurate to be made into a proof. "
            "Try another --solver or --degree, or the default conditions."
        )
    elif finished and not (cut_short and (run.interrupted or run.crashed or not answered)):
        outcome.verdict = "proved"
    outcome.notes += stop_notes
    outcome.paper = _paper_solutions(model, stages, [trial for search in searches for trial in search.trials])
    outcome.controller = controller_of(model, proof, outcome.verdict, settings.record())
    if not (aim_at_init or model.whole):
        unseen = {stage.mode: engine.search(stage).unseen for stage in stages}
        note_coverage(outcome, unseen, settings, run, may_advise=not (cut_short or engine.failure_note))
    return outcome
