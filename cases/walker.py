"""The simplest walker: a proof that it walks for ever from a box around its gait, downhill or with a push-off."""

from pathlib import Path

import click
from matplotlib.figure import Figure

import resetsynth as rs
from cases.common import run

PLANES = (("th", "w"), ("ph", "wp"))
OPTIONS = [
    click.Option(
        ["--level"], is_flag=True, help="Walk on level ground, with a push-off that the controller picks."
    ),
    click.Option(["--radius"], type=float, metavar="R", help="The half-width of the box around the gait."),
]


def build(level: bool, radius: float | None) -> rs.Automaton:
    return rs.load_model(
        "walker_push" if level else "walker", parameters={} if radius is None else {"r": radius}
    )


def figures(result: rs.Result, folder: Path) -> list[Path]:
    """The gait and its tubes, for the stance leg and for the swing leg."""
    figure = Figure(figsize=(10.5, 4), layout="constrained")
    panels = figure.subplots(1, len(PLANES))
    for panel, axes in zip(panels, PLANES):
        rs.plot(result, axes=axes, ax=panel)
    panels[0].get_legend().remove()
    figure.savefig(folder / "gait.png", dpi=110)
    return [folder / "gait.png"]


if __name__ == "__main__":
    run("walker", __doc__, build, figures, OPTIONS, verifying=True)
