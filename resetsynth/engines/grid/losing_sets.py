"""Showing that a state loses whatever the inputs do, by enclosing all its runs under one constant disturbance."""

from collections.abc import Callable, Iterator
from fractions import Fraction
from itertools import islice, product

import numpy as np

from resetsynth.engines.grid.resolution import cell_count
from resetsynth.geometry.grid.cells import Cells, Grid
from resetsynth.geometry.grid.tubes import Affine, Tubes
from resetsynth.model.automaton import Automaton
from resetsynth.model.sets.formula import closed
from resetsynth.numerics.evaluate import holds
from resetsynth.numerics.initial import stands_for_a_state
from resetsynth.numerics.views import safe_box
from resetsynth.proof.check_cover import lies_in_boxes
from resetsynth.settings import Settings
from resetsynth.simulation.counterexamples.loss import (
    STARTS,
    Loss,
    Moment,
    disturbance_text,
    endings,
    interruptions,
)
from resetsynth.simulation.log import Leg
from sos.polynomial import Array

STEPS = 4096
"""How many time steps a run is followed for. Each is about two cells long, so it can cross the grid many times."""
MAX_STARTS = 64
MAX_VERTICES = 16
"""At most so many initial states, and so many vertices of the disturbances' box, are tried in a mode."""
PADDING = 1e-3
"""A margin, in cells. It covers the rounding of a start, and makes a box that touches a cell overlap it."""


def _enclosures(model: Automaton, mode: str, grid: Grid) -> Iterator[tuple[Tubes, list[float]]]:
    """For each vertex of the disturbances' box, yield an enclosure of the flow over all inputs, and the vertex."""
    flow = Affine.of(model, mode, grid)
    bounds = list(model.disturbances.values())
    first = model.dimension + 1 + flow.inputs  # the column of the first disturbance
    for signs in islice(product(*((1, -1) if low < high else (1,) for low, high in bounds)), MAX_VERTICES):
        matrix = [row[:first] for row in flow.matrix]
        for row, whole in zip(matrix, flow.matrix):
            row[model.dimension] += sum(sign * gain for sign, gain in zip(signs, whole[first:]))
        values = [float(high if sign > 0 else low) for sign, (low, high) in zip(signs, bounds)]
        yield Tubes(Affine(matrix, 0, grid), Fraction(flow.time_step(2)), STEPS), values


def _losing_path(tubes: Tubes, start: Array, room: Cells, escapes: Cells) -> Array | None:
    """Return the enclosures' centres, if one lies wholly outside `room` before any run can have met `escapes`."""
    grid = room.grid
    centres, half = tubes.images(grid.to_cells(start)[:, None], PADDING, 0, slice(tubes.steps + 1))
    half = half + PADDING
    gone = np.flatnonzero(~room.tally(centres - half, centres + half)[1])
    if not len(gone):
        return None
    centres = centres[:, : gone[0] + 1]
    if escapes.tally(*tubes.between(centres, half[:, : gone[0] + 1], 0))[1].any():
        return None
    return grid.from_cells(centres[:, :, 0].T)


def _loss(model: Automaton, mode: str, start: Array, path: Array, step: Fraction, disturbance: str) -> Loss:
    own = model.modes[mode]
    out = int(np.argmin(holds(own.domain & own.safe, path[1:]))) + 1
    reason = (
        f"Whatever the inputs do, the run{disturbance} has left the safe domain by t = {float(step) * len(path):.6g}, "
        "as outward-rounded bounds on all such runs prove. The example below has each input in mid-range."
    )
    last = Moment.of(mode, out * step, path[out], "is outside the safe domain")
    leg = Leg(mode, np.linspace(0, float(out * step), out + 1), path[: out + 1])
    return Loss("enclosure", reason, (Moment.of(mode, 0, start, STARTS), last), (leg,))


def enclosed_loss(
    model: Automaton, mode: str, starts: Array, settings: Settings, expired: Callable[[], bool]
) -> Loss | None:
    """Find a start from which every run leaves the safe domain before it can win or jump. The flow must be affine."""
    own = model.modes[mode]
    box = safe_box(model, mode)
    allowed = own.domain & own.safe
    if own.flow is None or box is None or not lies_in_boxes(allowed, model.dimension, [box]):
        return None
    grid = Grid(box, cell_count(model, settings.effort, settings.cells))
    room = grid.touching(allowed)
    escapes = grid.touching(closed(own.target) | interruptions(model, mode) | endings(model, mode))
    for tubes, values in _enclosures(model, mode, grid):
        for start in starts[:MAX_STARTS]:
            path = _losing_path(tubes, start, room, escapes)
            if path is not None and len(path) > 1 and stands_for_a_state(own.init, start, box):
                return _loss(model, mode, start, path, tubes.step, disturbance_text(model, values))
        if expired():
            break
    return None
