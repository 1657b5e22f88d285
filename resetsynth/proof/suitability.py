"""Which models each engine's reasoning is valid for. The checker asks too, since a stored model may be edited."""

from resetsynth.model.automaton import Automaton
from resetsynth.model.dynamics import is_constant
from resetsynth.model.jumps import is_identity
from resetsynth.model.sets.formula import TRUE, is_linear

MAX_FOLLOWED = 60
"""The most variables of the flowpipe engine. Its bounds on rounding errors hold for up to 100."""


def _sos_objection(model: Automaton) -> str | None:
    return "it has edges under switching control" if model.control != "reset" and model.edges else None


def _wraps_on_a_grid(model: Automaton) -> bool:
    """Whether the grid can take the model's periodic variables.

    Under switching control, neither the test for Zeno cycles nor the image of a jump looks across a seam. So the model
    must need neither of them.
    """
    time_passes = model.dwell or model.has_target or not model.edges
    keeps_the_state = all(is_identity(edge.jump, model.dimension) for edge in model.edges.values())
    return bool(time_passes) and keeps_the_state and all(m.flow is not None for m in model.modes.values())


def _grid_objection(model: Automaton) -> str | None:
    if model.control == "reset":
        return "it solves switching control only"
    if model.periods and not _wraps_on_a_grid(model):
        return "it has a periodic variable"
    if model.sample:
        return "it has `sample`"
    for name, mode in model.modes.items():
        if mode.sure_domain != TRUE:
            return f"the domain of '{name}' has a function of the state"
    for name, edge in model.edges.items():
        if edge.narrow_guard is not None:
            return f"the guard of '{name}' has a function of the state"
    return None


def _polyhedra_objection(model: Automaton) -> str | None:
    """The exact engine takes linear hybrid automata only."""
    if model.periods:
        return "it has a periodic variable"
    if model.sample:
        return "it has `sample`"
    if model.approximate:
        return f"{model.approximate[0]} has a function of the state"
    if curved := [name for name, mode in model.modes.items() if mode.regimes]:
        return f"the flow of '{curved[0]}' has a function of the state"
    for name, mode in model.modes.items():
        if not is_constant(model, name):
            return f"the flow of '{name}' is not constant up to disturbances"
        for key in ("domain", "safe", "init", "target", "leave", "stay"):
            if not is_linear(getattr(mode, key)):
                return f"`{key}` of '{name}' is not linear"
    for name, edge in model.edges.items():
        if not is_linear(edge.guard) or not (edge.jump is None or is_linear(edge.jump)):
            return f"the guard or jump of '{name}' is not linear"
    return None


def _flowpipe_objection(model: Automaton) -> str | None:
    if model.control != "reset":
        return "it solves reset control only"
    if model.has_stay:
        return "it has a `stay` goal"
    if model.steps:
        return "it has a mode with a `step`"
    if any(mode.flow is None for mode in model.modes.values()):
        return "it has a mode with `rates`"
    if model.dimension > MAX_FOLLOWED:
        return f"it has more than {MAX_FOLLOWED} variables"
    return None


def objection(model: Automaton, engine: str) -> str | None:
    """Why the engine cannot take the model, or None."""
    judges = {
        "sos": _sos_objection,
        "grid": _grid_objection,
        "polyhedra": _polyhedra_objection,
        "flowpipe": _flowpipe_objection,
    }
    return judges[engine](model)
