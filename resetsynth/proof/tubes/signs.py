"""What is known of the signs of polynomials on a set of runs, and which formulas follow from that."""

from collections.abc import Callable, Mapping
from functools import cached_property

from resetsynth.geometry.taylor.expressions import Values
from resetsynth.geometry.taylor.models import TaylorModel
from resetsynth.geometry.taylor.reach_sets import ReachSet
from resetsynth.model.sets.formula import ANY_SIGN, NEGATIVE, POSITIVE, ZERO, Atom, Formula, sign_of
from sos.polynomial import Polynomial

MAX_SPLITS = 5
"""A formula is judged by cases on the signs of at most so many polynomials."""
SignsOf = Callable[[Polynomial], int]
"""Gives the signs that a polynomial may have, as a bit mask."""


def signs_of(model: TaylorModel) -> int:
    middle, radius = model.bounds()
    return POSITIVE if middle > radius else NEGATIVE if -middle > radius else ANY_SIGN


def _truth(formula: Formula, signs: SignsOf) -> bool | Atom:
    """The formula's value, or else a comparison in it that the signs leave open."""
    if isinstance(formula, Atom):
        possible = signs(formula.polynomial)
        return (
            formula
            if possible & formula.signs and possible & ~formula.signs
            else bool(possible & formula.signs)
        )
    found: bool | Atom = formula.conjunctive
    for part in formula.parts:
        value = _truth(part, signs)
        if isinstance(value, Atom):
            found = value
        elif value != formula.conjunctive:
            return value
    return found


def follows(formula: Formula, signs: SignsOf, splits: int = MAX_SPLITS) -> bool:
    """True only if the formula holds for every combination of the possible signs. It must have no frames."""
    value = _truth(formula, signs)
    if not isinstance(value, Atom):
        return value
    undecided = value.polynomial

    def follows_with(sign: int) -> bool:
        return follows(formula, lambda own: sign if own == undecided else signs(own), splits - 1)

    return splits > 0 and all(
        follows_with(sign) for sign in (NEGATIVE, ZERO, POSITIVE) if sign & signs(undecided)
    )


class Snapshot:
    """The states of a set of runs, either throughout one step or at one instant, which may differ from run to run.

    `states` encloses them. `known` gives the signs that some polynomials have on the true runs. The enclosure is
    larger, and need not show these signs. For example, the runs may be known to lie exactly on a guard.
    """

    def __init__(self, states: ReachSet, known: Mapping[Polynomial, int]) -> None:
        self.states = states
        self._known = known
        self._signs: dict[Polynomial, int] = {}

    @cached_property
    def _values(self) -> Values:
        return Values(self.states.models())

    def bounded_signs(self, polynomial: Polynomial) -> int:
        """The signs on the whole enclosure."""
        return signs_of(self._values.of(polynomial)) if polynomial.degree else sign_of(polynomial.offset)

    def signs(self, polynomial: Polynomial) -> int:
        if polynomial not in self._signs:
            found = self._known.get(polynomial, ANY_SIGN)
            if found not in (NEGATIVE, ZERO, POSITIVE):
                found &= self.bounded_signs(polynomial)
            rest = polynomial.raw
            for surface, own in self._known.items() if found.bit_count() > 1 else ():
                if own == ZERO:
                    rest = rest % surface.raw
            if rest != polynomial.raw:
                found &= self.bounded_signs(Polynomial(rest))
            # If no sign is left there is no run, and then any sign is right.
            self._signs[polynomial] = found or ZERO
        return self._signs[polynomial]

    def satisfies(self, formula: Formula) -> bool:
        """True only if every run's state is in the set."""
        return follows(formula, self.signs)
