"""Finds, before any search, the models on which the SOS engine could not finish a single solve."""

from collections.abc import Callable, Iterator
from functools import cache, partial

from resetsynth.engines.polynomial.effort import Effort
from resetsynth.errors import InputError
from resetsynth.model.automaton import Automaton
from resetsynth.model.dynamics import dynamics
from resetsynth.model.feedback import acting
from resetsynth.model.parts import Mode
from resetsynth.model.sets.formula import FALSE, Atom, all_of, atoms, conjuncts, inside
from resetsynth.model.sets.pieces import Piece, TooManyPiecesError, pieces, split
from resetsynth.numerics.extent import UnboundedError, bounding_box
from resetsynth.numerics.views import freedom
from resetsynth.settings import Settings
from sos.backends import Solver
from sos.memory import shortage
from sos.polynomial import Polynomial
from sos.problem import Constraint, Problem

MAX_SOLVE_SECONDS = 3600
"""The longest that the smallest SDP of a mode may take, when there is no time limit."""
OVERRUN = 10
"""Under a time limit, it may take this many times as long. A solver looks at the clock only between its steps."""
MIN_SOLVE_SECONDS = 300
"""A solve that takes less is never refused, whatever the time limit."""
MAX_STEERED = 6
"""The most variables of a mode with inputs. Feedback laws are fitted on a lattice, which grows exponentially."""
MAX_EDGE_TERMS = 5000
"""Guards and jumps are evaluated at every simulated state, and composed with other polynomials."""


def require_few_pieces(model: Automaton) -> None:
    """Raise an `InputError` if a target or a guard is a union of too many basic sets."""
    sets = {f"modes.{name}.target": mode.target for name, mode in model.modes.items()}
    sets |= {f"the guard of '{name}'": edge.guard for name, edge in model.edges.items()}
    for place, formula in sets.items():
        try:
            pieces(formula, model.dimension)
        except TooManyPiecesError as error:
            raise InputError(f"{model.origin}: {place}: {error}") from None


def _term_problems(model: Automaton) -> Iterator[str]:
    for name, edge in model.edges.items():
        for key, formula in (("guard", edge.guard), ("jump", edge.jump or FALSE)):
            terms = max((len(atom.polynomial.raw) for atom in atoms(formula)), default=0)
            if terms > MAX_EDGE_TERMS:
                yield (
                    f"the {key} of '{name}' has a polynomial of {terms:,} terms, and the SOS engine takes "
                    f"{MAX_EDGE_TERMS:,} there. Lower its degree in the model."
                )


def _excess(limit: float | None, width: int, degree: int) -> str | None:
    """What one SOS identity of this degree in `width` variables would need, if that is too much time or memory."""
    sdp = Problem((), (Constraint(Polynomial.constant(width, 1), least_degree=degree),))
    seconds = Solver().seconds(sdp)
    allowed = max(OVERRUN * limit, MIN_SOLVE_SECONDS) if limit else MAX_SOLVE_SECONDS
    slow = f"about {seconds / 60:,.0f} minutes, unless --time-limit allows that many"
    return shortage(Solver().memory(sdp)) or (slow if seconds > allowed else None)


def _surroundings(mode: Mode, dimension: int, degree: int) -> list[Piece]:
    """A box around the safe domain, found from its comparisons below this degree alone."""
    simple = all_of(
        part
        for part in conjuncts(mode.domain & mode.safe)
        if all(atom.polynomial.degree < degree for atom in atoms(part))
    )
    try:
        box = bounding_box(simple, dimension)
    except UnboundedError:
        return [Piece.everything(dimension)]
    return pieces(inside(box), dimension) if box else []


def _matters(atom: Atom, mode: Mode, dimension: int) -> bool:
    """Whether the comparison may be both true and false in the mode. If not, the engine drops it."""
    around = _surroundings(mode, dimension, atom.polynomial.degree)
    return bool(split(atom, around) and split(~atom, around))


def _degrees(model: Automaton, mode: Mode, excess: Callable[[int], str | None]) -> Iterator[tuple[str, int]]:
    """The places that call for an identity of too high a degree, with that degree."""
    sets = {f"`{key}` of '{mode.name}'": getattr(mode, key) for key in ("domain", "safe", "target")}
    sets |= {f"the guard of '{edge.name}'": edge.guard for edge in model.leaving(mode.name) if edge.urgent}
    for place, formula in sets.items():
        for atom in atoms(formula):
            if excess(atom.polynomial.degree) and _matters(atom, mode, model.dimension):
                yield place, atom.polynomial.degree
    degree = max((f.degree for f in mode.flow or ()), default=0)
    if excess(degree):
        yield f"the flow of '{mode.name}'", degree


def _degree_problems(model: Automaton, settings: Settings) -> Iterator[str]:
    cached_excess = cache(partial(_excess, settings.time_limit))
    for name, mode in model.modes.items():
        if mode.domain & mode.safe & ~mode.target == FALSE:
            continue  # no run has to be followed
        width = dynamics(model, name).width if model.disturbances and mode.flow else model.dimension
        unknowns = "variables" if width == model.dimension else "variables and disturbances"
        excess = partial(cached_excess, max(1, width - model.dimension + freedom(model, name)))
        for place, degree in _degrees(model, mode, excess):
            yield (
                f"{place} has degree {degree}, and in {width} {unknowns} one solve would need "
                f"{excess(degree)}. Lower its degree in the model, or use fewer {unknowns}. "
                "The setting --degree does not change this."
            )
        if width > model.dimension and settings.degree is None:  # the schedule counts only the state
            first = Effort.named(settings.effort, max(1, freedom(model, name))).degree_schedule(1)[0]
            if excess(first):
                lower = ", or give a lower --degree" if first > 2 and not excess(2) else ""
                yield (
                    f"the flow of '{name}' has so many disturbances that one solve at degree {first} would "
                    f"need {excess(first)}. Combine disturbances{lower}."
                )


def size_problems(model: Automaton, settings: Settings) -> Iterator[str]:
    """A message for each part of the model that is too large. It names the place, and says what to change."""
    for name in model.modes:
        if freedom(model, name) > MAX_STEERED and acting(model, name):
            yield (
                f"'{name}' has inputs, and the SOS engine takes those in up to {MAX_STEERED} variables. "
                "Use fewer, or write a feedback into the flow."
            )
    yield from _term_problems(model)
    yield from _degree_problems(model, settings)
