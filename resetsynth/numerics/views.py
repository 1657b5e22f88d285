"""The boxes in which a mode is searched, sampled and drawn."""

from fractions import Fraction
from functools import lru_cache

from resetsynth.errors import InputError
from resetsynth.model.automaton import Automaton
from resetsynth.model.notation.clocks import TIMER
from resetsynth.model.sets.box import Box
from resetsynth.model.sets.formula import inside
from resetsynth.numerics.extent import UnboundedError, bounding_box, view_box
from resetsynth.numerics.surfaces import fixed_values

PIN_ROOM = Fraction(1, 50)
"""The half-width of a box along a pinned variable, as a share of its value or of 1."""


def _with_room(model: Automaton, mode: str, box: Box | None) -> Box | None:
    """The box, widened along each pinned variable. A box around one value would be too thin to compute in."""
    if box is None or mode not in model.pins:
        return box
    ends = list(zip(box.low, box.high))
    for axis, value in model.pins[mode].items():
        room = max(1, round(abs(value))) * PIN_ROOM
        ends[axis] = value - room, value + room
    return Box(*zip(*ends))


def safe_box(model: Automaton, name: str) -> Box | None:
    """A box around the mode's safe domain, or None if that seems empty. An unbounded one is an input error."""
    mode = model.modes[name]
    try:
        return _with_room(model, name, bounding_box(mode.domain & mode.safe, model.dimension))
    except UnboundedError as error:
        if model.window:
            box = bounding_box(mode.domain & mode.safe & inside(model.window), model.dimension)
            return _with_room(model, name, box)
        variable = model.variables[error.variable]
        if variable == TIMER and model.clocks.afters:
            raise InputError(
                f"{model.origin}: modes.{name}: no edge with `after` leaves this mode, so {TIMER} has no bound there. "
                "Give the mode such an edge, for instance one back to itself that keeps the state."
            ) from None
        raise InputError(
            f"{model.origin}: modes.{name}: the safe domain is unbounded in {variable}. "
            f"Add bounds such as -10 <= {variable} <= 10 to `safe`, if runs that cross them should lose. "
            'Otherwise add them to `domain`, and write leave = "true" to let runs end there.'
        ) from None


@lru_cache(maxsize=1)
def _landmark_box(identity: int, model: Automaton) -> Box:
    """A box that shows the boundaries of all the model's sets. `identity` spares the cache a comparison of models."""
    sets = [s for m in model.modes.values() for s in (m.domain, m.safe, m.target, m.init)]
    return view_box(sets + [edge.guard for edge in model.edges.values()], model.dimension)


def mode_view(model: Automaton, mode: str) -> Box:
    """A box around the mode's safe domain or, if that is unbounded, around the boundaries of the model's sets."""
    own = model.modes[mode]
    try:
        box = bounding_box(own.domain & own.safe, model.dimension)
    except UnboundedError:
        wide = model.window or _landmark_box(id(model), model)
        box = bounding_box(own.domain & model.periods.bounds & inside(wide), model.dimension) or wide
    return _with_room(model, mode, box) or view_box([own.domain, own.safe], model.dimension)


def freedom(model: Automaton, mode: str) -> int:
    """How many variables can vary in the mode. The cost of a search grows with this, and not with the others."""
    return model.dimension - len(fixed_values(model.modes[mode].domain & model.modes[mode].safe))
