"""The commands that take a stored controller."""

import sys
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path

import click

import resetsynth as rs
from resetsynth.cli.options import PATH, json_flag
from resetsynth.cli.output import NO_CONTROLLER, say
from resetsynth.errors import InputError, excerpt, listed, suggest

ARGUMENT = "CONTROLLER is a controller.json, or its folder."


def _beside(controller: str, name: str) -> Path:
    return (Path(controller) if Path(controller).is_dir() else Path(controller).parent) / name


@click.command(epilog=ARGUMENT)
@click.argument("controller")
@json_flag
def check(controller: str, as_json: bool) -> None:
    """Prove a stored controller again, from its model, with no SDP solver."""
    from resetsynth.model.initial import gives_init
    from resetsynth.report.functions import rounding_text
    from resetsynth.report.progress import progress_bars

    loaded = rs.load_controller(controller)
    with progress_bars() as progress:
        found = rs.check(loaded, progress)
    data = {"proved": bool(found), "faults": found.faults}
    if found.faults:
        text = "\n  ".join(["NOT proved:", *found.faults])
    else:
        lines = ["proved: every condition was rebuilt from the model, and holds."]
        if rounding := rounding_text(loaded.model):
            lines.append(rounding)
        if found.covers_init:
            lines.append("All of `init` wins: it lies in the winning regions.")
            data["covers_init"] = True
        elif gives_init(loaded.model):
            lines.append("The proof covers only those states of `init` that lie in the winning regions.")
        text = "\n".join([*lines, *found.caveats])
    say(data | ({"caveats": found.caveats} if found.caveats else {}), text, as_json)
    sys.exit(NO_CONTROLLER if found.faults else 0)


@click.command(epilog=ARGUMENT)
@click.argument("controller")
@click.option(
    "--runs",
    type=int,
    metavar="N",
    help="Runs from each mode. Default: 1000; on the exact engine, 100 for switching or for steps with inputs.",
)
@click.option(
    "--seed", type=int, default=0, metavar="N", help="The same seed gives the same runs. Default: 0."
)
@click.option("--out", type=PATH, metavar="FILE", help="The plot. Default: runs.png beside the controller.")
@json_flag
def simulate(controller: str, runs: int | None, seed: int, out: Path | None, as_json: bool) -> None:
    """Play closed-loop runs against a hostile environment; report violations and coverage."""
    from resetsynth.report.progress import progress_bars

    loaded = rs.load_controller(controller)
    path = out or _beside(controller, "runs.png")
    with progress_bars():
        found = rs.simulate(loaded, runs, seed)
        rs.plot(loaded, path, trails=found.trails)
    data = {
        "modes": {name: asdict(mode) for name, mode in found.modes.items()},
        "violations": list(map(asdict, found.violations)),
        "jumps": found.jumps,
        **({"steps": found.steps} if loaded.model.steps else {}),
        "files": [str(path)],
    }
    say(data, f"{found}\nWrote {path}", as_json)
    sys.exit(NO_CONTROLLER if found.violations else 0)


def _assignments(flag: str, texts: Sequence[str]) -> dict[str, float]:
    """The values of a flag that takes NAME=NUMBER, several times or with commas."""
    from resetsynth.model.reading.parser import FormulaError, Parser, normalise

    found: dict[str, float] = {}
    for text in (part for given in texts for part in given.strip("'\"").split(",") if part.strip()):
        name, _, value = (part.strip() for part in normalise(text).partition("="))
        try:
            number = float(Parser(1, {}).polynomial(value).offset)
        except FormulaError:
            raise InputError(
                f"{flag} {excerpt(text)}: write it as VARIABLE=NUMBER, such as x4=0.5."
            ) from None
        if found.setdefault(name, number) != number:
            raise InputError(f"{flag}: '{excerpt(name)}' is given twice. Keep one value.")
    return found


def _constant_disturbances(model: "rs.Automaton", texts: Sequence[str]) -> list[float] | None:
    """The values of --disturbance, in the model's order. One that is not named is in the middle of its range."""
    given = _assignments("--disturbance", texts)
    for name in given:
        if name not in model.disturbances:
            known = suggest(name, model.disturbances)
            raise InputError(f"--disturbance: the model has no disturbance '{excerpt(name)}'. {known}")
    values = [given.get(name, float(low + high) / 2) for name, (low, high) in model.disturbances.items()]
    return values if given else None


@click.command("run", epilog=ARGUMENT)
@click.argument("controller")
@click.option("--mode", metavar="NAME", help="The mode to start in. Needed if the model has several.")
@click.option(
    "--from", "start", multiple=True, required=True, metavar="X=1,V=0", help="The state to start from."
)
@click.option(
    "--time",
    type=float,
    metavar="T",
    help="For how long, or how many steps. Default: until it ends or settles.",
)
@click.option(
    "--disturbance",
    multiple=True,
    metavar="D=VALUE",
    help="A constant value. Default: the middle of its range.",
)
@click.option("--eager", is_flag=True, help="The environment fires edges when it may, not only when it must.")
@click.option("--csv", type=PATH, metavar="FILE", help="Write the times, modes, states and inputs.")
@click.option("--out", type=PATH, metavar="FILE", help="The plot. Default: run.png beside the controller.")
@click.option("--axes", metavar="X,U", help="The variables and inputs to draw.")
@json_flag
def one_run(
    controller: str,
    mode: str | None,
    start: Sequence[str],
    time: float | None,
    disturbance: Sequence[str],
    eager: bool,
    csv: Path | None,
    out: Path | None,
    axes: str | None,
    as_json: bool,
) -> None:
    """Follow one closed-loop run from a state of your own; print it and draw it."""
    from resetsynth.report.one_run import run

    state = _assignments("--from", start)
    loaded = rs.load_controller(controller)
    modes = loaded.model.own_modes
    if mode is None and len(modes) > 1:
        raise InputError(f"say with --mode where the run starts. The modes are {listed(modes)}.")
    constants = _constant_disturbances(loaded.model, disturbance)
    found = run(loaded, modes[0] if mode is None else mode, state, time, constants, eager=eager)
    picture = out or _beside(controller, "run.png")
    found.plot(picture, axes=axes.replace(",", " ").split() if axes else None)
    files = [str(picture), *([str(found.to_csv(csv))] if csv else [])]
    data = {
        **{
            key: getattr(found, key)
            for key in ("outcome", "reason", "lost", "zeno", "proved", "notes", "variables")
        },
        "end": {"time": float(found.t[-1]), "mode": str(found.mode[-1]), "state": found.x[-1].tolist()},
        "jumps": [
            {
                "time": jump.time,
                "edge": jump.edge,
                "before": jump.before.tolist(),
                "after": jump.after.tolist(),
            }
            for jump in found.jumps
        ],
        "files": files,
    }
    say(data, f"{found}\nWrote {', '.join(files)}", as_json)
    sys.exit(NO_CONTROLLER if found.lost else 0)


@click.command(epilog=ARGUMENT)
@click.argument("controller")
@click.option(
    "--out", type=PATH, metavar="FILE", help=".png, .svg or .pdf. Default: regions.png beside the controller."
)
@click.option("--mode", multiple=True, metavar="NAME", help="Draw only this mode. May be repeated.")
@click.option("--axes", metavar="X,Y[,Z]", help="The variables to draw; three give a 3-D view.")
@click.option(
    "--at", "--slice", "at", multiple=True, metavar="X=VALUE", help="Where to slice another variable."
)
@click.option(
    "--kind", default="regions", metavar="KIND", help="regions (default); runs, across modes; or time."
)
@click.option("--dpi", type=float, default=120, metavar="N", help="Of a .png file. Default: 120.")
def plot(
    controller: str,
    out: Path | None,
    mode: Sequence[str],
    axes: str | None,
    at: Sequence[str],
    kind: str,
    dpi: float,
) -> None:
    """Plot a stored controller: on other axes or slices, as whole runs, or against time."""
    fixed = _assignments("--at", at)
    path = out or _beside(controller, {"runs": "whole-runs.png", "time": "time.png"}.get(kind, "regions.png"))
    drawn = axes.replace(",", " ").split() if axes else None
    rs.plot(rs.load_controller(controller), path, modes=mode, axes=drawn, at=fixed, kind=kind, dpi=dpi)
    print(f"Wrote {path}")


@click.command(epilog=ARGUMENT)
@click.argument("controller")
@click.option("--out", type=PATH, metavar="DIR", help="Default: beside the controller.")
@click.option(
    "--name", default="controller", metavar="NAME", help="The files' name, and the prefix of the C functions."
)
def export(controller: str, out: Path | None, name: str) -> None:
    """Write run-time code: a dependency-free C99 file with a header, and a Python module for numpy."""
    loaded = rs.load_controller(controller)
    if faults := rs.check(loaded).faults:
        print(f"NOT proved, so nothing was exported: {faults[0]}")
        sys.exit(NO_CONTROLLER)
    source, module = rs.export(loaded, out or _beside(controller, ""), name)
    print(f"Wrote {source}, {source.with_suffix('.h')}, {module}")
