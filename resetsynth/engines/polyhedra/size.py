"""Recognising, before any work, a model whose polyhedra have too many vertices for the exact engine.

Each estimate is of the least that the engine must do, so a model that passes may still be slow.
"""

from collections.abc import Iterator

import numpy as np

from resetsynth.model.automaton import Automaton
from resetsynth.model.parts import Mode
from resetsynth.model.sets.formula import Formula
from resetsynth.numerics.vertices import convex_parts, vertex_estimate
from sos.memory import shortage

MAX_VERTICES = 100_000
"""A box in 16 variables has 65,536, and takes minutes at best. Each further variable takes four times as long."""
MAX_VARYING_DISTURBANCES = 22
"""The disturbances' box is only projected, which is quicker: 22 take minutes, and each further one doubles that."""
BYTES_PER_COORDINATE = 140
"""The memory that the Parma Polyhedra Library takes for one coordinate of a vertex."""
SLOW_VERTICES = 3000
"""With so many vertices, a single operation of the library can take seconds."""
FEW_FACES = 16
"""A polyhedron with at most so many faces is far below the limits, so its vertices are not estimated."""


def _linear_sets(model: Automaton) -> dict[Formula, str]:
    """Map each set that the exact engine builds to the first place in the model that has it."""
    places: dict[Formula | None, str] = {}
    for name, mode in model.modes.items():
        for key in ("domain", "safe", "init", "target", "rates"):
            places.setdefault(getattr(mode, key), f"`{key}` of '{name}'")
        places.setdefault(mode.domain & mode.safe, f"the safe domain of '{name}'")
    for name, edge in model.edges.items():
        places.setdefault(edge.guard, f"the guard of '{name}'")
        places.setdefault(edge.jump, f"the jump of '{name}'")
    return {formula: place for formula, place in places.items() if formula is not None}


def _too_many(vertices: float, dimension: int, most: int) -> str | None:
    counted = f"about {vertices:,.0f} vertices, and the exact engine lists them all"
    if vertices > most:
        return f"{counted}, which would take too long"
    lack = shortage(vertices * dimension * BYTES_PER_COORDINATE) if vertices > 2 ** (FEW_FACES // 2) else None
    return lack and f"{counted}, which would need {lack}"


def _rate_vertices(mode: Mode, varying: list[int]) -> int:
    """Disturbances that push in k independent directions make a set of rates with at least 2^k vertices."""
    if mode.flow is None or 2 ** min(len(varying), len(mode.flow)) <= MAX_VERTICES:
        return 1
    pushes = np.array([[float(f.slope(i)) for i in varying] for f in mode.flow])
    return 1 << int(np.linalg.matrix_rank(pushes))


def _vertex_counts(model: Automaton) -> Iterator[tuple[str, float, int]]:
    """The place, the estimated number of vertices and the dimension of each convex set that has many faces."""
    for formula, place in _linear_sets(model).items():
        for faces in (part for part in convex_parts(formula) if len(part) > FEW_FACES):
            yield place, vertex_estimate(faces), faces[0].polynomial.dimension


def has_slow_operations(model: Automaton) -> bool:
    """Whether one operation on the model's polyhedra may take too long to wait for after Ctrl-C."""
    corners = 2 ** len(model.disturbances)
    return corners > SLOW_VERTICES or any(count > SLOW_VERTICES for _, count, _ in _vertex_counts(model))


def vertex_problems(model: Automaton) -> Iterator[str]:
    """Yield a message for each set that is too large, with its place and how to fix it."""
    for place, vertices, dimension in _vertex_counts(model):
        if excess := _too_many(vertices, dimension, MAX_VERTICES):
            yield f"{place} has {excess}. Bound fewer variables on both sides, or split the model."
    bounds = enumerate(model.disturbances.values(), start=model.dimension)
    varying = [index for index, (low, high) in bounds if low < high]
    advice = "Remove those that no flow uses, and combine the others."
    if any(mode.flow for mode in model.modes.values()):
        width = model.dimension + len(model.disturbances)
        if excess := _too_many(2 ** len(varying), width, 2**MAX_VARYING_DISTURBANCES):
            yield f"the box of {len(varying)} disturbances has {excess}. {advice}"
    for name, mode in model.modes.items():
        if excess := _too_many(_rate_vertices(mode, varying), model.dimension, MAX_VERTICES):
            yield f"the set of rates that the disturbances give '{name}' has {excess}. {advice}"
