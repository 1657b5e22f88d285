"""The Chebyshev approximation of one function of one variable. Its error is bounded in ball arithmetic."""

from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache
from typing import Any

from flint import arb, arb_poly, arb_series, fmpq_poly, fmpz_poly

from resetsynth.model.functions.elementary import Function, UndefinedError, ball, ball_arithmetic, exactly
from sos.polynomial import to_flint

DEGREES = (2, 5, 10, 18, 28, 40)
ACCURACY = Fraction(1, 10**11)
"""The error to aim for, as a share of the function's variation. The first degree that reaches it is taken."""
MAX_HALVINGS = 40
MAX_PIECES = 600
MONOTONE = ("exp", "log", "power", "atan", "tanh", "tan")
"""These functions are monotone on any interval where they are defined."""


@dataclass(frozen=True)
class Approximation:
    """|f(x) - sum of c_k T_k(t)| <= error on [low, high], where t runs from -1 to 1 with x."""

    coefficients: tuple[Fraction, ...]
    error: Fraction


def interpolant(function: Callable[[Any], Any], low: Fraction, high: Fraction, degree: int) -> list[Fraction]:
    """The Chebyshev coefficients of a polynomial that interpolates a function, which is evaluated in ball arithmetic.

    The caller bounds the error separately, so no proof depends on the accuracy of these coefficients.
    """
    angles = [arb.pi() * (2 * j + 1) / (2 * degree + 2) for j in range(degree + 1)]
    values = [function(ball((low + high) / 2) + ball((high - low) / 2) * angle.cos()) for angle in angles]
    if not all(value.is_finite() and abs(value) < 10**200 for value in values):
        raise UndefinedError("its values are infinite or out of range")
    if all(abs(value) < arb(10) ** -200 for value in values):
        return [Fraction(0)] * (degree + 1)
    sums = [sum(value * (k * angle).cos() for value, angle in zip(values, angles)) for k in range(degree + 1)]
    size = max(map(abs, map(exactly, sums))) or Fraction(1)
    grain = Fraction(2) ** (size.numerator.bit_length() - size.denominator.bit_length() - 100)
    return [
        round(exactly(total * (2 if k else 1) / (degree + 1)) / grain) * grain for k, total in enumerate(sums)
    ]


def in_monomials(coefficients: list[Fraction]) -> Any:
    """A Chebyshev series, as a polynomial whose coefficients are balls."""
    return arb_poly(
        sum(to_flint(c) * fmpq_poly(fmpz_poly.chebyshev_t(k)) for k, c in enumerate(coefficients))
    )


def _coefficients(series: Any, count: int) -> list[Any]:
    """FLINT leaves out trailing zeros. It also leaves out the terms beyond a series' precision, which are unknown."""
    if isinstance(series, arb_series) and series.prec < count:
        raise RuntimeError(
            f"FLINT cut a function's series to {series.prec} of {count} terms, so its error cannot be bounded. "
            "Run again, and let no other thread change flint.ctx.cap meanwhile."
        )
    return [*series.coeffs(), *[arb(0)] * count][:count]


class _Difference:
    """The difference between the function f and its approximation q, as a function of t in [-1, 1]."""

    def __init__(
        self, function: Function, low: Fraction, high: Fraction, coefficients: list[Fraction]
    ) -> None:
        self.function = function
        self.middle = (low + high) / 2
        self.half = (high - low) / 2
        self.order = len(coefficients)
        self.q = in_monomials(coefficients)

    def _series(self, t: Any) -> list[Any]:
        x = arb_series([ball(self.middle) + ball(self.half) * t, ball(self.half)], prec=self.order + 1)
        return _coefficients(self.function.of_ball(x), self.order + 1)

    def by_taylor(self, start: Fraction, end: Fraction) -> tuple[Any, Any]:
        """Two numbers whose sum bounds the difference on an interval.

        The first bounds its Taylor polynomial about the middle. The second bounds f's remainder; q has none.
        """
        centre = ball((start + end) / 2)
        radius = ball((end - start) / 2)
        try:
            here = self._series(centre)
            anywhere = self._series(ball(start).union(ball(end)))
        except (ValueError, ZeroDivisionError):  # a series divided by a ball that holds zero
            return arb(0), arb("inf")
        shifted = _coefficients(self.q(arb_poly([centre, 1])), self.order)
        terms = (abs(f - q) * radius**k for k, (f, q) in enumerate(zip(here, shifted)))
        return sum(terms), abs(anywhere[-1]) * radius**self.order

    def by_ends(self, start: Fraction, end: Fraction) -> Any:
        """A bound from f's values at the ends. It serves a tiny interval where f has no derivative, like sqrt at 0."""
        if self.function.name not in MONOTONE:
            return arb("inf")
        first, last = (self.function.of_ball(ball(self.middle + self.half * t)) for t in (start, end))
        shifted = self.q(arb_poly([ball(start), 1]))
        return abs(first.union(last) - shifted(arb(0).union(ball(end - start))))

    def bound(self, goal: Fraction) -> Fraction | None:
        """A bound on all of [-1, 1], from halving it until the remainders are near `goal`. None if none is found."""
        pending = [(Fraction(-1), Fraction(1), 0)]
        worst = Fraction(0)
        for _ in range(MAX_PIECES):
            if not pending:
                return worst
            start, end, halvings = pending.pop()
            local, remainder = self.by_taylor(start, end)
            total = local + remainder
            if halvings < MAX_HALVINGS and not (
                halvings >= self.order.bit_length() and remainder <= local + ball(goal)
            ):
                middle = (start + end) / 2
                pending += [(start, middle, halvings + 1), (middle, end, halvings + 1)]
                continue
            total = total if total.is_finite() and halvings < MAX_HALVINGS else self.by_ends(start, end)
            if not total < 10**250:
                return None
            worst = max(worst, exactly((total + arb(10) ** -250).abs_upper()))
        return None


@lru_cache(maxsize=256)
def approximate(function: Function, low: Fraction, high: Fraction) -> Approximation:
    """Approximate a function that is defined on all of [low, high], where low < high."""
    with ball_arithmetic(DEGREES[-1] + 2):
        for degree in DEGREES:
            coefficients = interpolant(function.of_ball, low, high, degree)
            goal = ACCURACY * sum(map(abs, coefficients[1:]))
            if sum(map(abs, coefficients[-2:])) <= goal:
                break
        error = _Difference(function, low, high, coefficients).bound(goal)
    if error is None:
        raise UndefinedError("it varies too wildly to be bounded")
    return Approximation(tuple(coefficients), error)
