"""Interval arithmetic on expressions with functions. It sees that 1 + exp(z) is positive, however large exp(z) gets.

Ball arithmetic stores a midpoint and a radius. After rounding, a ball that contains both 1 and exp(100) contains zero
too, and the sign is lost. So here an interval is kept as its two ends, each rounded outwards.
"""

import heapq
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import count
from math import inf
from typing import Any

from flint import arb

from resetsynth.model.functions.calls import Calls
from resetsynth.model.functions.elementary import (
    MAXIMUM,
    RECIPROCAL,
    Function,
    UndefinedError,
    ball,
    ball_arithmetic,
    exactly,
)
from resetsynth.model.sets.formula import Formula
from resetsynth.model.sets.pieces import Interval, Piece, split, value_range
from resetsynth.model.sets.ranges import is_never_negative
from sos.polynomial import Exponents, Polynomial

HALVINGS = 150
TOLERANCE = Fraction(1, 50)
"""A bound is good enough once it is within this share of a value."""
LARGEST = 10**200
SMALLEST = Fraction(1, 2**800)
LIMITS = {"exp": (0, None), "sin": (-1, 1), "cos": (-1, 1), "tanh": (-1, 1)}
"""The least and greatest values of functions, which rounding must not pass."""
Ranges = tuple[Interval, ...]


@dataclass(frozen=True)
class Span:
    """A closed interval. Its ends are finite balls of radius zero, so they compare exactly."""

    low: Any
    high: Any

    @staticmethod
    def around(*balls: Any) -> "Span":
        if not all(one.is_finite() for one in balls):
            raise UndefinedError("its values are infinite or out of range")
        return Span(min(one.lower() for one in balls), max(one.upper() for one in balls))

    def within(self, least: Any, greatest: Any) -> "Span":
        """The same interval, cut to bounds that are known to hold. Either may be None."""
        return Span(
            self.low if least is None else max(self.low, arb(least)),
            self.high if greatest is None else min(self.high, arb(greatest)),
        )

    def __add__(self, other: "Span") -> "Span":
        """Adding a tiny positive number to 1 must not round to less than 1, or its logarithm would seem negative."""
        total = Span.around(self.low + other.low, self.high + other.high)
        for one, added in ((self, other), (other, self)):
            total = total.within(one.low if added.low >= 0 else None, one.high if added.high <= 0 else None)
        return total

    def __mul__(self, other: "Span") -> "Span":
        return Span.around(*(a * b for a in (self.low, self.high) for b in (other.low, other.high)))

    def __pow__(self, power: int) -> "Span":
        ends = [self.low**power, self.high**power]
        return Span.around(*ends, arb(0)) if self.low < 0 < self.high else Span.around(*ends)


def _image(function: Function, arguments: Sequence[Span]) -> Span:
    """An interval that holds the function's values. It raises UndefinedError unless all of them exist."""
    x = arguments[0]
    if function == MAXIMUM:
        return Span(max(a.low for a in arguments), max(a.high for a in arguments))
    if function.name in ("power", "log") and not (
        x.low > 0 or (function.exponent > 0 and x.low >= 0) or (function == RECIPROCAL and x.high < 0)
    ):
        raise UndefinedError("its argument may be out of its domain")
    if function.name in ("sin", "cos", "tan"):  # The ball of a tangent is infinite if it holds a pole.
        values = [function.of_ball(x.low.union(x.high))]
    else:  # All other functions are monotone.
        values = [end.tanh() if function.name == "tanh" else function.of_ball(end) for end in (x.low, x.high)]
    return Span.around(*values).within(*LIMITS.get(function.name, (None, None)))


def by_calls(calls: Calls, expression: Polynomial) -> dict[Exponents, Polynomial]:
    """For each product of calls in the expression, given by their powers, the polynomial that multiplies it."""
    groups: dict[Exponents, dict[Exponents, Fraction]] = {}
    for powers, coefficient in expression.terms.items():
        groups.setdefault(powers[calls.width :], {})[powers[: calls.width]] = coefficient
    return {product: Polynomial.of(calls.width, terms) for product, terms in groups.items()}


class IntervalExpression:
    """An expression that can be evaluated on boxes, within `ball_arithmetic`."""

    def __init__(self, calls: Calls, expression: Polynomial) -> None:
        needed = calls.needed([expression])
        self.expression = expression
        self.width = calls.width
        self.axes = [i for i in needed if i < calls.width]
        self._calls = {i: calls.calls[i - calls.width] for i in needed if i >= calls.width}
        arguments = (argument for call in self._calls.values() for argument in call.arguments)
        self._sums = {one: by_calls(calls, one) for one in (expression, *arguments)}
        self.factors = [factor for terms in self._sums.values() for factor in terms.values()]
        """The polynomials through which it depends on the ordinary variables."""
        self._squares = set(filter(is_never_negative, self.factors))

    def on_factors(self, bounds: Callable[[Polynomial], Span]) -> Span:
        """An interval that holds its values, given one for each of its `factors`."""
        values: dict[int, Span] = {}

        def value(polynomial: Polynomial) -> Span:
            total = Span(arb(0), arb(0))
            for powers, factor in self._sums[polynomial].items():
                term = bounds(factor)
                for index, power in enumerate(powers, self.width):
                    if power:
                        term *= values[index] ** power
                total += term
            return total

        for index, call in self._calls.items():
            values[index] = _image(call.function, [value(argument) for argument in call.arguments])
        return value(self.expression)

    def on_box(self, box: Ranges) -> Span:
        def bounds(factor: Polynomial) -> Span:
            span = Span.around(*(ball(Fraction(end)) for end in value_range(factor, box)))
            return span.within(0, None) if factor in self._squares else span

        return self.on_factors(bounds)

    def upper_bound(self, sign: int, ranges: Ranges, shape: Formula) -> Fraction | None:
        """A bound from above on `sign` times the expression, on the part of `shape` within the ranges."""

        def on_box(box: Ranges) -> Any:
            span = self.on_box(box)
            return span.high if sign > 0 else -span.low

        return greatest(on_box, ranges, self.axes, shape, HALVINGS)


def _rounded_up(on_box: Callable[[Ranges], Any], box: Ranges) -> Fraction | float:
    """The bound on one box as a fraction of moderate length, or infinity."""
    try:
        value = on_box(box)
    except UndefinedError:
        return inf
    if not value < LARGEST:
        return inf
    value = max(value.upper(), arb(-LARGEST))
    if abs(value) < ball(SMALLEST):
        return SMALLEST if value > 0 else Fraction(0)
    return exactly(value)


def greatest(
    on_box: Callable[[Ranges], Any], ranges: Ranges, axes: Sequence[int], shape: Formula, halvings: int
) -> Fraction | None:
    """Bound a function from above on the part of `shape` within the ranges, by branch and bound.

    `on_box` gives an upper bound on any one box. The box with the highest bound is halved, along each of the axes in
    turn. The answer is None if no finite bound is found.
    """
    order = count()
    with ball_arithmetic():
        queue = [(-_rounded_up(on_box, ranges), next(order), 0, ranges)]
        for _ in range(halvings if axes else 0):
            bound, _, depth, box = queue[0]
            centre = tuple(Interval(x, x) for x in (Fraction(side.low + side.high) / 2 for side in box))
            if isinstance(bound, Fraction) and -bound - _rounded_up(on_box, centre) <= TOLERANCE * abs(bound):
                break
            heapq.heappop(queue)
            i = axes[depth % len(axes)]
            middle = centre[i].low
            for side in (Interval(box[i].low, middle), Interval(middle, box[i].high)):
                part = (*box[:i], side, *box[i + 1 :])
                if split(shape, [Piece(part, {})]):
                    heapq.heappush(
                        queue, (max(bound, -_rounded_up(on_box, part)), next(order), depth + 1, part)
                    )
            if not queue:  # The set is empty, and any bound is true.
                return Fraction(0)
    return None if queue[0][0] == -inf else -Fraction(queue[0][0])
