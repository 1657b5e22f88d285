"""Searches for an initial state in a proof's winning region. The checker confirms what is found."""

from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction
from math import isqrt
from typing import TypeVar, cast

import numpy as np

from resetsynth.geometry.grid.cells import Cells
from resetsynth.model.automaton import Automaton
from resetsynth.model.sets.box import Box
from resetsynth.model.sets.evaluate import as_decimals
from resetsynth.model.sets.formula import FALSE, TRUE, ZERO, Formula, inside
from resetsynth.model.sets.pieces import Piece
from resetsynth.numerics.evaluate import finite_rows, holds
from resetsynth.numerics.sampling import bounds_within, pieces_or_everything, project
from resetsynth.numerics.views import mode_view
from resetsynth.proof.arenas import polyhedra_arena
from resetsynth.proof.check import is_start
from resetsynth.proof.claims import GridProof, Proof, ResetProof
from resetsynth.proof.tubes.claims import TubeProof
from resetsynth.proof.witness import Point, Witness
from sos.polynomial import Array, Polynomial

CLOUD = 2000
"""How many points are drawn in each piece of the initial set."""
TRIED = 10
"""How many of the promising points are made exact."""
NEAR = 1e-7
"""How far, in half-widths of the box, a drawn point may be from a surface."""
P = TypeVar("P", bound=Proof)
Candidates = Iterator[tuple[Point, ...]]


def _solved_equations(piece: Piece) -> tuple[list[Polynomial], list[Polynomial]]:
    """A map of all space onto the solutions of the piece's linear equations, and its other equations after that map."""
    variables = images = Polynomial.variables(len(piece.ranges))
    pinned = [x - Fraction(side.low) for x, side in zip(variables, piece.ranges) if side.low == side.high]
    equations = [p for p, signs in piece.signs.items() if signs == ZERO]
    for equation in pinned + equations:
        equation = equation.compose(images)
        if equation.degree == 1:
            i = equation.used[0]
            solved = [x - equation / equation.slope(i) if j == i else x for j, x in enumerate(variables)]
            images = [image.compose(solved) for image in images]
    return images, [equation.compose(images) for equation in equations]


def exact_points(piece: Piece, points: Array, half: Array) -> Candidates:
    """Rational points near the given ones that meet the piece's linear equations.

    For a curved equation there are also pairs of points, one on each side, between which a solution may lie.
    """
    images, curved = _solved_equations(piece)
    for point in map(as_decimals, points[:TRIED]):
        yield (tuple(image.at(point) for image in images),)
        for surface in (p for p in curved if p.degree > 1):
            axis = max(
                surface.used, key=lambda i: abs(float(surface.derivative(i).at(point)) * float(half[i]))
            )
            step = Fraction(f"{NEAR * half[axis]:.0e}")
            ends = ([x + side * step * (i == axis) for i, x in enumerate(point)] for side in (-1, 1))
            yield tuple(tuple(image.at(end) for image in images) for end in ends)


def _rational_state(quadric: Polynomial, centre: Array) -> Point | None:
    """A rational zero of the quadric, if there is one on an axis through the origin or through the centre."""
    for anchor in ([Fraction(0)] * len(centre), [Fraction(c).limit_denominator(1000) for c in centre]):
        for axis in quadric.used:
            slope = quadric.derivative(axis)
            a = slope.slope(axis) / 2
            b = slope.at(anchor)
            square = b * b - 4 * a * quadric.at(anchor)
            root = Fraction(isqrt(abs(square.numerator)), isqrt(square.denominator))
            if a and root * root == square:
                return tuple(x + (i == axis) * (root - b) / (2 * a) for i, x in enumerate(anchor))
    return None


def states_on(piece: Piece, points: Array, box: Box) -> Iterator[Point]:
    """Rational points near the given ones that meet the piece's linear equations, and one quadratic one.

    A line through a rational point of a quadric meets it again in a rational point.
    """
    images, curved = _solved_equations(piece)
    quadric = next((p for p in curved if p.degree == 2), None)
    pole = None if quadric is None else _rational_state(quadric, box.centre)
    for point in map(as_decimals, points[:TRIED]):
        if quadric is not None and pole is not None:
            chord = [x - p for x, p in zip(point, pole)]
            slope = sum(quadric.derivative(i).at(pole) * d for i, d in enumerate(chord))
            if bend := quadric.at(point) - slope:
                point = [p - slope / bend * d for p, d in zip(pole, chord)]
        yield tuple(image.at(point) for image in images)


def _clouds(plain: Formula, fitted: Formula, box: Box, hints: Array) -> Iterator[tuple[Piece, Array]]:
    """For each piece of `plain`, yield random points of its box, and then their projections into it and `fitted`."""
    generator = np.random.default_rng(0)
    for piece in pieces_or_everything(plain, box.dimension):
        low, high = bounds_within(piece, box)
        if (low <= high + NEAR * box.half).all():
            cloud = low + (high - low) * generator.random((CLOUD, box.dimension))
            cloud = np.vstack([np.clip(hints, low, high), (low + high) / 2, cloud])
            yield piece, cloud
            some = cloud[:: max(1, len(cloud) // 500)]
            with np.errstate(all="ignore"):
                some = project(piece.formula & fitted, some, box.half, rounds=40, overshoot=1.05)
            yield piece, finite_rows(some)


def _in_cells(model: Automaton, mode: str, cells: Cells) -> Candidates:
    own = model.modes[mode]
    grid = cells.grid
    met = np.argwhere((cells & grid.touching(own.init)).mask)
    if not len(met):
        return
    centres = grid.from_cells(met[:: max(1, len(met) // CLOUD)].astype(float) + 0.5)
    for piece, cloud in _clouds(own.init & own.domain & own.safe, TRUE, grid.box, centres):
        promising = holds(own.init, cloud, NEAR * grid.box.half) & (cells.locate(cloud) >= 0)
        yield from exact_points(piece, cloud[promising], grid.box.half)


def _in_patches(model: Automaton, mode: str, proof: ResetProof) -> Candidates:
    own = model.modes[mode]
    view = mode_view(model, mode)
    for stage in (stage for stage in reversed(proof.stages) if stage.mode == mode):
        yield from [(stage.witness,)] if stage.witness else ()
        hints = np.array([stage.witness or view.centre], dtype=float)
        wanted = own.init & stage.region(model)
        parts = [(inside(patch.layout.frame), patch.area, patch.layout.frame) for patch in stage.patches]
        for plain, fitted, box in [*parts, (stage.problem(model).goal, TRUE, view)]:
            for piece, cloud in _clouds(own.init & own.domain & own.safe & plain, fitted, box, hints):
                yield from exact_points(piece, cloud[holds(wanted, cloud, NEAR * box.half)], box.half)


def _in_tubes(model: Automaton, mode: str, proof: TubeProof) -> Candidates:
    own = model.modes[mode]
    for start in (tube.start for tube in reversed(proof.tubes) if tube.mode == mode):
        yield (start.centre,)
        for piece, cloud in _clouds(
            own.init & own.domain & own.safe, TRUE, start.hull, start.floats[0][None]
        ):
            yield from exact_points(
                piece, cloud[holds(own.init, cloud, NEAR * start.hull.half)], start.hull.half
            )


def _candidates(model: Automaton, mode: str, proof: Proof) -> Candidates:
    if isinstance(proof, GridProof):
        yield from _in_cells(model, mode, proof.layers[-1][0][mode])
    elif isinstance(proof, TubeProof):
        yield from _in_tubes(model, mode, proof)
    elif isinstance(proof, ResetProof) and proof.has_barriers:
        yield from _in_patches(model, mode, proof)
    else:
        arena = polyhedra_arena(model)
        domain = proof.domain(model, mode) if isinstance(proof, ResetProof) else proof.layers[-1][0][mode]
        if point := (arena.where(domain) & arena.where(model.modes[mode].init)).inner_point():
            yield (point,)


def with_start(model: Automaton, proof: P) -> P:
    """The proof with an initial state that wins, if one is found."""
    for mode in (name for name, own in model.modes.items() if own.init != FALSE):
        for points in _candidates(model, mode, proof):
            if is_start(model, proof, Witness(mode, points)):
                return cast(P, replace(cast(Proof, proof), start=Witness(mode, points)))
    return proof
