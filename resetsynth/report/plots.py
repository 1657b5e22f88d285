"""Figures of controllers and regions."""

from collections.abc import Mapping, Sequence
from functools import reduce
from operator import or_
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from resetsynth.controller.base import Controller
from resetsynth.controller.region import Region
from resetsynth.controller.reset.tubes import TubeController
from resetsynth.controller.switching.grid import GridSwitching
from resetsynth.errors import InputError, excerpt, suggest
from resetsynth.files import StrPath, write_atomically
from resetsynth.formats.subjects import Subject, as_controller
from resetsynth.report import MAX_PLOTTED, panels, timeline
from resetsynth.report.canvas import DPI, add_legend, canvas, image
from resetsynth.report.inputs import with_inputs
from resetsynth.report.layers import REGION, fill, frame_plane
from resetsynth.report.lettering import literal
from resetsynth.report.sections import (
    MOST_LEGS,
    HybridRun,
    Section,
    Trails,
    best_runs,
    over_several_switches,
    require_variables,
    runs_from,
    section_of,
    sections_of,
    to_the_target,
    trails_of,
)
from resetsynth.report.sweep import Sweep
from resetsynth.report.tubes import plot_tubes
from resetsynth.synthesis.result import Outcome

FORMATS = ("png", "svg", "pdf")
KINDS = ("regions", "runs", "time")


def plot(
    subject: Subject | Region | Sweep[Any],
    path: StrPath | None = None,
    *,
    modes: Sequence[str] | None = None,
    axes: Sequence[str] | None = None,
    at: Mapping[str, float] | None = None,
    trails: Trails | None = None,
    kind: str = "regions",
    dpi: float = DPI,
    ax: Any = None,
) -> Figure:
    """Draw a controller, or one region. For a result with no controller, draw its losing or typical run.

    Parameters
    ----------
    path
        A .png, .svg or .pdf file to write.
    modes
        The modes to draw, or those in which runs start. By default the first twelve.
    axes
        One, two or three variables.
    at
        Values of the other variables, where the slice is taken.
    trails
        Runs to draw over the regions, by mode, such as ``simulate(controller).trails``. If none of them starts in
        a slice, new ones that do are drawn.
    kind
        ``regions``: each mode's sets and flow. ``runs``: whole runs across the modes, with their jumps and guards.
        ``time``: one run's state and inputs against time, with its safe bounds.
    dpi
        The resolution of a .png file, and of the dots in a three-dimensional view.
    ax
        Matplotlib axes, or one for each mode, to draw on in place of a new figure.
    """
    suffix = Path(path).suffix.lower().lstrip(".") if path else "png"
    if suffix not in FORMATS:
        raise InputError(f"{path}: the name must end in .png, .svg or .pdf.")
    if kind not in KINDS:
        raise InputError(f"kind: cannot be '{excerpt(kind)}'. {suggest(kind, KINDS)}")
    if not 20 <= dpi <= 1200:
        raise InputError(f"dpi: cannot be {dpi:g}. Give from 20 to 1,200.")
    if isinstance(subject, Sweep):
        figure = subject.plot(ax=ax)
    elif isinstance(subject, Region):
        figure = _plot_region(subject, section_of(subject, axes, at), ax)
    elif isinstance(subject, Outcome) and subject.loss and not subject.controller:
        drawn = _indices(subject.model.variables, axes, ax)
        figure = timeline.plot_time(subject.model, subject.loss.legs, drawn, ax, loses=True)
    elif isinstance(subject, Outcome) and (typical := subject.typical_run) and not subject.controller:
        drawn = _indices(subject.model.variables, axes, ax)
        figure = timeline.plot_time(
            subject.model, typical.legs, drawn, ax, typical.loses, title=timeline.UNPROVED
        )
    else:
        controller = as_controller(subject)
        names = [modes] if isinstance(modes, str) else modes or controller.model.own_modes[:MAX_PLOTTED]
        if kind == "regions" and isinstance(controller, TubeController):
            if at:
                raise InputError(
                    "at: tubes are too thin for a slice, and are drawn in projection. Leave it out."
                )
            figure = plot_tubes(controller, names, axes, ax)
        elif kind == "regions":
            sections = sections_of(controller, names, axes, at)
            figure = plot_modes(controller, sections, _in_sections(controller, sections, trails or {}), ax)
        else:
            runs = runs_from(controller, sections_of(controller, names), MOST_LEGS)
            figure = plot_whole(controller, best_runs(controller, runs), kind, axes, ax)
    if path:
        write_atomically(path, image(figure.figure, suffix, dpi))
    return figure


def _indices(names: Sequence[str], axes: Sequence[str] | None, ax: Any) -> list[int]:
    require_variables(axes or (), names)
    if ax and len(axes or ()) > 1:
        raise InputError("`ax` takes one variable against time. Name it, as in axes=['x'].")
    return [names.index(name) for name in axes or ()]


def _in_sections(controller: Controller, sections: Mapping[str, Section], trails: Trails) -> Trails:
    """Keep the trails that start in their mode's section. If a mode loses all its trails, simulate new ones."""
    kept = {mode: [t for t in trails.get(mode, ()) if own.holds(t[0])] for mode, own in sections.items()}
    lacking = {mode: own for mode, own in sections.items() if len(trails.get(mode, ())) and not kept[mode]}
    return kept | trails_of(runs_from(controller, lacking), lacking)


def plot_whole(
    controller: Controller,
    runs: Sequence[HybridRun],
    kind: str,
    axes: Sequence[str] | None = None,
    ax: Any = None,
) -> Figure:
    """Draw runs across the modes: all of them in a plane, or the first against time."""
    model = controller.model
    if not runs:
        raise InputError("no winning state was found for a run to start from. Name other modes.")
    if kind == "time" or len(axes or model.variables) == 1:
        run = with_inputs(controller, to_the_target(controller, over_several_switches(controller, runs[0])))
        is_on_grid = isinstance(controller, GridSwitching)
        return timeline.plot_time(
            model, run, _indices(model.variables, axes, ax), ax, holds_inputs=is_on_grid
        )
    if len(axes or ()) > 2:
        raise InputError("whole runs are drawn on two axes. Name two variables.")
    view = reduce(or_, (controller.view(leg.mode) for run in runs for leg in run))
    drawn = tuple(_indices(model.variables, axes, None) or (0, 1))
    through = np.where(np.arange(model.dimension) < model.clocks.own, view.centre, 0.0)
    return timeline.plot_runs(model, runs, Section(drawn, through, view, tuple(model.periods)), ax)


def _panels(sections: Sequence[Section], ax: Any) -> list[Any]:
    """Return a panel for each section: the user's own if `ax` is given, and otherwise those of a new figure."""
    count = len(sections)
    axis_count = len(sections[0].axes)
    if ax is None:
        figure, rows, columns = canvas(count, axis_count == 1, max(own.aspect for own in sections))
        projection = "3d" if axis_count == 3 else None
        return [figure.add_subplot(rows, columns, i + 1, projection=projection) for i in range(count)]
    given = list(np.ravel(ax))
    if len(given) != count:
        raise InputError(
            f"ax: {count} modes need as many axes, not {len(given)}. Give more, or choose with modes=[...]."
        )
    if any((own.name == "3d") != (axis_count == 3) for own in given):
        raise InputError("ax: three variables need axes with projection='3d', and fewer need plain ones.")
    return given


def plot_modes(
    controller: Controller, sections: Mapping[str, Section], trails: Trails, ax: Any = None
) -> Figure:
    handles = []
    for panel, (mode, section) in zip(_panels(list(sections.values()), ax), sections.items()):
        draw = (panels.draw_line, panels.draw_plane, panels.draw_space)[len(section.axes) - 1]
        handles += draw(panel, controller, mode, section, trails.get(mode, ()))
        caption = section.caption(controller.model.variables)
        title = f"{literal(mode)}  ({caption})" if caption else literal(mode)
        panel.set_title(title, fontsize=10 if caption else 12, y=1.0)
    add_legend(panel, handles, ax is None)
    return panel.get_figure()  # type: ignore[no-any-return]


def _plot_region(region: Region, section: Section, ax: Any) -> Figure:
    if len(section.axes) > 2:
        raise InputError("a single region is drawn on one or two axes.")
    (panel,) = _panels([section], ax)
    panel.set_title(section.caption(region.variables))
    if len(section.axes) == 1:
        xs = section.ticks(section.axes[0], 4001)
        panel.fill_between(xs, 0, 1, where=region.contains(section.embed(xs)), color=REGION)
        panel.set(xlim=xs[[0, -1]], yticks=[], xlabel=section.labels(region.variables)[0])
    else:
        fill(panel, region.contains, section, facecolor=REGION)
        dots = panels.surface_dots(region._safe, section)
        panel.plot(*dots[region.contains(dots)][:, section.axes].T, ".", color=REGION, markersize=3)
        frame_plane(panel, section, region.variables)
    return panel.get_figure()  # type: ignore[no-any-return]
