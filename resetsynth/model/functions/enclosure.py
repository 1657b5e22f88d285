"""Enclosures: an expression with functions is replaced by a polynomial, and a bound on their difference over a set.

All arithmetic here is exact. The error of each function's own approximation is bounded in ball arithmetic.

Functions are approximated from the inside out. That fails for 1/(1 + exp(z)) on a wide box, where the error of exp(z)
exceeds 1. Such a call is then bounded as a whole, in interval arithmetic. Stored enclosures are derived again when they
are checked, so an expression that can be enclosed from the inside out must always be enclosed that way.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property, lru_cache, partial
from itertools import islice, product
from math import ceil, floor

from resetsynth.model.functions.approximation import Approximation, approximate
from resetsynth.model.functions.calls import Call, Calls
from resetsynth.model.functions.elementary import RECIPROCAL, UndefinedError, pi
from resetsynth.model.functions.intervals import IntervalExpression, by_calls
from resetsynth.model.functions.profiles import profile, sole_argument
from resetsynth.model.sets.box import Box
from resetsynth.model.sets.evaluate import holds_exactly
from resetsynth.model.sets.formula import Formula, atoms, compare, substitute
from resetsynth.model.sets.pieces import Interval, pieces
from resetsynth.model.sets.ranges import is_never_negative, least_value
from sos import chebyshev
from sos.polynomial import Polynomial

WORKING_DEGREES = (40, 40, 24, 14, 10, 8, 6)
"""The degree to which intermediate results are truncated, by the number of variables that occur."""
GRAIN = Fraction(1, 2**110)
"""Their coefficients are rounded to this share of their size, which keeps the fractions short."""
TINY = Fraction(1, 10**40)
PRECISE = Fraction(1, 200)
"""An approximation whose error is below this share of its size needs no second try."""
PROBES = tuple(Fraction(k, 8) for k in (4, 1, 7, 0, 8))
MAX_PROBES = 125


class OutOfDomainError(ValueError):
    """A call is not shown to be defined on all of the set."""

    def __init__(
        self, call: Call, problem: str, locate: Callable[[], Sequence[Fraction]] | None = None
    ) -> None:
        """`locate` finds a state near the fault. That is slow, and is needed only for a message."""
        super().__init__(problem)
        self.call = call
        self.locate = locate


@dataclass(frozen=True)
class Near:
    """A function is within `error` of this polynomial in the frame's unit coordinates."""

    polynomial: Polynomial
    error: Fraction = Fraction(0)

    @cached_property
    def size(self) -> Fraction:
        return chebyshev.bound(self.polynomial)

    def __add__(self, other: "Near") -> "Near":
        return Near(self.polynomial + other.polynomial, self.error + other.error)

    def __mul__(self, other: "Near") -> "Near":
        error = self.error * other.size + other.error * self.size + self.error * other.error
        return Near(self.polynomial * other.polynomial, error)

    def truncated(self, degree: int) -> "Near":
        if not self.polynomial:
            return self
        grain = GRAIN * Fraction(2) ** (self.size.numerator.bit_length() - self.size.denominator.bit_length())
        short, dropped = chebyshev.truncated(self.polynomial, degree, grain)
        return Near(short, ceil((self.error + dropped) / grain) * grain)


@lru_cache(maxsize=64)
def _composed(series: Approximation, argument: Near, low: Fraction, high: Fraction, degree: int) -> Near:
    """The function of an argument whose values lie in [low, high], by Clenshaw's recurrence.

    What one step truncates acts as a change of that step's coefficient, so these errors just add up.
    """
    t = (2 * argument.polynomial - low - high) / (high - low)
    steepness = sum(abs(c) * k * k for k, c in enumerate(series.coefficients)) * 2 / (high - low)  # by Markov
    error = series.error + steepness * argument.error
    later = t * 0
    latest = t * 0
    for k, coefficient in reversed(list(enumerate(series.coefficients))):
        step = Near((2 if k else 1) * t * later - latest + coefficient).truncated(degree)
        later, latest, error = step.polynomial, later, error + step.error
    return Near(later, error)


class Encloser:
    """Encloses expressions at the points of `shape` in the frame. Both are in the first `calls.width` variables."""

    def __init__(self, calls: Calls, shape: Formula, frame: Box, ranges: Sequence[Interval]) -> None:
        """The `ranges` must lie within the frame, and hold all points of `shape`."""
        self.calls = calls
        self.frame = frame
        self.original_ranges = tuple(ranges)
        self.original_shape = shape
        self.shape = substitute(shape, frame.originals())
        sides = zip(ranges, frame.low, frame.high)
        self.ranges = [
            Interval((2 * s.low - a - b) / (b - a), (2 * s.high - a - b) / (b - a)) for s, a, b in sides
        ]
        self._values = dict(enumerate(map(Near, frame.originals())))

    def _least(self, value: Near, floor: Fraction | None = None) -> tuple[Fraction, list[Fraction]]:
        """A lower bound on both the function and its polynomial, and a state near where they are least."""
        spread = chebyshev.bound(value.polynomial - value.polynomial.offset)
        wanted = None if floor is None else floor + value.error
        least, unit = least_value(value.polynomial, self.ranges, self.shape, spread / 20, wanted)
        return least - value.error, [x.at(unit) for x in self.frame.originals()]

    def _is_seen_negative(self, value: Near) -> bool:
        """Whether the polynomial minus its error bound is negative at one of a few states of the set.

        If so, no search can prove the value non-negative, and none is started.
        """
        if not value.error:
            return False
        axes = set(value.polynomial.used).union(*(atom.polynomial.used for atom in atoms(self.shape)))
        sides = (
            [
                Fraction(side.low + share * (side.high - side.low))
                for share in (PROBES if i in axes else PROBES[:1])
            ]
            for i, side in enumerate(self.ranges)
        )
        return any(
            value.polynomial.at(point) < value.error and holds_exactly(self.shape, point)
            for point in islice(product(*sides), MAX_PROBES)
        )

    def sign(self, call: Call) -> int:
        """The sign of a divisor. One that may be zero is refused."""
        value = self.near(call.arguments[0])
        for sign in (1, -1):
            signed = Near(value.polynomial * sign, value.error)
            if not self._is_seen_negative(signed) and self._least(signed, TINY)[0] > 0:
                return sign
        raise OutOfDomainError(
            call,
            "its divisor can be zero, or too nearly so to tell,",
            lambda: self._least(value * value, TINY)[1],
        )

    def interval(self, call: Call) -> tuple[Fraction, Fraction]:
        """An interval that holds the call's argument, and on which its function is defined."""
        function = call.function
        value = self.near(call.arguments[0])
        floors: list[Fraction | None] = [None, None]
        if function == RECIPROCAL:
            floors[self.sign(call) < 0] = TINY
        elif function.name in ("power", "log"):
            floors[0] = Fraction(0) if function.exponent > 0 else TINY
            if self._is_seen_negative(value):
                raise self._too_low(call, value, floors[0])
        low, minus_high = (
            self._least(Near(value.polynomial * s, value.error), f)[0] for s, f in zip((1, -1), floors)
        )
        if floors[0] == 0 and low < 0 and self._is_at_least_zero(call.arguments[0]):
            low = Fraction(0)
        if floors[0] is not None and low < floors[0]:
            raise self._too_low(call, value, floors[0])
        if function.name == "tan":
            self._require_no_pole(call, value, low, -minus_high)
        return low, max(-minus_high, low + TINY * (abs(low) or Fraction(1)) / 2)

    def _too_low(self, call: Call, value: Near, floor: Fraction | None) -> OutOfDomainError:
        bad = "zero or less" if floor else "negative"
        return OutOfDomainError(
            call,
            f"its argument can be {bad}, or too nearly so to tell,",
            lambda: self._least(value, floor)[1],
        )

    def argument_sign(self, call: Call) -> int:
        """The sign of a divisor, or 1 for a root's argument. A call that may be undefined is refused."""
        try:
            return -1 if self.interval(call)[0] < 0 else 1
        except OutOfDomainError:
            argument = IntervalExpression(self.calls, call.arguments[0])
            for sign in (1, -1) if call.function == RECIPROCAL else (1,):
                bound = argument.upper_bound(-sign, self.original_ranges, self.original_shape)
                if bound is not None and (bound < 0 or (bound == 0 and call.function.exponent > 0)):
                    return sign
            raise

    def _is_at_least_zero(self, argument: Polynomial) -> bool:
        """Whether the argument is a sum of squares, or the set says so. Bisection cannot show that where it is 0."""
        if self.calls.used(argument):
            return False
        negative = compare(self.near(argument).polynomial, "<")
        return is_never_negative(self.calls.narrow(argument)) or not pieces(
            self.shape & negative, self.calls.width
        )

    def _require_no_pole(self, call: Call, value: Near, low: Fraction, high: Fraction) -> None:
        slack = (1 + abs(low) + abs(high)) / 10**20  # for the last digits of π
        pole = (floor((high + slack) / pi() - Fraction(1, 2)) + Fraction(1, 2)) * pi()
        if pole >= low - slack:
            offset = Near(value.polynomial - pole)
            raise OutOfDomainError(
                call, "its argument can be a right angle", lambda: self._least(offset * offset, TINY)[1]
            )

    def _of_call(self, index: int) -> Near:
        call = self.calls.calls[index - self.calls.width]
        low, high = self.interval(call)
        try:
            series = approximate(call.function, low, high)
        except UndefinedError as error:
            raise OutOfDomainError(call, str(error)) from None
        return _composed(series, self.near(call.arguments[0]), low, high, self._degree(call.arguments))

    def _value(self, index: int) -> Near:
        if index not in self._values:
            self._values[index] = self._of_call(index)
        return self._values[index]

    def _degree(self, polynomials: Sequence[Polynomial]) -> int:
        variables = sum(i < self.calls.width for i in self.calls.needed(polynomials))
        return WORKING_DEGREES[min(variables, len(WORKING_DEGREES) - 1)]

    def near(self, expression: Polynomial) -> Near:
        """Approximate an expression. Its terms that have no call are kept exactly."""
        plain = self.calls.narrow(expression)
        degree = self._degree([expression])
        total = Near(plain.compose(self.frame.originals()))
        for powers, coefficient in (expression - plain.lift(expression.dimension)).terms.items():
            term = Near(Polynomial.constant(self.calls.width, coefficient))
            for index in (index for index, power in enumerate(powers) for _ in range(power)):
                term = (term * self._value(index)).truncated(degree)
            total += term
        return total


class _WideEncloser(Encloser):
    """Where a call or a product of calls has no precise approximation, this also tries interval arithmetic."""

    def _as_a_whole(self, expression: Polynomial) -> list[Near]:
        """A constant, and perhaps a polynomial. There is neither unless the expression is shown to be defined."""
        whole = IntervalExpression(self.calls, expression)
        high = whole.upper_bound(1, self.original_ranges, self.original_shape)
        minus_low = None if high is None else whole.upper_bound(-1, self.original_ranges, self.original_shape)
        if high is None or minus_low is None:
            return []
        middle = Polynomial.constant(self.calls.width, (high - minus_low) / 2)
        found = [Near(middle, abs(high + minus_low) / 2)]
        if (argument := sole_argument(whole)) is not None:
            inner = Near(argument.compose(self.frame.originals()))
            start = self._least(inner)[0]
            end = -self._least(Near(-inner.polynomial))[0]
            if start < end and (series := profile(self.calls, expression, start, end)):
                found.append(_composed(series, inner, start, end, self._degree([expression])))
        return found

    def _best(self, expression: Polynomial, from_inside: Callable[[], Near]) -> Near:
        try:
            found = [from_inside()]
        except OutOfDomainError:
            if not (found := self._as_a_whole(expression)):
                raise
        else:
            if found[0].error > PRECISE * found[0].size:
                found += self._as_a_whole(expression)
        return min(found, key=lambda near: near.error)

    def _of_call(self, index: int) -> Near:
        return self._best(Polynomial.variables(self.calls.dimension)[index], partial(super()._of_call, index))

    def near(self, expression: Polynomial) -> Near:
        total = Near(Polynomial.constant(self.calls.width, 0))
        for powers, factor in by_calls(self.calls, self._cancelled(expression)).items():
            term = Near(factor.compose(self.frame.originals()))
            if any(powers):
                calls = Polynomial.of(expression.dimension, {(0,) * self.calls.width + powers: 1})
                from_inside = partial(super().near, calls)
                term *= from_inside() if sum(powers) == 1 else self._best(calls, from_inside)
                term = term.truncated(self._degree([expression]))
            total += term
        return total

    def _cancelled(self, expression: Polynomial) -> Polynomial:
        """The same function, with e/(1 + e) written as 1 - 1/(1 + e). Then a huge e is no longer a factor."""
        for index in self.calls.used(expression):
            call = self.calls.calls[index - self.calls.width]
            divisor = call.arguments[0]
            if call.function == RECIPROCAL and divisor.offset and len(divisor.terms) == 2:
                self._value(index)  # A quotient that cancels must still be defined.
                zero = Polynomial.variables(expression.dimension)[index] * divisor - 1
                rest = Polynomial(expression.raw % zero.raw)
                kept = self.calls.needed([rest, zero])
                for lost in (i for i in self.calls.used(expression) if i not in kept):
                    self._value(lost)  # So must any other call that drops out with it.
                expression = rest
        return expression


def enclose(
    calls: Calls, expression: Polynomial, shape: Formula, frame: Box, ranges: Sequence[Interval]
) -> Near:
    """Approximate an expression at the points of `shape`, which lie in the ranges, which lie in the frame."""
    try:
        return Encloser(calls, shape, frame, ranges).near(expression)
    except OutOfDomainError:
        return _WideEncloser(calls, shape, frame, ranges).near(expression)


@dataclass(frozen=True)
class Enclosure:
    """The claim that an expression is within `remainder` of a polynomial, on the part of a set that is in a frame."""

    frame: Box
    polynomial: Polynomial
    """In the frame's unit coordinates."""
    remainder: Fraction


@dataclass(frozen=True)
class Enclosed:
    """An enclosure, together with the expression that it is for and the set on which it must hold."""

    place: str
    calls: Calls
    expression: Polynomial
    shape: Formula
    ranges: tuple[Interval, ...]
    """Ranges that hold the set, in the variables that the expression depends on."""
    claim: Enclosure

    def fault(self) -> str | None:
        """Derive the enclosure again. Return why the claim does not hold, or None if it does."""
        frame = self.claim.frame
        if not all(
            a <= side.low and side.high <= b for side, a, b in zip(self.ranges, frame.low, frame.high)
        ):
            return "its frame does not hold the safe domain"
        if not set(self.claim.polynomial.used) <= set(self.calls.needed([self.expression])):
            return "its polynomial uses a variable that the expression does not depend on"
        try:
            near = enclose(self.calls, self.expression, self.shape, frame, self.ranges)
        except OutOfDomainError as error:
            return f"{error.call.text} cannot be bounded on its frame"
        if near.error + chebyshev.bound(near.polynomial - self.claim.polynomial) >= self.claim.remainder:
            return "its remainder is not shown to be large enough"
        return None
