"""Carries a set of runs across a jump."""

from fractions import Fraction
from functools import cached_property

import numpy as np

from resetsynth.geometry.taylor.expressions import Expressions, polynomial_map
from resetsynth.geometry.taylor.models import EnclosureError, up
from resetsynth.geometry.taylor.reach_sets import ReachSet
from resetsynth.model.automaton import Automaton
from resetsynth.model.jumps import Branch, branches
from resetsynth.model.parts import Edge
from resetsynth.model.sets.box import Box
from resetsynth.model.sets.formula import FALSE, TRUE, Atom, Formula, inside, rewrite, substitute
from resetsynth.model.sets.pieces import End, Interval, may_have_a_point, value_range
from resetsynth.proof.moves import Map
from resetsynth.proof.tubes.claims import safe_domain
from resetsynth.proof.tubes.signs import Snapshot
from sos.polynomial import Polynomial


def _box_around(states: ReachSet) -> Box:
    sides = states.box()
    if not np.isfinite(sides).all():
        raise EnclosureError("the states have no bounds")
    return Box(*(tuple(Fraction(m) + side * Fraction(r) for m, r in sides) for side in (-1, 1)))


class EdgeJump:
    """One edge with its reset map. The controller follows the map. The environment may pick any outcome of the jump."""

    def __init__(self, model: Automaton, edge: Edge, reset: Map) -> None:
        self.edge = edge
        self.reset = reset
        self._state = Polynomial.variables(model.dimension)
        self._is_legal = substitute(edge.jump or TRUE, [*self._state, *reset])
        self._allowed = safe_domain(model, edge.destination)
        self._periods = model.periods
        self._map = polynomial_map(reset)
        if real := edge.real_jump:
            unused = [(Fraction(0), Fraction(0))] * model.dimension  # the new values
            self._map = Expressions(real.calls, real.components, unused)

    @cached_property
    def _deviations(self) -> list[Branch]:
        """The jump's branches, with each new value measured from that of the reset map."""
        dimension = len(self._state)
        both = Polynomial.variables(2 * dimension)
        new = [image.lift(2 * dimension) + offset for image, offset in zip(self.reset, both[dimension:])]
        return branches(substitute(self.edge.jump or TRUE, [*both[:dimension], *new]), dimension)

    def _distance(self, axis: int, deviation: tuple[End, End], wraps: bool) -> Fraction:
        low, high = (Fraction(end) for end in deviation)
        shift = Fraction(0)
        if wraps and axis in self._periods:
            period = self._periods[axis][1] - self._periods[axis][0]
            shift = period * round((low + high) / 2 / period)
        return max(abs(low - shift), abs(high - shift))

    def spread(self, source: Box, wraps: bool = False) -> tuple[Fraction, ...]:
        """How far each variable of an outcome can be from the reset map's value, for states in a box.

        With `wraps`, a periodic variable's distance may be measured across its seam.
        """
        found = [Fraction(0)] * len(self._state)
        for way in () if self.edge.controllable else self._deviations:
            if (span := way.span(source)) is None:
                raise EnclosureError(f"the outcomes of '{self.edge.name}' have no bounds")
            if may_have_a_point(way.condition & inside(span), span.dimension):
                ranges = tuple(map(Interval, span.low, span.high))
                for axis, image in enumerate(way.images):
                    found[axis] = max(found[axis], self._distance(axis, value_range(image, ranges), wraps))
        return tuple(found)

    def outcomes(self, snapshot: Snapshot, firing: Formula) -> ReachSet | None:
        """The states after the jump, or None unless the jump is shown to be legal and to land in the safe domain.

        If the jump has functions, its true outcomes are enclosed, and are then widened by twice the `spread`. The
        reason is the controller's test at run time. It evaluates the polynomial reset map, which may be one spread
        away from the true outcome, and it requires that value to be one more spread inside a start set.
        """
        spread = self.spread(_box_around(snapshot.states))
        margins = up(np.array(spread, dtype=float) * (2 if self.edge.real_jump else 1))
        landed = Snapshot(snapshot.states.image(self._map).widened(margins), {})
        if self.edge.real_jump and not landed.satisfies(self._periods.bounds):
            return None  # the real values are not wrapped, so beyond a period they are not the new state

        def before_the_jump(atom: Atom) -> Formula:
            """A condition on the old state, under which the new one satisfies the comparison."""
            if landed.satisfies(atom):
                return TRUE
            return (
                FALSE if any(spread[axis] for axis in atom.polynomial.used) else substitute(atom, self.reset)
            )

        succeeds = self._is_legal & rewrite(self._allowed, before_the_jump)
        return landed.states if snapshot.satisfies(~firing | succeeds) else None
