"""What every case study does: read the flags, synthesize, print and save."""

import argparse
import sys
from collections.abc import Callable
from pathlib import Path

import resetsynth as rs
from resetsynth.report.progress import progress_bars

Figures = Callable[[rs.Result, Path], list[Path]]


def flags(name: str, description: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog=f"python -m cases.{name}", description=description)
    parser.add_argument("--out", type=Path, default=Path("out") / name, help="where results go")
    for key in ("solver", "effort", "conditions", "engine", "config"):
        parser.add_argument(f"--{key}")
    for key in ("degree", "seed", "jobs"):
        parser.add_argument(f"--{key}", type=int)
    parser.add_argument("--time-limit", type=float)
    return parser


def regions(result: rs.Result, folder: Path) -> list[Path]:
    assert result.controller
    rs.plot(result.controller, folder / "regions.png")
    return [folder / "regions.png"]


def run(model: rs.Automaton, given: argparse.Namespace, figures: Figures = regions) -> None:
    keys = ("solver", "effort", "conditions", "engine", "config", "degree", "seed", "jobs", "time_limit")
    try:
        with progress_bars() as progress:
            result = rs.synthesize(model, progress=progress, **{key: getattr(given, key) for key in keys})
        print(result)
        written = result.write(given.out) + (figures(result, given.out) if result.controller else [])
    except rs.InputError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2)
    print("\nWrote", ", ".join(map(str, written)))
    sys.exit(0 if result.controller else 1)
