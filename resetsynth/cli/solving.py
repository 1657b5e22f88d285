"""The commands that find a controller."""

import json
import sys
from pathlib import Path
from typing import Any

import click

import resetsynth as rs
from resetsynth.cli import options
from resetsynth.cli.output import INTERRUPTED, NO_CONTROLLER, announce, chatter_to_stderr
from resetsynth.files import file_stem, require_folder
from resetsynth.settings import resolve

_model_and_flags = options.stacked(
    click.argument("model"),
    click.option(
        "--out", type=options.PATH, metavar="DIR", help="Where results go. Default: out/<model name>."
    ),
    options.set_flag,
    options.settings_flags,
    click.option("--plots/--no-plots", default=True, help="Draw the plots."),
    options.spaceex_flags,
    options.json_flag,
)


@click.command()
@_model_and_flags
def synth(**given: Any) -> None:
    """Find and prove a controller; write controller.json, plots and report.html.

    MODEL is a .toml or SpaceEx .xml file, or a bundled example's name.
    """
    _solve(False, **given)


@click.command()
@_model_and_flags
def verify(**given: Any) -> None:
    """Ask whether all of `init` wins: proved (exit 0), or refuted with a run or undecided (exit 1).

    MODEL is a .toml or SpaceEx .xml file, or a bundled example's name. Only `proved` writes controller.json.
    """
    _solve(True, **given)


def _solve(verifying: bool, model: str, out: Path | None, plots: bool, as_json: bool, **flags: Any) -> None:
    """Solve, show the verdict, write the files, and print the rest.

    The heavy imports come late, so that the drawing process starts first.
    """
    from resetsynth.report.painter import painter
    from resetsynth.report.progress import progress_bars

    folder = out or Path("out") / file_stem(Path(model).stem)
    require_folder(folder)
    parameters = options.parameters_given(flags["assignments"])
    with chatter_to_stderr() as answers, painter(plots and flags["jobs"] != 1) as helper:
        with progress_bars() as progress:
            automaton = rs.load_model(model, parameters=parameters, **options.spaceex_given(flags))
            from resetsynth.api import carry_out
            from resetsynth.report.page import write_all
            from resetsynth.report.pictures import Gallery
            from resetsynth.report.text import as_data, first_line

            gallery = Gallery(helper)
            given = options.settings_given(flags)
            chosen = resolve(given.pop("config"), given)
            before_check = gallery.order_modes if helper else None
            result = carry_out(verifying, automaton, chosen, None, progress, before_check)
        headline = first_line(result)
        announce(headline, sys.stderr if as_json else answers)
        with progress_bars() as progress:
            progress("writing the report", 0.5)
            paths = write_all(result, folder, gallery if plots and not result.interrupted else None)
    written = list(map(str, paths))
    if result.controller is None and (folder / "controller.json").exists():
        result.notes.append(f"{folder / 'controller.json'} is from an earlier run, and was left alone.")
    if as_json:
        print(json.dumps(as_data(result) | {"files": written}, indent=2))
    else:
        rest = str(result).removeprefix(f"{headline}\n")
        print(f"{rest}\n\nWrote {', '.join(written)}")
    sys.exit(INTERRUPTED if result.interrupted else 0 if result.controller else NO_CONTROLLER)
