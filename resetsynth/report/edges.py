"""What to do on each edge, in words: where a reset puts the state, or where to switch."""

from collections.abc import Sequence
from contextlib import suppress
from fractions import Fraction

import numpy as np

from resetsynth.controller.base import Controller
from resetsynth.controller.region import ClockAxes
from resetsynth.controller.reset.controller import ResetController
from resetsynth.controller.reset.tubes import TubeController
from resetsynth.controller.switching.controller import SwitchingController
from resetsynth.model.notation.clocks import TIME, TIMER
from resetsynth.model.parts import Edge
from resetsynth.model.sets.formula import FALSE, closed, compare, conjuncts
from resetsynth.model.sets.pieces import TooManyPiecesError
from resetsynth.model.sets.printing import number_text, primed, rounded_text
from resetsynth.numerics.evaluate import holds
from resetsynth.numerics.sampling import sample_thin
from resetsynth.proof.divergence import leaves_a_choice
from resetsynth.proof.moves import Move
from resetsynth.report.allowance import Allowance
from resetsynth.report.regions import (
    MAX_ASIDE,
    Facts,
    is_empty,
    offset_digits,
    ranges_text,
    region_text,
    state_text,
    summary,
)
from resetsynth.report.timing import after_text, region_at_zero
from sos.polynomial import Array, Polynomial

DIGITS = 4
"""The significant digits of a printed reset map. regions.txt has more."""
MAX_MAPS = 6
"""How many reset maps of one edge are printed."""
PICKED = "controller.reset(edge, x) picks a state in that set that `jump` allows"


def _limits(move: Move, index: int, side: str) -> set[Polynomial]:
    """Find the values at which a variable's affine image saturates: from below for "<=", and from above for ">="."""
    wanted = move.reset[index]
    return {
        case.reset[index]
        for case in move.cases
        if case.reset[index] != wanted and compare(wanted - case.reset[index], side) in conjuncts(case.where)
    }


def _digits(controller: Controller, edge: Edge) -> int:
    return DIGITS + offset_digits(controller.view(edge.source), controller.view(edge.destination))


def _image_text(move: Move, index: int, names: Sequence[str], digits: int) -> str:
    text = rounded_text(move.reset[index], names, digits)
    lows = _limits(move, index, "<=")
    highs = _limits(move, index, ">=")
    others = {case.reset[index] for case in move.cases} - {move.reset[index]}
    if not others:
        return text
    if others != lows | highs or len(lows) > 1 or len(highs) > 1:
        return f"{text} (until the map saturates)"
    function = {(1, 1): "clip", (1, 0): "max", (0, 1): "min"}[len(lows), len(highs)]
    limits = ", ".join(rounded_text(limit, names, digits) for limit in (*lows, *highs))
    return f"{function}({text}, {limits})"


def move_text(move: Move, names: Sequence[str], digits: int = DIGITS, own: int | None = None) -> str:
    """Write the map's changes to the first `own` variables. What a jump does to the clocks goes without saying."""
    changes = ", ".join(
        f"{name}' = {_image_text(move, index, names, digits)}"
        for index, (name, same) in enumerate(zip(names[:own], Polynomial.variables(len(names))))
        if any(case.reset[index] != same for case in move.maps)
    )
    return changes or "no change"


def _departures(controller: Controller, edge: Edge) -> Array:
    """Sample states on the edge's guard, within its source's domain."""
    model = controller.model
    domain = model.modes[edge.source].domain
    clocks = ClockAxes(len(model.clocks.names), edge.source in model.steps)
    view = controller.view(edge.source)
    with suppress(TooManyPiecesError):
        return clocks.settled(sample_thin(closed(edge.guard & domain), view, np.random.default_rng(0), 400))
    return np.zeros((0, view.dimension))


def _map_facts(controller: ResetController, edge: Edge) -> Facts:
    """Describe the proved reset maps in the order in which they apply, each with the guard states left to it."""
    names = controller.model.variables
    own = controller.model.clocks.own
    half = controller.view(edge.source).half
    moves = controller.moves(edge)
    left = _departures(controller, edge)
    read = [k for k in range(len(names)) if k not in controller.claim[0].pins.get(edge.source, ())]
    facts: Facts = []
    shown = 0
    for move in moves:
        serves = holds(controller.served(edge, move), left, 1e-9 * half)
        served = left[serves][:, read]
        left = left[~serves]
        if shown == MAX_MAPS or not (len(served) or move is moves[0]):
            continue
        where = "a small part of the guard"
        if len(served) and read:
            ranges = ranges_text(served.min(axis=0), served.max(axis=0), [names[k] for k in read], half[read])
            where = f"{'the remaining ' if shown else ''}guard states within about {ranges}"
        elif len(served):
            where = "every guard state"
        text = f"{move_text(move, names, _digits(controller, edge), own)} (rounded)"
        facts += [("or else" if shown else "reset", text), ("", f"for {where}")]
        shown += 1
    if hidden := len(moves) - shown:
        facts.append(("or else", f"{hidden} more map{'s' * (hidden > 1)} in regions.txt"))
    if len(moves) > 1:
        facts.append(("", "Use the first map that applies. regions.txt says exactly where each one does."))
    return facts


def _example(controller: Controller, edge: Edge) -> Facts:
    """Show one jump of a reset that has no formula."""
    names = controller.model.variables
    digits = _digits(controller, edge)
    states = _departures(controller, edge)[:8]
    for old, new in zip(states, controller.outcomes(edge, states)):
        if np.isfinite(new).all():
            own = primed(names[: controller.model.clocks.own])
            jump = f"from {state_text(names, old, digits)} to {state_text(own, new, digits)}"
            return [("reset", PICKED), ("", f"for example {jump} (rounded)")]
    return [("reset", PICKED)]


def constant_text(state: Sequence[Fraction], names: Sequence[str]) -> str:
    return ", ".join(f"{name}' = {number_text(value)}" for name, value in zip(names, state))


def _reset_facts(controller: ResetController, edge: Edge) -> Facts:
    model = controller.model
    if not leaves_a_choice(edge, model.dimension):
        given = model.written_jump(edge.name)
        if not edge.controllable:
            return [("reset", f"not up to the controller: {given or 'it may land in any state'}")]
        return [("reset", f"given by the model: {given}")]
    if isinstance(controller, TubeController):
        text = move_text(
            controller.moves(edge)[0], model.variables, _digits(controller, edge), model.clocks.own
        )
        return [("reset", f"{text} (rounded)"), ("", "for the runs that start in the winning regions")]
    if edge.jump is None:
        state = controller.constant_reset(edge)
        return (
            [("reset", f"{constant_text(state, model.variables)} wins, wherever the jump starts")]
            if state
            else []
        )
    return _map_facts(controller, edge) if controller.moves(edge) else _example(controller, edge)


def must_aim(controller: Controller, edge: Edge) -> bool:
    """Say whether, under switching control, the controller picks the new state too."""
    return edge.jump is not None and leaves_a_choice(edge, controller.model.dimension)


def _switch_facts(controller: SwitchingController, edge: Edge, allowance: Allowance) -> Facts:  # type: ignore[type-arg]
    if edge.joint or not edge.controllable:
        return [
            (
                "fires",
                "when the controller and the environment fire their edges together"
                if edge.joint
                else "when the environment chooses",
            )
        ]
    allowed = controller.allowed(edge.name)
    where = "nowhere" if is_empty(allowed) else region_text(controller, allowed, MAX_ASIDE)
    facts = [("may fire", where), *summary(allowed, allowance)]
    if must_aim(controller, edge):
        facts.append(("lands in", region_text(controller, controller.landing(edge.name), MAX_ASIDE)))
        facts.append(("reset", PICKED))
    return facts


def _landing_facts(
    controller: ResetController, edge: Edge, allowance: Allowance, is_unreached: bool
) -> Facts:
    if isinstance(controller, TubeController) and not controller.moves(edge):
        return [("not used", "no run from the winning regions can take it")]
    if controller.landing_shape(edge) == FALSE:
        if is_unreached:
            return [("not used", "no simulated run reaches its guard")]
        return [("not used", "no jump along it is shown to win, so winning runs stay clear of its guard")]
    landing = controller.landing(edge.name)
    is_whole = landing is controller.domain(edge.destination)
    clocks = controller.model.clocks.names
    if clocks == (TIMER,):  # every jump sets it to 0
        landing = region_at_zero(controller, edge.destination, controller.landing_shape(edge)) or landing
    if is_whole:
        text = f"the winning region of {edge.destination}"
    elif TIME in clocks and edge.destination in controller.model.steps:
        text = "a set that is written out in regions.txt"
    else:
        text = (
            "a set " if landing.is_fitted and not isinstance(controller, TubeController) else ""
        ) + region_text(controller, landing)
    return [
        ("lands in", text),
        *([] if is_whole or TIME in clocks else summary(landing, allowance)),
        *_reset_facts(controller, edge),
    ]


def edge_facts(controller: Controller, edge: Edge, allowance: Allowance, is_unreached: bool) -> Facts:
    when = after_text(controller.model, edge)
    timing = [("fires", when)] if when else []
    if isinstance(controller, SwitchingController):
        return timing + (_switch_facts(controller, edge, allowance) if edge.controllable or not when else [])
    assert isinstance(controller, ResetController)
    return timing + _landing_facts(controller, edge, allowance, is_unreached)
