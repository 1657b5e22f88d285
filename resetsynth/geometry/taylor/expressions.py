"""Evaluates a model's expressions, with their real functions, on Taylor models. Also bounds their Jacobian."""

from collections.abc import Sequence
from fractions import Fraction
from functools import cached_property
from math import prod
from typing import Any

import numpy as np
from flint import arb

from resetsynth.geometry.taylor.models import ROUNDING, TaylorModel, as_floats, combination, series, up
from resetsynth.model.functions.calls import Call, Calls
from resetsynth.model.functions.elementary import MAXIMUM, RECIPROCAL, ball, ball_arithmetic
from sos.polynomial import Array, Exponents, Polynomial

Range = tuple[Fraction, Fraction]
Gradient = dict[int, Any]
"""Balls that hold the partial derivatives, by variable of the state. Those that are zero are left out."""


class Values:
    """The values of polynomials at some Taylor models. Each monomial is worked out once."""

    def __init__(self, models: Sequence[TaylorModel]) -> None:
        self.models = dict(enumerate(models))
        self._one = models[0].basis.constant(1.0)
        self._monomials: dict[Exponents, TaylorModel] = {}

    def _monomial(self, powers: Exponents) -> TaylorModel:
        if powers not in self._monomials:
            last = max((axis for axis, power in enumerate(powers) if power), default=None)
            found = self._one if last is None else self.models[last]
            if last is not None and sum(powers) > 1:
                found = found.times(self._monomial((*powers[:last], powers[last] - 1, *powers[last + 1 :])))
            self._monomials[powers] = found
        return self._monomials[powers]

    def of(self, polynomial: Polynomial) -> TaylorModel:
        terms = polynomial.float_terms
        if not terms:
            return self._one.basis.constant(0.0)
        return combination(list(terms.values()), list(map(self._monomial, terms)))


class _Differentiated:
    """A polynomial with its partial derivatives, for evaluation in ball arithmetic."""

    def __init__(self, polynomial: Polynomial) -> None:
        self._terms = self._as_balls(polynomial)
        self._partials = {axis: self._as_balls(polynomial.derivative(axis)) for axis in polynomial.used}

    @staticmethod
    def _as_balls(polynomial: Polynomial) -> list[tuple[Any, list[int]]]:
        return [
            (ball(coefficient), [axis for axis, power in enumerate(powers) for _ in range(power)])
            for powers, coefficient in polynomial.terms.items()
        ]

    @staticmethod
    def _sum(terms: list[tuple[Any, list[int]]], values: dict[int, Any]) -> Any:
        return sum((prod(map(values.__getitem__, axes), start=factor) for factor, axes in terms), arb(0))

    def value(self, values: dict[int, Any]) -> Any:
        return self._sum(self._terms, values)

    def gradient(self, values: dict[int, Any], gradients: dict[int, Gradient]) -> Gradient:
        """By the chain rule, from the gradients of the polynomial's own variables."""
        total: Gradient = {}
        for variable, terms in self._partials.items():
            slope = self._sum(terms, values)
            for axis, inner in gradients[variable].items():
                total[axis] = total.get(axis, 0) + slope * inner
        return total


def _of_maximum(values: Sequence[Any], gradients: Sequence[Gradient]) -> tuple[Any, Gradient]:
    """Where either of the two may be the larger, every slope between theirs is possible."""
    first, second = gradients
    if values[0] > values[1]:
        return values[0], first
    if values[1] > values[0]:
        return values[1], second
    hull = {axis: arb(first.get(axis, 0)).union(second.get(axis, 0)) for axis in first | second}
    return values[0].union(values[1]), hull


class Expressions:
    """A map from states to vectors.

    Its polynomials have the variables of the state, then the `parameters`, and then one variable for each call. A
    parameter, such as a disturbance, may have any value in its range, and need not be constant.
    """

    def __init__(
        self, calls: Calls, components: Sequence[Polynomial], parameters: Sequence[Range] = ()
    ) -> None:
        self.calls = calls
        self.components = tuple(components)
        self.parameters = tuple(parameters)
        self.dimension = calls.width - len(parameters)
        needed = calls.needed(self.components)
        self._needed = {index: calls.calls[index - calls.width] for index in needed if index >= calls.width}
        self._intervals = [
            (float((low + high) / 2), up(float((high - low) / 2) + ROUNDING * float(abs(low + high))))
            for low, high in parameters
        ]

    def at(self, state: Sequence[TaylorModel]) -> list[TaylorModel]:
        basis = state[0].basis
        values = Values([*state, *(basis.constant(*interval) for interval in self._intervals)])
        for index, call in self._needed.items():
            first, *others = map(values.of, call.arguments)
            is_maximum = call.function == MAXIMUM
            values.models[index] = first.larger(*others) if is_maximum else first.through(call.function)
        return list(map(values.of, self.components))

    @cached_property
    def _differentiated(self) -> dict[Polynomial, _Differentiated]:
        arguments = (argument for call in self._needed.values() for argument in call.arguments)
        return {polynomial: _Differentiated(polynomial) for polynomial in (*self.components, *arguments)}

    def jacobian(self, box: Sequence[tuple[float, float]]) -> tuple[Array, Array]:
        """Bounds on the Jacobian over a box of states. Both the box and the bounds are given by middles and radii."""
        found = np.zeros((len(self.components), self.dimension, 2))
        with ball_arithmetic():
            values = {axis: arb(*side) for axis, side in enumerate([*box, *self._intervals])}
            gradients = {axis: {axis: arb(1)} if axis < self.dimension else {} for axis in values}
            for index, call in self._needed.items():
                arguments = [self._differentiated[argument] for argument in call.arguments]
                inner = [argument.value(values) for argument in arguments]
                slopes = [argument.gradient(values, gradients) for argument in arguments]
                if call.function == MAXIMUM:
                    values[index], gradients[index] = _of_maximum(inner, slopes)
                else:
                    values[index], outer = series(call.function, inner[0], 2)
                    gradients[index] = {axis: outer * slope for axis, slope in slopes[0].items()}
            for row, component in enumerate(self.components):
                for axis, slope in self._differentiated[component].gradient(values, gradients).items():
                    found[row, axis] = as_floats(slope)
        return found[:, :, 0], found[:, :, 1]

    def rate_of(self, polynomial: Polynomial, where_zero: bool = False) -> "Expressions":
        """If this is a vector field: the rate at which a polynomial in the state changes along it.

        With `where_zero`, multiples of the polynomial are taken out, so the rate is right only where that is zero.
        """
        rate = polynomial.along(self.components)
        if where_zero:
            rate = Polynomial(rate.raw % polynomial.lift(rate.dimension).raw)
        return Expressions(self.calls, [rate], self.parameters)

    def towards(self, surface: Polynomial) -> "Expressions":
        """This vector field, with its speed changed so that every run reaches `surface == 0` at the time 1.

        This is Hénon's method. Write g for `surface`. The state gets one more variable g0, which is constant and holds
        the value of g at the start of the run. The field f becomes -g0 f / (∇g · f), so that g(t) = (1 - t) g0.
        """
        variables = Polynomial.variables(self.components[0].dimension + 2)
        start = variables[self.dimension]
        images = [*variables[: self.dimension], *variables[self.dimension + 1 : self.calls.width + 1]]
        images += variables[self.calls.width + 1 : self.calls.width + 1 + len(self.calls.calls)]
        reciprocal = variables[len(images) + 1]
        images += [start * 0] * (self.components[0].dimension - len(images))
        calls = self.calls.knowing(images).calls
        rate = Call(RECIPROCAL, (surface.along(self.components).compose(images),), "1 / rate")
        field = [-start * reciprocal * component.compose(images) for component in self.components]
        return Expressions(Calls(self.calls.width + 1, (*calls, rate)), [*field, start * 0], self.parameters)


def polynomial_map(components: Sequence[Polynomial]) -> Expressions:
    return Expressions(Calls(components[0].dimension, ()), components)
