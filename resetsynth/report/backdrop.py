"""The sets that are drawn behind whole runs: those of the modes that the runs visit, in one plane."""

from collections.abc import Sequence
from functools import cache, partial
from itertools import pairwise

from resetsynth.controller.membership import members
from resetsynth.model.automaton import Automaton
from resetsynth.model.idle import used
from resetsynth.model.sets.formula import FALSE, Formula, any_of, closed
from resetsynth.report.layers import GUARD, PARTLY_UNSAFE, SAFE, TARGET, TARGET_LINE, UNSAFE, Shading
from resetsynth.report.lettering import literal
from resetsynth.report.projection import can_project, projected
from resetsynth.report.sections import HybridRun, Section

MOST_GUARDS = 8
PROBE = 40
"""Whether a set shows at all is tested on a mesh with so many points a side."""


def _guards(model: Automaton, runs: Sequence[HybridRun], modes: Sequence[str]) -> list[Formula]:
    """List the guards of the edges that leave these modes. Those along which a run may have jumped come first."""
    taken = {(before.mode, after.mode) for run in runs for before, after in pairwise(run)}
    edges = [edge for mode in modes for edge in model.leaving(mode) if not edge.step]
    edges.sort(key=lambda edge: (edge.source, edge.destination) not in taken)
    return list(dict.fromkeys(closed(edge.guard) for edge in edges))[:MOST_GUARDS]


def backdrop(model: Automaton, runs: Sequence[HybridRun], section: Section) -> list[Shading]:
    """List the sets in the order in which they are drawn. Like the runs, they are projected onto the section's axes.

    A point is shaded as unsafe only if it is so for all values of the other variables in the view.
    """
    modes = list(dict.fromkeys(leg.mode for run in runs for leg in run))
    own = [model.modes[mode] for mode in modes]
    flat = cache(partial(projected, axes=section.axes, box=section.view))
    mesh = section.mesh(PROBE)

    def name(label: str, formulas: Sequence[Formula]) -> str:
        drawn = {*section.axes, *range(model.clocks.own, model.dimension)}
        return label if used(formulas) <= drawn else f"{label} (projected)"

    def informative(formulas: Sequence[Formula]) -> list[Formula]:
        """Leave out the sets that cannot be projected, and those that would fill the whole figure."""
        return [f for f in formulas if can_project(f, section.axes) and not members(flat(f), mesh).all()]

    safe_sets = list(dict.fromkeys(mode.domain & mode.safe for mode in own))
    safe = any_of(map(flat, safe_sets))
    unsafe = {mode.name: flat(mode.domain) & ~flat(mode.domain & mode.safe) for mode in own}
    strict = [mode for mode, shape in unsafe.items() if members(shape & safe, mesh).any()]
    found = [Shading("unsafe", any_of(unsafe.values()) & ~safe, UNSAFE)]
    if all(can_project(shape, section.axes) for shape in safe_sets):
        label = "safe" if len(safe_sets) == 1 else "safe in some mode"
        found.append(Shading(name(label, safe_sets), safe, SAFE))
    if strict:
        where = literal(strict[0], 16) if len(strict) == 1 else "some modes"
        found.append(
            Shading(f"unsafe in {where}", any_of(map(unsafe.__getitem__, strict)) & safe, PARTLY_UNSAFE)
        )
    goals = informative(list(dict.fromkeys(closed(mode.target) | mode.stay for mode in own)))
    label = name("stay" if model.has_stay else "target", goals)
    found.append(Shading(label, any_of(map(flat, goals)), TARGET, line=TARGET_LINE))
    guards = informative(_guards(model, runs, modes))
    found += [Shading(name("guard", guards), flat(guard), GUARD, "//", line=GUARD) for guard in guards]
    return [shading for shading in found if shading.shape != FALSE]
