"""Sets of states as users see them."""

from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from resetsynth.controller.membership import Shape, members
from resetsynth.controller.outline import Outline, outline
from resetsynth.controller.portable.periods import Period, wrap
from resetsynth.controller.thumbnail import thumbnail
from resetsynth.errors import InputError
from resetsynth.geometry.grid.cells import Cells
from resetsynth.model.idle import used
from resetsynth.model.sets.box import Box
from resetsynth.model.sets.formula import FALSE, TRUE, Formula, all_of, atoms
from resetsynth.model.sets.pieces import TooManyPiecesError
from resetsynth.model.sets.printing import readable, to_sympy
from resetsynth.numerics.evaluate import holds
from resetsynth.numerics.extent import UnboundedError, bounding_box
from resetsynth.numerics.sampling import project, sample, wander
from resetsynth.numerics.surfaces import given, surface_of
from sos.polynomial import Array

BATCH = 4000
"""How many random states of the view are tested at a time, at least."""
MAX_BATCHES = 60
"""After this many batches, the rest of a sample comes from random walks within the region."""
TINY = 0.005
"""A region with less than this share of the view is sampled in its own frame, if it has just one."""


class ClockAxes(NamedTuple):
    """What a region knows of its last variables, if those are the clocks `time` and `timer`."""

    number: int = 0
    count_steps: bool = False
    are_zero: bool = False
    """Whether they are 0 throughout the region."""

    def settled(self, points: Array) -> Array:
        """The points, with each clock moved to the nearest value that it can have."""
        if not (self.number and (self.count_steps or self.are_zero)):
            return points
        clocks = points[:, -self.number :]
        values = np.zeros_like(clocks) if self.are_zero else np.round(clocks) + 0.0
        return np.hstack([points[:, : -self.number], values])


NO_CLOCKS = ClockAxes()


def as_points(points: ArrayLike, variables: Sequence[str], clocks: int = 0) -> tuple[Array, bool]:
    """The argument as an array with one state in each row, and whether it was a single state.

    The last `clocks` variables may be left out, and are then 0.
    """
    try:
        array = np.asarray(points, dtype=float)
    except (TypeError, ValueError):
        raise InputError(
            "points must be numbers: one state, or an array with one state in each row."
        ) from None
    dimension = len(variables)
    widths = range(dimension - clocks, dimension + 1)
    single = array.ndim <= 1 and array.size in widths
    if single or (array.ndim == 1 and (dimension == 1 or not array.size)):
        array = array.reshape(-1, array.size if single else dimension)
    if array.ndim != 2 or array.shape[1] not in widths:
        optional = f" You may leave out {' and '.join(variables[-clocks:])}." if clocks else ""
        raise InputError(
            f"points have shape {array.shape}. Give ({dimension},) or (N, {dimension}), "
            f"in the order {', '.join(variables)}.{optional}"
        )
    missing = dimension - array.shape[1]
    return np.pad(array, ((0, 0), (0, missing))) if missing else array, single


class Region:
    """A set of states of one mode. `str(region)` describes it, and Jupyter draws it."""

    def __init__(
        self,
        shape: Shape,
        variables: Sequence[str],
        view: Box,
        also: Formula = TRUE,
        safe: Formula = TRUE,
        lenient: Callable[[Shape], Shape] | None = None,
        periods: Sequence[Period] = (),
        symbols: Sequence[Any] | None = None,
        clocks: ClockAxes = NO_CLOCKS,
    ) -> None:
        self.variables = tuple(variables)
        self.view = view
        self._shape = shape
        self._also = also  # the region is the part of the shape where this holds
        self._safe = safe
        self._periods = periods
        self._symbols = symbols
        self._clocks = clocks
        parts = [shape] if also == TRUE else [shape, also]
        self._tested = list(map(lenient, parts)) if lenient else parts

    @property
    def is_fitted(self) -> bool:
        """Whether the region is made of fitted polynomials or of many cells. Then `str` gives words, not a formula."""
        if isinstance(self._shape, Cells):
            return bool(self._shape) and self._shape.grid.dimension > 1
        return any(atom.frame for atom in atoms(self._formula()))

    @property
    def cells(self) -> Cells | None:
        """The region's grid cells, if it consists of whole cells."""
        return self._shape if isinstance(self._shape, Cells) and self._also == TRUE else None

    @property
    def is_framed(self) -> bool:
        """Whether the view is known to hold the whole region."""
        try:
            bounding_box(self._safe, self.view.dimension)
        except (UnboundedError, TooManyPiecesError):
            return self.is_fitted
        return True

    @cached_property
    def read_axes(self) -> list[int]:
        """The indices of the variables that membership depends on."""
        if not isinstance(self._shape, Formula):
            return list(range(len(self.variables)))
        return sorted(used([self._shape, self._also]))

    @cached_property
    def safe_share(self) -> float | None:
        """Roughly the region's share of the safe domain (on a surface, by area). None if that cannot be sampled."""
        points = sample(self._safe, self.view, np.random.default_rng(0), 2000, tries=10)
        if not len(points):
            return None
        if (surface := surface_of(self._safe)) and not isinstance(self._shape, Cells):
            return float(holds(given(surface, self._formula()), points).mean())
        return float(self.contains(points).mean())

    def contains(self, points: ArrayLike) -> Any:
        """Membership: a bool for one state, and an (N,) array of them for an (N, n) array.

        It is exact, with each float read as the decimal that it prints as. Only on the SOS engine, an equation of the
        mode's domain or safe set, other than x == c, need hold just to about a billionth of the view. A
        periodic variable that is outside its period is first wrapped, in floating point. A point that is given without
        `time` or `timer` has them at 0.
        """
        rows, single = as_points(points, self.variables, self._clocks.number)
        rows = wrap(self._periods, rows) if self._periods else rows
        inside = np.all([members(part, rows) for part in self._tested], axis=0)
        return bool(inside[0]) if single else inside

    def __contains__(self, point: ArrayLike) -> bool:
        return bool(self.contains(point))

    def _formula(self) -> Formula:
        whole = self._shape.formula if isinstance(self._shape, Cells) else self._shape
        return whole if self._also == TRUE else whole & self._also

    def as_sympy(self) -> Any:
        """The exact set, as a sympy condition on the model's own symbols, or else on plain ones of the same names.

        It holds a periodic variable within its period only, so wrap a value before it goes in.
        """
        return to_sympy(self._formula(), self._symbols or self.variables)

    @cached_property
    def outline(self) -> Outline | None:
        """The region's extent and inner box, or None if no state of the region was found."""
        if self._shape == FALSE or not len(points := self.sample(300)):
            return None
        if isinstance(self._shape, Cells):
            return outline(self._also, self._shape, self.contains, points, self.view)
        formula = self._formula()
        return outline(formula, None, partial(members, formula), points, self.view)

    def inner_box(self) -> dict[str, tuple[float, float]] | None:
        """A box that is proved to lie in the region, as the least and greatest value of each variable.

        None if none was found, as in a region with no volume.
        """
        if not (self.outline and (box := self.outline.box)):
            return None
        return {name: (float(a), float(b)) for name, a, b in zip(self.variables, box.low, box.high)}

    def sample(self, count: int, seed: int = 0) -> Array:
        """Up to `count` random states: uniform ones, or nearly so if the region is tiny.

        Of an unbounded region, only the part in the plots is sampled.
        """
        generator = np.random.default_rng(seed)
        box = self.view
        if (surface := surface_of(self._safe)) and not isinstance(self._shape, Cells):
            points = sample(all_of([*surface, self._formula()]), box, generator, count)
            points = self._clocks.settled(points)
            return np.asarray(points[self.contains(points)])
        if not isinstance(self._shape, Cells):
            frames = {atom.frame for atom in atoms(self._shape) if atom.frame}
            probe = self._clocks.settled(box.sample(generator, BATCH))
            if len(frames) == 1 and self.contains(probe).mean() < TINY:
                box = frames.pop()
        points = np.zeros((0, box.dimension))
        for _ in range(MAX_BATCHES):
            cloud = self._clocks.settled(box.sample(generator, max(2 * count, BATCH)))
            points = np.vstack([points, cloud[self.contains(cloud)]])[:count]
            if len(points) == count:
                break
        if len(points) < count and not isinstance(self._shape, Cells):
            seeds = points if len(points) else self._fitted_centres()
            if len(seeds):
                points = self._clocks.settled(wander(self._shape, box, seeds, generator, count))
                return points[self.contains(points)] if self._clocks.number else points
        return points

    def _fitted_centres(self) -> Array:
        """States of the region that Newton steps find, if it is bounded by fitted polynomials."""
        assert not isinstance(self._shape, Cells)
        cloud = self.view.sample(np.random.default_rng(0), 20)
        found = [np.zeros((0, self.view.dimension))]
        for atom in {atom for atom in atoms(self._shape) if atom.frame}:
            with np.errstate(all="ignore"):
                found.append(project(atom, cloud, self.view.half, rounds=40, overshoot=1.2))
        points = np.vstack(found)
        points = points[np.isfinite(points).all(axis=1)]
        return np.asarray(points[self.contains(points)])

    def __str__(self) -> str:
        return self._text

    @cached_property
    def _text(self) -> str:
        shape = self._shape
        if isinstance(shape, Cells) and self.is_fitted:
            size = " x ".join(map(str, shape.grid.shape))
            also = f", where {readable(self._also, self.variables)}" if self._also != TRUE else ""
            return f"{int(shape.mask.sum()):,} cells of a {size} grid{also}"
        formula = self._formula()
        fitted = [atom for atom in dict.fromkeys(atoms(formula)) if atom.frame]
        if degrees := sorted(atom.polynomial.degree for atom in fitted):
            span = f"{degrees[0]}" if degrees[0] == degrees[-1] else f"{degrees[0]} to {degrees[-1]}"
            return f"bounded by {len(degrees)} fitted polynomial{'s' * (len(degrees) > 1)} of degree {span}"
        return "empty" if formula == FALSE else readable(formula, self.variables)

    def __repr__(self) -> str:
        return f"<Region: {self}>"

    def _repr_html_(self) -> str:
        return thumbnail(self.contains, self.view, self.variables, str(self), self._clocks.number)
