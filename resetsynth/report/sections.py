"""What a figure shows of a mode: its axes and slice, and the runs that start there. None of it needs matplotlib."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise, zip_longest

import numpy as np

from resetsynth.controller.base import Controller
from resetsynth.controller.region import NO_CLOCKS, ClockAxes, Region
from resetsynth.controller.reset.controller import ResetController
from resetsynth.controller.reset.tubes import StartSets
from resetsynth.controller.switching.grid import GridSwitching
from resetsynth.errors import InputError, excerpt, suggest
from resetsynth.model.dynamics import dynamics
from resetsynth.model.sets.box import Box
from resetsynth.model.sets.formula import FALSE
from resetsynth.numerics.initial import initial_states, nearly_holds
from resetsynth.numerics.surfaces import surface_of
from resetsynth.report.lettering import axis_label, literal
from resetsynth.simulation.closed_loop.grid_runs import GridRuns
from resetsynth.simulation.closed_loop.simulate import sketch
from resetsynth.simulation.counterexamples.typical_runs import can_be_simulated, followed
from resetsynth.simulation.log import TRAILS, Leg, Log
from sos.polynomial import Array

HybridRun = Sequence[Leg]
"""A run across modes. Each of its legs is one stay in a mode."""
Trails = Mapping[str, Sequence[Array]]
"""By mode, the states of some legs, which are drawn over the mode's regions."""
MOST_RUNS = 3
MOST_LEGS = 10
"""A figure of whole runs shows at most so many runs, and so many legs of each, to stay readable."""
SEVERAL_LEGS = 4
LONG_GRID_STEPS = 450
"""A run of a grid controller that has fewer legs is followed for so many steps, to be drawn against time."""


@dataclass(frozen=True)
class Section:
    """A slice of the state space: the variables that are drawn, and a point that fixes the others."""

    axes: tuple[int, ...]
    through: Array
    view: Box
    periodic: Collection[int] = ()
    """The periodic axes. They get no margin, since past a seam lie the states of the other end, and no unsafe ones."""
    clocks: ClockAxes = NO_CLOCKS
    """If the clocks count steps, each whole value is drawn as a band around it."""

    def counts_steps(self, axis: int) -> bool:
        return self.clocks.count_steps and axis >= self.view.dimension - self.clocks.number

    def ticks(self, axis: int, count: int) -> Array:
        reach = (1 - 1e-9 if axis in self.periodic else 1.08) * self.view.half[axis]
        return np.asarray(self.view.centre[axis] + reach * np.linspace(-1, 1, count))

    def mesh(self, count: int) -> Array:
        """Return the states of a regular mesh, with so many points along each drawn axis."""
        return self.embed(*np.meshgrid(*(self.ticks(axis, count) for axis in self.axes)))

    def embed(self, *coordinates: Array) -> Array:
        """Turn values of the drawn variables into whole states."""
        points = np.tile(self.through, (coordinates[0].size, 1))
        points[:, list(self.axes)] = np.stack([c.ravel() for c in coordinates], axis=1)
        return self.clocks.settled(points)

    @property
    def aspect(self) -> float:
        """A panel's height over its width. It gives equal scales if the two ranges are alike, and is otherwise 1."""
        ratio = float(self.view.half[self.axes[-1]] / self.view.half[self.axes[0]])
        return ratio if len(self.axes) == 2 and 0.4 <= ratio <= 2.5 else 1.0

    def holds(self, state: Array) -> bool:
        return bool((np.delete(np.abs(state - self.through) / self.view.half, self.axes) < 1e-9).all())

    def caption(self, names: Sequence[str]) -> str:
        fixed = [axis for axis in range(len(names)) if axis not in self.axes]
        return ", ".join(f"{literal(names[axis])} = {self.through[axis]:.3g}" for axis in fixed)

    def labels(self, names: Sequence[str], labels: Mapping[str, str] | None = None) -> list[str]:
        return [axis_label(names[axis], labels or {}) for axis in self.axes]


def require_variables(given: Sequence[str], names: Sequence[str]) -> None:
    for name in given:
        if name not in names:
            raise InputError(f"there is no variable '{excerpt(name)}'. {suggest(name, names)}")


def section_of(region: Region, axes: Sequence[str] | None, at: Mapping[str, float] | None) -> Section:
    """Choose a slice. The default is through the view's centre or, if that shows little, through the region's.

    Clocks are at 0, unless the region has next to nothing there.
    """
    names = region.variables
    view = region.view
    fixed = dict(at or {})
    require_variables([*(axes or ()), *fixed], names)
    drawn = tuple(map(names.index, axes or [name for name in names if name not in fixed][:2]))
    if not 1 <= len(drawn) <= 3 or len({*drawn, *map(names.index, fixed)}) < len(drawn) + len(fixed):
        raise InputError("give one to three different variables as axes, and fix only the others.")
    if not np.isfinite(list(fixed.values())).all():
        raise InputError("a slice must be at a finite value.")
    candidates = [view.centre]
    if len(drawn) + len(fixed) < len(names) and len(points := region.sample(200)):
        unit = view.to_unit(points)
        candidates.append(points[np.linalg.norm(unit - unit.mean(axis=0), axis=1).argmin()])
    clocks = region._clocks._replace(are_zero=False)
    if clocks.number:
        candidates = [*clocks._replace(are_zero=True).settled(np.array(candidates)), *candidates[1:]]
    periodic = tuple(period.axis for period in region._periods)
    sections = [
        Section(
            drawn, np.array([fixed.get(name, c) for name, c in zip(names, point)]), view, periodic, clocks
        )
        for point in candidates
    ]
    probe = view.sample(np.random.default_rng(0), 1000)[:, drawn].T
    shown = [region.contains(section.embed(*probe)).sum() for section in sections] if candidates[1:] else [0]
    if clocks.number and any(shown[:-1]):
        shown.pop()
    return sections[0] if shown[0] >= shown[-1] / 3 else sections[len(shown) - 1]


def _is_slanted(controller: Controller, mode: str) -> bool:
    """Say whether the safe domain is a surface of which a slice shows only a curve."""
    own = controller.model.modes.get(mode)
    return own is not None and any(len(a.polynomial.used) > 1 for a in surface_of(own.domain & own.safe))


def is_drawn_in_space(controller: Controller, modes: Sequence[str]) -> bool:
    """Say whether these modes get a three-dimensional view by default."""
    model = controller.model
    return (
        model.dimension == 3
        and not model.clocks.names
        and any(_is_slanted(controller, mode) for mode in modes)
    )


def sections_of(
    controller: Controller,
    modes: Sequence[str],
    axes: Sequence[str] | None = None,
    at: Mapping[str, float] | None = None,
) -> dict[str, Section]:
    if not (axes or at) and is_drawn_in_space(controller, modes):
        axes = controller.model.variables
    return {mode: section_of(controller.domain(mode), axes, at) for mode in modes}


def _starts(region: Region, section: Section, count: int, seed: int) -> Array:
    if isinstance(region, StartSets) or (
        len(section.axes) == len(region.variables) and not section.clocks.number
    ):
        return region.sample(count, seed)
    points = np.vstack([region.sample(200, seed), section.view.sample(np.random.default_rng(seed), 1000)])
    if section.clocks.number:  # a clock that is drawn starts at 0 if it can
        points = np.vstack([section.clocks._replace(are_zero=True).settled(points), points])
    points = section.embed(*points[:, section.axes].T)
    return np.asarray(points[region.contains(points)][:count])


def _initial_starts(controller: Controller, mode: str, count: int, seed: int) -> Array:
    """Sample winning initial states, even if `init` has no volume."""
    if len(states := controller.initial(mode).sample(count, seed)):
        return states
    states = initial_states(controller.model, mode, count, np.random.default_rng(seed))
    return np.asarray(states[controller.domain(mode).contains(states)])


def runs_from(controller: Controller, sections: Mapping[str, Section], legs: int = 1) -> list[HybridRun]:
    """Simulate a few runs from each section. If they may have several legs, simulate some from `init` too."""
    model = controller.model
    each = TRAILS if isinstance(controller, ResetController) else 2 if len(sections) <= 4 else 1
    starts = []
    for seed, (mode, own) in enumerate(sections.items(), start=1):
        if legs > 1 and model.modes[mode].init != FALSE and not model.starts_anywhere(mode):
            starts += [(mode, x) for x in _initial_starts(controller, mode, min(each, MOST_RUNS), seed)]
        starts += [(mode, x) for x in _starts(controller.domain(mode), own, each, seed)]
    return list(sketch(controller, starts, legs))


def trails_of(runs: Sequence[HybridRun], sections: Mapping[str, Section]) -> dict[str, list[Array]]:
    """Pick legs that start in the sections. The first legs of the runs are preferred, then the second, and so on."""
    legs = [leg for rank in zip_longest(*runs) for leg in rank if leg and len(leg.states) > 1]
    return {
        mode: [leg.states for leg in legs if leg.mode == mode and own.holds(leg.states[0])][:TRAILS]
        for mode, own in sections.items()
    }


def best_runs(controller: Controller, runs: Sequence[HybridRun]) -> list[HybridRun]:
    """Pick the runs that show the most: those from `init`, with several modes and legs, a visible jump, and long."""

    def is_initial(run: HybridRun) -> bool:
        mode = run[0].mode
        return bool(
            nearly_holds(controller.model.modes[mode].init, run[0].states[:1], controller.view(mode))[0]
        )

    def merit(run: HybridRun) -> tuple[bool, int, int, bool, float]:
        view = controller.view(run[0].mode)
        length = sum(np.linalg.norm(np.diff(leg.states, axis=0) / view.half, axis=1).sum() for leg in run)
        leaps = any(np.abs((b.states[0] - a.states[-1]) / view.half).max() > 0.05 for a, b in pairwise(run))
        lasting = sum(leg.times[-1] > leg.times[0] for leg in run)
        return is_initial(run), min(len({leg.mode for leg in run}), 3), min(lasting, 4), leaps, length

    best = sorted((run[:MOST_LEGS] for run in runs), key=merit, reverse=True)[:MOST_RUNS]
    return [run for run in best if is_initial(run)] or best


def to_the_target(controller: Controller, run: HybridRun) -> HybridRun:
    """Follow the last leg to its end, if nobody has a choice in it. A sketch cuts stiff and slow runs short."""
    model = controller.model
    last = run[-1]
    if not (controller.proof.has_barriers and model.has_target and can_be_simulated(model, last.mode)):
        return run
    if model.leaving(last.mode) or dynamics(model, last.mode, clip=True).disturbed:
        return run
    whole = followed(model, last.mode, last.states[0])
    if not whole.wins:
        return run
    (leg,) = whole.legs
    return [*run[:-1], Leg(leg.mode, last.times[0] + leg.times, leg.states)]


def over_several_switches(controller: Controller, run: HybridRun) -> HybridRun:
    """Follow a run of a grid controller again and for longer, if it shows too few switches and never ends."""
    model = controller.model
    is_short = len(run) < SEVERAL_LEGS and bool(model.leaving(run[-1].mode)) and not model.has_target
    if not (is_short and isinstance(controller, GridSwitching)):
        return run
    log = Log([(run[0].mode, run[0].states[0])] * MOST_RUNS, whole=MOST_RUNS)  # each meets other disturbances
    GridRuns(controller, log, np.random.default_rng(0)).play(LONG_GRID_STEPS)
    return max(run, *log.legs.values(), key=len)[:MOST_LEGS]
