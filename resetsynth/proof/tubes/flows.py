"""Follows a set of runs through one mode, and says whether they are safe, may jump, and have ended."""

from collections.abc import Iterator
from functools import cache

from resetsynth.geometry.taylor.expressions import Expressions, polynomial_map
from resetsynth.geometry.taylor.models import EnclosureError
from resetsynth.geometry.taylor.parallelotopes import Parallelotope
from resetsynth.geometry.taylor.reach_sets import ReachSet
from resetsynth.model.automaton import Automaton
from resetsynth.model.functions.calls import Calls
from resetsynth.model.parts import Edge
from resetsynth.model.sets.formula import (
    ANY_SIGN,
    FALSE,
    NEGATIVE,
    POSITIVE,
    TRUE,
    ZERO,
    Atom,
    Formula,
    all_of,
    any_of,
    atoms,
    compare,
    conjuncts,
    mirrored,
)
from resetsynth.proof.moves import departures
from resetsynth.proof.tubes.claims import Crossing, Segment, safe_domain
from resetsynth.proof.tubes.signs import Snapshot, follows, signs_of
from sos.polynomial import Polynomial


def _off_seams(model: Automaton) -> Formula:
    state = Polynomial.variables(model.dimension)
    sides = model.periods.items()
    return all_of(
        compare(state[axis] - low, ">") & compare(state[axis] - high, "<") for axis, (low, high) in sides
    )


def _field(model: Automaton, mode: str) -> Expressions:
    """The mode's real vector field. Each input is held in the middle of its range."""
    own = model.modes[mode]
    middles = [(low + high) / 2 for low, high in model.inputs.values()]
    parameters = [*model.disturbances.values(), *zip(middles, middles)]
    if own.real_flow:
        return Expressions(own.real_flow.calls, own.real_flow.components, parameters)
    assert own.flow is not None
    return Expressions(Calls(model.dimension + len(parameters), ()), own.flow, parameters)


class ModeFlow:
    """One mode's flow and rules.

    The integration goes on along a solution even after the real run has stopped. So each enclosed state need only be
    in the safe domain or in `stops`, the set where runs must stop. This is enough because targets, guards and `leave`
    are closed sets: a run that would leave the safe domain stops at the very instant at which it would do so.
    """

    def __init__(self, model: Automaton, mode: str) -> None:
        own = model.modes[mode]
        edges = model.leaving(mode)
        self.field = _field(model, mode)
        self.allowed = safe_domain(model, mode)
        self._init = own.all_init
        self.target = own.target
        # If the domain has functions, its boundary is not known exactly, and no run may come near it.
        self._outside = ~own.domain if own.sure_domain == TRUE else FALSE
        self._exits = any_of(edge.sure_guard for edge in edges) | (own.leave & own.safe)
        urgent = any_of(edge.sure_guard for edge in edges if edge.urgent)
        self.stops = own.target | urgent | (self._outside & self._exits)
        self._required = _off_seams(model) & (self.allowed | self.stops)
        self.firing = {edge: departures(model, edge) & ~own.target for edge in edges}
        """Where each edge can fire."""
        sets = [self.allowed, self.stops, *self.firing.values()]
        self.boundaries = list(dict.fromkeys(atom.polynomial for shape in sets for atom in atoms(shape)))
        self._rate = cache(self.field.rate_of)
        self._towards = cache(self.field.towards)

    def start(self, shape: Parallelotope, is_initial: bool) -> Snapshot | None:
        """The first states of the runs from a parallelotope. None if it is shown to hold no such state."""
        where = self._init if is_initial else self.allowed
        states = shape.reach_set()
        if Snapshot(states, {}).satisfies(~where):
            return None
        return Snapshot(
            states, {part.polynomial: part.signs for part in conjuncts(where) if isinstance(part, Atom)}
        )

    def starts_safely(self, start: Snapshot, is_initial: bool) -> bool:
        return not is_initial or start.satisfies(~self._init | self.allowed)

    def is_safe(self, snapshot: Snapshot) -> bool:
        return snapshot.satisfies(self._required)

    def enabled(self, snapshot: Snapshot) -> list[Edge]:
        """The edges that may fire for some run."""
        return [edge for edge, where in self.firing.items() if not snapshot.satisfies(~where)]

    def trend(self, polynomial: Polynomial, states: ReachSet, where_zero: bool = False) -> int:
        """The possible signs of the polynomial's time derivative along the flow, on these states.

        With `where_zero`, the answer applies only to the states at which the polynomial itself is zero. The answer
        ZERO means that the derivative is identically zero or, with `where_zero`, a multiple of the polynomial.
        """
        rate = self._rate(polynomial, where_zero)
        return signs_of(rate.at(states.models())[0]) if rate.components[0] else ZERO

    def has_ended(self, instant: Snapshot) -> bool:
        """True only if no run flows on from this instant."""

        @cache
        def just_after(polynomial: Polynomial) -> int:
            now = instant.signs(polynomial)
            return now & ~ZERO | self.trend(polynomial, instant.states) if now & ZERO else now

        return instant.satisfies(self.stops) or (
            instant.satisfies(self._exits) and follows(self._outside, just_after)
        )

    def _carried(self, before: Snapshot, states: ReachSet) -> dict[Polynomial, int]:
        """The signs that each boundary's polynomial may have during a step, after its first instant.

        Where the enclosure leaves a sign open, the sign before the step may settle it, because a run can cross a
        surface only in the direction in which the flow points there.
        """
        during = Snapshot(states, {})
        known = {}
        for polynomial in self.boundaries:
            known[polynomial] = during.bounded_signs(polynomial)
            if known[polynomial] == ANY_SIGN and (first := before.signs(polynomial)) != ANY_SIGN:
                trend = self.trend(polynomial, states)
                if trend == ANY_SIGN or first & mirrored(trend) & ~ZERO:
                    trend = self.trend(polynomial, states, where_zero=True)
                if trend == ZERO:
                    known[polynomial] = first
                elif trend in (NEGATIVE, POSITIVE) and not first & mirrored(trend):
                    known[polynomial] = trend
        return known

    def _cross(self, instant: Snapshot, crossing: Crossing) -> Iterator[Snapshot]:
        surface = crossing.surface
        side = instant.bounded_signs(surface)
        if side not in (NEGATIVE, POSITIVE) or crossing.steps < 1 or crossing.steps.bit_count() != 1:
            raise EnclosureError("the runs do not start on one side of a surface")
        dimension = self.field.dimension
        states = instant.states.image(polynomial_map([*Polynomial.variables(dimension), surface]))
        for done in range(1, crossing.steps + 1):
            during, states = states.step(self._towards(surface), 1 / crossing.steps)
            during = during.first(dimension)
            if self.trend(surface, during) != mirrored(side):
                raise EnclosureError("the runs do not all move towards a surface")
            known = self._carried(instant, during)
            yield Snapshot(during, known | {surface: side})
            instant = Snapshot(
                states.first(dimension), known | {surface: side if done < crossing.steps else ZERO}
            )
            yield instant

    def follow(self, instant: Snapshot, segment: Segment) -> Iterator[Snapshot]:
        """For each step of a segment, the states during it and then those at its end.

        Every step takes each run a time that is bounded away from zero.
        """
        if isinstance(segment, Crossing):
            yield from self._cross(instant, segment)
            return
        if not segment > 0:
            raise EnclosureError("a step must take time")
        during, end = instant.states.step(self.field, segment)
        known = self._carried(instant, during)
        yield Snapshot(during, known)
        yield Snapshot(end, known)
