"""One closed-loop run from the user's own state: the entry point, and the result that prints and plots."""

from __future__ import annotations

import csv
import io
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from math import isfinite
from numbers import Real
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike, NDArray

from resetsynth.controller.base import Controller
from resetsynth.controller.region import as_points
from resetsynth.controller.steps import is_discrete
from resetsynth.errors import InputError, excerpt, listed, suggest
from resetsynth.files import StrPath, write_atomically
from resetsynth.formats.subjects import Subject, as_controller
from resetsynth.model.automaton import Automaton
from resetsynth.model.reading.parser import normalise
from resetsynth.report.one_run_text import column_name, run_text
from resetsynth.simulation.one_run.environment import Disturbance, Disturbances
from resetsynth.simulation.one_run.player import Player
from resetsynth.simulation.one_run.record import ZENO, Jump
from sos.polynomial import Array

if TYPE_CHECKING:
    from matplotlib.figure import Figure

AGAINST_THE_PROOF = (
    "The proof says that this run wins. The likely cause of the loss is numerical error, if the run passes very close "
    "to a boundary. `resetsynth check` checks the proof again."
)


@dataclass(frozen=True, eq=False, repr=False)
class Run:
    """One closed-loop run. `print(run)` says what happened.

    Attributes
    ----------
    t, x, u, mode : ndarray
        The time, the state, the inputs and the mode's name, with a row for each instant. A jump has a row before it
        and one after. A held input applies from its row until the next.
    jumps : list of Jump
    outcome : str
        ``target``, ``time``, ``left``, ``unsafe`` or ``blocked``. A Zeno run is ``blocked``.
    reason : str
        A sentence on how the run ended.
    lost : bool
        Whether the run became unsafe, was blocked, or had not reached the target by the horizon. A Zeno run is lost
        only if the model has a target.
    zeno : bool
        Whether the run was stopped because it would jump infinitely often in finite time.
    proved : bool
        Whether the controller's proof covers the run: it starts in the winning region, and its disturbances are
        within their bounds.
    notes : list of str
        Why the proof does not cover the run, and what was chosen for the environment.
    variables : tuple of str
        The names of the columns of `x`.
    """

    t: Array
    x: Array
    u: Array
    mode: NDArray[np.str_]
    jumps: list[Jump]
    outcome: str
    reason: str
    lost: bool
    zeno: bool
    proved: bool
    notes: list[str]
    variables: tuple[str, ...]
    model: Automaton
    _landings: list[int] = field(default_factory=list)
    _holds_inputs: bool = False

    def __str__(self) -> str:
        return run_text(self)

    def __repr__(self) -> str:
        covered = "" if self.proved else ", not covered by the proof"
        return f"<Run: {self.outcome} at t = {self.t[-1]:.6g}, {len(self.jumps)} jumps{covered}>"

    def to_csv(self, path: StrPath) -> Path:
        """Write the rows, with columns for the time, the mode, each variable and each input."""
        names = [column_name(self.model, name) for name in (*self.variables, *self.model.inputs)]
        own = ["t", "mode"]
        for index in range(len(own)):
            while own[index] in names:
                own[index] += "_"
        text = io.StringIO()
        writer = csv.writer(text, lineterminator="\n")
        writer.writerow([*own, *names])
        for time, mode, values in zip(self.t.tolist(), self.mode, np.hstack([self.x, self.u]).tolist()):
            writer.writerow([time, mode, *values])
        return write_atomically(path, text.getvalue())

    def plot(self, path: StrPath | None = None, *, axes: Sequence[str] | None = None) -> Figure:
        """Draw the run against time, and write it to a .png, .svg or .pdf file if one is named.

        `axes` names the variables and inputs to draw. By default they are the first six variables and three inputs.
        """
        from resetsynth.report.one_run_plot import plot_run

        return plot_run(
            self, np.split(np.arange(len(self.t)), self._landings), self._holds_inputs, path, axes
        )


def _in_order(model: Automaton, state: Mapping[str, float]) -> list[float]:
    """The values of a state that is given by name. It has the clocks only if one of them is named."""
    state = {normalise(str(name)).strip(): value for name, value in state.items()}
    for name in state:
        if name not in model.variables:
            raise InputError(
                f"the start: there is no variable '{excerpt(name)}'. {suggest(name, model.variables)}"
            )
    own = model.variables[: model.clocks.own]
    if missing := [name for name in own if name not in state]:
        raise InputError(f"the start has no value for {listed(missing)}. Give one for every variable.")
    return [state.get(name, 0.0) for name in (model.variables if len(state) > len(own) else own)]


def _start(model: Automaton, state: ArrayLike | Mapping[str, float]) -> tuple[Array, int]:
    """The start with all its clocks, and how many variables the user gave."""
    given = _in_order(model, state) if isinstance(state, Mapping) else state
    points, _ = as_points(given, model.variables, len(model.clocks.names))
    if len(points) != 1:
        raise InputError(f"a run has one start. Give one number for each of {listed(model.variables)}.")
    if not np.isfinite(points).all():
        raise InputError(f"the start {points[0].tolist()} is not finite. Give a number for each variable.")
    if (points[0, model.clocks.own :] < 0).any():
        raise InputError(
            f"the start: a clock cannot be negative. Give {listed(model.clocks.names)} as 0 or more."
        )
    return points[0].copy(), int(np.size(given))


def _inputs(player: Player) -> Array:
    """The inputs in each row of a finished run."""
    rows = player.record.rows
    found = np.zeros((len(rows), len(player.model.inputs)))
    pending: dict[str, list[int]] = {}
    for index, row in enumerate(rows):
        if row.inputs is None:
            pending.setdefault(row.mode, []).append(index)
        else:
            found[index] = row.inputs
    for mode, indices in pending.items():
        found[indices] = player.strategy.inputs(mode, np.array([rows[index].state for index in indices]))
    return found


def _gaps_in_proof(controller: Controller, player: Player) -> list[str]:
    """A sentence for each reason why the proof does not cover a finished run."""
    rows = player.record.rows
    gaps = []
    if controller.verdict == "numerical":
        gaps.append("The controller is not proved: its verdict is `numerical`.")
    if not player.starts_in_region:
        gaps.append(
            f"The start is outside the proved region of '{rows[0].mode}', so nothing is promised for this run."
        )
    flowing = [row for row in rows[:-1] if row.mode not in controller.model.steps]
    values = [*player.record.pushes, *(player.disturbances(row.time, row.state) for row in flowing)]
    if values and (beyond := player.disturbances.beyond_bounds(np.array(values))):
        gaps.append(
            f"The disturbance {listed(beyond)} is outside its bounds, so nothing is promised for this run."
        )
    return gaps


def run(
    controller: Subject,
    mode: str,
    state: ArrayLike | Mapping[str, float],
    time: float | None = None,
    disturbance: Disturbance = None,
    *,
    eager: bool = False,
) -> Run:
    """One closed-loop run from a state of your own.

    A start outside the winning region is allowed. The run's `proved` is then false, and its text says so first.

    Parameters
    ----------
    state
        The start, in the order of the variables or as ``{name: value}``. If it leaves out the clocks `time` and
        `timer`, they start at 0, and the run's states leave them out too.
    time
        For how long to follow the run at most. In discrete time it counts steps. By default the run goes on until
        it ends, comes to rest, or has been followed for a good while.
    disturbance
        A value for each disturbance, or a function of ``(t, x)`` that returns them. By default each is in the middle
        of its range.
    eager
        Whether the environment fires an edge as soon as it may. By default it fires one only when it must.
    """
    controller = as_controller(controller)
    model = controller.model
    if not isinstance(mode, str) or mode not in model.own_modes:
        raise InputError(f"there is no mode '{excerpt(mode)}'. {suggest(mode, model.own_modes)}")
    if time is not None and not (isinstance(time, Real) and isfinite(time) and float(time) >= 0):
        raise InputError(f"time: cannot be {excerpt(time)}. Give a finite number, 0 or more.")
    start, width = _start(model, state)
    duration = None if time is None else float(time)
    player = Player(controller, mode, start, duration, Disturbances(model, disturbance, width), eager)
    ending = player.play()
    record = player.record
    if disturbance is None and model.disturbances:
        record.note("Each disturbance was in the middle of its range.")
    if player.passed_over:
        record.note(
            f"The environment could have fired {listed(player.passed_over)}, but did not. "
            "With --eager, or eager=True, it fires each edge as soon as it may."
        )
    gaps = _gaps_in_proof(controller, player)
    end = record.rows[-1].time
    is_zeno = ending.reason == ZENO.reason
    if ending.loses and not gaps and not is_zeno:
        record.notes.insert(0, AGAINST_THE_PROOF)
    when = f"step {end:.0f}" if is_discrete(model) else f"t = {end:.{4 if is_zeno else 6}g}"
    return Run(
        t=np.array([row.time for row in record.rows]),
        x=np.array([row.state[:width] for row in record.rows]),
        u=_inputs(player),
        mode=np.array([row.mode for row in record.rows]),
        jumps=[replace(jump, before=jump.before[:width], after=jump.after[:width]) for jump in record.jumps],
        outcome=ending.outcome,
        reason=ending.reason.replace("{when}", when),
        lost=ending.loses,
        zeno=is_zeno,
        proved=not gaps,
        notes=gaps + record.notes,
        variables=model.variables[:width],
        model=model,
        _landings=record.landings,
        _holds_inputs=bool(model.sample) or controller.engine == "grid",
    )
