"""Regions in words: what bounds them, how far they reach, and a box inside."""

from collections.abc import Iterable, Sequence
from fractions import Fraction
from math import ceil, floor, log10

from resetsynth.controller.base import Controller
from resetsynth.controller.region import Region
from resetsynth.geometry.grid.cells import Cells
from resetsynth.model.sets.box import Box
from resetsynth.model.sets.printing import number_text
from resetsynth.report.allowance import Allowance
from sos.polynomial import Array

Facts = list[tuple[str, str]]
"""The rows of a small table, each with a label and a text."""
EXTENT = "extent"
MAX_LINE = 600
MAX_ASIDE = 200
"""The most characters of a printed formula: `MAX_LINE` for a main set, and `MAX_ASIDE` for a lesser one."""
SIMPLE = 90
"""A formula of at most so many characters is clear without an extent and an inner box."""


def is_empty(region: Region) -> bool:
    return str(region) == "empty"


def offset_digits(*views: Box) -> int:
    """Count the leading digits that all states of a box far from the origin share. A rounded number needs them too."""
    return max(floor(log10(1 + float((abs(view.centre) / view.half).max()))) for view in views)


def state_text(names: Sequence[str], state: Iterable[float], digits: int) -> str:
    return ", ".join(f"{name} = {value:.{digits}g}" for name, value in zip(names, state))


def box_text(box: Box, names: Sequence[str]) -> str:
    return ", ".join(
        f"{name} = {low}" if low == high else f"{low} <= {name} <= {high}"
        for name, low, high in zip(names, map(number_text, box.low), map(number_text, box.high))
    )


def ranges_text(low: Array, high: Array, names: Sequence[str], half: Array) -> str:
    """Write each variable's range, rounded to a few thousandths of it. `half` has the half-widths of the view."""
    parts = []
    for name, start, end, size in zip(names, low, high, half):
        places = 2 - floor(log10(max((end - start) / 2, 1e-3 * size)))
        first, last = (f"{round(value, places) + 0.0:.12g}" for value in (start, end))
        parts.append(f"{name} = {first}" if first == last else f"{name} from {first} to {last}")
    return ", ".join(parts)


def _intervals_text(cells: Cells, name: str) -> str:
    """Write cells on a line as intervals, rounded inwards to a tenth of a cell."""
    unit = Fraction(10) ** floor(log10(cells.grid.widths[0] / 10))
    boxes = [Box((ceil(b.low[0] / unit) * unit,), (floor(b.high[0] / unit) * unit,)) for b in cells.boxes()]
    remark = "" if boxes == list(cells.boxes()) else " (rounded inwards)"
    return " | ".join(box_text(box, [name]) for box in boxes) + remark


def region_text(controller: Controller, region: Region, longest: int = MAX_LINE) -> str:
    """Describe a region in one line: by its formula if that is short, and otherwise by its kind and size."""
    is_exact = controller.proof.is_exact
    text = str(region)
    if region.cells and len(region.variables) == 1:
        text = _intervals_text(region.cells, region.variables[0])
    if len(text) > longest:
        return f"a {'union of polyhedra' if is_exact else 'set'}, written out in regions.txt"
    share = None if is_exact else region.safe_share
    if region.is_fitted and share is not None:
        return f"{text}; {f'{share:.0%}' if share >= 0.01 else 'under 1%'} of the safe set"
    if share == 0 and not is_empty(region) and not len(region.sample(1)):
        return f"{text} (no volume)"
    return text


def needs_summary(region: Region) -> bool:
    return region.is_fitted or (len(region.variables) > 1 and len(str(region)) > SIMPLE)


def summary(region: Region, allowance: Allowance) -> Facts:
    """Give the region's extent and a box inside it, unless its formula is clear enough or time has run out."""
    if not (needs_summary(region) and (found := allowance.outline(region))):
        return []
    read = region.read_axes
    names = [region.variables[axis] for axis in read]
    ignored = "".join(f", any {name}" for name in region.variables if name not in names)
    extent = ranges_text(found.low[read], found.high[read], names, region.view.half[read]) + ignored
    facts = [
        (
            EXTENT,
            f"about {extent}{'' if region.is_framed else ' (within the plots; the set may reach further)'}",
        )
    ]
    if found.box:
        box = Box(*(tuple(ends[axis] for axis in read) for ends in (found.box.low, found.box.high)))
        facts.append(("contains", box_text(box, names) + ignored))
    return facts
