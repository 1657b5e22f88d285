"""The sets that a mode's figure shades, their colours, and their smooth outlines in a plane."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from contourpy import contour_generator
from matplotlib.patches import Patch, PathPatch
from matplotlib.path import Path

from resetsynth.controller.base import Controller
from resetsynth.controller.membership import Shape
from resetsynth.controller.reset.controller import ResetController
from resetsynth.controller.switching.controller import SwitchingController
from resetsynth.model.sets.evaluate import Mask
from resetsynth.model.sets.formula import FALSE, TRUE, any_of, closed
from resetsynth.proof.reach_avoid import outside_urgent_guards
from resetsynth.report.sections import Section
from sos.polynomial import Array

SAFE = "#e4e4e4"
UNSAFE = "#f0a58c"
PARTLY_UNSAFE = "#f8d9ce"
OUTSIDE = "#ffffff"
REGION = "#a9cdea"
LANDING = "#6ea6d8"
GUARD = "#1f7a45"
TARGET = "#f7dc6f"
TARGET_LINE = "#b8960c"
SWITCH = "#9467bd"
INK = "#222222"
COARSE = 80
ZOOM = 3
BISECTIONS = 5
"""An outline is traced on a mesh of `COARSE` points a side, then on one `ZOOM` times as fine, and then bisected."""


@dataclass(frozen=True)
class Shading:
    """A set with its colour. It is drawn opaque or hatched, so that no mixed colour arises that the legend lacks."""

    label: str
    shape: Shape
    colour: str
    hatch: str = ""
    line: str = ""
    """The colour in which the set is drawn if it is only a curve. Without one, such a set is left out."""

    @property
    def style(self) -> dict[str, Any]:
        if self.hatch:
            return {"facecolor": "none", "edgecolor": self.colour, "hatch": self.hatch, "linewidth": 0.9}
        return {"facecolor": self.colour, "linewidth": 0}

    @property
    def handle(self) -> Patch:
        border: Any = {"edgecolor": "#999999", "linewidth": 0.6} if self.colour == OUTSIDE else {}
        return Patch(label=self.label, **self.style | border)


def shadings(controller: Controller, mode: str) -> list[Shading]:
    """List the sets of a mode in the order in which they are drawn, each over those before."""
    model = controller.model
    own = model.modes[mode]
    region = "unproved region" if controller.verdict == "numerical" else "winning region"
    found = [
        Shading("unsafe", own.domain & ~own.safe, UNSAFE),
        Shading("safe set", own.domain & own.safe, SAFE),
        Shading(region, controller.domain_shape(mode), REGION),
    ]
    if model.dwell:
        found.append(Shading("entry set", controller.entry_shape(mode), LANDING))
    elif (
        isinstance(controller, ResetController)
        and len(stages := controller.stages_of(mode)) > 1
        and mode not in model.steps
    ):
        found.append(
            Shading(
                "first landing set", stages[0].region(model) & outside_urgent_guards(model, mode), LANDING
            )
        )
    guards = any_of(
        closed(edge.guard) for edge in model.leaving(mode) if edge.guard != TRUE and not edge.step
    )
    found += [
        Shading("target", closed(own.target), TARGET, line=TARGET_LINE),
        Shading("stay", own.stay, "#8a6d00", "\\\\"),
        Shading("guard", guards, GUARD, "//", line=GUARD),
    ]
    if isinstance(controller, SwitchingController) and controller.own_edges(mode):
        found.append(Shading("switch here", controller.due_shape(mode), SWITCH, "xx", line=SWITCH))
    return [shading for shading in found if shading.shape != FALSE]


def _raster(inside: Callable[[Array], Mask], section: Section, xs: Array, ys: Array) -> Mask:
    """Return membership on the fine mesh, which is evaluated only near the boundary that the coarse mesh shows."""
    points = section.embed(*np.meshgrid(xs[ZOOM // 2 :: ZOOM], ys[ZOOM // 2 :: ZOOM]))
    coarse = inside(points).reshape(COARSE, COARSE)
    around = np.lib.stride_tricks.sliding_window_view(np.pad(coarse, 1, mode="edge"), (3, 3))
    unsure = (around.any(axis=(2, 3)) != around.all(axis=(2, 3))).repeat(ZOOM, 0).repeat(ZOOM, 1)
    fine = coarse.repeat(ZOOM, 0).repeat(ZOOM, 1)
    rows, columns = np.nonzero(unsure)
    fine[rows, columns] = inside(section.embed(xs[columns], ys[rows]))
    return fine


def boundary(inside: Callable[[Array], Mask], section: Section) -> Path | None:
    """Trace the set as polygons. Each corner is found between two mesh points, and bisected onto the set's edge."""
    xs, ys = (section.ticks(axis, COARSE * ZOOM) for axis in section.axes)
    mask = _raster(inside, section, xs, ys)
    traced: Any = contour_generator(z=mask, fill_type="ChunkCombinedCode").filled(0.5, 1.5)
    (corners,), (codes,) = traced
    if corners is None:
        return None
    origin = np.array([xs[0], ys[0]])
    step = np.array([xs[1], ys[1]]) - origin
    first = np.floor(corners + 1e-6)
    second = np.ceil(corners - 1e-6)
    holds = mask[tuple(first.astype(int).T[::-1])][:, None]
    near = np.where(holds, first, second)  # in the set
    far = np.where(holds, second, first)
    for _ in range(BISECTIONS):
        middle = (near + far) / 2
        holds = inside(section.embed(*(origin + middle * step).T))[:, None]
        near = np.where(holds, middle, near)
        far = np.where(holds, far, middle)
    return Path(origin + (near + far) / 2 * step, codes)


def fill(axes: Any, inside: Callable[[Array], Mask], section: Section, **style: Any) -> bool:
    """Shade a set, and say whether any of it shows."""
    if (path := boundary(inside, section)) is not None:
        axes.add_artist(PathPatch(path, **{"linewidth": 0} | style))
    return path is not None


def frame_plane(
    axes: Any, section: Section, variables: Sequence[str], labels: Mapping[str, str] | None = None
) -> None:
    xs, ys = (section.ticks(axis, 2) for axis in section.axes)
    xlabel, ylabel = section.labels(variables, labels)
    axes.set(xlabel=xlabel, ylabel=ylabel, xlim=xs, ylim=ys)
    axes.set_box_aspect(section.aspect)
    axes.locator_params(nbins=5)
    for key, axis in zip("xy", section.axes):
        if section.counts_steps(axis):
            axes.locator_params(key, integer=True)
