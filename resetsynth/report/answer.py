"""The answer in plain words, which opens every report, and the exact promise that follows it."""

from resetsynth.controller.base import Controller
from resetsynth.errors import listed, percent
from resetsynth.model.automaton import Automaton
from resetsynth.model.sets.formula import FALSE
from resetsynth.numerics.evaluate import holds
from resetsynth.report.functions import rounding_text
from resetsynth.report.initial import init_wins, restricts_init
from resetsynth.report.players import asks_for_reachability, has_a_choice, has_an_environment
from resetsynth.report.timing import horizon_text
from resetsynth.synthesis.advice.emptiness import wins_beyond_target
from resetsynth.synthesis.result import Outcome
from resetsynth.synthesis.verification import has_no_initial_state

WITHOUT_CONTROLLER = {
    "refuted": "Not all of `init` wins: there is an initial state from which the goal cannot be met.",
    "undecided": "It is not known whether all of `init` wins: neither a proof nor a losing state was found.",
    "not_found": "No controller was found. That does not show that none exists.",
    "impossible": "No controller exists: the exact engine showed that no initial state wins.",
    "limit_reached": "A limit was reached before a controller was found.",
}
NEXT_TO_NOTHING = 0.02
"""A region holds next to nothing if its coverage, or the share of it that is outside the target, is below this."""
SAMPLES = 200
"""How many states of a region are drawn to estimate the share of it that is outside the target."""


def _may_leave(model: Automaton) -> bool:
    """Say whether runs may end in a set `leave` that the user wrote. The one that a horizon adds does not count."""
    if not (model.clocks.horizon or model.steps):
        return any(mode.leave != FALSE for mode in model.modes.values())
    source = model.to_dict()
    return not model.has_target and any("leave" in table for table in (source, *source["modes"].values()))


def _goal(outcome: Outcome) -> str:
    """Say what every run does, in full."""
    model = outcome.model
    goal = "reaches a target, and is safe until then" if model.has_target else "is safe for ever"
    if model.clocks.horizon:
        when = horizon_text(model)
        goal = f"reaches a target {when}, and is safe until then" if model.has_target else f"is safe {when}"
    if outcome.caveats:
        limit = f"{goal}, or" if model.clocks.horizon and not model.has_target else "is safe"
        return f"{limit} for as long as time passes"
    if model.has_stay:
        return "is safe for ever, and from some time on remains in `stay`"
    if not _may_leave(model):
        return goal
    if asks_for_reachability(model) and not model.clocks.horizon:
        return "is safe for as long as it lasts"
    return f"{goal}, or until it ends in `leave`"


def _claim(outcome: Outcome) -> str:
    model = outcome.model
    if outcome.controller is None:
        if outcome.interrupted and outcome.verdict == "limit_reached":
            return "The search was interrupted before a controller was found."
        return WITHOUT_CONTROLLER.get(outcome.verdict, WITHOUT_CONTROLLER["limit_reached"])
    starts = "`init`" if outcome.covers_init else "a winning region"
    if model.clocks.names and not outcome.covers_init:
        starts += f" at {' = '.join(model.clocks.names)} = 0"
    subject = "With this controller, every" if has_a_choice(model) else "Every"
    environment = ", whatever the environment does" if has_an_environment(model) else ""
    claim = f"{subject} run that starts in {starts} {_goal(outcome)}{environment}."
    if outcome.verdict == "numerical":
        return f"This is not proved, and rests only on the solver's answer and on simulation. {claim}"
    proof = outcome.controller.proof
    arithmetic = "exact" if proof.is_exact or proof.has_barriers else "outward-rounded"
    whole = " No other state wins." if outcome.maximal else ""
    return f"{claim} This was checked in {arithmetic} arithmetic.{whole}"


def promise(outcome: Outcome) -> str:
    """Spell out exactly what the verdict claims."""
    return " ".join([_claim(outcome), *_rounding_lines(outcome)])


def _rounding_lines(outcome: Outcome) -> list[str]:
    claims_something = outcome.controller is not None or outcome.verdict in ("refuted", "impossible")
    rounding = rounding_text(outcome.model) if claims_something else None
    return [rounding] if rounding else []


def _is_nearly_its_target(controller: Controller, mode: str) -> bool:
    """Say whether nearly all sampled states of the winning region lie in the target.

    Samples come only from the plotted box. An exact region may extend beyond that box, so it is not judged.
    """
    target = controller.model.modes[mode].target
    if controller.proof.is_exact or target == FALSE:
        return False
    points = controller.domain(mode).sample(SAMPLES)
    return len(points) == SAMPLES and bool(holds(target, points).mean() > 1 - NEXT_TO_NOTHING)


def _how_little(outcome: Outcome, controller: Controller) -> str | None:
    """Say so if next to nothing is shown to win, in every mode in which a run may start."""
    model = outcome.model
    starts = [mode for mode in model.own_modes if model.modes[mode].init != FALSE]
    known = {mode: share for mode, share in outcome.coverage.items() if mode not in outcome.coverage_range}
    poor = {mode: known[mode] for mode in starts if known.get(mode, 1.0) < NEXT_TO_NOTHING}
    if model.has_target:
        starts = [mode for mode in starts if wins_beyond_target(controller, mode)]
        if not starts:
            return "only runs that start in the target are shown to win"
    if outcome.covers_init or not all(m in poor or _is_nearly_its_target(controller, m) for m in starts):
        return None
    little = f"next to nothing{' beyond the target' * model.has_target} is shown to win"
    if not poor.keys() >= set(starts):
        return little
    best = max(starts, key=poor.__getitem__)
    return (
        f"{little}: the region of '{best}' holds {percent(poor[best])} of the states that win in simulation"
    )


def _reachability(outcome: Outcome) -> str | None:
    """Answer SpaceEx's question, if it is the one that was asked and it is settled."""
    model = outcome.model
    if not asks_for_reachability(model):
        return None
    if outcome.loss:
        simulated = outcome.loss.basis == "simulation"
        return "a simulated run reaches a forbidden state" if simulated else "a forbidden state is reachable"
    if outcome.verdict == "impossible":
        if has_no_initial_state(model):
            return "no run can start, since no state meets both `initially` and the invariants"
        return "a forbidden state is reachable from every initial state"
    if not outcome.covers_init:
        return None
    if any("no state is forbidden" in note for note in model.notes):
        return "the model forbids no state, so there was nothing to prove"
    is_timed = any(note.startswith("time-horizon") and " is applied" in note for note in model.notes)
    return f"no forbidden state is reachable{' within the time horizon' * is_timed}"


def _achievement(outcome: Outcome) -> str:
    """Say in a few words what runs do, and from where."""
    model = outcome.model
    when = f" {horizon_text(model)}" if model.clocks.horizon else ""
    if outcome.caveats:
        controlled = f"keeps runs safe{when} while time passes"
        free = f"stay safe{when} while time passes"
    elif model.has_target:
        controlled = f"brings runs safely to the target{when}"
        free = f"reach the target safely{when}"
    elif model.has_stay:
        controlled = "keeps runs safe and settles them in `stay`"
        free = "stay safe and settle in `stay`"
    else:
        controlled = f"keeps runs safe{when}"
        free = f"stay safe{when}"
    where = {
        "all": "all of `init`",
        "part": "only part of `init`",
        "unknown": "part of `init`" if outcome.loss else "part of `init`, and perhaps from all",
        None: f"the winning region{'s' * (len(model.own_modes) > 1)} below",
    }[init_wins(outcome) if restricts_init(outcome) else None]
    return f"{f'a controller {controlled}' if has_a_choice(model) else f'runs {free}'}, from {where}"


def _exceptions(outcome: Outcome) -> str:
    """Name the modes that the likely causes are to explain."""
    modes = outcome.nearly_empty
    if not modes:
        return ""
    beyond = " beyond the target" * any(outcome.model.modes[mode].target != FALSE for mode in modes)
    return f", but next to nothing{beyond} is shown to win in {listed(modes)}"


def headline(outcome: Outcome) -> str:
    """Give the answer in one sentence, which follows the verdict on the first line."""
    controller = outcome.controller
    answer = _reachability(outcome)
    if controller is None:
        return f"{answer.capitalize()}." if answer else _claim(outcome)
    if outcome.verdict == "numerical":
        return "A controller was found, but it is not proved."
    if answer and outcome.loss:  # the verdict is `proved`, which a hurried reader would take for safe
        answer = f"only part of `init` is safe, since {answer}"
    answer = answer or _how_little(outcome, controller) or _achievement(outcome) + _exceptions(outcome)
    if outcome.verdict == "limit_reached":
        answer = f"the search stopped early. So far, {answer}"
    return f"{answer[0].upper()}{answer[1:]}."


def opening(outcome: Outcome) -> list[str]:
    """Return the headline, and then whatever the promise adds to it."""
    return [headline(outcome), *([promise(outcome)] if outcome.controller else _rounding_lines(outcome))]
