"""The coordinates and the polynomial basis of an SDP. Its accuracy depends on them, but soundness does not."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import lru_cache
from itertools import product
from math import log2
from operator import add
from typing import Any

import numpy as np
from flint import fmpq

from sos import chebyshev
from sos.gram.claims import KNOWN, Bounds, Claim, Task
from sos.polynomial import Exponents, Polynomial, ring

Series = dict[Exponents, Any]
"""A polynomial's coefficients in a frame's basis, as FLINT's rationals."""
MAX_MONOMIAL_DEGREE = 8
"""Above this degree, monomials are too nearly dependent on a box, and Chebyshev polynomials are tried first."""
MIDDLE_DENOMINATOR = 64
"""A centre that is estimated is rounded to a fraction with at most this denominator."""
PRIOR_WEIGHT = 0.03
"""How strongly a variable's scale is drawn to its box, or to 1. It matters only where the data leave the scale open."""


def magnitude(value: Any) -> int:
    """About the binary logarithm of a non-zero rational's absolute value, however large that is."""
    return int(abs(value.numerator).bit_length() - value.denominator.bit_length())


def centre_of(bounds: Bounds) -> Fraction:
    """The point about which monomials are taken. It is 0 if possible, since claims are often tight there."""
    low, high = bounds
    return Fraction(0) if low <= 0 <= high else (low + high) / 2


@lru_cache(maxsize=100_000)
def _chebyshev_product(first: Exponents, second: Exponents) -> tuple[list[Exponents], Any]:
    """The elements of the product, and their common coefficient. In one variable, 2 TaTb = Ta+b + T|a-b|."""
    choices = ((a + b, abs(a - b)) if a and b else (a + b,) for a, b in zip(first, second))
    elements = list(product(*choices))
    return elements, fmpq(1, len(elements))


@dataclass(frozen=True)
class Frame:
    """The coordinates u with x = centre + scale * u, and either the monomials or the Chebyshev polynomials in u.

    A polynomial may have further variables after those of the frame, which are left as they are.
    """

    centre: tuple[Fraction, ...]
    scale: tuple[Fraction, ...]
    is_chebyshev: bool = False
    is_moved: bool = False
    """Whether the centre is far from the one that the user's templates were written about."""

    @staticmethod
    def of_box(box: tuple[Bounds, ...]) -> "Frame":
        """The frame that maps the box to [-1, 1]^n."""
        centre = tuple((low + high) / 2 for low, high in box)
        return Frame(centre, tuple((high - low) / 2 for low, high in box), is_chebyshev=True)

    def in_units(self, polynomial: Polynomial) -> Polynomial:
        units = Polynomial.variables(polynomial.dimension)
        images = [u * scale + centre for u, centre, scale in zip(units, self.centre, self.scale)]
        return polynomial.compose([*images, *units[len(images) :]])

    def series(self, polynomial: Polynomial) -> Series:
        scaled = self.in_units(polynomial)
        raw = chebyshev.as_series(scaled) if self.is_chebyshev else scaled.raw
        return {tuple(map(int, powers)): value for powers, value in raw.terms()}

    def polynomial(self, series: Series, dimension: int) -> Polynomial:
        """The series as a polynomial in the user's variables."""
        if self.is_chebyshev:
            scaled = chebyshev.from_series(dimension, series)
        else:
            scaled = Polynomial(ring(dimension).from_dict(series))
        variables = Polynomial.variables(dimension)
        images = [(x - centre) / scale for x, centre, scale in zip(variables, self.centre, self.scale)]
        return scaled.compose([*images, *variables[len(images) :]])

    def times(self, first: Series, second: Series) -> Series:
        found: Series = {}
        for left, a in first.items():
            for right, b in second.items():
                if self.is_chebyshev:
                    elements, share = _chebyshev_product(left, right)
                    value = a * b * share
                else:
                    elements = [tuple(map(add, left, right))]
                    value = a * b
                for powers in elements:
                    found[powers] = found[powers] + value if powers in found else value
        return found if len(found) == 1 else {powers: value for powers, value in found.items() if value}


def _telling_series(claim: Claim, frame: Frame) -> list[Series]:
    """The claim's polynomials. A known term that an unknown can change is left out, since its size says nothing."""
    series = {unknown: frame.series(p) for unknown, p in claim.expression.items()}
    known = series.pop(KNOWN)
    changeable = {powers for own in series.values() for powers in own}
    fixed = {powers: value for powers, value in known.items() if powers not in changeable}
    templates = (
        () if frame.is_moved else series.values()
    )  # their sizes only show how far the centre was moved
    return [fixed, *templates, *map(frame.series, (*claim.inequalities, *claim.equalities))]


def _balancing_exponents(task: Task, shifted: Frame, prior: list[int]) -> list[int]:
    """For each variable, the power of 2 that makes the coefficients within each polynomial most alike."""
    slopes = [PRIOR_WEIGHT * np.eye(task.dimension)]
    sizes = [PRIOR_WEIGHT * np.array(prior, dtype=float)]
    for series in (own for claim in task.claims for own in _telling_series(claim, shifted) if len(own) > 1):
        powers = np.array([own[: task.dimension] for own in series], dtype=float)
        logarithms = np.array([log2(abs(int(c.p))) - log2(int(c.q)) for c in series.values()])
        slopes.append(powers - powers.mean(axis=0))
        sizes.append(logarithms.mean() - logarithms)
    return [round(own) for own in np.linalg.lstsq(np.vstack(slopes), np.concatenate(sizes))[0]]


def _balanced(task: Task, wide: Frame) -> Frame:
    """Monomials about the frame's centre, in the units that the coefficients suggest, but no larger than a box."""
    shifted = replace(wide, scale=(Fraction(1),) * task.dimension)
    scale = tuple(
        Fraction(2) ** own for own in _balancing_exponents(task, shifted, list(map(magnitude, wide.scale)))
    )
    return replace(wide, scale=tuple(map(min, scale, wide.scale)) if task.box else scale)


def _wide_frame(task: Task) -> Frame:
    """Monomials, in units of about the box's size, or in the user's own if there is no box."""
    if not task.box:
        return Frame((Fraction(0),) * task.dimension, (Fraction(1),) * task.dimension)
    centre = tuple(map(centre_of, task.box))
    reaches = (max(high - middle, middle - low) for (low, high), middle in zip(task.box, centre))
    return Frame(centre, tuple(Fraction(2) ** magnitude(reach) for reach in reaches))


def natural_frame(task: Task) -> Frame:
    return _balanced(task, _wide_frame(task))


def _middle(task: Task) -> tuple[Fraction, ...]:
    """The origin at which the known polynomials have the least terms of the degree just below their own.

    For (x - c)^k that is c. Moving the origin by c adds c times the gradient of the leading terms to those terms.
    """
    rows = []
    for claim in (own for own in task.claims if not own.vector):
        for p in (
            p for p in (claim.expression[KNOWN], *claim.inequalities, *claim.equalities) if p.degree > 1
        ):
            size = max(abs(c) for powers, c in p.terms.items() if sum(powers) == p.degree)
            columns = [own.terms for own in (*map(p.derivative, range(task.dimension)), -p)]
            below = {powers for own in columns for powers in own if sum(powers) == p.degree - 1}
            rows += [[float(own.get(powers, 0) / size) for own in columns] for powers in sorted(below)]
    table = np.array(rows).reshape(-1, task.dimension + 1)
    found = np.linalg.lstsq(table[:, :-1], table[:, -1], rcond=1e-9)[0]
    return tuple(Fraction(own).limit_denominator(MIDDLE_DENOMINATOR) for own in found)


def frames(task: Task) -> Iterator[Frame]:
    """The frames that are worth trying, in turn. Some may be the same.

    Those of the whole box come first. In them a solver may fall short of the accuracy that is needed, but its gap then
    says so. In a smaller frame it could overlook an optimum that lies far out.
    """
    wide = _wide_frame(task)
    if task.box:
        degree = max(claim.degree for claim in task.claims)
        whole = Frame.of_box(task.box)
        yield from [whole, wide] if degree > MAX_MONOMIAL_DEGREE else [wide, whole]
    yield (natural := natural_frame(task))
    moved = _balanced(task, Frame(_middle(task), wide.scale, is_moved=True))
    if any(abs(new - old) > 2 * scale for new, old, scale in zip(moved.centre, natural.centre, moved.scale)):
        yield moved
