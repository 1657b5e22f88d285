"""Parallelotopes: boxes in skewed coordinates, with rational data."""

from __future__ import annotations

from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

import numpy as np
from flint import fmpq_mat

from resetsynth.geometry.taylor.models import ROUNDING, TaylorModel, basis_of, up
from resetsynth.geometry.taylor.reach_sets import ReachSet
from resetsynth.model.sets.box import Box
from resetsynth.model.sets.formula import Formula, all_of, between
from sos.polynomial import Array, Polynomial, to_flint, to_fraction

Vector = tuple[Fraction, ...]


@dataclass(frozen=True)
class Parallelotope:
    """The states x for which every entry of M(x - centre) lies in [-1, 1]. The matrix M has the given `rows`."""

    centre: Vector
    rows: tuple[Vector, ...]

    @staticmethod
    def of_box(box: Box) -> Parallelotope:
        sides = list(zip(box.low, box.high))
        rows = (tuple(2 * (i == j) / (b - a) for j in range(len(sides))) for i, (a, b) in enumerate(sides))
        return Parallelotope(tuple((a + b) / 2 for a, b in sides), tuple(rows))

    @cached_property
    def inverse(self) -> tuple[Vector, ...]:
        """The rows of the inverse of M. Raises `ZeroDivisionError` if there is none."""
        matrix = fmpq_mat([list(map(to_flint, row)) for row in self.rows])
        return tuple(tuple(map(to_fraction, row)) for row in matrix.inv().tolist())

    @cached_property
    def floats(self) -> tuple[Array, Array]:
        """The centre and M, rounded."""
        return np.array(self.centre, dtype=float), np.array(self.rows, dtype=float)

    @cached_property
    def hull(self) -> Box:
        """The least box around it."""
        reach = [sum(map(abs, row)) for row in self.inverse]
        sides = list(zip(self.centre, reach))
        return Box(tuple(c - r for c, r in sides), tuple(c + r for c, r in sides))

    def formula(self, inset: Vector = ()) -> Formula:
        """The set itself, or its states that stay in it if each variable is moved by up to its `inset`."""
        offsets = [x - c for x, c in zip(Polynomial.variables(len(self.centre)), self.centre)]
        sides = []
        for row in self.rows:
            coordinate = sum((offset * entry for offset, entry in zip(offsets, row)), offsets[0] * 0)
            room = Fraction(1) - sum(abs(entry) * own for entry, own in zip(row, inset))
            sides.append(between(coordinate, -room, room))
        return all_of(sides)

    def halves(self, axis: int) -> list[Parallelotope]:
        """Two parallelotopes whose union is this one. It is cut where its coordinate `axis` is 0."""
        rows = tuple(tuple(2 * a for a in row) if k == axis else row for k, row in enumerate(self.rows))
        shift = [row[axis] / 2 for row in self.inverse]
        return [
            Parallelotope(tuple(c + side * s for c, s in zip(self.centre, shift)), rows) for side in (-1, 1)
        ]

    def reach_set(self) -> ReachSet:
        dimension = len(self.centre)
        basis = basis_of(dimension)
        polynomials = np.zeros((dimension, basis.size))
        polynomials[:, 0] = self.floats[0]
        polynomials[:, basis.linear[:-1]] = np.array(self.inverse, dtype=float)
        return ReachSet(basis, polynomials, np.diag(up(ROUNDING * np.abs(polynomials).sum(axis=1))))

    def contains(self, states: ReachSet) -> bool:
        centre, matrix = self.floats
        offsets = states.polynomials.copy()
        offsets[:, 0] -= centre
        if not (np.abs(matrix @ offsets[:, 0]) <= 2).all():  # a quick refusal, since most sets are far off
            return False
        sizes = np.abs(states.polynomials).sum(axis=1) + np.abs(centre) + states.radii
        errors = up(np.abs(matrix @ states.errors).sum(axis=1) + ROUNDING * np.abs(matrix) @ sizes)
        ranges = (TaylorModel(states.basis, *own).bounds() for own in zip(matrix @ offsets, errors))
        return all(up(abs(middle) + radius) <= 1 for middle, radius in ranges)
