"""The results of a sweep over parameter values, as a table and as a figure."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from html import escape
from typing import TYPE_CHECKING, Any, TypeVar, overload

from resetsynth.errors import percent
from resetsynth.files import StrPath
from resetsynth.formats.parameters import value_text
from resetsynth.report.one_run_text import column_name
from resetsynth.synthesis.result import Outcome

if TYPE_CHECKING:
    from matplotlib.figure import Figure

R = TypeVar("R", bound=Outcome)
MAX_MODES = 4
"""The most modes that the table and the figure show."""
BLANK = "-"


def _proved_share(result: Outcome, mode: str) -> float | None:
    """The share of the mode's safe domain that is proved to win. None if there is no proof, or no finite volume."""
    if result.controller is None or result.verdict == "numerical" or mode not in result.model.own_modes:
        return None
    region = result.controller.domain(mode)
    return region.safe_share if region.is_framed else None


def _share_text(share: float | None) -> str:
    return BLANK if share is None else percent(share).removeprefix("about ")


def _init_text(result: Outcome) -> str:
    if result.covers_init:
        return "yes"
    return "no" if result.loss or result.verdict == "impossible" else "not known"


class Sweep(Sequence[R]):
    """What `sweep` found: a sequence with a `Result` for each value. `print` it for a table, or call `plot`.

    Attributes
    ----------
    parameters : list of dict
        For each result, the values that it is for.
    shares : dict
        By mode, a list with the estimated share of the safe domain that each result proves to win. An entry is None
        if nothing is proved, or if the safe domain is unbounded. The first four modes are given.
    """

    def __init__(self, parameters: Sequence[Mapping[str, Any]], results: Sequence[R]) -> None:
        self.parameters = [dict(values) for values in parameters[: len(results)]]
        self._results = list(results)
        self._planned = len(parameters)
        self._modes = list(dict.fromkeys(mode for result in results for mode in result.model.own_modes))

    def __len__(self) -> int:
        return len(self._results)

    @overload
    def __getitem__(self, index: int) -> R: ...
    @overload
    def __getitem__(self, index: slice) -> list[R]: ...
    def __getitem__(self, index: int | slice) -> R | list[R]:
        return self._results[index]

    @cached_property
    def shares(self) -> dict[str, list[float | None]]:
        return {mode: [_proved_share(result, mode) for result in self] for mode in self._modes[:MAX_MODES]}

    def _table(self) -> tuple[list[list[str]], list[str]]:
        """The rows, with the headings first, and the sentences that explain them."""
        from resetsynth.model.initial import gives_init

        columns = [
            [column_name(self[0].model, name), *(value_text(row[name]) for row in self.parameters)]
            for name in self.parameters[0]
        ]
        columns.append(["verdict", *(result.verdict for result in self)])
        if any(gives_init(result.model) for result in self):
            columns.append(["all of init wins", *map(_init_text, self)])
        meanings = {
            "region": "the share of the mode's safe domain that is proved to win",
            "coverage": "the share of the states that win in simulation which that region holds",
        }
        coverages = {mode: [result.coverage.get(mode) for result in self] for mode in self.shares}
        remarks = []
        for title, by_mode in (("region", self.shares), ("coverage", coverages)):
            known = {mode: own for mode, own in by_mode.items() if any(share is not None for share in own)}
            for mode, own in known.items():
                columns.append([f"{title} of {mode}" if self._modes[1:] else title, *map(_share_text, own)])
            if known:
                remarks.append(f"{title}: {meanings[title]}, estimated from samples.")
        columns.append(["seconds", *(f"{sum(result.seconds.values()):.1f}" for result in self)])
        if remarks and self._modes[MAX_MODES:]:
            remarks.append(f"Only the first {MAX_MODES} of the {len(self._modes):,} modes are shown.")
        if any(result.caveats for result in self):
            remarks.append(
                "Some proofs hold only for as long as time passes. Print a result for the details."
            )
        if any(result.coverage_range for result in self):
            remarks.append(
                "Some coverages are only lower bounds, since runs were too slow to simulate to their end."
            )
        if self[-1].interrupted:
            remarks.append(f"The sweep was interrupted in row {len(self)} of {self._planned}.")
        return [list(row) for row in zip(*columns)], remarks

    def __repr__(self) -> str:
        rows, remarks = self._table()
        widths = [max(map(len, column)) for column in zip(*rows)]
        lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
        return "\n".join([*lines, "", *remarks] if remarks else lines)

    def _repr_html_(self) -> str:
        (headings, *rows), remarks = self._table()
        lines = ["".join(f"<th>{escape(heading)}</th>" for heading in headings)]
        lines += ["".join(f"<td>{escape(cell)}</td>" for cell in row) for row in rows]
        table = "".join(f"<tr>{line}</tr>" for line in lines)
        return f"<table>{table}</table><p>{'<br>'.join(map(escape, remarks))}</p>"

    def plot(self, path: StrPath | None = None, *, ax: Any = None) -> "Figure":
        """Draw the `shares` against the first parameter that varies. If there are none, draw the verdicts.

        Parameters
        ----------
        path
            A .png, .svg or .pdf file to write.
        ax
            Matplotlib axes to draw on in place of a new figure.
        """
        from resetsynth.report.sweep_figure import plot_sweep

        return plot_sweep(self.parameters, self._results, self.shares, path, ax)
