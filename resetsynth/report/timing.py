"""Horizons, timed edges and steps in words, and a winning region as it is when the clocks are at 0."""

from fractions import Fraction

from resetsynth.controller.base import Controller
from resetsynth.controller.membership import Shape
from resetsynth.controller.region import Region
from resetsynth.controller.reset.tubes import TubeController
from resetsynth.controller.steps import is_discrete
from resetsynth.model.automaton import Automaton
from resetsynth.model.parts import Edge
from resetsynth.model.sets.box import Box
from resetsynth.model.sets.formula import RELATIONS, Atom, Formula, compare, rewrite
from resetsynth.model.sets.printing import number_text
from sos.polynomial import Polynomial


def _steps_text(count: Fraction) -> str:
    return f"{count} step{'s' * (count != 1)}"


def horizon_text(model: Automaton) -> str:
    """Say how long runs must be safe or, with a target, when they must have reached it."""
    horizon = model.clocks.horizon
    assert horizon is not None
    if is_discrete(model):
        return f"{'within' if model.has_target else 'for'} {_steps_text(horizon)}"
    return f"{'by' if model.has_target else 'until'} time {number_text(horizon)}"


def after_text(model: Automaton, edge: Edge) -> str | None:
    """Say when an edge with `after` fires."""
    if not (after := model.clocks.afters.get(model.own_edges.index(edge.name))):
        return None
    start = f"{number_text(after.earliest)} to " if after.earliest < after.latest else ""
    span = (
        _steps_text(after.latest) if edge.source in model.steps else f"{number_text(after.latest)} time units"
    )
    return f"after {start}{span} in {edge.source}{', where its guard holds' * after.is_guarded}"


def clock_lines(model: Automaton) -> list[str]:
    """Explain the clocks, if the model has any."""
    meanings = {"time": "since the run began", "timer": "since the last jump"}
    unit = "number of steps" if is_discrete(model) else "time"
    parts = [f"`{name}` is the {unit} {meanings[name]}" for name in model.clocks.names]
    if not parts:
        return []
    them = "them" if parts[1:] else "it"
    text = f"{', and '.join(parts)}. A point that is given without {them} has {them} at 0."
    return [text + " Only whole values occur." * is_discrete(model)]


def _narrowed(box: Box, own: int) -> Box:
    return Box(box.low[:own], box.high[:own])


def at_zero(model: Automaton, formula: Formula) -> Formula:
    """The set's slice where the clocks are 0, in the user's own variables."""
    own = model.clocks.own
    variables = Polynomial.variables(own)
    origin = [Fraction(0)] * model.dimension

    def sliced(atom: Atom) -> Formula:
        zeros = [unit.at(origin) for unit in atom.frame.units()] if atom.frame else origin
        images = [*variables, *(Polynomial.constant(own, zero) for zero in zeros[own:])]
        frame = atom.frame and _narrowed(atom.frame, own)
        return compare(atom.polynomial.compose(images), RELATIONS[atom.signs], frame)

    return rewrite(formula, sliced)


def region_at_zero(controller: Controller, mode: str, shape: Shape) -> Region | None:
    """A set's slice where the clocks are 0. None if there are no clocks, or if it is made of cells or tubes."""
    model = controller.model
    if not (model.clocks.names and isinstance(shape, Formula)) or isinstance(controller, TubeController):
        return None
    own = model.clocks.own
    sliced = at_zero(model, shape)
    if controller.proof.is_exact:
        from resetsynth.geometry.exact.polyhedra import Polyhedra

        sliced = Polyhedra.of(sliced, own).simplified().formula
    safe = at_zero(model, model.modes[mode].domain & model.modes[mode].safe)
    view = _narrowed(controller.view(mode), own)
    return Region(sliced, model.variables[:own], view, safe=safe, periods=controller.periods)
