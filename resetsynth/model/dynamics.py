"""A mode's differential inclusion, as finitely many polynomial vector fields."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import lru_cache
from itertools import combinations, product
from math import comb

import numpy as np
from flint import fmpq_mat

from resetsynth.errors import InputError
from resetsynth.model.automaton import Automaton
from resetsynth.model.functions.calls import Calls, RealMap
from resetsynth.model.parts import Mode, Regime
from resetsynth.model.sets.box import Box
from resetsynth.model.sets.evaluate import holds_exactly
from resetsynth.model.sets.formula import TRUE, Formula, atoms, closed, inside, substitute
from sos.polynomial import Array, Polynomial, to_flint, to_fraction

Field = tuple[Polynomial, ...]
MAX_VERTEX_DISTURBANCES = 4
"""Each disturbance that is taken at its two bounds doubles the number of fields."""


@dataclass(frozen=True)
class RealFlow:
    """A flow with its real functions. Its arguments are the state, and then one value within each of the `bounds`."""

    velocity: RealMap
    bounds: tuple[tuple[Fraction, Fraction], ...]
    policy: Callable[[Array], Array] | None = None
    """A feedback law from states to inputs. If one is given, `bounds` are those of the disturbances alone."""

    def __call__(self, points: Array) -> Array:
        if self.policy is None:
            return self.velocity(points)
        return self.velocity(np.hstack([points, self.policy(points[:, : len(self.velocity.components)])]))


@dataclass(frozen=True)
class Dynamics:
    """Every derivative lies in the convex hull of the fields' values.

    Disturbances that enter affinely are taken at their vertices. The others follow the state as further
    variables of the fields, each scaled to [-1, 1].
    """

    fields: tuple[Field, ...]
    places: tuple[Formula, ...] = ()
    """For each field, the closed set of states in which it applies. If there are none, all apply everywhere."""
    real: RealFlow | None = None
    """The real flow that the fields enclose, for simulation. It is always in the model's own coordinates."""
    plant: Dynamics | None = None
    """If these are the dynamics of a closed loop, those of its plant, with the inputs anywhere in their bounds."""

    def place(self, index: int) -> Formula:
        return self.places[index] if self.places else TRUE

    @property
    def dimension(self) -> int:
        return len(self.fields[0])

    @property
    def width(self) -> int:
        """The number of state variables and further variables together."""
        return self.fields[0][0].dimension

    @property
    def degree(self) -> int:
        """The highest degree of a field. For a closed loop, that of its plant."""
        return self.plant.degree if self.plant else max(f.degree for field in self.fields for f in field)

    @property
    def mean(self) -> Field:
        """The mean of the fields. For a closed loop, the mean of those in which no input is saturated."""
        own = [f for i, f in enumerate(self.fields) if not self.plant or self.place(i) == self.place(0)]
        return tuple(sum(parts[1:], parts[0]) / len(parts) for parts in zip(*own))

    @property
    def disturbed(self) -> bool:
        return len(self.fields) > 1 or self.width > self.dimension

    def in_frame(self, frame: Box) -> Dynamics:
        """The same dynamics in a box's unit coordinates."""
        images = [x.lift(self.width) for x in frame.originals()] + Polynomial.variables(self.width)[
            self.dimension :
        ]
        halves = [(high - low) / 2 for low, high in zip(frame.low, frame.high)]
        fields = tuple(tuple(f.compose(images) / h for f, h in zip(field, halves)) for field in self.fields)
        places = tuple(substitute(place, frame.originals()) for place in self.places)
        return Dynamics(fields, places, self.real, self.plant and self.plant.in_frame(frame))

    @property
    def speed_scale(self) -> Fraction:
        """A power of two near the largest coefficient: the unit in which speeds are measured."""
        if self.plant:
            return self.plant.speed_scale
        largest = max(
            (abs(c) for field in self.fields for f in field for c in f.terms.values()), default=Fraction(1)
        )
        return Fraction(2) ** (largest.numerator.bit_length() - largest.denominator.bit_length())


@lru_cache(maxsize=256)
def corners(polytope: Formula, dimension: int) -> list[tuple[Fraction, ...]]:
    """The vertices of a polyhedron, given as a conjunction of linear comparisons and read as closed."""
    shape = closed(polytope)
    planes = list(dict.fromkeys(atom.polynomial for atom in atoms(shape)))
    if comb(len(planes), dimension) > 100_000:
        raise InputError("the rates have too many faces to enumerate. Use --engine polyhedra.")
    found: dict[tuple[Fraction, ...], None] = {}
    rows = [([to_flint(p.slope(i)) for i in range(dimension)], [to_flint(-p.offset)]) for p in planes]
    for chosen in combinations(rows, dimension):
        matrix = fmpq_mat([normal for normal, _ in chosen])
        if matrix.det():
            solution = matrix.solve(fmpq_mat([level for _, level in chosen]))
            found[tuple(map(to_fraction, solution.entries()))] = None
    return [point for point in found if holds_exactly(shape, point)]


def _rate_fields(rates: Formula, dimension: int, clip: bool) -> list[tuple[Fraction, ...]] | None:
    """The vertices of the set of rates. If that is unbounded, return None, or with `clip` cut it to a large box."""
    sizes = [abs(c) for corner in corners(rates, dimension) for c in corner]
    sizes += [abs(atom.polynomial.offset) for atom in atoms(rates)]
    limit = 10 * (max(sizes, default=Fraction(0)) or Fraction(1))
    found = corners(rates & inside(Box((-limit,) * dimension, (limit,) * dimension)), dimension)
    return found if clip or all(abs(c) < limit for corner in found for c in corner) else None


def _disturbed_fields(
    flow: Field, dimension: int, bounds: Sequence[tuple[Fraction, Fraction]]
) -> list[Field]:
    """One field for each vertex of the disturbances that enter affinely. The others become further variables."""
    affine: list[int] = []
    others: list[int] = []
    for index, (low, high) in enumerate(bounds, start=dimension):
        if low < high and any(index in f.used for f in flow):
            at_vertices = len(affine) < MAX_VERTEX_DISTURBANCES and all(
                f.degree_in([index]) <= 1 for f in flow
            )
            (affine if at_vertices else others).append(index)
    variables = Polynomial.variables(dimension + len(others))
    images = variables[:dimension] + [variables[0] * 0 + low for low, _ in bounds]
    for extra, index in zip(variables[dimension:], others):
        low, high = bounds[index - dimension]
        images[index] = (extra + 1) * ((high - low) / 2) + low
    fields = []
    for vertex in product(*(bounds[index - dimension] for index in affine)):
        for index, value in zip(affine, vertex):
            images[index] = variables[0] * 0 + value
        fields.append(tuple(f.compose(images) for f in flow))
    return list(dict.fromkeys(fields))


def regime_fields(regime: Regime, dimension: int, bounds: Sequence[tuple[Fraction, Fraction]]) -> list[Field]:
    """The fields of one case of a flow. Its remainders range over a simplex, which has fewer vertices than a box."""
    blurred = [i for i, remainder in enumerate(regime.remainders) if remainder]
    lowest = [f - remainder for f, remainder in zip(regime.flow, regime.remainders)]
    corners = [tuple(lowest)]
    for i in blurred:
        corners.append((*lowest[:i], lowest[i] + 2 * len(blurred) * regime.remainders[i], *lowest[i + 1 :]))
    return [field for corner in corners for field in _disturbed_fields(corner, dimension, bounds)]


def placed(found: Sequence[tuple[Field, Formula]]) -> Dynamics:
    """The dynamics in which each field applies in its own closed set."""
    width = max(field[0].dimension for field, _ in found)
    fields = tuple(tuple(f.lift(width) for f in field) for field, _ in found)
    places = tuple(where for _, where in found)
    return Dynamics(fields, places if len(set(places)) > 1 else ())


def real_velocity(mode: Mode) -> RealMap:
    """A mode's flow with its real functions. Its arguments are the state, then the disturbances, then the inputs."""
    assert mode.flow is not None
    return mode.real_flow or RealMap(Calls(mode.flow[0].dimension, ()), mode.flow)


def dynamics(model: Automaton, name: str, clip: bool = False, any_input: bool = False) -> Dynamics:
    """A mode's dynamics, with each input in the middle of its range, or with `any_input` anywhere in it.

    Unbounded rates are refused, or with `clip` cut to a large box.
    """
    mode = model.modes[name]
    dimension = model.dimension
    if mode.flow is not None:
        inputs = (
            model.inputs.values() if any_input else (((a + b) / 2,) * 2 for a, b in model.inputs.values())
        )
        bounds = [*model.disturbances.values(), *inputs]
        if not mode.regimes:
            return Dynamics(tuple(_disturbed_fields(mode.flow, dimension, bounds)))
        found = [
            (field, own.where) for own in mode.regimes for field in regime_fields(own, dimension, bounds)
        ]
        return replace(placed(found), real=RealFlow(real_velocity(mode), tuple(bounds)))
    assert mode.rates is not None
    vertices = _rate_fields(mode.rates, dimension, clip)
    if not vertices:
        problem = "are unbounded. Bound every derivative, or use --engine polyhedra"
        raise InputError(
            f"{model.origin}: modes.{name}.rates: the rates "
            f"{problem if vertices is None else 'contradict each other. Correct the bounds'}."
        )
    return Dynamics(tuple(tuple(Polynomial.constant(dimension, c) for c in vertex) for vertex in vertices))


def is_constant(model: Automaton, name: str) -> bool:
    """Whether the mode's derivatives form a fixed polyhedron that the environment picks from."""
    flow = model.modes[name].flow
    dimension = model.dimension
    noise = range(dimension, dimension + len(model.disturbances))
    if model.modes[name].regimes:
        return False
    return flow is None or all(f.degree <= 1 and all(i in noise for i in f.used) for f in flow)
