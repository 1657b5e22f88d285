"""Play a switching game on polyhedra or on a grid, and give the result its verdict."""

from collections.abc import Mapping
from typing import Any

from resetsynth.controller.region import ClockAxes, Region
from resetsynth.controller.steps import written_edges
from resetsynth.engines.grid.resolution import choose_grid
from resetsynth.engines.run import Run
from resetsynth.errors import InputError, excerpt
from resetsynth.formats.controller_file import controller_of
from resetsynth.model.automaton import Automaton
from resetsynth.numerics.views import mode_view
from resetsynth.numerics.witnesses import with_start
from resetsynth.progress import Task
from resetsynth.proof.arenas import polyhedra_arena
from resetsynth.proof.check_cover import covers
from resetsynth.proof.claims import GridProof, PolyhedraProof
from resetsynth.proof.divergence import zeno_cycles
from resetsynth.proof.game import Arena
from resetsynth.proof.grid_arena import GridArena
from resetsynth.settings import Settings
from resetsynth.simulation.counterexamples.loss import Loss
from resetsynth.synthesis.result import Outcome
from resetsynth.synthesis.stopping import Stop
from resetsynth.synthesis.switching.algorithms import Layer, Settles, reach_and_stay, reach_target, stay_safe

UNFINISHED = "Losing states were still being removed, so the states that are left are not known to be safe."


def _require_time_to_pass(model: Automaton) -> None:
    if stalls := zeno_cycles(model, {}, by_controller=True):
        names = excerpt(", ".join(stalls[0].cycle), 200)
        raise InputError(
            f"{model.origin}: edges {names}: their guards touch in a cycle, so a controller could "
            "stay safe by jumping infinitely often in finite time. "
            "Set a dwell time, as in dwell = 0.1 at the top of the file."
        )


def _why_lost(model: Automaton, layers: list[Layer[Any]], exact: bool) -> str:
    can = "can" if exact else "was shown to"
    if any(layers[-1][0].values()):
        return f"There are winning states, but none {'is' if exact else 'was found'} in `init`. Widen `init`."
    if model.has_stay:
        return f"No run {can} be kept in `stay` for ever. Widen `stay`."
    if model.has_target:
        return f"No run from a safe state {can} reach a target. Check `target`."
    index, mode = next(
        (i, m) for i, (domain, _) in enumerate(layers, 1) for m in model.modes if not domain[m]
    )
    return (
        f"In mode '{mode}', no state {can} be kept safe. "
        f"Its set of safe states was the first to become empty, in iteration {index}."
    )


def _what_to_change(model: Automaton, is_on_a_grid: bool) -> str:
    """Name only the changes that this model allows."""
    changes = ["widen a safe set"]
    changes += ["widen the guard of a controllable edge"] * any(e.controllable for e in written_edges(model))
    changes += ["widen the bounds of an input"] * bool(model.inputs)
    changes += ["shorten the dwell time"] * bool(model.dwell)
    opening = (
        "A finer grid (--cells) may find a controller. Otherwise,"
        if is_on_a_grid
        else "To make the goal easier,"
    )
    return f"{opening} {', or '.join(changes)}."


def _verify_forwards(model: Automaton, settings: Settings, run: Run) -> Outcome | None:
    """If the controller has no choice, try to settle whether `init` wins by the states that runs from it reach."""
    arena = polyhedra_arena(model)
    from resetsynth.engines.polyhedra.exploration import explore
    from resetsynth.engines.polyhedra.hulls import hulls
    from resetsynth.proof.invariant import Runs, is_inductive_invariant

    runs = Runs(arena)
    found = (hulls(runs, run) or explore(runs, run)) if runs.apply else None
    run.progress("exploring", 1.0)
    if found is None:
        return None
    if isinstance(found, Loss):
        return Outcome(model, "refuted", PolyhedraProof.engine, loss=found)
    proof = with_start(model, PolyhedraProof([(found, found)]))
    sets = {mode: arena.where(states) for mode, states in found.items()}
    if proof.start is None or not is_inductive_invariant(runs, sets):
        return None
    controller = controller_of(model, proof, "proved", settings.record())
    notes = ["The regions were built around the runs from `init`, so states outside them may be safe too."]
    return Outcome(model, "proved", proof.engine, controller, notes)


def exact_game(model: Automaton, settings: Settings, run: Run, aim_at_init: bool) -> Outcome:
    _require_time_to_pass(model)
    if aim_at_init and (outcome := _verify_forwards(model, settings, run)):
        return outcome
    arena = polyhedra_arena(model)

    def settles(domains: Mapping[str, Any]) -> bool:
        """Growing iterates settle the matter once they contain `init`, and shrinking ones once they do not."""
        hold_init = all(arena.where(mode.init) <= domains[name] for name, mode in model.modes.items())
        return hold_init == _grows(model)

    return _play(model, arena, settings, run, settles if aim_at_init else None)


def grid_game(model: Automaton, settings: Settings, run: Run, aim_at_init: bool) -> Outcome:
    _require_time_to_pass(model)
    grid = choose_grid(model, settings.effort, settings.cells)

    def watch(mode: str, share: float) -> bool:
        run.progress(Task(mode, f"{share:.0%} of its cells won so far"), share)
        run.pressed |= run.expired()
        return run.pressed

    def settles(domains: Mapping[str, Any]) -> bool:
        """Only growing iterates can settle the matter, since a cell that a shrinking one drops may still win."""
        proof = GridProof(grid, [(domains, domains)])
        return _grows(model) and all(covers(model, proof, mode) for mode in model.modes)

    return _play(model, GridArena(model, grid, watch), settings, run, settles if aim_at_init else None)


def _grows(model: Automaton) -> bool:
    """Say whether the iterates grow, so that each is a controller. For safety they shrink, and only the last is one."""
    return model.has_target or model.has_stay


def _play(
    model: Automaton, arena: Arena[Any], settings: Settings, run: Run, settles: Settles[Any]
) -> Outcome:
    """Iterate on the arena, whose sets are cells of a grid or polyhedra."""
    grid = arena.grid if isinstance(arena, GridArena) else None
    grows = _grows(model)
    jumps = settings.max_jumps if model.has_target else None
    limit = settings.max_iterations if jumps is None else jumps + 1
    iterate = reach_and_stay if model.has_stay else reach_target if model.has_target else stay_safe
    found = iterate(model, arena, limit, run, settles)
    converged = found.stop is Stop.CONVERGED and not run.pressed
    settled = found.stop is Stop.SETTLED
    complete = converged or settled or (jumps is not None and len(found.layers) == limit)
    # For `stay` the iterates may miss winning states, unless no run can be held there at all.
    exact = not grid and not (model.has_stay and found.layers and any(found.layers[0][0].values()))

    def shapes(sets: dict[str, Any]) -> dict[str, Any]:
        return sets if grid else {mode: states.formula for mode, states in sets.items()}

    layers = [(shapes(domain), shapes(entry)) for domain, entry in found.layers]
    kept = layers if grows else layers[-1:]
    holding = found.holding
    proof = GridProof(grid, kept, holding=holding) if grid else PolyhedraProof(kept, holding=holding)
    outcome = Outcome(model, "limit_reached", proof.engine, counts={"iterations": len(layers)})
    views = {mode: grid.box if grid else mode_view(model, mode) for mode in model.modes}
    clocks = ClockAxes(len(model.clocks.names))
    outcome.iterates = [
        {
            m: Region(s, model.variables, views[m], symbols=model.symbols, clocks=clocks)
            for m, s in entry.items()
        }
        for _, entry in layers
    ]
    if layers and exact and (converged or not grows):
        outcome.outer_bound = layers[-1][0]
    if not complete:
        outcome.notes.append(run.why_stopped() + ("" if grows else f" {UNFINISHED}"))
    if not layers or not (converged or grows):
        return outcome
    proof = with_start(model, proof)
    if proof.start:
        outcome.verdict = "proved" if complete else "limit_reached"
        outcome.maximal = converged and exact
        outcome.controller = controller_of(model, proof, outcome.verdict, settings.record())
    elif converged:
        outcome.verdict = "impossible" if exact else "not_found"
        outcome.notes.append(_why_lost(model, found.layers, exact))
        outcome.notes.append(_what_to_change(model, bool(grid)))
    elif complete:
        outcome.notes.append(f"No initial state wins within {jumps} jumps. Raise --max-jumps.")
    return outcome
