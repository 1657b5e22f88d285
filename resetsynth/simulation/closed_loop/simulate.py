"""The entry points that test a controller by simulating its closed loop, and the report that they return."""

from collections import Counter
from dataclasses import dataclass, field, replace
from math import sqrt

import numpy as np

from resetsynth.controller.base import Controller
from resetsynth.controller.reset.controller import ResetController
from resetsynth.controller.reset.tubes import TubeController
from resetsynth.controller.switching.grid import GridSwitching
from resetsynth.controller.switching.polyhedra import PolyhedraSwitching
from resetsynth.errors import InputError
from resetsynth.formats.subjects import Subject, as_controller
from resetsynth.simulation.closed_loop.grid_runs import GridRuns
from resetsynth.simulation.closed_loop.polyhedra_runs import PolyhedraRuns
from resetsynth.simulation.closed_loop.reset_runs import ResetRuns
from resetsynth.simulation.log import Leg, Log, Violation
from resetsynth.simulation.winning.coverage import Coverage
from resetsynth.simulation.winning.survey import PERSISTENT
from sos.polynomial import Array

GRID_STEPS = 1000
SKETCHED_GRID_STEPS = 150
"""For how many steps a run of a grid controller is followed, when it is tested and when it is only drawn."""


@dataclass(frozen=True)
class ModeReport:
    runs: int
    violations: int
    unfinished: int
    """Runs that were still safe, but short of a target, when the simulation stopped."""
    coverage: float | None = None
    """Of the sampled states that win the whole problem and do not start in the goal, the share in the region."""
    interval: tuple[float, float] | None = None
    """The 95% Wilson interval of the coverage. It is wider if some runs were too slow to be followed to their end."""


@dataclass(frozen=True)
class Simulation:
    modes: dict[str, ModeReport]
    violations: list[Violation]
    jumps: int
    trails: dict[str, list[Array]] = field(repr=False)
    steps: int = 0
    """How many steps of discrete time the runs took."""

    def __str__(self) -> str:
        lines = []
        for name, mode in self.modes.items():
            line = f"{name}: {mode.runs} runs, {mode.violations} violations"
            line += f", {mode.unfinished} unfinished" if mode.unfinished else ""
            if mode.interval:
                low, high = mode.interval
                line += f"; coverage {mode.coverage:.1%} (95% interval {low:.1%} to {high:.1%})"
            lines.append(line)
        for found in self.violations[:5]:
            lines.append(
                f"From {list(found.start)} in {found.start_mode}: "
                f"{found.reason} at {list(found.state)} in {found.mode}."
            )
        total = sum(mode.runs for mode in self.modes.values())
        moves = [f"{self.steps:,} steps"] if self.steps else []
        moves += [f"{self.jumps:,} jumps"] if self.jumps or not moves else []
        lines.append(
            f"{len(self.violations) or 'No'} violations in {total:,} runs with {' and '.join(moves)}."
        )
        return "\n".join(lines)


def _wilson(share: float, count: int) -> tuple[float, float]:
    z = 1.96
    centre = (share + z * z / (2 * count)) / (1 + z * z / count)
    radius = z * sqrt(share * (1 - share) / count + (z / (2 * count)) ** 2) / (1 + z * z / count)
    return max(0.0, centre - radius), min(1.0, centre + radius)


def _starts(controller: Controller, mode: str, count: int, seed: int) -> Array:
    """Uniform states of the region, half of which are moved near to its boundary by bisection.

    Every second state has its clocks set to 0, if it is then still in the region.
    """
    region = controller.domain(mode)
    points = region.sample(count, seed)
    own = controller.model.clocks.own
    fresh = points[::2]
    fresh[region.contains(fresh[:, :own]), own:] = 0
    near = points[len(points) // 2 + 1 :]
    far = controller.view(mode).sample(np.random.default_rng(seed), len(near))
    far[:, own:] = near[:, own:]
    for _ in range(8):
        middle = (near + far) / 2
        inside = region.contains(middle)
        near[inside] = middle[inside]
        far[~inside] = middle[~inside]
    return points


def _play(controller: Controller, log: Log, generator: np.random.Generator, legs: int | None = None) -> None:
    if not log.starts:
        return
    if isinstance(controller, ResetController):
        ResetRuns(controller, log, generator).play(legs)
    elif isinstance(controller, GridSwitching):
        GridRuns(controller, log, generator).play(SKETCHED_GRID_STEPS if legs else GRID_STEPS)
    else:
        assert isinstance(controller, PolyhedraSwitching)
        PolyhedraRuns(controller, log, generator).play()


def sketch(controller: Controller, starts: list[tuple[str, Array]], legs: int) -> list[list[Leg]]:
    """Rough runs to draw, from these modes and states. Under a reset controller each has at most `legs` legs."""
    log = Log(starts, whole=len(starts))
    _play(controller, log, np.random.default_rng(0), legs)
    return [log.legs[run] for run in sorted(log.legs)]


def hostile_runs(controller: Controller, runs: int, seed: int = 0) -> Log:
    """Play this many runs from the region of each mode, against a hostile environment."""
    modes = controller.model.own_modes
    log = Log([(mode, start) for mode in modes for start in _starts(controller, mode, runs, seed)])
    _play(controller, log, np.random.default_rng([seed, 1]))
    return log


def simulate(controller: Subject, runs: int | None = None, seed: int = 0) -> Simulation:
    """Closed-loop runs from the winning regions, against an environment that tries to hurt.

    Parameters
    ----------
    runs
        How many runs start in each mode: by default 1000, or 100 for the slower runs in rational arithmetic.
        Coverage is measured on four times as many fresh states.
    """
    controller = as_controller(controller)
    steers_exactly = controller.proof.is_exact and any(
        step.acting for step in controller.model.steps.values()
    )
    runs = (
        (100 if steers_exactly or isinstance(controller, PolyhedraSwitching) else 1000)
        if runs is None
        else runs
    )
    if runs < 1 or seed < 0:
        raise InputError("give at least 1 run, and a seed of 0 or more.")
    log = hostile_runs(controller, runs, seed)
    modes = controller.model.own_modes
    started = Counter(mode for mode, _ in log.starts)
    failed = Counter(violation.start_mode for violation in log.violations)
    reports = {mode: ModeReport(started[mode], failed[mode], log.unfinished[mode]) for mode in modes}
    if isinstance(controller, ResetController) and not isinstance(controller, TubeController):
        coverage = Coverage(controller, seed, replace(PERSISTENT, most_steps=8000))
        for mode in modes:
            if (found := coverage.of(mode, 4 * runs)) and found.winners:
                interval = _wilson(found.low, found.winners)[0], _wilson(found.high, found.winners)[1]
                reports[mode] = replace(reports[mode], coverage=found.low, interval=interval)
    return Simulation(reports, log.violations, log.jumps, dict(log.trails), log.steps)
