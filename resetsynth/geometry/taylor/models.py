"""Taylor models: polynomials on the box [-1, 1]^n, each with a bound on its distance from the true function.

The last variable is the time within one step. The others range over the set from which runs start.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache
from itertools import combinations_with_replacement
from typing import Any, NamedTuple, TypeVar

import numpy as np
from flint import arb, arb_series

from resetsynth.model.functions.elementary import Function, ball_arithmetic
from sos.polynomial import Array

ROUNDING = 2.0**-40
"""A sum of up to 8,000 rounded products is off by at most this share of the sum of their absolute values."""
NEGLIGIBLE = 1e-13
"""A function's series is cut where its remainder falls below this share of the function's value."""
WEIGHTS = {3: (2, 9), 7: (2, 7), 16: (3, 8)}
"""The truncation order, by the largest number of state variables to which it applies. With the pair (w, order), a
term is kept if w times its degree in the state, plus its degree in time, is at most `order`."""
LINEAR_WEIGHTS = 5, 9
"""With more variables than that, the polynomials are linear in them."""
Size = TypeVar("Size", float, Array)


class EnclosureError(ArithmeticError):
    """No bound was found. A shorter step or a smaller set may have one."""


def up(bound: Size) -> Size:
    """Enlarge a bound by more than the error of up to a million additions and products of nonnegative floats."""
    return bound * (1 + 2.0**-30) + 1e-290


def as_floats(ball: Any) -> tuple[float, float]:
    """A midpoint and a radius whose interval contains the ball."""
    if not ball.is_finite():
        raise EnclosureError("a function has no finite bound")
    middle = float(ball.mid())
    return middle, up(float(ball.rad()) + ROUNDING * abs(middle))


def series(function: Function, at: Any, count: int) -> list[Any]:
    """The first Taylor coefficients of the function, as balls that hold them for every point of the ball `at`."""
    with ball_arithmetic(count):
        try:
            found = function.of_ball(arb_series([at, 1], prec=count))
        except (ValueError, ZeroDivisionError):
            raise EnclosureError("a divisor may be zero") from None
    if found.prec < count:
        raise EnclosureError("a function's series was cut short")
    return [*found.coeffs(), *[arb(0)] * count][:count]


class Basis:
    """The monomials that Taylor models keep, with tables for their arithmetic. The first monomial is 1."""

    def __init__(self, dimension: int) -> None:
        weight, self.order = next((own for most, own in WEIGHTS.items() if dimension <= most), LINEAR_WEIGHTS)
        monomials = [
            (*(factors.count(axis) for axis in range(dimension)), time)
            for degree in range(self.order // weight + 1)
            for factors in combinations_with_replacement(range(dimension), degree)
            for time in range(self.order - weight * degree + 1)
        ]
        place = {monomial: index for index, monomial in enumerate(monomials)}
        self.size = len(monomials)
        self.powers = np.array(monomials)
        self.weights = weight * self.powers[:, :-1].sum(axis=1) + self.powers[:, -1]
        self.is_even = (self.powers % 2 == 0).all(axis=1)
        self.is_even[0] = False
        self.linear = [place[tuple(unit)] for unit in np.eye(dimension + 1, dtype=int).tolist()]
        """The places of the variables themselves."""
        self.timeless = np.array([place[(*monomial[:-1], 0)] for monomial in monomials])
        """For each monomial, the place of the same one without time."""
        self.left, self.right = np.nonzero(self.weights[:, None] + self.weights <= self.order)
        products = self.powers[self.left] + self.powers[self.right]
        self.product = np.array([place[tuple(monomial)] for monomial in products.tolist()])
        """The monomials `left[k]` and `right[k]` have the product `product[k]`. The others are too heavy to keep."""
        classes = np.arange(self.order + 1)
        self.too_heavy = (classes[:, None] + classes > self.order).astype(float)
        self.timed = np.flatnonzero(self.powers[:, -1])
        """The places of the monomials that have time in them. Each follows the one with one power of time less."""

    def at_time(self, coefficients: Array, time: int) -> Array:
        """Put in -1 or 1 for the time, in each row."""
        signed = coefficients * float(time) ** self.powers[:, -1]
        return np.array([np.bincount(self.timeless, row, self.size) for row in signed])

    def derivative(self, coefficients: Array) -> Array:
        found = np.zeros_like(coefficients)
        found[:, self.timed - 1] = coefficients[:, self.timed] * self.powers[self.timed, -1]
        return found

    def integral(self, coefficients: Array) -> Array:
        """Roughly the integral over time from -1, in each row. No bound rests on its accuracy."""
        found = np.zeros_like(coefficients)
        found[:, self.timed] = coefficients[:, self.timed - 1] / self.powers[self.timed, -1]
        return found - self.at_time(found, -1)

    def constant(self, middle: float, radius: float = 0.0) -> TaylorModel:
        coefficients = np.zeros(self.size)
        coefficients[0] = middle
        return TaylorModel(self, coefficients, radius)


basis_of = cache(Basis)


class TaylorModel(NamedTuple):
    """The functions that are within `remainder` of a polynomial, everywhere on the unit box."""

    basis: Basis
    coefficients: Array
    remainder: float

    def bounds(self) -> tuple[float, float]:
        """The middle and the radius of an interval that holds all values. They may be infinite or NaN."""
        sizes = np.abs(self.coefficients)
        even = self.basis.is_even  # these monomials range over [0, 1]
        middle = self.coefficients[0] + self.coefficients[even].sum() / 2
        radius = sizes[1:].sum() - sizes[even].sum() / 2
        return float(middle), up(float(radius + ROUNDING * sizes.sum() + self.remainder))

    def times(self, other: TaylorModel) -> TaylorModel:
        basis = self.basis
        terms = self.coefficients[basis.left] * other.coefficients[basis.right]
        mine = np.bincount(basis.weights, np.abs(self.coefficients))
        theirs = np.bincount(basis.weights, np.abs(other.coefficients))
        my_size = float(mine.sum())
        their_size = float(theirs.sum())
        dropped = float(mine @ basis.too_heavy @ theirs) + ROUNDING * my_size * their_size
        carried = self.remainder * (their_size + other.remainder) + other.remainder * my_size
        kept = np.asarray(np.bincount(basis.product, terms, basis.size), dtype=float)
        return TaylorModel(basis, kept, up(dropped + carried))

    def plus(self, middle: float, radius: float = 0.0) -> TaylorModel:
        """The sum with an interval."""
        coefficients = self.coefficients.copy()
        coefficients[0] += middle
        error = ROUNDING * abs(float(coefficients[0]))
        return TaylorModel(self.basis, coefficients, up(self.remainder + radius + error))

    def through(self, function: Function) -> TaylorModel:
        """A smooth function of this model: its Taylor polynomial, with Lagrange's form of the remainder."""
        middle, radius = self.bounds()
        count = self.basis.order + 2
        here = list(map(as_floats, series(function, arb(middle), count)))
        anywhere = map(as_floats, series(function, arb(middle, radius), count))
        remainders = [up((abs(m) + r) * float(np.float64(radius) ** k)) for k, (m, r) in enumerate(anywhere)]
        enough = (k for k in range(1, count) if remainders[k] <= NEGLIGIBLE * remainders[0])
        kept = next(enough, min(range(1, count), key=remainders.__getitem__))
        offset = self.plus(-middle)
        total = self.basis.constant(*here[kept - 1])
        for coefficient in reversed(here[: kept - 1]):
            total = total.times(offset).plus(*coefficient)
        return total.plus(0.0, remainders[kept])

    def larger(self, other: TaylorModel) -> TaylorModel:
        """The maximum of two models."""
        middle, radius = combination([1.0, -1.0], [self, other]).bounds()
        higher = self if middle >= 0 else other
        if abs(middle) >= radius:
            return higher
        excess = up(radius - abs(middle)) / 2  # by up to twice this, the other one can be larger
        return higher.plus(excess, excess)


def combination(factors: Sequence[float], models: Sequence[TaylorModel]) -> TaylorModel:
    """The sum of the models, each times its factor. A factor may be a rational, rounded to the nearest float."""
    weights = np.array(factors)
    rows = np.array([model.coefficients for model in models])
    rounding = ROUNDING * (1 + len(models) // 4000)
    errors = rounding * np.abs(rows).sum(axis=1) + [model.remainder for model in models]
    # `up` enlarges the weights too, since a tiny rational may have been rounded to zero.
    return TaylorModel(models[0].basis, weights @ rows, up(float(up(np.abs(weights)) @ errors)))
