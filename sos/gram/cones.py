"""One Gram matrix of the interior-point method: its linear map, its share of the Newton system, and its scaling."""

from itertools import pairwise
from typing import Any

import numpy as np

from sos.gram.arithmetic import Doubles, floats
from sos.gram.sdp import Map
from sos.polynomial import Array

CACHED_ENTRIES = 60_000
"""The Schur complement is built from batches of so many numbers, which stay in the processor's cache."""
STRIPS = 8
"""Only its upper triangle is needed. That is covered by so many strips of rows, each narrower than the last."""


class SparseMap:
    """The map A from a symmetric matrix to an identity's equations."""

    def __init__(self, given: Map, equations: int, numbers: Doubles) -> None:
        self.size = size = given.size
        values = numbers.of_rationals(given.values)
        self.rows, own_rows = np.unique(given.rows, return_inverse=True)
        """The equations that this block occurs in."""
        count = len(self.rows)
        halves = np.concatenate([values, values]) * 0.5
        places = np.concatenate([given.first * size + given.second, given.second * size + given.first])
        rows = np.tile(given.rows, 2)
        self._apply = numbers.sparse(halves, rows, places, (equations, size**2))
        self._adjoint = numbers.sparse(halves, places, rows, (size**2, equations))
        # Each equation's entries, as a row of a table that is padded with zeros.
        self._lengths = np.bincount(own_rows)
        order = np.argsort(own_rows, kind="stable")
        columns = np.arange(len(order)) - np.repeat(np.cumsum(self._lengths) - self._lengths, self._lengths)
        table = np.full((count, self._lengths.max(initial=0)), -1)
        table[own_rows[order], columns] = order
        self._first = given.first[table]
        self._second = given.second[table]
        self._values = np.append(values, values[:1] * 0)[table]
        self._strips = []
        """The first and the last of some equations, and the map to those from the first on."""
        both = np.tile(own_rows, 2)
        strips = min(STRIPS, 1 + count * size**2 // CACHED_ENTRIES)
        for start, stop in pairwise(count * k // strips for k in range(strips + 1)):
            later = both >= start
            apply = numbers.sparse(
                halves[later], both[later] - start, places[later], (count - start, size**2)
            )
            self._strips.append((start, stop, apply))

    def __call__(self, matrix: Any) -> Any:
        return self._apply(matrix.ravel())

    def adjoint(self, moments: Any) -> Any:
        return self._adjoint(moments).reshape(self.size, self.size)

    def _images(self, scaling: Any, batch: slice) -> Any:
        """A column for each of these equations, whose symmetric part is W A*(e) W for the equation's unit vector e."""
        used = batch, slice(self._lengths[batch].max())
        left = scaling[self._first[used]] * self._values[used][:, :, None]
        return np.matmul(left.transpose(0, 2, 1), scaling[self._second[used]]).reshape(len(left), -1).T

    def schur_root(self, factor: Array, equations: int) -> Array:
        """A matrix F such that F'F is the Schur complement, for the scaling matrix W = factor factor'."""
        images = self._images(factor, slice(None)).reshape(self.size, self.size, -1)
        first, second = np.triu_indices(self.size)
        root = np.zeros((len(first), equations))
        weights = np.where(first == second, 0.5, 0.5**0.5)[:, None]
        root[:, self.rows] = (images[first, second] + images[second, first]) * weights
        return root

    def add_schur_complement(self, total: Any, scaling: Any) -> None:
        """Add at least the upper triangle of the matrix of y → A(W A*(y) W), where W is the scaling matrix."""
        step = max(1, CACHED_ENTRIES // self.size**2)
        for start, stop, apply in (strip for strip in self._strips if strip[0] < strip[1]):
            batches = (slice(first, min(first + step, stop)) for first in range(start, stop, step))
            strip = np.vstack([apply(self._images(scaling, batch)).T for batch in batches])
            if len(self.rows) == len(total):
                total[start:stop, start:] += strip
            else:
                total[np.ix_(self.rows[start:stop], self.rows[start:])] += strip


class Cone:
    """A Gram matrix X = R primal R' and its dual Z = R^-T dual R^-1, in Nesterov-Todd scaling.

    R makes both `primal` and `dual` nearly `diag(level)`. Floats therefore suffice for choosing step lengths and the
    next R, even when the matrices are held in longer numbers.
    """

    def __init__(self, linear_map: SparseMap, numbers: Doubles) -> None:
        self.map = linear_map
        self.numbers = numbers
        self.level = np.full(linear_map.size, (numbers.start * numbers.dual_start) ** 0.5)
        self.factor = numbers.of_floats(
            np.eye(linear_map.size) * (numbers.start / numbers.dual_start) ** 0.25
        )
        self.primal = numbers.of_floats(np.diag(self.level))
        self.dual = self.primal

    def _congruent(self, outer: Any, inner: Any) -> Any:
        product = self.numbers.dot(self.numbers.dot(outer, inner), outer.T)
        return (product + product.T) * 0.5

    def unscaled(self, matrix: Any) -> Any:
        """A Gram matrix, given its scaled form."""
        return self._congruent(self.factor, matrix)

    def adjoint(self, moments: Any) -> Any:
        """The scaled form of A*(moments)."""
        return self._congruent(self.factor.T, self.map.adjoint(moments))

    def least(self, change: Array) -> float:
        """The least eigenvalue of a change in scaled form, relative to the iterate."""
        root = self.level**-0.5
        return float(np.linalg.eigvalsh(change * root * root[:, None])[0])

    def move(self, primal_change: Any, dual_change: Any) -> None:
        primal = self.primal + primal_change
        dual = self.dual + dual_change
        root = np.linalg.cholesky(floats(primal))
        squares, vectors = np.linalg.eigh(root.T @ floats(dual) @ root)
        if not squares[0] > 0:
            raise np.linalg.LinAlgError("left the cone")
        self.level = np.sqrt(squares)
        change = self.numbers.of_floats(root @ vectors / np.sqrt(self.level))
        self.factor = self.numbers.dot(self.factor, change)
        self.primal = self._congruent(self.numbers.inverse(change), primal)
        self.dual = self._congruent(change.T, dual)
