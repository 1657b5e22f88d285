"""The figures of a report. What each shows is chosen here, and a second process may draw them."""

import pickle
from collections.abc import Callable
from concurrent.futures import BrokenExecutor, Executor, Future
from contextlib import suppress
from functools import cached_property, partial

from resetsynth.controller.base import Controller
from resetsynth.controller.reset.tubes import TubeController
from resetsynth.files import file_stem
from resetsynth.model.automaton import Automaton
from resetsynth.model.sets.formula import FALSE
from resetsynth.report.sections import (
    HybridRun,
    Section,
    Trails,
    best_runs,
    runs_from,
    sections_of,
    trails_of,
)
from resetsynth.report.selection import Selection, omissions, select
from resetsynth.synthesis.result import Outcome

REPORTED_LEGS = 6
"""How many stays in a mode each run of the report's figures may have."""
Pictures = dict[str, bytes]
"""PNG images, by the names of their files."""


def mode_picture(model: Automaton, mode: str) -> str:
    return f"mode-{list(model.modes).index(mode) + 1}-{file_stem(mode)}.png"


def _draw_modes(controller: Controller, sections: dict[str, Section], trails: Trails) -> Pictures:
    from resetsynth.report.canvas import image
    from resetsynth.report.plots import plot_modes

    figures = ((mode, plot_modes(controller, {mode: own}, trails)) for mode, own in sections.items())
    return {mode_picture(controller.model, mode): image(figure, "png") for mode, figure in figures}


def _simulate_and_draw_modes(controller: Controller, modes: list[str]) -> Pictures:
    if isinstance(controller, TubeController):
        from resetsynth.report.canvas import image
        from resetsynth.report.tubes import plot_tubes

        return {
            mode_picture(controller.model, mode): image(plot_tubes(controller, [mode]), "png")
            for mode in modes
        }
    sections = sections_of(controller, modes)
    return _draw_modes(controller, sections, trails_of(runs_from(controller, sections), sections))


def _draw_runs(controller: Controller, runs: list[HybridRun]) -> Pictures:
    from resetsynth.report.canvas import image
    from resetsynth.report.plots import plot_whole

    pictures = {}
    if controller.model.clocks.own > 1 and len(runs[0]) > 1:
        pictures["whole-runs.png"] = image(plot_whole(controller, runs, "runs"), "png")
    return pictures | {"time.png": image(plot_whole(controller, runs, "time"), "png")}


def _draw_one_run(model: Automaton, run: HybridRun, name: str, loses: bool) -> Pictures:
    from resetsynth.report.canvas import image
    from resetsynth.report.timeline import UNPROVED, plot_time

    return {name: image(plot_time(model, run, loses=loses, title=UNPROVED), "png")}


def _draw_pickled(job: bytes) -> Pictures:
    return dict(pickle.loads(job)())


def _starting_mode(model: Automaton, modes: list[str]) -> str:
    """Guess the mode in which the longest runs start: one with initial states, and with edges out but none in."""
    return min(
        modes, key=lambda m: (model.modes[m].init == FALSE, not model.leaving(m), bool(model.entering(m)))
    )


class Gallery:
    """The pictures of one outcome. If there is a `painter` process, it draws them while this process goes on."""

    def __init__(self, painter: Executor | None = None) -> None:
        self._painter = painter
        self._jobs: list[tuple[Callable[[], Pictures], Future[Pictures] | None]] = []
        self._selection: Selection | None = None

    def _selected(self, outcome: Outcome, controller: Controller) -> Selection:
        """The figures are chosen once, since some may be ordered before the outcome is final."""
        self._selection = self._selection or select(outcome, controller)
        return self._selection

    @property
    def omissions(self) -> list[str]:
        """Sentences on the figures that were left out."""
        return omissions(self._selection) if self._selection else []

    def _submit(self, draw: Callable[..., Pictures], *arguments: object) -> None:
        job = partial(draw, *arguments)
        future = None
        if self._painter:
            # The job is pickled at once, since this process goes on filling the controller's caches.
            with suppress(BrokenExecutor):
                future = self._painter.submit(_draw_pickled, pickle.dumps(job))
        self._jobs.append((job, future))

    def order_modes(self, outcome: Outcome) -> None:
        """Start on the modes of a controller with barriers or tubes. This may be called before its exact check."""
        if (controller := outcome.controller) and not self._jobs:
            self._submit(_simulate_and_draw_modes, controller, self._selected(outcome, controller).modes)

    def order(self, outcome: Outcome) -> None:
        """Start on all the pictures that are not yet under way."""
        model = outcome.model
        controller = outcome.controller
        if outcome.loss and not controller:
            self._submit(_draw_one_run, model, outcome.loss.legs, "counterexample.png", True)
        elif (typical := outcome.typical_run) and not controller:
            self._submit(_draw_one_run, model, typical.legs, "typical-run.png", typical.loses)
        if controller is None:
            self._selection = None
            return
        selection = self._selected(outcome, controller)
        if not (modes := selection.modes):
            return
        if controller.proof.has_barriers or isinstance(controller, TubeController):
            self.order_modes(outcome)
            sections = sections_of(controller, [_starting_mode(model, modes)])
            runs = runs_from(controller, sections, REPORTED_LEGS)
        else:  # simulated in this process, since the text needs the strategy too, and it is costly to work out
            sections = sections_of(controller, modes)
            runs = runs_from(controller, sections, REPORTED_LEGS) if selection.has_runs else []
            self._submit(_draw_modes, controller, sections, trails_of(runs, sections))
        if runs:
            self._submit(_draw_runs, controller, best_runs(controller, runs))

    @cached_property
    def pictures(self) -> Pictures:
        """The pictures that were ordered. This waits for the painter, and draws here any that it did not deliver."""
        parts = (
            future.result() if future and not future.exception() else job() for job, future in self._jobs
        )
        return {name: data for part in parts for name, data in part.items()}
