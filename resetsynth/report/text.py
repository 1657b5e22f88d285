"""A result as printed text, and as JSON data for programs."""

from typing import Any

from resetsynth.controller.reset.controller import ResetController
from resetsynth.controller.steps import written_edges
from resetsynth.report import MAX_LISTED
from resetsynth.report.answer import headline, opening, promise
from resetsynth.report.facts import controller_facts
from resetsynth.report.functions import approximation_lines
from resetsynth.report.initial import init_data, init_lines, restricts_init, run_lines
from resetsynth.report.paper import paper_data
from resetsynth.report.players import asks_for_reachability, has_a_choice
from resetsynth.report.regions import Facts, needs_summary
from resetsynth.synthesis.result import Outcome

__all__ = ["as_data", "describe", "promise"]

FEW_MODES = 6
"""If all of `init` wins with no control, the regions are only the evidence. They are printed for so many modes."""
ZENO_RUNS = (
    "The model may have Zeno runs, which jump infinitely often in finite time. report.html names their edges."
)
"""The short form of the caveats. Such runs do not change which states are reachable."""


def _block(title: str, facts: Facts) -> str:
    return "\n".join([title, *(f"  {label:9}{text}" for label, text in facts)])


def _clipped(blocks: list[str], total: int, what: str) -> list[str]:
    return blocks[:MAX_LISTED] + ([f"... and {total - MAX_LISTED} more {what}"] if total > MAX_LISTED else [])


def _controller_lines(outcome: Outcome) -> list[str]:
    model = outcome.model
    if asks_for_reachability(model) and (outcome.covers_init or outcome.loss):
        return ["The states that are proved safe are listed by mode in regions.txt and report.html."]
    if outcome.covers_init and not has_a_choice(model) and len(model.own_modes) > FEW_MODES:
        return ["The winning regions are listed by mode in regions.txt and report.html."]
    # Under switching control there is nothing to tell about the environment's edges.
    is_reset = isinstance(outcome.controller, ResetController)
    listed = [e for e in written_edges(model) if is_reset or (e.controllable and not e.joint)]
    facts = controller_facts(outcome, listed)
    modes = [_block(f"mode {mode}", table) for mode, table in facts.modes.items()]
    edges = [_block(f"edge {e.name} ({e.source} -> {e.destination})", own) for e, own in facts.edges.items()]
    return [
        "",
        *_clipped(modes, len(model.own_modes), "modes"),
        *_clipped(edges, len(listed), "edges"),
        *_clipped(facts.loops, len(facts.loops), "broken loops"),
        *facts.help,
    ]


def first_line(outcome: Outcome) -> str:
    """The verdict, what it took, and the answer in plain words."""
    effort = f"{outcome.engine} engine, {sum(outcome.seconds.values()):.1f} s"
    return f"{outcome.verdict} ({effort}): {headline(outcome)}"


def describe(outcome: Outcome) -> str:
    lines = [first_line(outcome), *opening(outcome)[1:], *outcome.causes]
    is_safe_spaceex = asks_for_reachability(outcome.model) and outcome.covers_init
    lines += [ZENO_RUNS] if is_safe_spaceex and outcome.caveats else outcome.caveats
    if restricts_init(outcome) and not outcome.covers_init:
        lines += [*init_lines(outcome), *run_lines(outcome)]
    if outcome.controller:
        lines += [*approximation_lines(outcome.controller), *_controller_lines(outcome)]
    notes = [note for note in outcome.notes if note not in outcome.caveats + outcome.causes]
    return "\n".join([*lines, "", *notes] if notes else lines)


def as_data(outcome: Outcome) -> dict[str, Any]:
    """Return what the flag --json prints."""
    controller = outcome.controller
    data: dict[str, Any] = {
        "verdict": outcome.verdict,
        "engine": outcome.engine,
        "headline": headline(outcome),
        "promise": " ".join([promise(outcome), *outcome.caveats]),
        "notes": outcome.notes,
        "causes": outcome.causes,
        "coverage": outcome.coverage,
        "coverage_range": outcome.coverage_range,
        "counts": outcome.counts,
        "solvers": outcome.solvers,
        "seconds": outcome.seconds,
        **init_data(outcome),
    }
    if controller:
        data["modes"] = {
            mode: {key: str(getattr(controller, key)(mode)) for key in ("domain", "initial", "entry")}
            for mode in outcome.model.own_modes
        }
        data["edges"] = {edge: {"landing": str(controller.landing(edge))} for edge in outcome.model.own_edges}
        for mode in outcome.model.own_modes[:MAX_LISTED]:
            if needs_summary(region := controller.domain(mode)):
                data["modes"][mode]["inner_box"] = region.inner_box()
    if outcome.paper:
        data["paper"] = {mode: list(map(paper_data, own)) for mode, own in outcome.paper.items()}
    if isinstance(controller, ResetController):
        data["broken_loops"] = [vars(loop) for loop in controller.broken_loops]
    return data
