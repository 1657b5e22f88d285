"""From a model and settings to an outcome: search with the chosen engine or a fallback, and check what comes out."""

import logging
from contextlib import suppress
from time import perf_counter

from resetsynth.controller.reset.tubes import TubeController
from resetsynth.engines.run import Run
from resetsynth.errors import InputError
from resetsynth.formats.controller_file import unpinned
from resetsynth.model.automaton import Automaton
from resetsynth.model.initial import gives_init
from resetsynth.proof.arenas import missing_library
from resetsynth.proof.check import caveats, check_proof
from resetsynth.settings import Settings
from resetsynth.synthesis.advice.causes import Cause, note_causes
from resetsynth.synthesis.advice.emptiness import emptiness_notes
from resetsynth.synthesis.engines import GRID, POLYHEDRA, SOS, approximate_engine, choose_engine
from resetsynth.synthesis.initial_set.covering import judge_init
from resetsynth.synthesis.initial_set.refutation import sampled_starts
from resetsynth.synthesis.long_horizons import is_long, safe_for_ever
from resetsynth.synthesis.result import Outcome
from resetsynth.synthesis.tubes import (
    follow_runs,
    is_hard_for_barriers,
    is_worth_a_first_try,
    may_follow_runs,
)

log = logging.getLogger("resetsynth.driver")
POOR_UNTIL_THE_HORIZON = 0.9
"""Below this coverage, a search that ignores the horizon may find more."""
POOR_COVERAGE = {1: 0.82, 2: 0.82, 3: 0.4}
"""By dimension, a coverage of the SOS engine that the grid nearly always beats. A grid in more is too slow to try."""


def _holds_the_starts(outcome: Outcome) -> bool:
    controller = outcome.controller
    starts = sampled_starts(outcome.model, 0)
    return bool(
        controller and all(controller.domain(mode).contains(own).all() for mode, own in starts.items())
    )


def _falls_short(outcome: Outcome, aim_at_init: bool, least_coverage: float) -> bool:
    if outcome.verdict == "numerical":
        return False
    if aim_at_init:
        return not _holds_the_starts(outcome)
    return outcome.controller is None or any(share < least_coverage for share in outcome.coverage.values())


def _grid_may_do_better(outcome: Outcome, aim_at_init: bool) -> bool:
    model = outcome.model
    if model.dimension not in POOR_COVERAGE or GRID.objection(model):
        return False
    return _falls_short(outcome, aim_at_init, POOR_COVERAGE[model.dimension])


def _sos_search(model: Automaton, settings: Settings, run: Run, aim_at_init: bool) -> Outcome:
    """If a search under a horizon falls short, safety for ever is tried. With a long one, `verify` tries that first."""
    if model.clocks.horizon is None:
        return SOS.search(model, settings, run, aim_at_init)
    tries_first = aim_at_init and is_long(model)
    if tries_first and (endless := safe_for_ever(model, settings, run, True)) and _holds_the_starts(endless):
        return endless
    outcome = SOS.search(model, settings, run, aim_at_init)
    if tries_first or not _falls_short(outcome, aim_at_init, POOR_UNTIL_THE_HORIZON):
        return outcome
    if not (endless := safe_for_ever(model, settings, run, aim_at_init)):
        return outcome
    if aim_at_init:
        return endless if _holds_the_starts(endless) else outcome
    endless.notes.append(
        "These regions are safe for ever, since a search that used the horizon proved less. "
        "More states may be safe until the horizon."
    )
    return max(outcome, endless, key=_proved_share)


def _proved_share(outcome: Outcome) -> float:
    controller = outcome.controller
    return sum(controller.domain(mode).safe_share or 0 for mode in outcome.model.modes) if controller else -1


def _search(model: Automaton, settings: Settings, run: Run, aim_at_init: bool) -> Outcome:
    """Search with the chosen engine. If the choice was automatic, another engine may stand in or have a second try."""
    engine = choose_engine(model, settings)
    is_automatic = settings.engine != engine.name
    if is_automatic and engine is POLYHEDRA and (missing := missing_library()):
        engine = approximate_engine(model, settings)
        note = f"The {engine.name} engine was used instead of the exact engine, which {missing}"
        run.notes.append(note)
        try:
            return engine.search(model, settings, run, aim_at_init)
        except InputError as error:
            raise InputError(f"{error} {note}") from None
    outcome = (_sos_search if engine is SOS else engine.search)(model, settings, run, aim_at_init)
    never_settled = outcome.verdict == "limit_reached" and not (outcome.controller or outcome.outer_bound)
    if (
        is_automatic
        and engine is POLYHEDRA
        and never_settled
        and model.control == "reset"
        and not run.expired()
    ):
        with suppress(InputError):
            if (second := SOS.search(model, settings, run, aim_at_init)).controller:
                second.notes.append(
                    "The exact engine did not converge, so this is the sos engine's controller."
                )
                return second
    if is_automatic and engine is SOS and not run.expired() and _grid_may_do_better(outcome, aim_at_init):
        with suppress(InputError):
            second = GRID.search(model.unpinned or model, settings, run, aim_at_init)
            if _proved_share(second) > _proved_share(outcome):
                second.notes.append(
                    "The grid engine proved more than the sos engine, so its controller is given. "
                    "To get the other one, use --engine sos."
                )
                return second
    return outcome


def _judged(outcome: Outcome, settings: Settings, run: Run, aim_at_init: bool) -> Outcome:
    if (aim_at_init and not outcome.loss) or (outcome.controller and gives_init(outcome.model)):
        judge_init(outcome, settings, run)
    return outcome


def _search_or_follow_runs(model: Automaton, settings: Settings, run: Run, aim_at_init: bool) -> Outcome:
    """The flowpipe engine has a turn where the SOS engine refuses or finds nothing. `verify` may try it first too."""
    users = model.unpinned or model
    if not (may_follow_runs(users, settings) and choose_engine(users, settings) is SOS):
        return _judged(_search(model, settings, run, aim_at_init), settings, run, aim_at_init)
    tubes = None
    may_do_more = True
    if aim_at_init and is_worth_a_first_try(pinned := SOS.prepared(model)):
        is_trial = not is_hard_for_barriers(pinned)
        tubes = follow_runs(users, settings, run, aim_at_init, is_trial)
        if tubes.controller or run.expired():
            return _judged(tubes, settings, run, aim_at_init)
        may_do_more = is_trial and tubes.verdict == "limit_reached"
    try:
        outcome = _judged(_search(model, settings, run, aim_at_init), settings, run, aim_at_init)
    except InputError as refusal:
        tubes = tubes if tubes and not may_do_more else follow_runs(users, settings, run, aim_at_init)
        has_tried = tubes.counts["steps"] or tubes.verdict == "limit_reached"
        if not (tubes.controller or run.interrupted or (aim_at_init and has_tried)):
            raise
        tubes.notes.append(
            f"The sos engine refused the model: {str(refusal).removeprefix(f'{model.origin}: ')}"
        )
        return _judged(tubes, settings, run, aim_at_init)
    is_settled = (outcome.covers_init or outcome.loss) if aim_at_init else outcome.controller
    if is_settled or run.expired() or not may_do_more:
        return outcome
    tubes = follow_runs(users, settings, run, aim_at_init)
    if tubes.controller:
        return _judged(tubes, settings, run, aim_at_init)
    if run.expired():
        outcome.notes.append(run.why_stopped())
        if outcome.verdict == "not_found":
            outcome.verdict = "limit_reached"
    return outcome


def _all_notes(outcome: Outcome, causes: list[Cause], run: Run, aim_at_init: bool) -> list[str]:
    controller = outcome.controller
    emptiness = []
    # Tubes hold only the states that runs reach, and so may the regions of an exact verification.
    is_verified_exactly = aim_at_init and outcome.covers_init and controller and controller.proof.is_exact
    if controller and not (is_verified_exactly or isinstance(controller, TubeController)):
        emptiness = emptiness_notes(controller, causes)
    on_the_search = run.notes
    if any(cause.kind == "escape" for cause in causes):  # no solver can prove runs that leave every box
        on_the_search = [note.partition(" Try --solver")[0] for note in run.notes]
    return [
        *outcome.causes,
        *outcome.model.notes,
        *outcome.caveats,
        *emptiness,
        *outcome.notes,
        *on_the_search,
    ]


def solve(model: Automaton, settings: Settings, run: Run, aim_at_init: bool = False) -> Outcome:
    """Find and check a controller. With `aim_at_init`, stop once it is settled whether all of `init` wins."""
    began = perf_counter()
    outcome = _search_or_follow_runs(model, settings, run, aim_at_init)
    outcome.seconds["search"] = perf_counter() - began
    model = outcome.model = outcome.model.unpinned or outcome.model
    if outcome.controller:
        controller = outcome.controller = unpinned(outcome.controller)
        has_tubes = isinstance(controller, TubeController)
        if has_tubes or (controller.proof.has_barriers and outcome.verdict != "numerical"):
            if run.before_check and not run.interrupted and (outcome.covers_init or not aim_at_init):
                run.before_check(outcome)
            log.debug(
                "Checking every tube." if has_tubes else "Checking every certificate in exact arithmetic."
            )
            task = "checking the tubes" if has_tubes else "exact check"
            run.progress(task, 0.5)
            if faults := check_proof(*controller.claim).faults:
                raise RuntimeError(f"the controller failed its own check, so it is withheld: {faults[0]}")
            run.progress(task, 1.0)
            outcome.seconds["check"] = perf_counter() - began - outcome.seconds["search"]
        outcome.caveats = list(caveats(*controller.claim))
    causes = []
    if not (run.expired() or isinstance(outcome.controller, TubeController)):
        with run.abortable():
            causes = note_causes(outcome, settings.seed, aim_at_init)
    outcome.notes = _all_notes(outcome, causes, run, aim_at_init)
    outcome.solvers = dict(run.solves)
    outcome.interrupted = run.interrupted
    return outcome
