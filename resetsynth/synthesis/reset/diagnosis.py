"""Notes for the user on why no reset controller was found, and on what to change."""

from collections.abc import Mapping, Sequence

from resetsynth.engines.sampled import SampledEngine
from resetsynth.model.automaton import Automaton
from resetsynth.model.parts import Edge
from resetsynth.model.sets.formula import FALSE, TRUE
from resetsynth.proof.divergence import leaves_a_choice
from resetsynth.proof.stage import Stage
from resetsynth.simulation.integration.events import Ending
from resetsynth.synthesis.reset.algorithms import reach_target, stay_safe
from resetsynth.synthesis.result import Advice

MAX_MODES = 8
MAX_EDGES = 4
"""The notes describe at most so many modes, and so many edges of each, to stay readable."""
FATES = {
    Ending.UNSAFE: "leave the safe set",
    Ending.BLOCKED: "leave the domain where they can take no jump",
    Ending.OBSTACLE: "meet a guard from which no jump is shown to win",
    Ending.NONE: "flow on without reaching a target",
}
CHANGE_THE_MODEL = (
    "Change the model: widen a safe set, `init`, a guard or a target, "
    "or add an edge that leads somewhere safe."
)


def _why_unusable(model: Automaton, edge: Edge, destination: Stage) -> str:
    if destination.witness is None or edge.jump is None:
        return "no winning state to land on was found in"
    if leaves_a_choice(edge, model.dimension):
        return "no jump that its `jump` allows was shown to land well in"
    return "its given jump was not shown to land well in"


def _unusable(model: Automaton, last: Mapping[str, Stage], mode: str) -> list[str]:
    return [
        f"Edge '{edge.name}' is not used: {_why_unusable(model, edge, last[edge.destination])} '{edge.destination}'."
        for edge in model.leaving(mode)
        if not edge.step and edge.name not in last[mode].usable_edges
    ][:MAX_EDGES]


def _timed_changes(model: Automaton) -> list[str]:
    """What else may help in a model with steps or a horizon."""
    changes = []
    if any(step.acting for step in model.steps.values()):
        changes.append("Wider bounds on the inputs may help too.")
    if model.clocks.horizon:
        changes.append(f"A {'longer' if model.has_target else 'shorter'} `horizon` is easier to meet.")
    return changes


def _advice(
    model: Automaton, sampled: SampledEngine, exact: bool, solver_failed: bool, uncertified: bool
) -> str:
    """Write the last note. `uncertified` says that some mode has simulated winners that no certificate covers."""
    init_wins = any(sampled.initial_wins.values())
    if not exact and sampled.unsampled and not init_wins:
        return "Simulation cannot tell whether a controller exists. Check that `init` meets the safe domain."
    if model.approximate and not init_wins:
        return (
            f"That was simulated with polynomials for the functions in {model.approximate[0]}. A set with no volume, "
            "such as sin(x) == 0.5, is then empty, so a controller may exist. Give such a set some width."
        )
    change = " ".join([CHANGE_THE_MODEL, *_timed_changes(model)])
    if exact:
        return change
    if model.steps:  # the simulation takes each step for a free reset, so it says little
        return f"Try --effort thorough, or a higher --degree. If that fails too, there may be no controller. {change}"
    if not init_wins and sampled.unfinished:
        return (
            "Simulation cannot tell whether a controller exists, since some runs drift too slowly to be followed to "
            "their end. A larger target would shorten them."
        )
    if not init_wins:
        return f"Simulation suggests that no controller exists. {change}"
    if solver_failed:  # more effort would not help
        return "Simulation suggests that a controller exists."
    edges = [edge for edge in model.edges.values() if edge.jump is not None]
    if uncertified or not edges:
        return (
            "Simulation suggests that a controller exists. "
            "Try --effort thorough, a higher --degree, or a larger target."
        )
    # Only the jumps are in the way. Widening one helps only if the controller picks its outcome.
    opening = "With free resets, simulation suggests that a controller exists"
    limited = [f"'{edge.name}'" for edge in edges if leaves_a_choice(edge, model.dimension)]
    if not limited:
        return f"{opening}, but the jumps are given. Check that they land in states that win, or try --effort thorough."
    which = f" on {' or '.join(limited[:MAX_EDGES])}" if len(limited) < len(edges) else ""
    return f"{opening}. Widen `jump`{which}, or try --effort thorough."


def explain(
    model: Automaton, stages: Sequence[Stage], exact: bool, solver_failed: bool = False
) -> tuple[list[str], Advice]:
    """Describe each mode by comparing its last stage with simulation. The last of these notes is the advice."""
    last = {stage.mode: stage for stage in stages if stage.mode in model.own_modes}
    named = FATES
    if model.clocks.horizon and model.has_target:
        named = FATES | {Ending.UNSAFE: f"come to the horizon, or {FATES[Ending.UNSAFE]}"}
    sampled = SampledEngine(model)
    hopeful = SampledEngine(model)  # this one also uses the edges that the search gave up
    if not (exact or model.steps):
        (reach_target if model.has_target else stay_safe)(model, hopeful, 1, lambda: False)
    notes = []
    uncertified = False
    for mode in sorted(last, key=lambda mode: (len(model.leaving(mode)), mode))[:MAX_MODES]:
        simulated = sampled.solve(mode, last[mode].usable_edges)
        given_up = _unusable(model, last, mode)
        is_start = model.modes[mode].init != FALSE
        if not is_start and last[mode].witness is not None:
            notes += given_up
            continue
        if not exact and mode in sampled.unsampled:
            text = "could not be simulated: no state was drawn from its safe domain, or from the part of it in `init`."
        elif last[mode].witness is not None and not model.starts_anywhere(mode):
            text = "has winning states, but none was found in its `init`."
            uncertified |= bool(sampled.initial_wins[mode])
        elif mode in model.steps:
            text = "has no winning state." if exact else "has no state that was shown to win."
        elif not exact and (sampled.witness(simulated, TRUE) or sampled.initial_wins[mode]):
            text = "has states that win in simulation, but no certificate was found for them."
            uncertified = True
        elif not exact and given_up and hopeful.has_winners(mode):
            text = "has states that win in simulation, but only along edges for which no proof was found."
        elif mode in sampled.unfinished and not exact:
            text = "has no state that was seen to win, but some of its runs were too slow to be followed to their end."
        else:
            fates = [
                f"{share:.0%} {named[end]}"
                for end, share in sampled.fates[mode].items()
                if is_start and end in FATES and share > 0.005 and (end != Ending.NONE or model.has_target)
            ]
            text = "has no winning state" + ("" if exact else " in simulation")
            text += f": of its runs, {', '.join(fates)}." if fates else "."
        notes.append(" ".join([f"Mode '{mode}' {text}", *given_up]))
    if len(last) > MAX_MODES:
        notes.append(f"{len(last) - MAX_MODES} more modes are not described.")
    text = _advice(model, sampled if exact or model.steps else hopeful, exact, solver_failed, uncertified)
    return [*notes, text], Advice(text, any(hopeful.initial_wins.values()))
