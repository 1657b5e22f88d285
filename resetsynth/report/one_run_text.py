"""The printed account of one run."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from resetsynth.controller.steps import is_discrete
from resetsynth.model.automaton import Automaton
from resetsynth.model.labels import plain_text
from sos.polynomial import Array

if TYPE_CHECKING:
    from resetsynth.report.one_run import Run

FIRST_JUMPS = 8
LAST_JUMPS = 2
"""Of a run with many jumps, only so many are printed."""


def column_name(model: Automaton, name: str) -> str:
    """What a variable or an input is called above a column."""
    return plain_text(model.labels[name]) if name in model.labels else name


def _table(run: Run) -> list[str]:
    """A line for the start, for each side of a jump that changes the state, and for the end."""
    noise = 1e-10 * np.abs(run.x).max(axis=0)

    def line(event: str, time: float, mode: str, state: Array) -> list[str]:
        values = np.where(np.abs(state) < noise, 0.0, state) + 0.0
        return [event, f"{time:.6g}", mode, *(f"{value:.6g}" for value in values)]

    names = [column_name(run.model, name) for name in run.variables]
    lines = [["", "step" if is_discrete(run.model) else "t", "mode", *names]]
    lines.append(line("start", run.t[0], run.mode[0], run.x[0]))
    skipped = range(FIRST_JUMPS, len(run.jumps) - LAST_JUMPS)
    for index, jump in enumerate(run.jumps):
        edge = run.model.edges[jump.edge]
        if index in skipped and len(skipped) > 1:
            lines += [[f"({len(skipped):,} more jumps)"]] * (index == FIRST_JUMPS)
        elif (np.abs(jump.after - jump.before) <= noise).all():
            lines.append(line(f"jump {jump.edge}", jump.time, edge.destination, jump.after))
        else:
            lines.append(line(f"before {jump.edge}", jump.time, edge.source, jump.before))
            lines.append(line(f"after {jump.edge}", jump.time, edge.destination, jump.after))
    lines.append(line("end", run.t[-1], run.mode[-1], run.x[-1]))
    widths = [max(len(own[k]) for own in lines if k < len(own)) for k in range(len(lines[0]))]
    return [
        "  ".join(
            cell.ljust(width) if k in (0, 2) else cell.rjust(width)
            for k, (cell, width) in enumerate(zip(own, widths))
        ).rstrip()
        for own in lines
    ]


def run_text(run: Run) -> str:
    """The outcome comes first, unless the proof does not cover the run."""
    if run.proved:
        lead = [run.reason, f"It starts in the proved region of '{run.mode[0]}'."]
        notes = run.notes
    else:
        lead = [run.notes[0], run.reason]
        notes = run.notes[1:]
    ranges = [
        f"The input {name} ranged from {values.min():.4g} to {values.max():.4g}."
        for name, values in zip(run.model.inputs, run.u.T)
    ]
    rest = [*ranges, *notes]
    return "\n".join([*lead, "", *_table(run), *[""] * bool(rest), *rest])
