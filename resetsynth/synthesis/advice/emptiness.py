"""Notes on the modes and edges of which a proved controller says nothing."""

from collections.abc import Sequence

from resetsynth.controller.base import Controller
from resetsynth.controller.reset.controller import ResetController
from resetsynth.controller.reset.tubes import TubeController
from resetsynth.controller.switching.grid import GridSwitching
from resetsynth.controller.switching.polyhedra import PolyhedraSwitching
from resetsynth.errors import listed
from resetsynth.geometry.feasibility import possible
from resetsynth.geometry.grid.cells import Cells
from resetsynth.model.automaton import Automaton
from resetsynth.model.parts import Edge
from resetsynth.model.sets.formula import FALSE, ZERO, Atom, Formula, closed
from resetsynth.proof.arenas import polyhedra_arena
from resetsynth.synthesis.advice.causes import Cause


def _has_states_outside(controller: Controller, mode: str, known: Formula) -> bool:
    """Say whether the mode's winning region has states outside `known`."""
    model = controller.model
    shape = controller.domain_shape(mode)
    if isinstance(shape, Cells):
        return bool(shape - shape.grid.within(known))
    if isinstance(controller, TubeController):
        return (
            bool(possible(shape & ~known, model.dimension)) if len(controller.stages_of(mode)) < 2 else True
        )
    if isinstance(controller, ResetController) and controller.proof.has_barriers:
        return any(
            stage.patches or possible(stage.problem(model).region() & ~known, model.dimension)
            for stage in controller.stages_of(mode)
        )
    arena = polyhedra_arena(model)
    return not arena.where(shape) <= arena.where(known)


def _target(model: Automaton, mode: str) -> Formula:
    target = model.modes[mode].target
    return closed(target) if model.control == "reset" else target


def wins_beyond_target(controller: Controller, mode: str) -> bool:
    """Say whether the mode's winning region may have states outside its target."""
    return _has_states_outside(controller, mode, _target(controller.model, mode))


def _is_flat(formula: Formula) -> bool:
    """Say whether an equation holds throughout each part of the set, which then has no volume."""
    if isinstance(formula, Atom):
        return formula.signs == ZERO
    return (any if formula.conjunctive else all)(map(_is_flat, formula.parts))


def _is_idle(controller: Controller, edge: Edge) -> bool:
    """Say whether the controller has no use for the edge."""
    if isinstance(controller, ResetController):
        return not controller.stages_entered(edge)
    others = controller.model.leaving(edge.source)
    if not edge.controllable or edge.joint or any(edge.name in (other.joint or ()) for other in others):
        return False
    if isinstance(controller, GridSwitching):
        landing = controller.arena.some_outcome(edge, controller.entry_shape(edge.destination))
        start = controller.arena.where(edge.guard) & controller.domain_shape(edge.source)
        return not landing & (controller.grid.touching(edge.guard) if edge.urgent else start)
    assert isinstance(controller, PolyhedraSwitching)
    arena = controller.arena
    entry = arena.where(controller.entry_shape(edge.destination))
    good = arena.where(edge.guard) & arena.some_outcome(edge, entry)
    return not good & arena.where(controller.domain_shape(edge.source))


def _plural(noun: str, names: list[str]) -> str:
    return f"{noun}{'s' * (len(names) > 1)} {listed(names)}"


def emptiness_notes(controller: Controller, causes: Sequence[Cause]) -> list[str]:
    """Targets and guards that the `causes` have blamed already are left out."""
    model = controller.model
    blamed = {(cause.kind, cause.name) for cause in causes}
    empty = []
    trivial = []
    for name in model.own_modes:
        mode = model.modes[name]
        if not wins_beyond_target(controller, name):
            if not _has_states_outside(controller, name, FALSE):
                empty.append(name)
            elif ("target", name) not in blamed and possible(
                mode.domain & mode.safe & ~_target(model, name), model.dimension
            ):
                trivial.append(name)
    edges = [name for name in model.own_edges if ("guard", name) not in blamed]
    idle = [name for name in edges if _is_idle(controller, model.edges[name])]
    flat = [name for name in trivial if _is_flat(model.modes[name].target)]
    notes = [
        (empty, f"The winning region is empty in {_plural('mode', empty)}."),
        (trivial, f"In {_plural('mode', trivial)}, only states that start in the target are shown to win."),
        (
            flat,
            f"The target of {_plural('mode', flat)} has no volume, and a run may approach such a set for ever "
            "without reaching it. Widen the target: replace each equation by two bounds.",
        ),
        (idle, f"The controller cannot use {_plural('edge', idle)}: no jump there is shown to win."),
    ]
    return [note for names, note in notes if names]
