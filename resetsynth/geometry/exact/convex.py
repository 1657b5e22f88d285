"""Convex polyhedra that need not be closed, in exact arithmetic, on the Parma Polyhedra Library."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from fractions import Fraction
from functools import cached_property, lru_cache, wraps
from math import inf, lcm
from typing import Any, NamedTuple, ParamSpec, TypeVar

from resetsynth.geometry.exact.checkpoints import checkpoint
from resetsynth.geometry.exact.parma import ppl
from resetsynth.model.sets.formula import NEGATIVE, POSITIVE, ZERO, Atom, Formula, all_of, compare
from sos.polynomial import Polynomial

P = ParamSpec("P")
T = TypeVar("T")

# C++ allocates its exception state at the first throw, and ends the process if memory has run out by then.
# So provoke one harmless exception at the start.
with suppress(ValueError):
    ppl.ray(ppl.Linear_Expression(0))


def _allocating(method: Callable[P, T]) -> Callable[P, T]:
    """Raise `MemoryError` when the library aborts for lack of memory, which pplpy reports as a `RuntimeError`.

    Every costly operation passes through here, so this is also where the `checkpoint` is called.
    """

    @wraps(method)
    def guarded(*args: P.args, **keys: P.kwargs) -> T:
        checkpoint.get()()
        try:
            return method(*args, **keys)
        except RuntimeError as error:
            if str(error) == "Aborted":
                raise MemoryError from None
            raise

    return guarded


class Row(NamedTuple):
    """The linear constraint `slopes . x + offset <relation> 0`, where the relation is >=, > or ==."""

    slopes: tuple[int, ...]
    offset: int
    relation: str

    @staticmethod
    def of(slopes: Sequence[Fraction | int], offset: Fraction | int, relation: str) -> Row:
        scale = lcm(offset.denominator, *(slope.denominator for slope in slopes))
        return Row(tuple(int(slope * scale) for slope in slopes), int(offset * scale), relation)

    @staticmethod
    def of_atom(atom: Atom) -> Row:
        p = -atom.polynomial if atom.signs & NEGATIVE else atom.polynomial
        relation = "==" if atom.signs == ZERO else ">=" if atom.signs & ZERO else ">"
        assert atom.signs != NEGATIVE | POSITIVE
        return Row.of([p.slope(i) for i in range(p.dimension)], p.offset, relation)

    def violations(self) -> list[Row]:
        """Rows whose union is this one's complement."""
        below = Row(
            tuple(-slope for slope in self.slopes), -self.offset, ">=" if self.relation == ">" else ">"
        )
        return [below, self._replace(relation=">")] if self.relation == "==" else [below]

    def placed(self, start: int, dimension: int) -> Row:
        """The same row on variables start, start + 1, ... of a larger space."""
        return self._replace(
            slopes=(0,) * start + self.slopes + (0,) * (dimension - start - len(self.slopes))
        )

    @lru_cache(maxsize=8192)  # noqa: B019  (rows are small values)
    def native(self) -> Any:
        """The constraint as the library's own object."""
        expression = ppl.Linear_Expression(self.slopes, self.offset)
        if self.relation == "==":
            return expression == 0
        return expression > 0 if self.relation == ">" else expression >= 0


class Convex:
    """A convex polyhedron. It is true unless it is empty. Operations work on copies, so it never changes."""

    def __init__(self, raw: Any) -> None:
        self.raw = raw
        self.dimension = int(raw.space_dimension())

    @staticmethod
    def of(dimension: int, rows: Iterable[Row] = ()) -> Convex:
        return Convex(ppl.NNC_Polyhedron(dimension, "universe")).where(rows)

    @_allocating
    def _copy(self) -> Any:
        return ppl.NNC_Polyhedron(self.raw)

    @_allocating
    def where(self, rows: Iterable[Row]) -> Convex:
        """The part that meets these further constraints."""
        raw = self._copy()
        for row in rows:
            raw.add_constraint(row.native())
        return Convex(raw)

    @_allocating
    def __and__(self, other: Convex) -> Convex:
        raw = self._copy()
        raw.intersection_assign(other.raw)
        return Convex(raw)

    @_allocating
    def __bool__(self) -> bool:
        return not self.raw.is_empty()

    @_allocating
    def contains(self, other: Convex) -> bool:
        return bool(self.raw.contains(other.raw))

    @_allocating
    def meets(self, other: Convex) -> bool:
        return not self.raw.is_disjoint_from(other.raw)

    @_allocating
    def hull(self, other: Convex) -> Convex:
        raw = self._copy()
        raw.poly_hull_assign(other.raw)
        return Convex(raw)

    @_allocating
    def convex_union(self, other: Convex) -> Convex | None:
        """The union if it is convex, or else None."""
        hull = self.hull(other)
        beyond = hull._copy()
        beyond.poly_difference_assign(self.raw)  # the least polyhedron around the difference
        return hull if other.raw.contains(beyond) else None

    @_allocating
    def swept(self, rays: Iterable[Sequence[int]]) -> Convex:
        """The Minkowski sum with the cone of these rays."""
        raw = self._copy()
        for ray in rays:
            raw.add_generator(ppl.ray(ppl.Linear_Expression(ray, 0)))
        return Convex(raw)

    @_allocating
    def projected(self, dimension: int) -> Convex:
        """The projection onto the first `dimension` variables."""
        raw = self._copy()
        raw.remove_higher_space_dimensions(dimension)
        return Convex(raw)

    def placed(self, start: int, dimension: int) -> Convex:
        """The same constraints on variables start, start + 1, ... of a larger space."""
        return Convex.of(dimension, (row.placed(start, dimension) for row in self.rows))

    def without(self, other: Convex) -> Iterator[Convex]:
        """Disjoint pieces of the difference."""
        if not self.meets(other):
            yield self
            return
        rest = self
        for row in other.rows:
            outside = [part for violation in row.violations() if (part := rest.where([violation]))]
            yield from outside
            rest = rest.where([row]) if outside else rest

    @cached_property
    @_allocating
    def closure(self) -> Convex:
        raw = self._copy()
        raw.topological_closure_assign()
        return Convex(raw)

    @property
    def is_closed(self) -> bool:
        return self.contains(self.closure)

    @cached_property
    @_allocating
    def affine_dimension(self) -> int:
        return int(self.raw.affine_dimension())

    def _padded(self, coefficients: Any) -> tuple[int, ...]:
        return tuple(map(int, coefficients)) + (0,) * (self.dimension - len(coefficients))

    @cached_property
    @_allocating
    def rows(self) -> list[Row]:
        return [
            Row(
                self._padded(c.coefficients()),
                int(c.inhomogeneous_term()),
                "==" if c.is_equality() else ">" if c.is_strict_inequality() else ">=",
            )
            for c in self.raw.minimized_constraints()
        ]

    @cached_property
    @_allocating
    def generators(self) -> tuple[list[tuple[Fraction, ...]], list[tuple[int, ...]]]:
        """The closure's vertices and rays."""
        points = []
        rays = []
        for generator in self.closure.raw.minimized_generators():
            vector = self._padded(generator.coefficients())
            if generator.is_line_or_ray():
                rays += [vector, tuple(-c for c in vector)] if generator.is_line() else [vector]
            else:
                points.append(tuple(Fraction(c, int(generator.divisor())) for c in vector))
        return points, rays

    @cached_property
    @_allocating
    def bounds(self) -> list[float]:
        """The bounding box in floats: the lower bounds, and then the negated upper bounds.

        Rounding is monotone. So if two sets meet, or one contains the other, the same is true of their boxes.
        """
        lowest = [inf] * (2 * self.dimension)
        for generator in self.raw.minimized_generators():
            vector = self._padded(generator.coefficients())
            vector += tuple(-c for c in vector)
            if not generator.is_line_or_ray():
                divisor = int(generator.divisor())
                lowest = [min(low, c / divisor) for low, c in zip(lowest, vector)]
            else:
                both = generator.is_line()
                lowest = [-inf if c < 0 or (c and both) else low for low, c in zip(lowest, vector)]
        return lowest

    @property
    def inner_point(self) -> tuple[Fraction, ...]:
        """A point of the relative interior: the mean of the vertices, plus all the rays."""
        points, rays = self.generators
        return tuple(
            sum((p[i] for p in points), Fraction(0)) / len(points) + sum(r[i] for r in rays)
            for i in range(self.dimension)
        )

    @cached_property
    def formula(self) -> Formula:
        basis = [tuple(int(i == j) for j in range(self.dimension)) for i in range(-1, self.dimension)]
        return all_of(
            compare(Polynomial.of(self.dimension, dict(zip(basis, (row.offset, *row.slopes)))), row.relation)
            for row in sorted(
                self.rows, key=lambda row: ([not s for s in row.slopes], [-s for s in row.slopes])
            )
        )
