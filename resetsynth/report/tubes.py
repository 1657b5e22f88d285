"""The figure of a controller from the flowpipe engine: its tubes, projected onto two variables."""

from collections.abc import Iterator, Sequence
from functools import cache
from itertools import pairwise
from typing import Any

import numpy as np
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from scipy.spatial import ConvexHull

from resetsynth.controller.reset.tubes import TubeController
from resetsynth.errors import InputError
from resetsynth.geometry.taylor.models import EnclosureError
from resetsynth.geometry.taylor.parallelotopes import Parallelotope
from resetsynth.geometry.taylor.reach_sets import ReachSet
from resetsynth.proof.tubes.claims import Flowpipe, Tube, flowpipes
from resetsynth.proof.tubes.flows import ModeFlow
from resetsynth.report.canvas import add_legend, canvas
from resetsynth.report.lettering import axis_label, literal
from resetsynth.report.sections import require_variables
from resetsynth.report.timeline import COLOURS, FLOW, JUMP
from resetsynth.simulation.closed_loop.simulate import sketch
from sos.polynomial import Array

MOST_FLOWPIPES = 12
"""So many flowpipes are drawn, since each must be integrated again."""
SLICES = 6
"""Each step is drawn as so many convex pieces, so that it can bend."""
CORNERS = 60
LEGS = 6
"""The run that is drawn makes fewer jumps than this."""
TUBE: dict[str, Any] = {"facecolor": "#a9cce8", "edgecolor": "#a9cce8", "linewidth": 0.6}
START: dict[str, Any] = {"facecolor": "#f0a030", "edgecolor": "#b36b00", "linewidth": 1.0}


def _outline(states: ReachSet, axes: Sequence[int], times: Sequence[float]) -> Array:
    """Roughly the convex hull of the set's projection, between two unit times of its step."""
    basis = states.basis
    rows = states.polynomials[list(axes)]
    turns = np.linspace(0, 2 * np.pi, CORNERS, endpoint=False)
    slopes = rows[:, basis.linear[:-1]]
    directions = np.column_stack([np.cos(turns), np.sin(turns)]) / (np.abs(slopes).sum(axis=1) + 1e-300)
    corners = np.unique(np.sign(directions @ slopes), axis=0)
    units = np.vstack([np.column_stack([corners, np.full(len(corners), time)]) for time in times])
    points = (units[:, None, :] ** basis.powers).prod(axis=2) @ rows.T
    reach = states.radii[list(axes)] + 1e-7 * (np.ptp(points, axis=0) + np.abs(points[0]) + 1e-100)
    points = np.vstack([points + reach * side for side in ((1, 1), (1, -1), (-1, 1), (-1, -1))])
    return np.asarray(
        points[ConvexHull((points - points[0]) / np.ptp(points, axis=0), qhull_options="QJ").vertices]
    )


def _steps(flow: ModeFlow, tube: Tube, shape: Parallelotope, pipe: Flowpipe) -> Iterator[ReachSet]:
    """The states during each step. A damaged controller's flowpipe is drawn as far as it can be integrated."""
    now = flow.start(shape, tube.is_initial)
    for segment in pipe.segments:
        if now is None:
            return
        try:
            snapshots = list(flow.follow(now, segment))
        except EnclosureError:
            return
        yield from (during.states for during in snapshots[::2])
        now = snapshots[-1]


def _drawn_axes(controller: TubeController, axes: Sequence[str] | None) -> list[int]:
    names = controller.model.variables
    require_variables(axes or (), names)
    chosen = list(map(names.index, axes)) if axes else [0, min(1, len(names) - 1)]
    if len(chosen) != 2:
        raise InputError("tubes are drawn on two axes. Name two variables.")
    return chosen


def plot_tubes(
    controller: TubeController, modes: Sequence[str], axes: Sequence[str] | None = None, ax: Any = None
) -> Figure:
    """Draw the tubes of these modes in one plane, with their start sets and one run."""
    model = controller.model
    drawn = _drawn_axes(controller, axes)
    regions = {mode: controller.domain(mode) for mode in modes}
    tubes = [tube for tube in controller.proof.tubes if tube.mode in regions]
    pipes = [(tube, *part) for tube in reversed(tubes) for part in flowpipes(tube.start, tube.plan)]
    shown = (
        [pipes[k] for k in np.unique(np.linspace(0, len(pipes) - 1, MOST_FLOWPIPES).astype(int))]
        if pipes
        else []
    )
    flow = cache(lambda mode: ModeFlow(model, mode))
    with np.errstate(all="ignore"):
        steps = [states for own in shown for states in _steps(flow(own[0].mode), *own)]
    spans = list(pairwise(np.linspace(-1, 1, SLICES + 1)))
    panel: Any = ax or canvas(1, False, 0.9)[0].add_subplot()
    panel.add_collection(
        PolyCollection([_outline(own, drawn, span) for own in steps for span in spans], **TUBE)
    )
    starts = [_outline(tube.start.reach_set(), drawn, [0.0]) for tube in tubes]
    panel.add_collection(PolyCollection(starts, zorder=3, **START))
    label = "flowpipes" if len(shown) == len(pipes) else f"{len(shown)} of {len(pipes):,} flowpipes"
    handles: list[Any] = [Patch(label=label, **TUBE), Patch(label="start sets", **START)]
    firsts = [(tube.mode, state) for tube in tubes[-1:] for state in regions[tube.mode].sample(1)]
    for run in sketch(controller, firsts, LEGS):
        pen = FLOW | {"color": COLOURS[0], "linewidth": 0.8, "zorder": 4}
        for leg in (leg for leg in run if leg.mode in regions):
            handles += panel.plot(*leg.states[:, drawn].T, label="one run", **pen)
        for before, after in pairwise(run):
            if before.mode in regions and after.mode in regions:
                handles += panel.plot(
                    *np.array([before.states[-1], after.states[0]])[:, drawn].T, label="jump", **JUMP
                )
    panel.autoscale_view()
    xlabel, ylabel = (axis_label(model.variables[axis], model.labels) for axis in drawn)
    panel.set(xlabel=xlabel, ylabel=ylabel)
    panel.locator_params(nbins=5)
    title = f"tubes of {literal(modes[0])}" if len(modes) == 1 else "tubes"
    panel.set_title(title + " (projected)" * (model.clocks.own > 2), y=1.0)
    add_legend(panel, handles, ax is None)
    return panel.get_figure()  # type: ignore[no-any-return]
