"""What a result says about `init`, in words and as data."""

from dataclasses import asdict
from typing import Any

from resetsynth.controller.steps import is_discrete
from resetsynth.model.automaton import Automaton
from resetsynth.model.initial import modes_without_init
from resetsynth.model.sets.formula import FALSE
from resetsynth.report.players import has_a_choice
from resetsynth.report.regions import state_text
from resetsynth.simulation.counterexamples.loss import Moment
from resetsynth.simulation.counterexamples.typical_runs import TypicalRun
from resetsynth.synthesis.result import Outcome, Shortfall

MAX_MOMENTS = 24
"""How many lines of a losing run are printed. The JSON has them all."""


def _start_text(model: Automaton, start: Moment) -> str:
    """Write an initial state with enough digits to tell it from a boundary next to it."""
    return f"{state_text(model.variables[: model.clocks.own], start.state, 15)} in mode '{start.mode}'"


def _share_text(shortfall: Shortfall) -> str:
    if not shortfall.sampled:
        return "No state could be sampled from `init`."
    if shortfall.sampled == 1:
        return f"The one sampled initial state is {'' if shortfall.proved else 'not '}proved to win."
    percent = 100 * shortfall.proved // shortfall.sampled
    sampled = f"{shortfall.sampled} initial states sampled in the safe set"
    return f"Of {sampled}, {shortfall.proved} ({percent}%) are proved to win."


def _missing_init_text(model: Automaton, mode: str) -> str:
    return (
        f"`init` was not given for mode '{mode}', so every state counts as initial there. Write the states that "
        f'runs start from, as in init = "0 <= {model.variables[0]} <= 1", or init = "false" if none start there.'
    )


def _unsettled_text(model: Automaton, start: Moment) -> str:
    return f"Not proved to win, nor found to lose: {_start_text(model, start)}."


def _typical_text(model: Automaton, run: TypicalRun) -> str:
    held = ", with the disturbances held at one setting" * bool(model.disturbances)
    if run.loses:
        return (
            f"This simulated run is typical of those that fail{held}. It is an example, and proves nothing."
        )
    fate = "The simulated run from there wins" if run.wins else "This is a simulated run from there"
    return f"{_unsettled_text(model, run.moments[0])} {fate}{held}."


def restricts_init(outcome: Outcome) -> bool:
    """Say whether the user asked about particular initial states.

    To write init = "false" for some modes, and nothing for the others, only says in which modes runs start.
    """
    model = outcome.model
    unwritten = modes_without_init(model)
    is_given = any(model.modes[mode].init != FALSE for mode in model.own_modes if mode not in unwritten)
    return is_given or outcome.controller is None or outcome.answer is not None


def init_wins(outcome: Outcome) -> str | None:
    """Say how much of `init` wins: `all`, `part` or `unknown`. None means no controller, or no look at `init`."""
    if outcome.covers_init:
        return "all"
    if not (outcome.controller and outcome.shortfall):
        return None
    return "part" if outcome.loss and outcome.verdict != "numerical" else "unknown"


def init_lines(outcome: Outcome) -> list[str]:
    model = outcome.model
    loss = outcome.loss
    shortfall = outcome.shortfall
    if outcome.covers_init:
        return ["All of `init` wins."]
    opening = {
        "part": "Only part of `init` wins. ",
        "unknown": "Not all of `init` wins. " if loss else "An unknown part of `init` wins. ",
        None: "",
    }[init_wins(outcome)]
    lines = [opening + _share_text(shortfall)] if shortfall else []
    start = loss.run[0] if loss else shortfall and shortfall.unproved
    if start and start.mode in modes_without_init(model):
        lines.append(_missing_init_text(model, start.mode))
    if loss:
        who = "No controller wins" if has_a_choice(model) else "A run loses"
        lines.append(f"{who} from {_start_text(model, loss.run[0])}. {loss.reason}")
    elif outcome.typical_run:
        lines.append(_typical_text(model, outcome.typical_run))
    elif start:
        lines.append(_unsettled_text(model, start))
    elif shortfall and shortfall.sampled:
        lines.append("No proof was found that the rest of `init` wins too.")
    return lines


def run_lines(outcome: Outcome) -> list[str]:
    model = outcome.model
    clock = "step" if is_discrete(model) else "t ="
    names = model.variables[: model.clocks.own]
    typical = outcome.typical_run.moments if outcome.typical_run else ()
    lines = [
        f"  {clock} {at.time:<9.6g} {at.mode}: {state_text(names, at.state, 6)}: {at.event}"
        for at in (outcome.loss.run if outcome.loss else typical)
    ]
    half = MAX_MOMENTS // 2
    return lines if len(lines) <= MAX_MOMENTS else [*lines[:half], "  ...", *lines[-half:]]


def init_data(outcome: Outcome) -> dict[str, Any]:
    data: dict[str, Any] = {"answer": outcome.answer} if outcome.answer else {}
    data["covers_init"] = outcome.covers_init
    if lines := init_lines(outcome):
        data["init"] = {"text": " ".join(lines)}
    if wins := init_wins(outcome):
        data["init"]["wins"] = wins
    if shortfall := outcome.shortfall:
        start = shortfall.unproved
        unproved = start and {"mode": start.mode, "state": start.state}
        data["init"] |= {"sampled": shortfall.sampled, "proved": shortfall.proved, "unproved": unproved}
    if loss := outcome.loss:
        data["loss"] = {
            "mode": loss.mode,
            "state": loss.state,
            "basis": loss.basis,
            "reason": loss.reason,
            "run": list(map(asdict, loss.run)),
        }
    if typical := outcome.typical_run:
        data["typical_run"] = {"loses": typical.loses, "run": list(map(asdict, typical.moments))}
    return data
