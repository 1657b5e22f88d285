"""The figure of a sweep: how much is proved to win, against the value of a parameter."""

from collections.abc import Mapping, Sequence
from fractions import Fraction
from itertools import cycle
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from resetsynth.errors import InputError
from resetsynth.files import StrPath, write_atomically
from resetsynth.formats.parameters import assignments, value_text
from resetsynth.report.canvas import Sheet, image
from resetsynth.report.lettering import axis_label
from resetsynth.synthesis.result import Outcome

LOGARITHMIC_RATIO = 100
"""Positive values get a logarithmic axis if the greatest is at least so many times the least."""
Rows = Sequence[Mapping[str, Any]]


def _plain(text: str) -> str:
    """Keep matplotlib from reading a user's name as mathematics."""
    return text.replace("$", r"\$")


def _positions(panel: Any, values: Sequence[Any]) -> list[float]:
    """Place the values on the horizontal axis. If some are matrices or formulas, all are spaced evenly."""
    texts = list(map(value_text, values))
    try:
        numbers = [float(Fraction(text)) for text in texts]
    except ValueError:
        distinct = list(dict.fromkeys(map(str, values)))
        numbers = [distinct.index(str(value)) for value in values]
        panel.set_xticks(numbers, list(map(_plain, texts)), rotation=20, ha="right")
        return numbers
    if 0 < LOGARITHMIC_RATIO * min(numbers) <= max(numbers):
        panel.set_xscale("log")
    return numbers


def _curves(parameters: Rows, others: Sequence[str], xs: Sequence[float]) -> dict[str, list[int]]:
    """For each combination of the other parameters' values, its rows from left to right."""
    curves: dict[str, list[int]] = {}
    for row in sorted(range(len(xs)), key=xs.__getitem__):
        curves.setdefault(assignments({name: parameters[row][name] for name in others}), []).append(row)
    return curves


def _draw_shares(
    panel: Any,
    xs: Sequence[float],
    curves: Mapping[str, list[int]],
    shares: Mapping[str, Sequence[float | None]],
) -> None:
    for (mode, own), marker in zip(shares.items(), cycle("os^D")):
        for others, rows in curves.items():
            percents = 100 * np.array([own[row] for row in rows], dtype=float)
            label = ", ".join(filter(None, [f"mode {mode}", others]))
            if not np.isnan(percents).all():
                panel.plot([xs[row] for row in rows], percents, marker=marker, label=_plain(label))
    panel.set(ylim=(-4, 104), ylabel="proved to win (% of the safe domain)")


def _mark_unproved(panel: Any, xs: Sequence[float], results: Sequence[Outcome]) -> None:
    """Put a mark at 0 for each value without a proved controller."""
    unproved: dict[str, list[float]] = {}
    for x, result in zip(xs, results):
        if result.controller is None or result.verdict == "numerical":
            unproved.setdefault(result.verdict, []).append(x)
    for (verdict, places), marker in zip(unproved.items(), cycle("x+12")):
        panel.plot(places, [0] * len(places), f"k{marker}", markersize=8, label=f"no proof: {verdict}")


def plot_sweep(
    parameters: Rows,
    results: Sequence[Outcome],
    shares: Mapping[str, Sequence[float | None]],
    path: StrPath | None,
    ax: Any,
) -> Figure:
    suffix = Path(path).suffix.lower().lstrip(".") if path else "png"
    if suffix not in ("png", "svg", "pdf"):
        raise InputError(f"{path}: the name must end in .png, .svg or .pdf.")
    names = list(parameters[0])
    varying = [name for name in names if len({str(row[name]) for row in parameters}) > 1]
    name, *others = varying or names[:1]
    panel: Any = ax or Sheet(figsize=(7.2, 4), layout="constrained").add_subplot()
    xs = _positions(panel, [row[name] for row in parameters])
    curves = _curves(parameters, others, xs)
    if any(share is not None for own in shares.values() for share in own):
        _draw_shares(panel, xs, curves, shares)
        _mark_unproved(panel, xs, results)
    else:
        for index, (label, rows) in enumerate(curves.items()):
            verdicts = [results[row].verdict for row in rows]
            style = {"fillstyle": "none", "markersize": 7 + 4 * index, "label": _plain(label)}
            panel.plot([xs[row] for row in rows], verdicts, "o", **style)
        panel.margins(y=0.3)
        panel.set_ylabel("verdict")
    panel.set_xlabel(axis_label(name, results[0].model.labels))
    panel.grid(alpha=0.3)
    if panel.get_legend_handles_labels()[0]:
        panel.legend(loc="center left", bbox_to_anchor=(1.02, 0.5), frameon=False, fontsize=9)
    figure: Figure = panel.get_figure()
    if path:
        write_atomically(path, image(figure.figure, suffix))
    return figure
