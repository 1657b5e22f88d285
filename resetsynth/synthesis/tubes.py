"""Runs the flowpipe engine, and decides when it is worth trying beside the SOS engine."""

from resetsynth.engines.run import Run
from resetsynth.formats.controller_file import controller_of
from resetsynth.model.automaton import Automaton
from resetsynth.numerics.views import freedom
from resetsynth.numerics.witnesses import with_start
from resetsynth.proof.suitability import objection
from resetsynth.settings import Settings
from resetsynth.synthesis.result import Outcome

MANY_VARIABLES = 3
"""From so many variables on, following the runs is usually quicker than fitting a barrier to a whole box."""
HIGH_DEGREE = 3
"""From this degree of a flow on, the SDPs in 4 or more variables take minutes, or do not fit in memory."""
MOST_SCOUTED = 8
"""In more variables, random runs are unlikely to find a periodic orbit that barriers have missed."""


def may_follow_runs(model: Automaton, settings: Settings) -> bool:
    """Whether the flowpipe engine may stand in for the SOS engine. It does not if the user set how that one works."""
    is_plain = settings.engine == "auto" and settings.conditions != "paper" and settings.solver == "native"
    return is_plain and not settings.degree and not objection(model, "flowpipe")


def is_worth_a_first_try(model: Automaton) -> bool:
    """Whether `verify` tries the flowpipe engine before the SOS engine.

    A model with no target, horizon or edges only needs an invariant set. Barrier certificates are good at that, so they
    come first there, unless the model `is_hard_for_barriers`.
    """
    runs_end_or_jump = bool(model.has_target or model.clocks.horizon or model.edges)
    has_many_variables = any(freedom(model, mode) >= MANY_VARIABLES for mode in model.modes)
    return has_many_variables and (runs_end_or_jump or is_hard_for_barriers(model))


def is_hard_for_barriers(model: Automaton) -> bool:
    """Whether a mode with more than `MANY_VARIABLES` variables has functions that need polynomials of a high degree."""
    modes = (
        mode for name, mode in model.modes.items() if mode.real_flow and freedom(model, name) > MANY_VARIABLES
    )
    return any(component.degree >= HIGH_DEGREE for mode in modes for component in mode.flow or ())


def _seeks_an_orbit(model: Automaton, settings: Settings) -> bool:
    """Unless the user chose this engine, only orbits with jumps are sought. Barriers do far better on the others."""
    is_promising = settings.engine != "auto" or (bool(model.edges) and model.dimension <= MOST_SCOUTED)
    return is_promising and not (model.has_target or model.clocks.horizon)


def follow_runs(
    model: Automaton, settings: Settings, run: Run, aim_at_init: bool, is_trial: bool = False
) -> Outcome:
    """Prove all of `init` by tubes. Failing that, `synth` settles for tubes around a periodic orbit.

    A trial gets few steps. The verdict is `limit_reached` if more steps might have given a proof.
    """
    from resetsynth.engines.flowpipe.budget import STEPS, TRIAL_STEPS, Budget
    from resetsynth.engines.flowpipe.engine import FlowpipeEngine, has_bounded_init

    budget = Budget(TRIAL_STEPS if is_trial else STEPS[settings.effort], run)
    engine = FlowpipeEngine(model, budget, settings.seed)
    proof = None
    failures = []
    with run.abortable():
        if has_bounded_init(model):
            proof = engine.from_init()
        failures.append(engine.failure)
        if not (proof or aim_at_init) and _seeks_an_orbit(model, settings):
            proof = engine.around_an_orbit()
            failures.append(engine.failure)
    run.progress("following the runs", 1.0)
    outcome = Outcome(model, "not_found", "flowpipe", counts={"steps": budget.spent})
    if proof and (proof := with_start(model, proof)).start:
        outcome.verdict = "proved"
        outcome.controller = controller_of(model, proof, "proved", settings.record())
        if not any(tube.is_initial for tube in proof.tubes):
            outcome.notes.append(
                "Only a small neighbourhood of one periodic orbit or state of rest is proved to win. "
                "To prove more, give a box around it as `init`, and use `verify`."
            )
    elif budget.is_too_small or run.expired():
        outcome.verdict = "limit_reached"
        advice = (
            "A smaller `init` needs fewer."
            if settings.effort == "thorough"
            else "A higher --effort allows more."
        )
        outcome.notes.append(
            run.why_stopped()
            if run.expired()
            else f"The flowpipe engine needs more steps of integration than it was given. {advice}"
        )
    else:
        outcome.notes.append(f"The flowpipe engine found no proof: {', and '.join(failures)}.")
    return outcome
