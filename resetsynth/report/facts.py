"""What a report says about a controller's modes, edges and loops, as data that the text and the page both lay out."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from math import ceil, floor

from resetsynth.controller.base import Controller
from resetsynth.controller.reset.controller import BrokenLoop, ResetController
from resetsynth.controller.reset.tubes import TubeController
from resetsynth.controller.switching.controller import SwitchingController
from resetsynth.errors import percent
from resetsynth.model.parts import Edge
from resetsynth.model.sets.formula import FALSE
from resetsynth.model.sets.printing import readable
from resetsynth.report import MAX_LISTED
from resetsynth.report.allowance import Allowance, allowance_of
from resetsynth.report.edges import edge_facts
from resetsynth.report.laws import feedback_text, input_lines
from resetsynth.report.players import has_a_choice
from resetsynth.report.regions import EXTENT, MAX_ASIDE, Facts, is_empty, region_text, summary
from resetsynth.report.timing import at_zero, clock_lines, region_at_zero
from resetsynth.synthesis.result import Outcome


@dataclass(frozen=True)
class ControllerFacts:
    modes: dict[str, Facts]
    edges: dict[Edge, Facts]
    loops: list[str] = field(default_factory=list)
    """A sentence on each loop of modes that the controller breaks."""
    help: list[str] = field(default_factory=list)
    """Sentences on how to read the facts, and on how to call the controller."""


def _winning_facts(controller: Controller, mode: str, allowance: Allowance) -> Facts:
    """Describe the winning region. With clocks, its slice at 0 says more, and comes first."""
    model = controller.model
    region = controller.domain(mode)
    if not (start := region_at_zero(controller, mode, controller.domain_shape(mode))):
        return [("winning", region_text(controller, region)), *summary(region, allowance)]
    zero = " = ".join([*model.clocks.names, "0"])
    later = "see regions.txt" if mode in model.steps else region_text(controller, region, MAX_ASIDE)
    first = f"at {zero}: {region_text(controller, start)}"
    return [("winning", first), *summary(start, allowance), ("overall", later)]


def _coverage_facts(outcome: Outcome, mode: str) -> Facts:
    if mode in outcome.coverage_range:
        low, high = outcome.coverage_range[mode]
        share = f"between {floor(100 * low)}% and {ceil(100 * high)}% of the winning states"
        return [("coverage", f"{share}, since some runs were too slow to be simulated to their end")]
    if mode in outcome.coverage:
        return [("coverage", f"{percent(outcome.coverage[mode])} of the states that win in simulation")]
    return []


def _mode_facts(controller: Controller, mode: str, coverage: Facts, allowance: Allowance) -> Facts:
    model = controller.model
    facts = _winning_facts(controller, mode, allowance) + coverage
    if model.dwell:
        entry = controller.entry(mode)
        if entry is controller.domain(mode):
            facts.append(("entry", "the winning region"))
        else:
            facts += [("entry", region_text(controller, entry)), *summary(entry, allowance)]
    init = model.modes[mode].init
    start = at_zero(model, init) if model.clocks.names else init
    where = (
        ""
        if model.starts_anywhere(mode)
        else f", where {readable(start, model.variables[: model.clocks.own])}"
    )
    if model.clocks.names:
        where = f" at {' = '.join(model.clocks.names)} = 0{where}"
    if init == FALSE or where:
        facts.append(("initial", "no run starts here" if init == FALSE else f"the winning region{where}"))
    if law := feedback_text(controller, mode):
        facts.append(("feedback", law))
    if isinstance(controller, SwitchingController) and (edges := controller.own_edges(mode)):
        facts += [("switch", f"at once where the urgent guard of {e.name} holds") for e in edges if e.urgent]
        if not is_empty(due := controller.due(mode)):
            facts.append(("switch", f"as soon as the state is in {region_text(controller, due, MAX_ASIDE)}"))
            if not controller.proof.is_exact:  # an exact one is a thin rim, whose extent says nothing
                facts += summary(due, allowance)
    return facts


def _loop_text(controller: Controller, loop: BrokenLoop) -> str:
    modes = loop.modes if len(loop.modes) < 12 else (loop.modes[0], "...", loop.mode)
    how = f"jumps into {loop.mode} land in states that win without reaching"
    if any(edge.jump is not None for edge in controller.model.entering(loop.mode)):
        how = "each jump lands in an earlier stage, and runs in the first stage never reach"
    return f"Loop {' -> '.join([*modes, modes[0]])} is broken in {loop.mode}: {how} the guard of {loop.edge}."


def controller_facts(outcome: Outcome, edges: Sequence[Edge]) -> ControllerFacts:
    """Gather the facts of the first modes and of the first of these edges. With no controller there are none."""
    controller = outcome.controller
    if controller is None:
        return ControllerFacts({}, {})
    modes = outcome.model.own_modes[:MAX_LISTED]
    allowance = allowance_of(controller, outcome.seconds.get("search", 0.0))
    facts = ControllerFacts(
        modes={
            mode: _mode_facts(controller, mode, _coverage_facts(outcome, mode), allowance) for mode in modes
        },
        edges={
            edge: edge_facts(controller, edge, allowance, edge.name in outcome.unreached_edges)
            for edge in edges[:MAX_LISTED]
        },
    )
    for mode in modes:
        facts.modes[mode] += [("paper", str(solution)) for solution in outcome.paper.get(mode, ())]
    if isinstance(controller, ResetController):
        facts.loops.extend(_loop_text(controller, loop) for loop in controller.broken_loops)
    elif has_a_choice(controller.model):
        after = ", once the dwell time has passed" if controller.model.dwell else ""
        facts.help.append(
            f"Strategy: controller.actions(mode, x) gives the allowed edges, and whether waiting is allowed{after}."
        )
    facts.help.extend([*input_lines(controller), *clock_lines(controller.model)])
    if isinstance(controller, ResetController) and any(stage.patches for stage in controller.stages):
        facts.help.append(
            "The polynomials are in regions.txt and regions.tex, and in controller.domain(mode).as_sympy()."
        )
    if isinstance(controller, TubeController):
        facts.help.append(
            "This proof follows the runs, so the winning regions hold only the states where runs start or land. "
            "The states between jumps are proved safe, but are not listed."
        )
    if outcome.paper:
        facts.help.append("The paper's theta and psi are in paper.txt, and in result.paper[mode].")
    if set(outcome.solvers) - {"native"}:
        counts = ", ".join(f"{count} by {solver}" for solver, count in outcome.solvers.items())
        guide = (
            " The native solver only suggested the rates and gains that the chosen solver then held fixed."
        )
        guide = guide if "native" in outcome.solvers else ""
        facts.help.append(f"SDPs solved: {counts}.{guide}")
    if any(label == EXTENT for table in (*facts.modes.values(), *facts.edges.values()) for label, _ in table):
        facts.help.append(
            "Each `extent` is estimated from samples. Each box after `contains` is proved to lie in its set."
        )
    if allowance.ran_out:
        facts.help.append(
            "To save time, some extents and inner boxes are left out. "
            "For a mode's box, use --json or controller.domain(mode).inner_box()."
        )
    return facts
