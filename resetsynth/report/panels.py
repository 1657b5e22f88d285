"""Drawing one mode on one panel: as bars, as a plane or slice, or in three dimensions.

Each `draw_` function returns the entries that the legend needs for what it drew.
"""

from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction
from functools import partial
from typing import Any

import numpy as np
from matplotlib.colors import to_rgb, to_rgba
from matplotlib.lines import Line2D

from resetsynth.controller.base import Controller
from resetsynth.controller.membership import members
from resetsynth.controller.reset.controller import ResetController
from resetsynth.model.automaton import Automaton
from resetsynth.model.dynamics import dynamics, real_velocity
from resetsynth.model.feedback import acting
from resetsynth.model.sets.box import Box
from resetsynth.model.sets.formula import Formula, all_of, compare, substitute
from resetsynth.model.sets.pieces import TooManyPiecesError
from resetsynth.numerics.sampling import sample, sample_thin
from resetsynth.numerics.surfaces import given, surface_of
from resetsynth.report import layers
from resetsynth.report.layers import Shading, fill, frame_plane, shadings
from resetsynth.report.rates import has_few_vertices, typical_rate
from resetsynth.report.sections import Section
from sos.polynomial import Array, Polynomial

DOTS = 15_000
"""How many dots stand for a surface. Fewer would leave gaps at the usual size of a panel."""
ARROW = "#444444"
TRAIL: dict[str, Any] = {"color": layers.INK, "linewidth": 0.8, "marker": "o", "markersize": 3}
STEPPED: dict[str, Any] = TRAIL | {
    "color": "#22222266",
    "linewidth": 0.6,
    "markersize": 2.6,
    "markerfacecolor": layers.INK,
    "markeredgewidth": 0,
}
"""A run in discrete time has a dot for each step. The faint lines only show their order."""
CLOUD: dict[str, Any] = {"s": 13, "linewidths": 0, "rasterized": True}


def _thin_points(shape: Formula, section: Section) -> Array:
    """Sample a set that the mesh misses because it is a curve or a point."""
    plane = Polynomial.variables(len(section.axes))
    images = [
        plane[section.axes.index(i)] if i in section.axes else plane[0] * 0 + Fraction(repr(float(c)))
        for i, c in enumerate(section.through)
    ]
    box = Box(*(tuple(ends[i] for i in section.axes) for ends in (section.view.low, section.view.high)))
    try:
        return sample_thin(substitute(shape, images), box, np.random.default_rng(0), 1200)
    except TooManyPiecesError:
        return np.zeros((0, len(plane)))


def surface_dots(safe: Formula, section: Section) -> Array:
    """Sample the states of the section that lie on the safe domain's surface, if a mesh would miss that surface."""
    surface = surface_of(safe)
    state = Polynomial.variables(section.view.dimension)
    if not any(axis in atom.polynomial.used for atom in surface for axis in section.axes):
        return np.zeros((0, len(state)))
    fixed = (
        compare(x - Fraction(repr(float(c))), "==")
        for i, (x, c) in enumerate(zip(state, section.through))
        if i not in section.axes
    )
    return sample(all_of([*surface, *fixed]), section.view, np.random.default_rng(0), DOTS)


def _dotted(controller: Controller, mode: str, section: Section) -> tuple[Array, Array]:
    """Return the surface's dots that lie in a shaded set, and for each the colour of the topmost such set."""
    own = controller.model.modes[mode]
    dots = surface_dots(own.domain & own.safe, section)
    surface = surface_of(own.domain & own.safe)
    colours = np.zeros((len(dots), 4))
    for shading in shadings(controller, mode) if len(dots) else ():
        shape = given(surface, shading.shape) if isinstance(shading.shape, Formula) else shading.shape
        colours[members(shape, dots)] = to_rgba(shading.colour)
    shown = colours.any(axis=1)
    return dots[shown][:, section.axes], colours[shown]


def _velocity(controller: Controller, mode: str, points: Array, axes: tuple[int, ...]) -> Array:
    """Return the flow at these states, with the controller's feedback and with each disturbance in mid-range."""
    model = controller.model
    rates = model.modes[mode].rates
    if rates is not None and not has_few_vertices(rates, model.dimension):
        return np.tile(typical_rate(rates, model.dimension, axes), (len(points), 1))
    motion = dynamics(model, mode, clip=True)
    if isinstance(controller, ResetController) and acting(model, mode):
        middle = [float(low + high) / 2 for low, high in model.disturbances.values()]
        columns = [points, np.tile(middle, (len(points), 1)), controller.feedback(mode, points)]
        real = real_velocity(model.modes[mode])(np.hstack(columns))
    elif motion.real:
        middle = [float(low + high) / 2 for low, high in motion.real.bounds]
        real = motion.real.velocity(np.hstack([points, np.tile(middle, (len(points), 1))]))
    else:
        padded = np.pad(points, ((0, 0), (0, motion.width - motion.dimension)))
        real = np.mean([[rate(padded) for rate in field] for field in motion.fields], axis=0).T
    return np.nan_to_num(real, posinf=0, neginf=0)


def _arrows(axes: Any, controller: Controller, mode: str, section: Section) -> None:
    """Draw the direction of the flow on a mesh, with arrows of one length."""
    points = section.embed(*np.meshgrid(*(section.ticks(axis, 17)[1:-1] for axis in section.axes)))
    points = points[members(controller.model.modes[mode].domain, points)]
    if len(points):
        velocity = _velocity(controller, mode, points, section.axes)[:, section.axes].T
        length = np.linalg.norm(velocity / section.view.half[list(section.axes), None], axis=0)
        direction = velocity / np.where(length > 0, length, np.inf) * 0.075
        style = {"angles": "xy", "scale_units": "xy", "scale": 1, "pivot": "mid", "width": 0.003}
        axes.quiver(*points[:, section.axes].T, *direction, color=ARROW, **style)


def broken_at_seams(model: Automaton, trail: Array) -> Array:
    """Insert a row of NaN, which breaks a plotted line, wherever a periodic variable wraps around."""
    leaps = np.zeros(len(trail) - 1, dtype=bool)
    for axis, (low, high) in model.periods.items():
        leaps |= np.abs(np.diff(trail[:, axis])) > float(high - low) / 2
    return np.insert(trail, np.flatnonzero(leaps) + 1, np.nan, axis=0)


def draw_shading(axes: Any, shading: Shading, section: Section) -> list[Any]:
    """Shade a set. If it has no area, draw it as a line of dots, provided that it has a colour for that."""
    if fill(axes, partial(members, shading.shape), section, **shading.style):
        return [shading.handle]
    if not isinstance(shading.shape, Formula) or not shading.line:
        return []
    points = _thin_points(shading.shape, section)
    axes.plot(*points.T, ".", color=shading.line, markersize=3)
    return [Line2D([], [], color=shading.line, linewidth=2.5, label=shading.label)] if len(points) else []


def draw_plane(
    axes: Any, controller: Controller, mode: str, section: Section, trails: Sequence[Array]
) -> list[Any]:
    """Draw two variables: the shaded sets, the flow and the runs."""
    model = controller.model
    domain = model.modes[mode].domain
    sets = shadings(controller, mode)
    handles = [handle for shading in sets for handle in draw_shading(axes, shading, section)]
    if not members(domain, section.mesh(40)).all():
        handles.insert(0, Shading("outside the domain", ~domain, layers.OUTSIDE).handle)
    dots, colours = _dotted(controller, mode, section)
    if len(dots):
        axes.scatter(*dots.T, c=colours, **CLOUD)
        shown = (shading for shading in sets if (colours == to_rgba(shading.colour)).all(axis=1).any())
        handles += [replace(shading, hatch="").handle for shading in shown]
    elif mode not in model.steps:
        _arrows(axes, controller, mode, section)
        handles.append(Line2D([], [], color=ARROW, marker=">", markersize=4, linewidth=0.8, label="flow"))
    for trail in trails:
        path = broken_at_seams(model, trail)[:, section.axes].T
        if mode in model.steps:
            axes.plot(*path, **STEPPED)
            axes.plot(*path[:, 0], **TRAIL | {"markerfacecolor": "white", "markersize": 4.5})
        else:
            axes.plot(*path, markevery=[0], **TRAIL)
    if trails:
        label = "runs" if model.dimension == 2 else "runs (projected)"
        handles.append(Line2D([], [], label=label, **STEPPED if mode in model.steps else TRAIL))
    frame_plane(axes, section, model.variables, model.labels)
    return handles


def draw_line(
    axes: Any, controller: Controller, mode: str, section: Section, trails: Sequence[Array]
) -> list[Any]:
    """Draw one variable: a bar for each set, and the extent of each run."""
    xs = section.ticks(section.axes[0], 4001)
    rows = shadings(controller, mode)
    for row, shading in enumerate(rows):
        mask = members(shading.shape, section.embed(xs))
        axes.fill_between(xs, row - 0.35, row + 0.35, where=mask, color=shading.colour)
        if not mask.any() and isinstance(shading.shape, Formula):
            points = np.unique(_thin_points(shading.shape, section))
            axes.vlines(points, row - 0.35, row + 0.35, color=shading.colour)
    for offset, trail in zip(np.linspace(-0.4, 0.4, len(trails)), trails):
        path = broken_at_seams(controller.model, trail)[:, section.axes[0]]
        style = STEPPED if mode in controller.model.steps else TRAIL | {"markersize": 2.5, "markevery": [0]}
        axes.plot(path, np.full(len(path), len(rows) + offset), **style)
    labels = [shading.label for shading in rows] + (["runs"] if trails else [])
    axes.set_yticks(range(len(labels)), labels)
    (xlabel,) = section.labels(controller.model.variables, controller.model.labels)
    axes.set(xlabel=xlabel, xlim=xs[[0, -1]], ylim=(len(labels) - 0.4, -0.6))
    return []


def draw_space(
    axes: Any, controller: Controller, mode: str, section: Section, trails: Sequence[Array]
) -> list[Any]:
    """Draw three variables: each set's surface as a cloud of dots, lit according to its normal."""
    from scipy import ndimage

    mesh = np.array(np.meshgrid(*(section.ticks(axis, 64) for axis in section.axes), indexing="ij"))
    points = section.embed(*mesh)
    # The states of the domain that no set higher up has claimed yet.
    free = members(controller.model.modes[mode].domain, points).reshape(mesh[0].shape)
    handles: list[Any] = []
    dots = []
    colours = []
    for shading in reversed(shadings(controller, mode)):
        if shading.colour in (layers.UNSAFE, layers.SWITCH):
            continue
        mask = members(shading.shape, points).reshape(free.shape)
        if shading.colour == layers.SAFE:
            sparse = mesh[:, mask & ~ndimage.binary_erosion(mask)][:, ::9]
            axes.scatter(*sparse, s=1.5, color="#888888", alpha=0.4, depthshade=False, linewidths=0)
            handles.insert(0, Line2D([], [], color="#888888", linestyle=":", label="edge of the safe set"))
            continue
        mask = mask & free
        free = free & ~mask
        surface = mask & ~ndimage.binary_erosion(mask)
        normal = -np.array(np.gradient(ndimage.gaussian_filter(mask.astype(float), 1.5)))[:, surface]
        light = np.array([0.3, -0.6, 0.74]) @ normal / (np.linalg.norm(normal, axis=0) + 1e-12)
        dots.append(mesh[:, surface])
        colours.append(np.clip(np.outer(0.8 + 0.3 * light, to_rgb(shading.colour)), 0, 1))
        handles.insert(0, replace(shading, hatch="").handle)
    on_surface, tints = _dotted(controller, mode, section)
    if len(on_surface):
        is_safe = (tints == to_rgba(layers.SAFE)).all(axis=1)
        tints[is_safe] = to_rgba(layers.INK, 0.02)  # nearly transparent, so that the far side shows through
        dots = [on_surface.T]
        colours = [tints]
    axes.scatter(*np.hstack(dots), c=np.vstack(colours), depthshade=False, **CLOUD)
    labels = section.labels(controller.model.variables, controller.model.labels)
    for key, axis, label in zip("xyz", section.axes, labels):
        axes.set(**{f"{key}label": label, f"{key}lim": section.ticks(axis, 2)})
    axes.locator_params(nbins=4)
    axes.set_box_aspect((1, 1, 1), zoom=0.88)
    return handles
