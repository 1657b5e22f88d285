"""A site: one formula with functions, together with the set on which polynomials must approximate them."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from itertools import count
from math import ceil, floor, inf, log10

from resetsynth.errors import InputError, excerpt
from resetsynth.model.functions.calls import Call, Calls
from resetsynth.model.functions.elementary import MAXIMUM
from resetsynth.model.functions.enclosure import (
    Enclosed,
    Encloser,
    Enclosure,
    Near,
    OutOfDomainError,
    enclose,
)
from resetsynth.model.sets.box import Box
from resetsynth.model.sets.formula import (
    RELATIONS,
    Formula,
    all_of,
    atoms,
    closed,
    compare,
    conjuncts,
    rewrite,
)
from resetsynth.model.sets.pieces import Interval
from resetsynth.model.sets.ranges import hull
from sos import chebyshev
from sos.polynomial import Polynomial

MAX_SPLITS = 128
MAX_PRODUCTS = 400
MAX_DEPTH = 5
"""Limits on the cases of a formula, and on the factors and nesting of its functions. They keep reading to seconds."""
UNIT = Interval(Fraction(-1), Fraction(1))


class AbstractionError(InputError):
    """A formula has no polynomial abstraction. The message says how to fix it. The caller adds the place."""


@dataclass(frozen=True)
class Precision:
    """How closely to approximate. The lowest degree is taken whose remainder is within `share` of the variation.

    The degree is at most `planar_degree` in up to 2 variables, and at most `degree` in more.
    """

    share: Fraction
    planar_degree: int
    degree: int

    def most(self, dimension: int) -> int:
        return self.planar_degree if dimension <= 2 else self.degree


FLOWS = Precision(Fraction(1, 1000), 11, 7)
SETS = Precision(Fraction(1, 10_000), 14, 8)
JUMPS = Precision(Fraction(1, 100_000), 12, 8)


def replacing(dimension: int, index: int, value: Polynomial) -> list[Polynomial]:
    """The substitution that puts a value in place of one variable."""
    return [value if i == index else x for i, x in enumerate(Polynomial.variables(dimension))]


def frame_around(ranges: Sequence[Interval]) -> Box:
    """A box around the ranges, with short decimal bounds."""
    lows = []
    highs = []
    for side in ranges:
        low = Fraction(side.low)
        high = Fraction(side.high)
        unit = Fraction(10) ** (floor(log10(high - low or abs(low) or 1)) - 3)
        lows.append(floor(low / unit) * unit)
        highs.append(max(ceil(high / unit) * unit, lows[-1] + unit))
    return Box(tuple(lows), tuple(highs))


def _shortened(
    near: Near, least_degree: int, most_degree: int, share: Fraction
) -> tuple[Polynomial, Fraction]:
    """Truncate an approximation to a low degree. The remainder has a little to spare, for `check`."""
    level = chebyshev.truncated(near.polynomial, 0, (near.size or Fraction(1)) / 2**60)[0]
    allowed = share * (chebyshev.bound(near.polynomial - level) or near.size or 1)
    grain = Fraction(2) ** (allowed.numerator.bit_length() - allowed.denominator.bit_length() - 12)
    for degree in range(min(least_degree, most_degree), most_degree + 1):
        short, dropped = chebyshev.truncated(near.polynomial, degree, grain)
        if dropped + near.error <= allowed:
            break
    return short, ceil((dropped + 2 * near.error) / grain + 1) * grain


class Enclosures:
    """The enclosures of one model. Those `given` by a controller file are used as they are; `check` tests them."""

    def __init__(self, given: Mapping[str, Enclosure] | None) -> None:
        self.given = given
        self.made = list[Enclosed]()
        self._counts = Counter[str]()

    def next_name(self, place: str) -> str:
        self._counts[place] += 1
        return f"{place} #{self._counts[place]}"


@dataclass(frozen=True)
class Site:
    """The functions of one formula, and a set outside which its value does not matter."""

    enclosures: Enclosures
    place: str
    names: tuple[str, ...]
    """The names of the formula's variables, with those of the state first."""
    dimension: int
    calls: Calls
    shape: Formula
    """The closed set, in the formula's variables, on which enclosures must hold."""
    splits: Iterator[int] = field(default_factory=count)
    """Counts the splits into cases. The sites of those cases share it."""

    def is_plain(self, formula: Formula) -> bool:
        return not any(self.calls.used(atom.polynomial) for atom in atoms(formula))

    def call(self, index: int) -> Call:
        """The call that a variable stands for."""
        return self.calls.calls[index - self.calls.width]

    def narrow(self, formula: Formula) -> Formula:
        """Drop the variables of the calls from a formula that uses none of them."""
        return rewrite(
            formula, lambda atom: compare(self.calls.narrow(atom.polynomial), RELATIONS[atom.signs])
        )

    def within(self, formula: Formula) -> "Site":
        return replace(self, shape=self.shape & closed(formula))

    def _ranges(self, expressions: Sequence[Polynomial]) -> tuple[tuple[Interval, ...], Formula]:
        """The ranges of the variables that the expressions depend on, and the conjuncts of the shape in those alone."""
        needed = [i for i in self.calls.needed(expressions) if i < self.calls.width]
        found = hull(self.shape, self.calls.width) or [UNIT] * self.calls.width
        for i in (i for i in needed if found[i].high - found[i].low == inf):
            if self.names[i].endswith("'"):
                raise AbstractionError(
                    f"{self.names[i]} stands in a function, or is multiplied by one. Solve for it."
                )
            raise AbstractionError(
                f"a function of {self.names[i]} needs bounds on it. "
                f"Add some such as -10 <= {self.names[i]} <= 10 to `safe` or `domain`."
            )
        own = all_of(
            part
            for part in conjuncts(self.shape)
            if all(set(a.polynomial.used) <= set(needed) for a in atoms(part))
        )
        return tuple(side if i in needed else UNIT for i, side in enumerate(found)), own

    def _refusal(self, error: OutOfDomainError, expressions: Sequence[Polynomial]) -> AbstractionError:
        where = ""
        needed = [i for i in self.calls.needed(expressions) if i < self.calls.width]
        if error.locate is not None and needed:
            point = error.locate()
            where = ", as near " + ", ".join(f"{self.names[i]} = {float(point[i]):.4g}" for i in needed)
        return AbstractionError(
            f"{excerpt(error.call.text)}: {error} within the safe domain{where}. Keep `safe` or `domain` clear of that."
        )

    def _encloser(self, expressions: Sequence[Polynomial]) -> Encloser:
        ranges, shape = self._ranges(expressions)
        return Encloser(self.calls, shape, frame_around(ranges), ranges)

    def size(self, polynomial: Polynomial) -> Fraction:
        """A bound on the absolute value, within the shape, of a polynomial that uses no calls."""
        frame = frame_around(self._ranges([polynomial])[0])
        return chebyshev.bound(self.calls.narrow(polynomial).compose(frame.originals()))

    def sign(self, index: int) -> int:
        """The sign of the call's argument: 1, or for a divisor perhaps -1. A call that may be undefined is refused."""
        call = self.call(index)
        try:
            return self._encloser(call.arguments).argument_sign(call)
        except OutOfDomainError as error:
            raise self._refusal(error, call.arguments) from None

    def enclosed(self, expression: Polynomial, precision: Precision) -> tuple[Polynomial, Fraction]:
        """A polynomial in the formula's own variables, and how far the expression can be from it."""
        plain = self.calls.narrow(expression)
        rest = expression - plain.lift(expression.dimension)
        if not rest:
            return plain, Fraction(0)
        if self.calls.depth(rest) > MAX_DEPTH:
            raise AbstractionError(f"its functions are nested more than {MAX_DEPTH} deep. Simplify it.")
        if sum(map(sum, rest.terms)) > MAX_PRODUCTS:
            raise AbstractionError(
                f"expanded, it has more than {MAX_PRODUCTS} factors with functions. Simplify it."
            )
        name = self.enclosures.next_name(self.place)
        (ranges, shape) = self._ranges([rest])
        if self.enclosures.given is None:
            frame = frame_around(ranges)
            most = precision.most(self.dimension)
            try:
                near = enclose(self.calls, rest, shape, frame, ranges)
            except OutOfDomainError as error:
                raise self._refusal(error, error.call.arguments) from None
            claim = Enclosure(frame, *_shortened(near, min(plain.degree, 3), most, precision.share))
        elif (
            name in self.enclosures.given and self.enclosures.given[name].frame.dimension == self.calls.width
        ):
            claim = self.enclosures.given[name]
        else:
            raise AbstractionError(
                "its functions have no enclosure in the file. Run `resetsynth synth` again."
            )
        self.enclosures.made.append(Enclosed(name, self.calls, rest, shape, ranges, claim))
        return plain + claim.polynomial.compose(claim.frame.units()), claim.remainder

    def first_maximum(self, expressions: Sequence[Polynomial]) -> int | None:
        """The first call of max that the expressions depend on. No other max is inside its arguments."""
        calls = (i for i in self.calls.needed(expressions) if i >= self.calls.width)
        return next((i for i in calls if self.call(i).function == MAXIMUM), None)

    def alternatives(self, index: int) -> Iterator[tuple["Site", list[Polynomial], Formula]]:
        """For each argument of a max: the site and the substitution if it is the larger, and the set where it is."""
        if next(self.splits) >= MAX_SPLITS:
            raise AbstractionError(f"abs, min and max split it into more than {MAX_SPLITS} cases. Use fewer.")
        first, second = self.call(index).arguments
        for larger, smaller in ((first, second), (second, first)):
            images = replacing(first.dimension, index, larger)
            yield replace(self, calls=self.calls.knowing(images)), images, compare(larger - smaller, ">=")
