"""Settings: defaults, then the config file, then keywords or flags.

Each is declared once, as a field of `Settings`. The command line and the case studies make their flags from it.
"""

import os
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, fields
from decimal import Decimal
from math import isfinite
from numbers import Integral, Real
from pathlib import Path
from typing import Any, Literal

from resetsynth.errors import InputError, excerpt, suggest
from resetsynth.files import StrPath, parse_toml, read_text

CONFIG_NAME = "resetsynth.toml"
SOLVERS = (
    "native",
    "clarabel",
    "scs",
    "mosek",
    "cvxopt",
    "sdpa",
    "copt",
    "cosmo",
    "diffcp",
    "knitro",
    "moreau",
)
"""The solvers for which `solver_options` may have a table even when another solver is chosen."""


@dataclass(frozen=True)
class Declaration:
    """The values that a setting takes, and the help text of its flag."""

    metavar: str
    help: str
    choices: tuple[str, ...] = ()
    bounds: tuple[int, int] | None = None
    """The least and the greatest value, if the setting is a whole number."""
    seconds: bool = False

    @property
    def kind(self) -> type:
        return int if self.bounds else float if self.seconds else str


def _setting(default: Any, metavar: str, help: str, **values: Any) -> Any:
    return field(default=default, metadata={"declaration": Declaration(metavar, help, **values)})


@dataclass(frozen=True)
class Settings:
    effort: str = _setting(
        "normal", "LEVEL", "quick, normal (default) or thorough.", choices=("quick", "normal", "thorough")
    )
    time_limit: float | None = _setting(
        None, "S", "Stop searching after S seconds, and keep the best.", seconds=True
    )
    engine: str = _setting(
        "auto",
        "NAME",
        "auto (default), sos, polyhedra, grid or flowpipe.",
        choices=("auto", "sos", "polyhedra", "grid", "flowpipe"),
    )
    solver: str = _setting("native", "NAME", "native (default), clarabel, scs, mosek, ...")
    solver_options: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    """The options of each solver, by the solver's name. The flag --solver-option gives one at a time."""
    degree: int | None = _setting(None, "N", "The degree of theta. Default: chosen for you.", bounds=(1, 40))
    conditions: str = _setting(
        "discounted", "KIND", "discounted (default) or paper.", choices=("discounted", "paper")
    )
    cells: int | None = _setting(None, "N", "Grid engine: cells along each axis.", bounds=(2, 10**9))
    max_iterations: int = _setting(
        100, "N", "Limit on fixed-point iterations. Default: 100.", bounds=(1, 10**6)
    )
    max_jumps: int | None = _setting(
        None, "N", "Switching: reach the target within N jumps.", bounds=(0, 10**6)
    )
    jobs: int | None = _setting(
        None, "N", "Worker processes. Default: one for each core, up to 8.", bounds=(1, 1024)
    )
    scheduler: str | None = _setting(None, "ADDRESS", "Solve on this Dask cluster.")
    seed: int = _setting(0, "N", "The same seed gives the same regions. Default: 0.", bounds=(0, 2**63 - 1))
    cache: str | bool = _setting(True, "DIR", "Where proved certificates are kept between runs.")

    def record(self) -> dict[str, Any]:
        """Return the settings that a controller file keeps, which are those that do not belong to one machine."""
        local = ("cache", "scheduler", "jobs")
        return {key: _plain(value) for key, value in asdict(self).items() if key not in local}


DECLARED: dict[str, Declaration] = {
    entry.name: entry.metadata["declaration"] for entry in fields(Settings) if entry.metadata
}


def _plain(value: Any) -> Any:
    """Convert a value to the types that JSON has."""
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, Decimal):
        return float(value)
    return value if isinstance(value, str | int | float | None) else str(value)


def _checked(key: str, value: Any, place: str) -> Any:
    def wrong(advice: str) -> InputError:
        return InputError(f"{place}{key}: cannot be '{excerpt(value)}'. {advice}")

    if key == "solver_options":
        if not isinstance(value, Mapping):
            raise wrong("Give a table for each solver, such as [solver_options.scs].")
        return _plain(value)
    declared = DECLARED[key]
    if declared.choices:
        if not isinstance(value, str) or value.strip().lower() not in declared.choices:
            raise wrong(suggest(value, declared.choices))
        return value.strip().lower()
    if declared.bounds:
        low, high = declared.bounds
        if isinstance(value, bool) or not isinstance(value, Integral) or not low <= int(value) <= high:
            raise wrong(f"Give a whole number from {low} to {high:,}, without quotes.")
        return int(value)
    if declared.seconds:
        is_number = isinstance(value, Real | Decimal) and not isinstance(value, bool)
        if not (is_number and isfinite(value) and float(value) > 0):
            raise wrong("Give a positive number of seconds, without quotes.")
        return float(value)
    if key == "cache":
        if not isinstance(value, bool | str | os.PathLike):
            raise wrong("Give a folder, true or false.")
        return value if isinstance(value, bool) else os.fspath(value)
    if not isinstance(value, str) or not value.strip():
        raise wrong("Give a name in quotes.")
    return value.strip().lower() if key == "solver" else value


def resolve(config: StrPath | Literal[False] | None, given: Mapping[str, Any]) -> Settings:
    """Read `config` (by default resetsynth.toml here, if there is one), and override it with `given`."""
    path = CONFIG_NAME if config is None and Path(CONFIG_NAME).is_file() else config
    sources = [(f"{path}: ", parse_toml(read_text(path), path))] if path else []
    known = [entry.name for entry in fields(Settings)]
    values: dict[str, Any] = {}
    options: dict[str, dict[str, Any]] = {}
    for place, source in [*sources, ("", given)]:
        for spelled, value in source.items():
            key = spelled.replace("-", "_")
            if key not in known:
                is_table = isinstance(value, Mapping)
                advice = f"Write [solver_options.{excerpt(key)}]." if is_table else suggest(key, known)
                raise InputError(f"{place}{excerpt(spelled)}: unknown setting. {advice}")
            if value is not None:
                values[key] = _checked(key, value, place)
        for name, value in values.pop("solver_options", {}).items():
            if isinstance(value, dict) and not name.endswith("_params"):
                if name.lower() not in (*SOLVERS, values.get("solver")):
                    advice = suggest(name, SOLVERS)
                    raise InputError(
                        f"{place}solver_options.{excerpt(name)}: there is no such solver. {advice}"
                    )
                options.setdefault(name.lower(), {}).update(value)
            else:  # options given bare belong to the chosen solver
                options.setdefault(values.get("solver", "native"), {})[name] = value
    return Settings(**values, solver_options=options)
