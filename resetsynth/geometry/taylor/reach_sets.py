"""Sets of states that are carried through flows and jumps, with a bound on every error.

A set is a vector of polynomials on the unit box, plus a zonotope of errors. A step of a flow finds polynomials y that
nearly solve the differential equation, and bounds their defect f(y) - y'. A true run x differs from y by an error e
with e' = Je + defect, where J lies between bounds on the Jacobian. The middle A of those bounds moves the zonotope by
exp(At), which avoids the wrapping effect. The rest of e' is added as a box.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from resetsynth.geometry.taylor.expressions import Expressions
from resetsynth.geometry.taylor.models import ROUNDING, Basis, EnclosureError, TaylorModel, up
from sos.polynomial import Array

MAX_TERMS = 60
"""The most terms of a matrix exponential. `ROUNDING` covers the errors of so many, in up to 100 variables."""
MAX_WIDENINGS = 4
"""So many guesses are made at a bound on the error during a step."""


def _sizes(rows: Array) -> Array:
    return up(np.asarray(np.abs(rows).sum(axis=1)))


def _exponential(matrix: Array) -> tuple[Array, Array, Array]:
    """exp(matrix), a bound on each entry's error, and a bound on exp(|matrix|)."""
    term = total = largest_term = largest = np.eye(len(matrix))
    for k in range(1, MAX_TERMS):
        term = term @ matrix / k
        largest_term = largest_term @ np.abs(matrix) / k
        if (last := float(_sizes(largest_term).max())) < 1e-20:
            tail = (
                2 * last * float(_sizes(largest).max())
            )  # the terms left out are at most the last times the whole
            return total, up(ROUNDING * largest + tail), up(largest + tail)
        total = total + term
        largest = largest + largest_term
    raise EnclosureError("the step is too long for the Jacobian")


@dataclass(frozen=True, eq=False)
class ReachSet:
    """The states p(u) + Ez, for all u and z in unit boxes. Each row of `polynomials` has the coefficients of one p."""

    basis: Basis
    polynomials: Array
    errors: Array

    @cached_property
    def radii(self) -> Array:
        """The half-widths of a box around the errors."""
        return _sizes(self.errors)

    def models(self, radii: Array | None = None) -> list[TaylorModel]:
        """Each variable's Taylor model. By default the remainders hold the errors."""
        remainders = self.radii if radii is None else radii
        return [TaylorModel(self.basis, row, float(own)) for row, own in zip(self.polynomials, remainders)]

    def box(self, radii: Array | None = None) -> list[tuple[float, float]]:
        """The middle and the radius of each variable's range."""
        return [model.bounds() for model in self.models(radii)]

    def widened(self, radii: Array) -> ReachSet:
        return ReachSet(self.basis, self.polynomials, np.hstack([self.errors, np.diag(radii)]))

    def first(self, count: int) -> ReachSet:
        """The projection onto the first variables."""
        return ReachSet(self.basis, self.polynomials[:count], self.errors[:count])

    def _without_errors(self, expressions: Expressions) -> tuple[Array, Array]:
        """The expressions' polynomials and remainders, at the set's polynomials alone."""
        found = expressions.at(self.models(np.zeros(len(self.polynomials))))
        return np.array([own.coefficients for own in found]), np.array([own.remainder for own in found])

    def image(self, expressions: Expressions) -> ReachSet:
        """The image under a map. The errors go through it by the mean value theorem."""
        polynomials, remainders = self._without_errors(expressions)
        slope, doubt = expressions.jacobian(self.box())
        rest = up(remainders + (doubt + ROUNDING * np.abs(slope)) @ self.radii)
        return ReachSet(self.basis, polynomials, slope @ self.errors).widened(rest)

    def _near_solution(self, field: Expressions, duration: float) -> tuple[ReachSet, Array]:
        """Polynomials from Picard's iteration, and a bound on the integral of their defect over the step."""
        basis = self.basis
        guess = self
        for _ in range(basis.order):
            velocity, _ = guess._without_errors(field)
            guess = ReachSet(basis, self.polynomials + basis.integral(velocity * (duration / 2)), self.errors)
        velocity, remainders = guess._without_errors(field)
        wanted = velocity * duration
        actual = 2 * basis.derivative(guess.polynomials)  # the unit time runs through a length of 2
        rounding = ROUNDING * (_sizes(wanted) + _sizes(actual))
        return guess, up(_sizes(wanted - actual) + duration * remainders + rounding)

    def step(self, field: Expressions, duration: float) -> tuple[ReachSet, ReachSet]:
        """Follow the runs for a time. This set's polynomials must not depend on the time.

        Returns the states during the step, and those at its end.
        """
        basis = self.basis
        guess, defect = self._near_solution(field, duration)
        rounding = ROUNDING * _sizes(guess.polynomials)
        start = self.widened(up(_sizes(basis.at_time(guess.polynomials, -1) - self.polynomials) + rounding))
        assumed = needed = start.radii + defect
        for attempt in range(MAX_WIDENINGS + 1):
            # Assume a bound on the error, and derive a new bound from it. If the new one is strictly smaller, the
            # error can never reach the assumed bound during the step, so the assumption was right.
            assumed = needed * (2 + attempt)
            slope, doubt = field.jacobian(guess.box(assumed))
            transition, transition_error, growth = _exponential(slope * duration)
            pushed = up(duration * (doubt @ assumed) + defect)
            needed = up(growth @ (start.radii + pushed))
            if (needed < assumed).all():
                break
        else:
            raise EnclosureError("the errors grow too fast")
        pushed = up(duration * (doubt @ needed) + defect)
        rest = up(
            growth @ pushed + (transition_error + ROUNDING * np.abs(transition)) @ start.radii + rounding
        )
        end = ReachSet(basis, basis.at_time(guess.polynomials, 1), transition @ start.errors)
        return ReachSet(basis, guess.polynomials, np.diag(needed)), end.widened(rest)
