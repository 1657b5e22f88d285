"""The figure of one run: its variables and inputs against time, with their bounds."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.figure import Figure

from resetsynth.controller.steps import is_discrete
from resetsynth.errors import InputError, excerpt, suggest
from resetsynth.files import StrPath, write_atomically
from resetsynth.model.automaton import Automaton
from resetsynth.model.sets.evaluate import Indices
from resetsynth.model.sets.formula import Atom, conjuncts
from resetsynth.numerics.evaluate import as_bound
from resetsynth.report.canvas import Sheet, add_legend, image
from resetsynth.report.lettering import axis_label, literal, wrapped
from resetsynth.report.panels import broken_at_seams
from resetsynth.report.plots import FORMATS
from resetsynth.report.timeline import COLOURS, FLOW, JUMP, MARKS, MOST_INPUTS, MOST_ROWS, OTHERS, STEPS

if TYPE_CHECKING:
    from resetsynth.report.one_run import Run

SAFE_BOUND: dict[str, Any] = {"color": "#c62828", "linewidth": 1.0, "linestyle": ":", "label": "safe bound"}
INPUT_BOUND: dict[str, Any] = SAFE_BOUND | {"color": OTHERS, "label": "input bound"}
ARRIVAL: dict[str, Any] = MARKS["start"] | {"marker": "*", "color": "#2e7d32", "markersize": 12}
TITLES = {
    "target": "reaches the target",
    "time": "is safe for the time shown",
    "left": "leaves the domain safely",
    "unsafe": "becomes unsafe",
    "blocked": "is blocked",
}


def file_format(path: StrPath) -> str:
    suffix = Path(path).suffix.lower().lstrip(".")
    if suffix not in FORMATS:
        raise InputError(f"{path}: the name must end in .png, .svg or .pdf.")
    return suffix


def _bounds(model: Automaton, mode: str, name: str) -> list[float]:
    """An input's bounds, or the constant bounds that a mode's safe set puts on a variable."""
    if name in model.inputs:
        return [float(end) for end in model.inputs[name]]
    parts = conjuncts(model.periods.without_bounds(model.modes[mode].safe))
    bounds = (as_bound(part) for part in parts if isinstance(part, Atom))
    return [bound[1] for bound in bounds if bound and model.variables[bound[0]] == name]


def _draw(panel: Any, run: Run, name: str, stays: Sequence[Indices], holds_inputs: bool) -> list[Any]:
    """Draw one variable or input, and return the entries for the legend."""
    model = run.model
    is_input = name in model.inputs
    column = [*run.variables, *model.inputs].index(name)
    rows = np.column_stack([run.x, run.u, run.t])
    values = rows[:, column]
    size = np.ptp(values) or max(abs(values[0]), 1.0)
    colours = dict(zip(dict.fromkeys(run.mode), COLOURS))
    handles = []
    for mode in dict.fromkeys(run.mode):
        own = [rows[stay] for stay in stays if run.mode[stay[0]] == mode]
        gap = np.full((1, rows.shape[1]), np.nan)
        pieces = own if is_input else [broken_at_seams(model, piece) for piece in own]
        line = np.vstack([part for piece in pieces for part in (piece, gap)])
        pen = {
            "color": colours.get(mode, OTHERS),
            "label": literal(mode, 24) if mode in colours else "other modes",
        }
        pen |= STEPS if mode in model.steps else FLOW
        if is_input and (holds_inputs or mode in model.steps):
            pen["drawstyle"] = "steps-post"
        handles += panel.plot(line[:, -1], line[:, column], **pen)
        spans = np.array([[piece[0, -1], piece[-1, -1], np.nan] for piece in own]).ravel()
        for bound in _bounds(model, mode, name):
            # A bound that is far from the run would squeeze the run into a line.
            if values.min() - 2 * size <= bound <= values.max() + 2 * size:
                style = INPUT_BOUND if is_input else SAFE_BOUND
                handles += panel.plot(spans, np.full(len(spans), bound), zorder=1, **style)
    leaps = [(a[-1], b[0]) for a, b in pairwise(stays) if abs(values[b[0]] - values[a[-1]]) > 1e-6 * size]
    if leaps:
        times = np.array([[run.t[a], run.t[b], np.nan] for a, b in leaps]).ravel()
        levels = np.array([[values[a], values[b], np.nan] for a, b in leaps]).ravel()
        handles += panel.plot(times, levels, label="jump", **JUMP)
    if not is_input:
        handles += panel.plot(run.t[0], values[0], label="start", **MARKS["start"])
        if run.lost or run.outcome == "blocked":
            handles += panel.plot(run.t[-1], values[-1], label="ends", **MARKS["loses"])
        elif run.outcome == "target":
            handles += panel.plot(run.t[-1], values[-1], label="in the target", **ARRIVAL)
    panel.set_ylabel(wrapped(axis_label(name, model.labels, 16), 20))
    panel.locator_params(nbins=5)
    return handles


def _title(run: Run, hidden: int) -> str:
    what = TITLES[run.outcome]
    if run.zeno:
        what = "jumps infinitely often in finite time"
    elif run.outcome == "time" and run.model.has_target:
        what = "misses the target by the horizon" if run.lost else "has not reached the target"
    remarks = ["not covered by the proof"] * (not run.proved)
    remarks += [f"{hidden} more signal{'s' * (hidden > 1)} not drawn"] * (hidden > 0)
    return f"the run {what}" + (f" ({'; '.join(remarks)})" if remarks else "")


def plot_run(
    run: Run, stays: Sequence[Indices], holds_inputs: bool, path: StrPath | None, axes: Sequence[str] | None
) -> Figure:
    """`stays` has the indices of the rows between each jump and the next."""
    model = run.model
    kind = file_format(path) if path else "png"
    known = [*run.variables, *model.inputs]
    default = [*run.variables[: min(model.clocks.own, MOST_ROWS)], *list(model.inputs)[:MOST_INPUTS]]
    names = [axes] if isinstance(axes, str) else list(axes or default)
    for name in names:
        if name not in known:
            raise InputError(f"axes: there is no variable or input '{excerpt(name)}'. {suggest(name, known)}")
    height = 1.9 + 1.45 * max(len(names), 1.6)
    margins = {"left": 0.13, "right": 0.97, "top": 1 - 0.4 / height, "bottom": 1.2 / height, "hspace": 0.12}
    figure = Sheet(figsize=(7.2, height))
    panels = figure.subplots(len(names), sharex=True, squeeze=False, gridspec_kw=margins)[:, 0]
    handles = [
        own for panel, name in zip(panels, names) for own in _draw(panel, run, name, stays, holds_inputs)
    ]
    hidden = 0 if axes else model.clocks.own + len(model.inputs) - len(names)
    panels[0].set_title(_title(run, hidden), y=1.0, fontsize=11)
    panels[-1].set_xlabel(
        "step" if is_discrete(model) and "time" not in model.labels else axis_label("time", model.labels)
    )
    panels[-1].locator_params("x", integer=is_discrete(model))
    figure.align_ylabels()
    add_legend(panels[-1], handles, own_figure=True)
    if path:
        write_atomically(path, image(figure, kind))
    return figure
