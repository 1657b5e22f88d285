"""A typical derivative of a mode with `rates`, for the arrows of its figure."""

from math import comb

import numpy as np
from scipy.optimize import linprog

from resetsynth.model.sets.formula import NEGATIVE, POSITIVE, Formula, atoms
from sos.polynomial import Array

MOST_BASES = 1000
"""In n variables, the vertices of a set of rates are found by intersecting every choice of n of its faces. That is done
only if the number of choices is at most this."""


def has_few_vertices(rates: Formula, dimension: int) -> bool:
    faces = len({atom.polynomial for atom in atoms(rates)}) + 2 * dimension  # with those of the clipping box
    return comb(faces, dimension) <= MOST_BASES


def typical_rate(rates: Formula, dimension: int, axes: tuple[int, ...]) -> Array:
    """Return the mean of the rates that are extreme along these axes. Unbounded rates are cut to a large box."""
    rows = np.array(
        [
            [side * float(c) for c in (*map(atom.polynomial.slope, range(dimension)), atom.polynomial.offset)]
            for atom in atoms(rates)
            for side, forbidden in ((1, POSITIVE), (-1, NEGATIVE))
            if not atom.signs & forbidden
        ]
    ).reshape(-1, dimension + 1)
    limit = 10 * (np.abs(rows[:, -1]).max(initial=0) or 1)
    directions = [side * np.eye(dimension)[axis] for axis in axes for side in (1, -1)]
    found = [linprog(own, rows[:, :-1], -rows[:, -1], bounds=(-limit, limit)) for own in directions]
    extremes = [own.x for own in found if own.success]
    return np.asarray(np.mean(extremes, axis=0)) if extremes else np.zeros(dimension)
