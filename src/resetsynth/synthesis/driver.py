"""From a model and settings to an outcome: pick the engine, run the algorithm, and check what comes out."""

from collections.abc import Callable
from importlib.util import find_spec
from time import perf_counter
from typing import Any

import numpy as np

from resetsynth.controller.base import exact_arena
from resetsynth.controller.check import check
from resetsynth.controller.game import Arena
from resetsynth.controller.grid_switching import GridSwitching
from resetsynth.controller.gridded import GridArena
from resetsynth.controller.region import Region, Shape, mode_view
from resetsynth.controller.reset import ResetController
from resetsynth.controller.suitability import objection
from resetsynth.controller.switching import ExactSwitching
from resetsynth.controller.zeno import zeno_cycle
from resetsynth.engines.grid import choose_grid
from resetsynth.engines.run import Run
from resetsynth.errors import InputError
from resetsynth.model.automaton import Automaton
from resetsynth.model.evaluate import holds
from resetsynth.model.extent import sample_thin
from resetsynth.model.pieces import TooManyPiecesError
from resetsynth.settings import Settings
from resetsynth.synthesis import reset, switching
from resetsynth.synthesis.result import Outcome
from sos.errors import SolverError

OUT_OF_TIME = "The search was stopped early. Raise --time-limit or --max-iterations for more."


def choose_engine(model: Automaton, settings: Settings, run: Run) -> str:
    if settings.engine != "auto":
        if reason := objection(model, settings.engine):
            raise InputError(
                f"{model.origin}: the {settings.engine} engine cannot take this model: {reason}. Use --engine auto."
            )
        return settings.engine
    if not objection(model, "polyhedra") and (settings.conditions != "paper" or model.control != "reset"):
        if find_spec("ppl") or model.control != "reset":
            return "polyhedra"
        run.notes.append(
            'This model could be solved exactly. Install the extra, in the checkout: pip install ".[lha]"'
        )
    if model.control == "reset":
        return "sos"
    if reason := objection(model, "grid"):
        raise InputError(
            f"{model.origin}: no engine does switching control here: {reason}. Linearise it, or use reset control."
        )
    return "grid"


def _plan(model: Automaton, engine: Any, settings: Settings, run: Run) -> reset.Plan:
    return (reset.reach_target if model.has_target else reset.stay_safe)(
        model, engine, settings.max_iterations, run.expired
    )


def _no_reset_controller(outcome: Outcome, plan: reset.Plan, complete: bool) -> Outcome:
    from resetsynth.synthesis.diagnosis import explain

    exact = outcome.engine == "polyhedra"
    outcome.verdict = "limit_reached" if not complete else "impossible" if exact else "not_found"
    outcome.notes += explain(outcome.model, plan.stages, exact) if complete else [OUT_OF_TIME]
    return outcome


def _exact_reset(model: Automaton, settings: Settings, run: Run) -> Outcome:
    arena = exact_arena(model)
    from resetsynth.engines.exact import ExactEngine

    engine = ExactEngine(model)
    plan = _plan(model, engine, settings, run)
    outcome = Outcome(
        model,
        "proved" if plan.finished else "limit_reached",
        "polyhedra",
        counts={"questions": len(engine.answers)},
    )
    if not any(arena.where(stage.region(model) & model.modes[stage.mode].init) for stage in plan.stages):
        return _no_reset_controller(outcome, plan, plan.finished)
    outcome.notes += [] if plan.finished else [OUT_OF_TIME]
    outcome.controller = ResetController(model, "polyhedra", outcome.verdict, settings.record(), plan.stages)
    return outcome


def _polynomial_reset(model: Automaton, settings: Settings, run: Run) -> Outcome:
    from resetsynth.engines.polynomial.engine import PolynomialEngine

    engine = PolynomialEngine(model, settings, run)
    plan = _plan(model, engine, settings, run)
    engine.tools.cache.trim()
    searches = list(engine.searches.values())
    outcome = Outcome(model, "proved", "sos")
    outcome.counts = {
        "questions": len(searches),
        "solves": sum(s.solves for s in searches),
        "cached": sum(s.hits for s in searches),
    }
    cut_short = run.expired() and not all(engine.search(stage).done for stage in plan.stages)

    def has_initial_state(stage: Any) -> bool:
        init = model.modes[stage.mode].init
        shape, generator = stage.region(model) & init, np.random.default_rng(0)
        return bool(
            len(engine.points(stage, shape))
            or holds(shape, sample_thin(init, engine.search(stage).outer, generator, 500)).any()
        )

    if not any(map(has_initial_state, reversed(plan.stages))):
        return _no_reset_controller(outcome, plan, plan.finished and not cut_short)
    answered = all(stage.patches or engine.search(stage).done for stage in plan.stages)
    if not plan.finished or (cut_short and (run.interrupted or run.crashed or not answered)):
        outcome.verdict = "limit_reached"
    if any(patch.theta in engine.search(stage).unproved for stage in plan.stages for patch in stage.patches):
        outcome.verdict = "numerical"
        outcome.notes.append(
            "The paper's conditions hold only to the solver's accuracy. The default conditions give a proof."
        )
    outcome.notes += [OUT_OF_TIME] if cut_short or not plan.finished else []
    outcome.controller = controller = ResetController(
        model, "sos", outcome.verdict, settings.record(), plan.stages
    )
    for mode, stage in {stage.mode: stage for stage in plan.stages}.items():
        if (search := engine.search(stage)).started and len(search.unseen):
            outcome.coverage[mode] = float(controller.domain(mode).contains(search.unseen).mean())
            if outcome.coverage[mode] < 0.5 and not cut_short:
                outcome.notes.append(
                    f"Most simulated winners of '{mode}' are left out. Try --effort thorough, or a higher --degree."
                )
    outcome.coverage = {mode: outcome.coverage[mode] for mode in model.modes if mode in outcome.coverage}
    return outcome


def _switching(model: Automaton, engine: str, settings: Settings, run: Run) -> Outcome:
    if cycle := zeno_cycle(model):
        raise InputError(
            f"{model.origin}: edges {', '.join(cycle)}: their guards touch in a cycle, "
            "so a controller could stay safe by "
            "jumping infinitely often in finite time. Set a dwell time, as in dwell = 0.1 at the top of the file."
        )
    exact = engine == "polyhedra"
    arena: Arena[Any] = (
        exact_arena(model) if exact else GridArena(model, choose_grid(model, settings.effort, settings.cells))
    )
    bounded = model.has_target and settings.max_jumps is not None
    limit = settings.max_jumps + 1 if bounded and settings.max_jumps is not None else settings.max_iterations
    found = (switching.reach_target if model.has_target else switching.stay_safe)(model, arena, limit, run)

    shape: Callable[[Any], Shape] = (lambda states: states.formula) if exact else (lambda states: states)
    layers = [
        ({m: shape(s) for m, s in domain.items()}, {m: shape(s) for m, s in entry.items()})
        for domain, entry in found.layers
    ]
    complete = found.converged or (bounded and len(layers) == limit)
    outcome = Outcome(
        model, "proved" if complete else "limit_reached", engine, counts={"iterations": len(layers)}
    )
    views = {
        mode: arena.grid.box if isinstance(arena, GridArena) else mode_view(model, mode)
        for mode in model.modes
    }
    outcome.iterates = [
        {m: Region(s, model.variables, views[m]) for m, s in entry.items()} for _, entry in layers
    ]
    if not complete:
        outcome.notes.append(
            OUT_OF_TIME + ("" if model.has_target else " An unfinished safety iterate is no controller.")
        )
    if not layers or not (complete or model.has_target):
        return outcome
    domains = found.layers[-1][0]
    starts = arena.grid.touching if isinstance(arena, GridArena) else arena.where
    outcome.controller = (ExactSwitching if exact else GridSwitching)(
        model,
        engine,
        outcome.verdict,
        settings.record(),
        layers if model.has_target else layers[-1:],  # type: ignore[arg-type]
    )
    if any(domains[name] & starts(mode.init) for name, mode in model.modes.items()):
        return outcome
    outcome.controller = None
    if not found.converged:
        outcome.verdict = "limit_reached"
        outcome.notes += (
            [f"No initial state wins within {settings.max_jumps} jumps. Raise --max-jumps."]
            if complete
            else []
        )
        return outcome
    outcome.verdict = "impossible" if exact else "not_found"
    emptied = [
        (index, mode)
        for index, (domain, _) in enumerate(found.layers, 1)
        for mode in model.modes
        if not domain[mode]
    ]
    if any(domains.values()):
        outcome.notes.append("There are winning states, but none in `init`. Widen it.")
    elif model.has_target:
        outcome.notes.append("No target has a state in its mode's safe domain. Check `target`.")
    else:
        outcome.notes.append(
            f"Mode '{emptied[0][1]}' was the first to lose all its states, in iteration {emptied[0][0]}."
        )
    outcome.notes.append(
        ("Widen" if exact else "A finer grid (--cells) may find a controller. Otherwise widen")
        + " a safe set, a guard or an input, or shorten the dwell time."
    )
    return outcome


def solve(model: Automaton, settings: Settings, run: Run) -> Outcome:
    began, engine = perf_counter(), choose_engine(model, settings, run)
    try:
        if model.control == "switching":
            outcome = _switching(model, engine, settings, run)
        else:
            outcome = (_exact_reset if engine == "polyhedra" else _polynomial_reset)(model, settings, run)
    except (SolverError, TooManyPiecesError) as error:
        raise InputError(f"{model.origin}: {error}") from None
    outcome.seconds["search"] = perf_counter() - began
    if outcome.controller and engine == "sos" and outcome.verdict != "numerical":
        run.progress("exact check", 0.5)
        if not (verdict := check(outcome.controller)):
            raise RuntimeError(f"the controller failed its own check, so it is withheld: {verdict.faults[0]}")
        run.progress("exact check", 1.0)
        outcome.seconds["check"] = perf_counter() - began - outcome.seconds["search"]
    outcome.notes += run.notes
    outcome.interrupted = run.interrupted
    return outcome
