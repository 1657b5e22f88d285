"""`verify`, which decides whether all of `init` wins. Cheap refutations come first, and then a search for a proof."""

from contextlib import suppress
from time import perf_counter

from resetsynth.engines.run import Run
from resetsynth.errors import InputError
from resetsynth.model.automaton import Automaton
from resetsynth.model.sets.formula import FALSE
from resetsynth.model.sets.pieces import TooManyPiecesError
from resetsynth.proof.check_cover import lies_in_boxes
from resetsynth.settings import Settings
from resetsynth.synthesis.driver import solve
from resetsynth.synthesis.engines import ENGINES, choose_engine
from resetsynth.synthesis.initial_set.refutation import (
    loss_at_once,
    loss_by_runs,
    plainly_win,
    sampled_starts,
)
from resetsynth.synthesis.initial_set.window import with_window
from resetsynth.synthesis.result import Outcome


def has_no_initial_state(model: Automaton) -> bool:
    with suppress(TooManyPiecesError):
        inits = (mode.init for mode in model.modes.values() if mode.init != FALSE)
        # Only an empty set lies in no boxes.
        return all(lies_in_boxes(init, model.dimension, []) for init in inits)
    return False


def _require_initial_states(model: Automaton) -> None:
    if has_no_initial_state(model):
        raise InputError(
            f"{model.origin}: `init` is empty in every mode, so there is nothing to verify. "
            "Give the states that runs start from."
        )


def _withdraw_controller(outcome: Outcome, answer: str) -> None:
    """Remove a controller for only a part of `init`. It is no answer to `verify`, yet its file would say `proved`."""
    if answer == "refuted":
        outcome.notes = list(outcome.model.notes)
        outcome.shortfall = None
    elif outcome.verdict == "proved" and not outcome.causes and (advice := ENGINES[outcome.engine].advice):
        outcome.notes.append(advice)
    if answer == "undecided" and outcome.model.window and outcome.engine != "flowpipe":
        searched = "The safe set has no bounds, so only a box around some simulated runs was searched."
        outcome.notes.append(
            searched if outcome.causes else f"{searched} If runs stay in a box, give it as `safe`."
        )
    elif outcome.controller and outcome.verdict != "numerical":
        outcome.notes.append("`resetsynth synth` gives a controller for a part of `init`.")
    outcome.notes = [note for note in outcome.notes if note not in outcome.caveats]
    outcome.controller = None
    outcome.coverage = {}
    outcome.coverage_range = {}
    outcome.caveats = []
    outcome.maximal = False


def decide(model: Automaton, settings: Settings, run: Run) -> Outcome:
    """Return an outcome whose verdict is `proved`, `refuted` or `undecided`. Only the first has a controller."""
    began = perf_counter()
    engine = choose_engine(model, settings)
    _require_initial_states(model)
    loss = loss_at_once(model, settings.seed)
    if not (loss or engine.is_exact):  # the exact engine finds losing states itself, with a proof
        starts = sampled_starts(model, settings.seed)
        loss = None if plainly_win(model, starts) else loss_by_runs(model, starts, settings, run)
    seconds = {"refutation": perf_counter() - began}
    if loss:
        outcome = Outcome(model, "refuted", engine.name, loss=loss)
    else:
        searched = model if engine.is_exact else with_window(engine.prepared(model), settings.seed)
        outcome = solve(searched, settings, run, aim_at_init=True)
    if outcome.controller and outcome.covers_init:
        answer = outcome.controller.verdict = "proved"
    else:
        answer = "refuted" if outcome.loss else "undecided"
        _withdraw_controller(outcome, answer)
    outcome.verdict = outcome.answer = answer
    outcome.seconds = seconds | outcome.seconds
    return outcome
