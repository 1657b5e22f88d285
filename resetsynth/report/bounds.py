"""The safe bounds of one variable along a run, which are shaded behind its plot against time.

At each time, a value is shaded if the run would be unsafe with it, while the other variables keep their values.
"""

from typing import Any

import numpy as np
from contourpy import contour_generator
from matplotlib.patches import PathPatch
from matplotlib.path import Path

from resetsynth.model.automaton import Automaton
from resetsynth.model.sets.evaluate import Mask
from resetsynth.model.sets.formula import FALSE, Atom, Formula
from resetsynth.numerics.evaluate import depth
from resetsynth.numerics.surfaces import given, surface_of
from resetsynth.numerics.views import mode_view
from resetsynth.report.layers import UNSAFE, Shading
from resetsynth.report.sections import HybridRun
from resetsynth.simulation.log import Leg
from sos.polynomial import Array

BEYOND = Shading("outside the domain", FALSE, "#999999", "xxx")
"""How the values outside the domain are shaded. They are hatched, since plain grey is safe in the other figures."""
FORBIDDEN = Shading("unsafe", FALSE, UNSAFE)
VALUES = 100
INSTANTS = 160
"""The mesh has so many values of the variable, and about so many instants over the whole run."""
MARGIN = 0.08
FARTHEST = 10
"""A bound is left out if it is further from the run than so many times the range that the run covers."""
ON_BOUNDARY = 1e-6


def _room(formula: Formula, points: Array, axis: int, scale: Array) -> Array:
    """Like `depth`, but a comparison that does not depend on the axis is simply true or false."""
    if not isinstance(formula, Atom):
        parts = [_room(part, points, axis, scale) for part in formula.parts]
        neutral = np.full(len(points), 1.0 if formula.conjunctive else -1.0)
        return np.asarray((np.min if formula.conjunctive else np.max)([neutral, *parts], axis=0))
    room = np.clip(depth(formula, points, scale), -1, 1)
    return room if axis in formula.polynomial.used else np.where(room > -ON_BOUNDARY, 1.0, -1.0)


def _states_at(model: Automaton, leg: Leg, times: Array) -> Array:
    instants = np.round(times) if leg.mode in model.steps else times
    return np.column_stack([np.interp(instants, leg.times, column) for column in leg.states.T])


def _rooms(model: Automaton, name: str, states: Array, axis: int, values: Array) -> Array:
    """Return the depths in the domain and in the safe set, as two tables with a column for each state.

    Each row of `values` gives the variable's value in one row of the tables, either once or for each state.
    """
    mode = model.modes[name]
    points = np.tile(states, (len(values), 1))
    points[:, axis] = np.broadcast_to(values, (len(values), len(states))).ravel()
    surface = surface_of(mode.domain & mode.safe)
    scale = mode_view(model, name).half
    rooms = [_room(given(surface, shape), points, axis, scale) for shape in (mode.domain, mode.safe)]
    return np.reshape(rooms, (2, len(values), len(states)))


def _limits(model: Automaton, run: HybridRun, axis: int) -> tuple[float, float]:
    """Choose the range of values to show: those of the run, and on each side a bound that is not too far away."""
    if axis in model.periods:
        return float(model.periods[axis][0]), float(model.periods[axis][1])
    taken = np.concatenate([leg.states[:, axis] for leg in run])
    reach = FARTHEST * np.ptp(taken) or np.inf
    shown = [taken.min(), taken.max()]
    for leg in run:
        view = mode_view(model, leg.mode)
        for side in (-1, 1):
            end = view.centre[axis] + side * view.half[axis]
            beyond = np.array([[end + side * MARGIN * view.half[axis]]])
            is_bound = _rooms(model, leg.mode, leg.states[:1], axis, beyond).min() < 0
            if is_bound and np.abs(taken - end).min() <= reach:
                shown.append(end)
    margin = MARGIN * (np.ptp(shown) or max(abs(shown[0]), 1))
    return float(min(shown) - margin), float(max(shown) + margin)


def _is_too_narrow(model: Automaton, name: str, states: Array, axis: int, cell: float) -> Mask:
    """For the domain and for the safe set, say whether it is narrower than the mesh around most of these states.

    Such a set is not shaded, since the shading would cover the run and make it look unsafe.
    """
    values = states[:, axis] + cell * np.array([[-1], [0], [1]])
    below, at, above = (_rooms(model, name, states, axis, values) > -ON_BOUNDARY).swapaxes(0, 1)
    return np.asarray((at & ~below & ~above).sum(axis=1) > at.sum(axis=1) / 2)


def shade_bounds(panel: Any, model: Automaton, run: HybridRun, axis: int) -> list[Any]:
    """Shade the values that are unsafe or outside the domain, and return the entries for the legend."""
    low, high = _limits(model, run, axis)
    values, cell = np.linspace(low, high, VALUES, retstep=True)
    duration = run[-1].times[-1] - run[0].times[0]
    handles = []
    for leg in run:
        if not (span := leg.times[-1] - leg.times[0]) > 0:
            continue
        times = np.linspace(leg.times[0], leg.times[-1], 2 + int(INSTANTS * span / duration))
        states = _states_at(model, leg, times)
        rooms = _rooms(model, leg.mode, states, axis, values[:, None])
        narrow = _is_too_narrow(model, leg.mode, states, axis, float(cell))
        for shading, room, is_narrow in zip((BEYOND, FORBIDDEN), rooms, narrow):
            contours: Any = contour_generator(times, values, room, fill_type="ChunkCombinedCode")
            (corners,), (codes,) = contours.filled(-2, -ON_BOUNDARY)
            if corners is not None and not is_narrow:
                layer = 0.1 if shading is BEYOND else 0  # the hatching shows on unsafe values too
                style = shading.style | {"linewidth": 0, "zorder": layer, "label": shading.label}
                panel.add_artist(PathPatch(Path(corners, codes), **style))
                handles.append(shading.handle)
    panel.set_ylim(low, high)
    return handles
