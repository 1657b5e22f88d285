"""Fits a small parallelotope around the states in which some runs land."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from fractions import Fraction

import numpy as np
from scipy import linalg

from resetsynth.geometry.taylor.models import TaylorModel
from resetsynth.geometry.taylor.parallelotopes import Parallelotope
from resetsynth.geometry.taylor.reach_sets import ReachSet
from resetsynth.model.sets.box import Box
from sos.polynomial import Array

MARGIN = 1e-5
"""A start set reaches this share of each variable's scale beyond the states that it is fitted to. A run from
another simulator, whose errors are smaller than that, then lands in it too."""
INFLATION = 1.02
"""A start set is also widened by this factor. If the start sets of successive laps of a cycle converge, the landings of
some lap then fall inside an earlier start set, and the proof closes."""
MAX_SKEW = 1e3
"""The highest condition number of a start set's axes, once they have unit length."""


def _axes(directions: Array) -> Iterator[Array]:
    """Matrices whose columns are worth trying as a parallelotope's axes, for a set that extends in these directions."""
    dimension = len(directions)
    yield np.eye(dimension)
    yield np.linalg.svd(directions, full_matrices=False)[0]
    orthogonal, triangle, order = linalg.qr(directions, mode="economic", pivoting=True)
    yield orthogonal
    own = directions[:, order[:dimension]]
    is_independent = np.abs(np.diag(triangle)) > np.linalg.norm(own, axis=0) / MAX_SKEW + MARGIN
    skewed = np.where(is_independent, own / (np.linalg.norm(own, axis=0) + 1e-300), orthogonal)
    if np.linalg.cond(skewed) < MAX_SKEW:
        yield skewed


def _fitted(inverse: Array, sets: Sequence[ReachSet], scale: Array) -> tuple[Array, Array]:
    """The centre and the matrix of the least parallelotope, with margins, whose coordinates are `inverse @ x`."""
    ends = []
    for own in sets:
        rows = zip(inverse @ own.polynomials, np.abs(inverse @ own.errors).sum(axis=1))
        middle, radius = np.array([TaylorModel(own.basis, *row).bounds() for row in rows]).T
        ends += [middle - radius, middle + radius]
    low = np.min(ends, axis=0)
    high = np.max(ends, axis=0)
    half = INFLATION * (high - low) / 2 + MARGIN * np.abs(inverse) @ scale
    return np.linalg.solve(inverse, (low + high) / 2), inverse / half[:, None]


def around(sets: Sequence[ReachSet], scale: Array) -> Parallelotope:
    """A parallelotope that should hold all these sets. The caller must test that it does."""
    centres = np.array([own.polynomials[:, 0] for own in sets]).T
    spans = [own.polynomials[:, own.basis.linear] / len(sets) for own in sets]
    directions = np.hstack([centres - centres.mean(axis=1, keepdims=True), *spans]) / scale[:, None]
    candidates = [_fitted(np.linalg.inv(axes) / scale, sets, scale) for axes in _axes(directions)]
    centre, matrix = max(candidates, key=lambda pair: round(np.linalg.slogdet(pair[1])[1], 2))
    return _rounded(centre, matrix, scale)


def turned(box: Box, direction: Array) -> Parallelotope:
    """A parallelotope around a box, one of whose axes points in a direction of the box's unit coordinates."""
    axis = np.abs(direction).argmax()
    normal = direction / np.linalg.norm(direction)
    normal[axis] += np.sign(normal[axis])
    reflection = np.eye(len(normal)) - 2 * np.outer(normal, normal) / (normal @ normal)
    rows = reflection / (1.0001 * np.abs(reflection).sum(axis=1, keepdims=True) * box.half)
    return replace(_rounded(box.centre, rows, box.half), centre=Parallelotope.of_box(box).centre)


def _rounded(centre: Array, matrix: Array, scale: Array) -> Parallelotope:
    sizes = np.abs(matrix * scale)
    matrix = np.where(sizes < 1e-13 * sizes.max(axis=1, keepdims=True), 0.0, matrix)
    rows = tuple(tuple(Fraction(f"{entry:.11g}") for entry in row) for row in matrix)
    return Parallelotope(tuple(Fraction(f"{value:.14g}") for value in centre), rows)
