"""Whole runs, across modes and with their jumps: in the plane, and against time."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from resetsynth.controller.membership import members
from resetsynth.controller.steps import is_discrete
from resetsynth.model.automaton import Automaton
from resetsynth.model.notation.clocks import TIME
from resetsynth.model.sets.formula import FALSE, Formula, any_of
from resetsynth.report.backdrop import PROBE, backdrop
from resetsynth.report.bounds import shade_bounds
from resetsynth.report.canvas import Sheet, add_legend, canvas
from resetsynth.report.layers import INK, OUTSIDE, SAFE, Shading, frame_plane
from resetsynth.report.lettering import axis_label, literal, wrapped
from resetsynth.report.panels import broken_at_seams, draw_shading
from resetsynth.report.sections import HybridRun, Section
from resetsynth.simulation.log import Leg
from sos.polynomial import Array

COLOURS = ("#0072b2", "#c2185b", "#00875f", "#7b4fb3", "#a65f00", "#0097a7", "#6b7a00", "#5d4037")
OTHERS = "#777777"
"""The colour of the modes for which `COLOURS` has none left."""
MOST_ROWS = 6
"""How many variables are drawn against time, unless the user names them."""
MOST_INPUTS = 3
UNPROVED = "a run that is not proved to win"
INPUT_RANGE: dict[str, Any] = {"color": OTHERS, "linewidth": 0.9, "linestyle": ":", "label": "input range"}
FLOW: dict[str, Any] = {"linewidth": 1.6}
STEPS: dict[str, Any] = {"linewidth": 0.6, "marker": "o", "markersize": 3.5}
JUMP: dict[str, Any] = {"color": INK, "linewidth": 0.9, "linestyle": (0, (3, 2))}
DOT: dict[str, Any] = {"color": INK, "linestyle": "", "markersize": 4.5, "zorder": 5}
MARKS = {
    "start": DOT | {"marker": "o", "markersize": 6.5, "zorder": 4},
    "switch": DOT | {"marker": "D", "markerfacecolor": "white", "markersize": 4},
    "loses": DOT | {"marker": "X", "color": "#c62828", "markersize": 9},
}


def _pens(model: Automaton, runs: Sequence[HybridRun]) -> dict[str, dict[str, Any]]:
    """Give each mode that the runs visit its line style."""
    modes = dict.fromkeys(leg.mode for run in runs for leg in run)
    own = {mode: {"color": colour, "label": literal(mode, 24)} for mode, colour in zip(modes, COLOURS)}
    return {
        mode: own.get(mode, {"color": OTHERS, "label": "other modes"})
        | (STEPS if mode in model.steps else FLOW)
        for mode in modes
    }


def _mark(axes: Any, kind: str, point: Sequence[float] | Array) -> Any:
    return axes.plot(*point, label=kind, **MARKS[kind])[0]


def _jump(axes: Any, start: Array, end: Array, size: Array) -> Any:
    """Draw a jump as a dashed arrow, or as a mark if it is invisibly short. Return its entry for the legend."""
    if (np.abs(end - start) <= 1e-4 * size).all():
        return _mark(axes, "switch", start)
    axes.plot(*np.transpose([start, end]), **JUMP)
    head = {"arrowstyle": "-|>", "color": INK, "shrinkA": 0, "shrinkB": 0, "linewidth": 0}
    axes.annotate("", end, end + (start - end) * 0.05, arrowprops=head)
    return Line2D([], [], label="jump", **JUMP)


def plot_runs(model: Automaton, runs: Sequence[HybridRun], section: Section, ax: Any = None) -> Figure:
    panel: Any = ax or canvas(1, False, section.aspect)[0].add_subplot()
    pens = _pens(model, runs)
    drawn = list(section.axes)
    sets = backdrop(model, runs, section)
    handles = [handle for shading in sets for handle in draw_shading(panel, shading, section)]
    filled = any_of(shading.shape for shading in sets if isinstance(shading.shape, Formula))
    if any(shading.colour == SAFE for shading in sets) and not members(filled, section.mesh(PROBE)).all():
        handles.insert(0, Shading("outside the domain", FALSE, OUTSIDE).handle)
    for run in runs:
        for leg in run:
            handles += panel.plot(*broken_at_seams(model, leg.states)[:, drawn].T, **pens[leg.mode])
    for run in runs:
        handles.append(_mark(panel, "start", run[0].states[0, drawn]))
        for a, b in pairwise(run):
            handles.append(_jump(panel, a.states[-1, drawn], b.states[0, drawn], section.view.half[drawn]))
    frame_plane(panel, section, model.variables, model.labels)
    panel.set_title("whole runs" + " (projected)" * (model.clocks.own > 2), y=1.0)
    add_legend(panel, handles, ax is None)
    return panel.get_figure()  # type: ignore[no-any-return]


def _until_settled(run: HybridRun) -> HybridRun:
    """Cut a run off soon after it comes to rest, since a long rest would squeeze all else into the left margin."""
    last = run[-1]
    size = np.ptp(np.vstack([leg.states for leg in run]), axis=0)
    moving = np.flatnonzero((np.abs(last.states - last.states[-1]) > 0.01 * size).any(axis=1))
    end = 1.3 * last.times[min(moving[-1] + 1, len(last.times) - 1)] if len(moving) else np.inf
    kept = np.searchsorted(last.times, end) + 1
    inputs = None if last.inputs is None else last.inputs[:kept]
    return [*run[:-1], Leg(last.mode, last.times[:kept], last.states[:kept], inputs)]


def _draw_state(panel: Any, model: Automaton, run: HybridRun, axis: int, loses: bool) -> list[Any]:
    """Draw one variable against time, over its safe bounds. Return the entries for the legend."""
    pens = _pens(model, [run])
    size = np.ptp(np.concatenate([leg.states[:, axis] for leg in run]))
    handles = []
    for leg in run:
        rows = broken_at_seams(model, np.column_stack([leg.states, leg.times]))
        handles += panel.plot(rows[:, -1], rows[:, axis], **pens[leg.mode])
    for before, after in pairwise(run):
        start, end = (np.array([after.times[0], x[axis]]) for x in (before.states[-1], after.states[0]))
        handles.append(_jump(panel, start, end, np.array([1, size])))
    handles.append(_mark(panel, "start", (run[0].times[0], run[0].states[0, axis])))
    if loses:
        handles.append(_mark(panel, "loses", (run[-1].times[-1], run[-1].states[-1, axis])))
    return handles + shade_bounds(panel, model, run, axis)


def _draw_input(panel: Any, model: Automaton, run: HybridRun, index: int, is_held: bool) -> list[Any]:
    """Draw one input against time, between the ends of its range. Return the entries for the legend."""
    pens = _pens(model, [run])
    for leg in run:
        if leg.inputs is not None:
            style = "steps-post" if is_held or leg.mode in model.steps else "default"
            panel.plot(
                leg.times, leg.inputs[:, index], drawstyle=style, **FLOW, color=pens[leg.mode]["color"]
            )
    ends = list(model.inputs.values())[index]
    return [panel.axhline(float(end), **INPUT_RANGE) for end in ends]


def _applied_inputs(model: Automaton, run: HybridRun) -> list[int]:
    """List the inputs that have a value somewhere along the run."""
    known = [leg.inputs for leg in run if leg.inputs is not None]
    return [j for j in range(len(model.inputs)) if any(np.isfinite(own[:, j]).any() for own in known)]


def _stacked_panels(count: int) -> list[Any]:
    height = 1.9 + 1.45 * max(count, 1.6)
    margins = {"left": 0.15, "right": 0.97, "top": 1 - 0.4 / height, "bottom": 1.35 / height, "hspace": 0.12}
    figure = Sheet(figsize=(5.9, height))
    figure.subplots_adjust(**margins)
    return list(figure.subplots(count, sharex=True, squeeze=False)[:, 0])


def plot_time(
    model: Automaton,
    run: HybridRun,
    axes: Sequence[int] | None = None,
    ax: Any = None,
    loses: bool = False,
    holds_inputs: bool = False,
    title: str = "one run",
) -> Figure:
    """Draw a run against time, with one panel for each variable.

    The default is the first few variables that change, and then the first few inputs, if the legs have them. These are
    drawn as stairs if the model has a `sample` time, or if the controller `holds_inputs` for times of its own.
    The `title` is for a run that does not lose.
    """
    run = run if loses else _until_settled(run)
    size = np.ptp(np.vstack([leg.states for leg in run]), axis=0)
    changing_first = sorted(range(model.clocks.own), key=lambda axis: not size[axis])
    drawn = axes or sorted(changing_first[: 1 if ax else MOST_ROWS])
    applied = [] if axes or ax else _applied_inputs(model, run)
    inputs = applied[:MOST_INPUTS]
    panels = [ax] if ax else _stacked_panels(len(drawn) + len(inputs))
    handles = []
    for panel, axis in zip(panels, drawn):
        handles += _draw_state(panel, model, run, axis, loses)
    for panel, index in zip(panels[len(drawn) :], inputs):
        handles += _draw_input(panel, model, run, index, holds_inputs or bool(model.sample))
    names = [model.variables[axis] for axis in drawn] + [list(model.inputs)[index] for index in inputs]
    for panel, name in zip(panels, names):
        panel.set_ylabel(wrapped(axis_label(name, model.labels, 16), 20))
        panel.locator_params(nbins=5)
    hidden = f" ({len(drawn)} of {model.clocks.own} variables)" * (len(drawn) < model.clocks.own)
    hidden += f" ({len(inputs)} of {len(applied)} inputs)" * (len(inputs) < len(applied))
    panels[0].set_title(("a run that loses" if loses else title) + hidden, y=1.0)
    is_counted = is_discrete(model)
    panels[-1].set_xlabel(
        "step" if is_counted and TIME not in model.labels else axis_label(TIME, model.labels)
    )
    panels[-1].locator_params("x", integer=is_counted)
    add_legend(panels[-1], handles, ax is None)
    return panels[0].get_figure()  # type: ignore[no-any-return]
