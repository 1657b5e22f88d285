"""Solve a random model in two forms that mean the same, and look for results that contradict each other."""

from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, field
from itertools import cycle, permutations
from random import Random
from unittest.mock import patch

import numpy as np
import tomli_w
from random_models import REWRITINGS, Form, drawing_of

import resetsynth as rs
from resetsynth.formats.controller_file import controller_of
from resetsynth.formats.parameters import read_overridden
from resetsynth.model.sets.evaluate import holds_exactly
from resetsynth.model.sets.formula import closed
from resetsynth.proof.reach_avoid import reach_avoid_problem
from resetsynth.simulation.closed_loop.as_written import WrittenMode
from resetsynth.simulation.counterexamples.losing_runs import simulated_loss

SETTINGS = {"config": False, "jobs": 1, "cache": False, "effort": "quick", "max_iterations": 4}
RUNS = 12
RUN_TIME = 3
LOOKS = 1500
"""The budget of the search for a losing run from the other form's region."""
GRID_STEPS = 150
"""Enough for two turns of a periodic variable."""
NUDGE = 1e-7
PROBES = 1500
"""At this many states of each mode, two maximal regions must agree."""
LABELS = [r"$\theta$ (°)", 'cost ($) */ "50%" <b>', r"$\frac{1}{$"]


@dataclass
class Solved:
    form: Form
    keys: dict
    result: rs.Result | None
    """None if the model was refused."""
    refusal: str = ""


@dataclass
class Comparison:
    engine: str
    rewritings: list
    solved: list
    contradictions: list = field(default_factory=list)

    @property
    def verdicts(self):
        return [one.result.verdict if one.result else "refused" for one in self.solved]


def _scaled(motion):
    return f"unit*({motion})" if isinstance(motion, str) else {v: _scaled(own) for v, own in motion.items()}


def labelled_and_overridden(keys):
    """The same model, read from a file that has labels, and wrong parameters which are then set to the right values."""
    right = keys.get("parameters", {}) | {"gain": 1}
    wrong = {name: np.zeros(np.shape(value)).tolist() for name, value in right.items()}
    modes = {
        name: mode | {key: _scaled(mode[key]) for key in ("flow", "step") if key in mode}
        for name, mode in keys["modes"].items()
    }
    names = [*keys["variables"], *keys.get("inputs", ()), *keys.get("disturbances", ()), "gain", "time"]
    labels = dict(zip(names, cycle(LABELS)))
    written = keys | {"parameters": wrong | {"unit": "gain"}, "labels": labels, "modes": modes}
    return read_overridden(tomli_w.dumps(written), "model", right)


def _solved(drawing, form, keys, command, time_limit, read=rs.Automaton.from_dict):
    settings = SETTINGS | {"engine": drawing.engine, "time_limit": time_limit} | drawing.settings
    try:
        return Solved(form, keys, command(read(keys), **settings))
    except rs.InputError as error:
        return Solved(form, keys, None, str(error))


def _violations(controller):
    for found in rs.simulate(controller, RUNS).violations[:1]:
        yield f"simulate: from {found.start} in {found.start_mode}, the run {found.reason} at {found.state}"


def set_faults(drawing, solved):
    """A lattice point in the proof's safe set, target, `leave` or guard must be in the written one too."""
    model = solved.result.model
    for name, mode in model.modes.items():
        written, problem = WrittenMode(model, name), reach_avoid_problem(model, name, {})
        inclusions = {
            "safe": (mode.safe, written.safe),
            "target": (problem.target, written.target),
            "leave": (mode.leave, written.leave),
            **{e.name: (e.sure_guard, closed(written.guards[e.name])) for e in model.leaving(name)},
        }
        for state in drawing.lattice(solved.form):
            if holds_exactly(problem.domain & problem.safe, state):
                for key, (proved, real) in inclusions.items():
                    if holds_exactly(proved, state) and not written.holds_exactly(real, state):
                        yield f"{key} of {name} holds {list(map(float, state))} only after rewriting"
                        return


def own_faults(solved):
    """The controller must pass the checker, and survive simulation of the model as it was written."""
    controller = solved.result.controller
    if controller is None:
        return
    yield from (f"check: {fault}" for fault in rs.check(controller).faults)
    yield from _violations(controller)


def run_faults(drawing, solved):
    """A single run from the winning region must not lose, unless it is a Zeno run."""
    controller = solved.result.controller
    if controller is None:
        return
    own = controller.model.clocks.own
    for eager, state in enumerate(drawing.samples(controller.domain("m"), "m", solved.form, 2)):
        if (state[own:] >= 0).all():
            run = rs.run(controller, "m", state, RUN_TIME, eager=bool(eager))
            if run.proved and run.lost and not run.zeno:
                yield f"run: from {state}: {run.reason}"


def borrowed_faults(drawing, solved, time_limit):
    """Solve the model without [periodic], and attach that proof to the periodic model.

    Either `check` must reject it, or its controller must survive simulation. The search seldom tries to prove what
    is false, so this is how the checker's rules for seams are put to the test.
    """
    if drawing.engine != "sos" or not drawing.periodic or not solved.form.redundant_domain:
        return
    cut_open = solved.keys | {"periodic": {}}
    lender = _solved(drawing, solved.form, cut_open, rs.synthesize, time_limit).result
    if lender and lender.controller:
        borrowed = controller_of(solved.result.model, lender.controller.proof, "proved", {})
        if rs.check(borrowed):
            yield from (f"borrowed proof: {fault}" for fault in _violations(borrowed))


def _around(drawing, state):
    """A change of units rounds a state, so it stands for those near it. Clocks keep their units."""
    axes = np.eye(len(drawing.variables), len(state))
    return state + NUDGE * np.vstack([axes, -axes])


def _started_anywhere(keys):
    modes = {name: mode | {"init": "true"} for name, mode in keys["modes"].items()}
    return rs.Automaton.from_dict(keys | {"modes": modes})


def mutual_faults(drawing, ours, theirs):
    """What the other form says against the controller of this one."""
    controller, other = ours.result.controller, theirs.result
    if controller is None:
        return
    if other.verdict == "impossible":
        yield "one form has a controller, and the other is impossible"
    if other.loss and ours.result.covers_init:
        yield f"one form is proved, and the other refuted from {other.loss.state}"
    model = _started_anywhere(theirs.keys)
    starts = []
    for mode in drawing.modes:
        states = drawing.samples(controller.domain(mode), mode, ours.form, RUNS // 2)
        states = drawing.translated(states, ours.form, theirs.form)
        starts += [(mode, state) for state in states]
        if other.maximal and other.controller:
            missing = [
                x
                for x in states
                if not other.controller.domain(mode).contains([x, *_around(drawing, x)]).any()
            ]
            yield from (f"{x} in {mode} is outside the other form's maximal region" for x in missing[:1])
    loss = None if model.is_stricter_than_written else simulated_loss(model, starts, 0, LOOKS, lambda: False)
    for found in filter(None, (other.loss, loss)):
        near = drawing.translated(_around(drawing, np.array(found.state)), theirs.form, ours.form)
        if found.mode in drawing.modes and controller.domain(found.mode).contains(near).all():
            yield f"the region holds {found.state} in {found.mode}, from which the other form loses"


def unequal_regions(drawing, first, second):
    """Two maximal regions must be equal, even on their boundaries. The exact engine's units round nothing."""
    if not all(one.result.maximal and one.result.controller for one in (first, second)):
        return
    for mode in drawing.modes:
        states = drawing.probes(mode, first.form, PROBES)
        here = first.result.controller.domain(mode).contains(states)
        there = second.result.controller.domain(mode).contains(
            drawing.translated(states, first.form, second.form)
        )
        for k in np.flatnonzero(here != there)[:1]:
            yield f"{states[k]} in {mode} is in the maximal region of the {'first' if here[k] else 'second'} form only"


@contextmanager
def without_advice():
    """Estimates of coverage and explanations of a failure claim nothing, and take most of the time on small models."""
    with (
        patch("resetsynth.synthesis.reset.diagnosis.explain", return_value=([], None)),
        patch("resetsynth.simulation.winning.coverage.Coverage.of", return_value=None),
        patch("resetsynth.simulation.closed_loop.simulate.GRID_STEPS", GRID_STEPS),
    ):
        yield


def compare(seed, time_limit=None):
    """Every tenth model is solved as a user would, with advice, so that a traceback there shows too."""
    with without_advice() if seed % 10 else nullcontext():
        return _compare(seed, time_limit)


def drawn(seed):
    """The model, its rewritings, and its two forms."""
    drawing, rng = drawing_of(seed), Random(f"forms {seed}")
    rewritings = [name for name in REWRITINGS if rng.random() < 0.4] or [rng.choice(REWRITINGS)]
    plain = drawing.plain_form()
    return drawing, rewritings, [plain, drawing.rewritten(plain, rewritings)]


def _compare(seed, time_limit):
    drawing, rewritings, forms = drawn(seed)
    rng = Random(f"commands {seed}")
    commands = rng.choice([(rs.synthesize, rs.verify), (rs.verify, rs.synthesize), (rs.synthesize,) * 2])
    solved = [
        _solved(drawing, form, drawing.written(form), command, time_limit, read)
        for form, command, read in zip(forms, commands, (rs.Automaton.from_dict, labelled_and_overridden))
    ]
    found = Comparison(drawing.engine, rewritings, solved)
    answered = [one for one in found.solved if one.result]
    for one in answered:
        found.contradictions += set_faults(drawing, one)
        found.contradictions += own_faults(one)
        found.contradictions += run_faults(drawing, one)
        found.contradictions += borrowed_faults(drawing, one, time_limit)
    for ours, theirs in permutations(answered, 2):
        found.contradictions += mutual_faults(drawing, ours, theirs)
    if len(answered) == 2:
        found.contradictions += unequal_regions(drawing, *answered)
    return found
