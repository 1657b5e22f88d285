"""The approximation of a whole expression that depends on the state through one polynomial, like 1/(1 + exp(x - y)).

Its parts may be far too large to approximate one by one. Its error is bounded in interval arithmetic.
"""

from fractions import Fraction
from functools import lru_cache
from typing import Any

from flint import arb, arb_poly

from resetsynth.model.functions.approximation import DEGREES, Approximation, in_monomials, interpolant
from resetsynth.model.functions.calls import Calls
from resetsynth.model.functions.elementary import UndefinedError, ball, ball_arithmetic
from resetsynth.model.functions.intervals import IntervalExpression, Ranges, Span, greatest
from resetsynth.model.sets.formula import TRUE
from resetsynth.model.sets.pieces import Interval
from sos.polynomial import Polynomial

HALVINGS = 300


def sole_argument(expression: IntervalExpression) -> Polynomial | None:
    """A polynomial u such that the expression is a function of u alone, if one is seen."""
    if len(expression.axes) == 1:
        return Polynomial.variables(expression.width)[expression.axes[0]]
    varying = [factor - factor.offset for factor in expression.factors if factor.degree]
    found = {factor / factor.leading for factor in varying}
    return found.pop() if len(found) == 1 else None


def _values(expression: IntervalExpression, low: Fraction, high: Fraction) -> Span:
    """An interval that holds the expression wherever its sole argument is in [low, high]."""
    if len(expression.axes) == 1:
        return expression.on_box((Interval(low, high),) * expression.width)

    def bounds(factor: Polynomial) -> Span:
        slope = (factor - factor.offset).leading if factor.degree else 0
        return Span.around(*(ball(factor.offset + slope * end) for end in (low, high)))

    return expression.on_factors(bounds)


@lru_cache(maxsize=64)
def profile(calls: Calls, expression: Polynomial, low: Fraction, high: Fraction) -> Approximation | None:
    """Approximate an expression as a function of its `sole_argument` on [low, high]. None if that fails."""
    function = IntervalExpression(calls, expression)

    def values(start: Fraction, end: Fraction) -> Span:
        return _values(function, *((low + high + t * (high - low)) / 2 for t in (start, end)))

    def near_value(x: Any) -> Any:
        point = Fraction(float(x))
        return _values(function, point, point).low

    with ball_arithmetic():
        try:
            coefficients = interpolant(near_value, low, high, DEGREES[-1])
        except (UndefinedError, OverflowError):
            return None
        polynomial = in_monomials(coefficients)

    def distance(box: Ranges) -> Any:
        start = Fraction(box[0].low)
        end = Fraction(box[0].high)
        real = values(start, end)
        shifted = polynomial(arb_poly([ball((start + end) / 2), 1]))
        return abs(real.low.union(real.high) - shifted(arb(0, 1) * ball((end - start) / 2)))

    error = greatest(distance, (Interval(Fraction(-1), Fraction(1)),), [0], TRUE, HALVINGS)
    return None if error is None else Approximation(tuple(coefficients), error)
