"""Give a random model to the flowpipe engine, and look for a run or another result that contradicts its proof."""

from dataclasses import dataclass, field, replace
from unittest.mock import patch

import numpy as np
from rewriting import LOOKS, RUN_TIME, RUNS, SETTINGS, drawn, without_advice

import resetsynth as rs
from resetsynth.engines.flowpipe.nominal import NominalRuns
from resetsynth.numerics.initial import initial_states
from resetsynth.proof.suitability import objection
from resetsynth.simulation.counterexamples.losing_runs import simulated_loss

STEPS = 150
"""The budget of one search. The models are so small that more steps seldom give a proof."""


@dataclass
class Trial:
    verdicts: list = field(default_factory=list)
    """One for each form of the model that the engine takes."""
    contradictions: list = field(default_factory=list)


def reckless(model, steps=STEPS):
    """Verify the model as if its simulated runs all won, so that only the trusted code can refuse a losing one."""
    fly = NominalRuns.fly

    def hopeful(self, starts, choose, most_jumps):
        flown = fly(self, starts, choose, min(most_jumps, 25))
        return flown if len(flown.wins) > 100 else replace(flown, wins=np.ones_like(flown.wins))

    with (
        without_advice(),
        patch.object(NominalRuns, "fly", hopeful),
        patch.dict("resetsynth.engines.flowpipe.budget.STEPS", quick=steps),
        patch.multiple("resetsynth.engines.flowpipe.resets", GENERATIONS=1, MAX_BRANCHINGS=1),
    ):
        return rs.synthesize(model, **SETTINGS, engine="flowpipe")


def _followed(keys):
    """The same model under reset control, with runs that start in the main mode only."""
    modes = {
        name: mode | {"init": "false"} if name == "home" else mode for name, mode in keys["modes"].items()
    }
    return {key: value for key, value in keys.items() if key != "dwell"} | {
        "control": "reset",
        "modes": modes,
    }


def faults(controller):
    """What the checker, simulation of the model as it was written, and the exact engine say against a controller."""
    model = controller.model
    checked = rs.check(controller)
    yield from (f"check: {fault}" for fault in checked.faults)
    for found in rs.simulate(controller, RUNS).violations[:1]:
        yield f"simulate: from {found.start} in {found.start_mode}, the run {found.reason} at {found.state}"
    starts = [(mode, state) for mode in model.modes for state in controller.domain(mode).sample(2)]
    if checked.covers_init:
        starts += [("m", state) for state in initial_states(model, "m", 2, np.random.default_rng(0))]
    for eager, (mode, state) in enumerate(starts):
        run = rs.run(controller, mode, state, RUN_TIME, eager=bool(eager % 2))
        if run.proved and run.lost:
            yield f"run: from {state} in {mode}: {run.reason}"
    if checked.covers_init and not model.is_stricter_than_written:
        initial = [("m", state) for state in initial_states(model, "m", 4, np.random.default_rng(1))]
        if loss := simulated_loss(model, initial, 0, LOOKS, lambda: False):
            yield f"a run loses from {loss.state}"
    is_exact = checked.covers_init and not objection(model, "polyhedra")
    if is_exact and rs.verify(model, **SETTINGS, engine="polyhedra").verdict in ("refuted", "impossible"):
        yield "the exact engine refutes the model"


def trial(seed):
    drawing, _, forms = drawn(seed)
    found = Trial()
    for form in forms:
        try:
            model = rs.Automaton.from_dict(_followed(drawing.written(form)))
            result = reckless(model)
        except rs.InputError:  # the reader or the engine refuses some models
            continue
        found.verdicts.append(result.verdict)
        if result.controller:
            with without_advice():
                found.contradictions += faults(result.controller)
    return found
