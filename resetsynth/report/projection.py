"""The projection of a set onto the variables that a figure shows."""

from collections.abc import Collection
from fractions import Fraction

import numpy as np
from scipy.optimize import minimize

from resetsynth.model.sets.box import Box
from resetsynth.model.sets.formula import (
    NEGATIVE,
    POSITIVE,
    TRUE,
    Atom,
    Formula,
    atoms,
    compare,
    rewrite,
)
from sos.polynomial import Polynomial

SLACK = 1e-7
"""A range is widened by this share of its length, so that a set that only touches the box is kept."""


def _hidden_part(polynomial: Polynomial, axes: Collection[int]) -> Polynomial:
    """The terms of a polynomial that have none of the drawn variables."""
    state = Polynomial.variables(polynomial.dimension)
    return polynomial.compose([x * 0 if axis in axes else x for axis, x in enumerate(state)])


def _is_separable(atom: Atom, axes: Collection[int]) -> bool:
    """Say whether no term multiplies a drawn variable by another one."""
    return set((atom.unframed - _hidden_part(atom.unframed, axes)).used) <= set(axes)


def _least(polynomial: Polynomial, box: Box) -> float:
    """Estimate a polynomial's least value on a box, by descent from the best of some samples."""
    unit = np.random.default_rng(0).uniform(-1, 1, (200, box.dimension))
    sampled = polynomial(box.from_unit(unit))
    spread = np.ptp(sampled) or 1.0

    def scaled(point: np.ndarray) -> float:
        return float((polynomial(box.from_unit(point[None]))[0] - sampled.min()) / spread)

    found = minimize(scaled, unit[sampled.argmin()], bounds=[(-1, 1)] * box.dimension, tol=1e-12)
    return float(sampled.min() + (found.fun - SLACK) * spread)


def _projected_atom(atom: Atom, axes: Collection[int], box: Box) -> Formula:
    if set(atom.polynomial.used) <= set(axes):
        return atom
    if not _is_separable(atom, axes):
        return TRUE
    hidden = _hidden_part(atom.unframed, axes)
    drawn = atom.unframed - hidden
    may_be_negative = compare(drawn + Fraction(_least(hidden, box)), "<=")
    may_be_positive = compare(drawn - Fraction(_least(-hidden, box)), ">=")
    sides = {NEGATIVE: may_be_negative, POSITIVE: may_be_positive, 0: may_be_negative & may_be_positive}
    return sides.get(atom.signs & (NEGATIVE | POSITIVE), TRUE)


def can_project(formula: Formula, axes: Collection[int]) -> bool:
    """Say whether `projected` takes every comparison of the set into account."""
    return all(_is_separable(atom, axes) for atom in atoms(formula))


def projected(formula: Formula, axes: Collection[int], box: Box) -> Formula:
    """Return a set in the drawn variables that holds the projection of the set's part in the box.

    Each comparison is projected by itself, so the result is too large if several of them restrict one hidden variable.
    """
    return rewrite(formula, lambda atom: _projected_atom(atom, axes, box))
