"""Which figures a report has time for. Their cost is estimated from the sizes of the sets, and is not measured."""

from dataclasses import dataclass
from itertools import accumulate
from shlex import quote

from resetsynth.controller.base import Controller
from resetsynth.model.sets.formula import FALSE, Formula, atoms
from resetsynth.report import MAX_LISTED, MAX_PLOTTED
from resetsynth.report.sections import is_drawn_in_space
from resetsynth.synthesis.result import Outcome

LEAST_SECONDS = 2.5
SEARCH_SHARE = 0.5
"""The figures of the modes may take `LEAST_SECONDS`, or this share of the search's time if that is more."""
PLANE_SECONDS = 0.15
SPACE_SECONDS = 0.6
FACE_SECONDS = 0.0005
"""A figure takes about so long in two dimensions and in three, and so much longer for each face and variable."""
MAX_SLICED = 6
"""An exact controller in more variables is not drawn, since a slice through it shows next to nothing."""
MAX_SIMULATED = 3
"""The runs of an exact controller in more variables are not drawn, since they are slow to simulate."""


@dataclass(frozen=True)
class Selection:
    modes: list[str]
    left_out: list[str]
    """The modes that have something to show, and are not drawn."""
    has_runs: bool


def _seconds(controller: Controller, mode: str) -> float:
    model = controller.model
    own = model.modes[mode]
    shapes = {own.domain, own.safe, own.target, *(edge.guard for edge in model.leaving(mode))}
    regions = controller.domain_shape(mode), controller.entry_shape(mode)
    shapes |= {shape for shape in regions if isinstance(shape, Formula)}
    faces = sum(1 for shape in shapes for _ in atoms(shape))
    base = SPACE_SECONDS if is_drawn_in_space(controller, [mode]) else PLANE_SECONDS
    return base + FACE_SECONDS * faces * model.dimension


def select(outcome: Outcome, controller: Controller) -> Selection:
    """Choose the first modes, as many as there is time for and at least one.

    The empty modes of a controller that covers `init` are skipped, since `verify` may leave many of those.
    """
    model = controller.model
    is_exact = controller.proof.is_exact
    wanted = [m for m in model.own_modes if not outcome.covers_init or controller.domain_shape(m) != FALSE]
    if is_exact and model.dimension > MAX_SLICED:
        return Selection([], wanted, has_runs=False)
    allowed = max(LEAST_SECONDS, SEARCH_SHARE * outcome.seconds.get("search", 0))
    totals = accumulate(_seconds(controller, mode) for mode in wanted[:MAX_PLOTTED])
    count = max(1, sum(total <= allowed for total in totals))
    is_slow = is_exact and (len(model.own_modes) > MAX_LISTED or model.dimension > MAX_SIMULATED)
    return Selection(wanted[:count], wanted[count:], has_runs=not is_slow)


def omissions(selection: Selection) -> list[str]:
    """Say what is not drawn, and how to draw it."""
    lines = []
    if selection.left_out:
        count = len(selection.left_out)
        name = selection.left_out[0]
        lines.append(
            f"To keep the report quick, {count:,} {'mode is' if count == 1 else 'modes are'} not drawn. "
            f"To draw one, run `resetsynth plot controller.json --mode {quote(name)}` in the result's folder, "
            f"or call `rs.plot(result, modes=[{name!r}])`."
        )
    if not selection.has_runs:
        lines.append(
            "No runs are drawn, since they are slow to simulate in a model of this size. To draw them, run "
            "`resetsynth plot controller.json --kind runs` or `--kind time` in the result's folder, "
            "or call `rs.plot(result, kind='runs')`."
        )
    return lines
