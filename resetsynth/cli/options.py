"""Flags that several commands share, and the case studies too."""

import json
import logging
import re
from collections.abc import Callable, Iterable, Mapping
from functools import reduce
from pathlib import Path
from typing import Any, TypeVar

import click

from resetsynth.errors import InputError, excerpt
from resetsynth.settings import DECLARED

Function = TypeVar("Function", bound=Callable[..., Any])
PATH = click.Path(path_type=Path, readable=False)
HELP = {"help_option_names": ["-h", "--help"], "max_content_width": 110}

json_flag = click.option("--json", "as_json", is_flag=True, help="Print JSON, for programs.")
set_flag = click.option(
    "--set",
    "assignments",
    multiple=True,
    metavar="NAME=VALUE",
    help="Give a parameter of the model another value. May be repeated.",
)


def _log_steps(context: click.Context, option: click.Parameter, wanted: bool) -> None:
    if wanted:
        logging.getLogger("resetsynth").setLevel(logging.DEBUG)


def stacked(*decorators: Callable[[Any], Any]) -> Callable[[Function], Function]:
    """Make one decorator out of several. The help lists their flags in the order given."""
    return lambda command: reduce(lambda inner, decorator: decorator(inner), reversed(decorators), command)


settings_flags = stacked(
    *(
        click.option(
            f"--{name.replace('_', '-')}", type=declared.kind, metavar=declared.metavar, help=declared.help
        )
        for name, declared in DECLARED.items()
    ),
    click.option("--no-cache", is_flag=True, help="Neither read nor write the cache."),
    click.option(
        "-v",
        "--verbose",
        is_flag=True,
        expose_value=False,
        callback=_log_steps,
        help="Tell each step of the search, on standard error.",
    ),
    click.option("--solver-option", multiple=True, metavar="KEY=VALUE", help="Passed on to the solver."),
    click.option(
        "--config", type=PATH, metavar="FILE", help="Settings. Default: resetsynth.toml, if it is here."
    ),
)
_SPACEEX = {
    "cfg": ("FILE", "the .cfg file. Default: the one beside the model."),
    "controllable": ("LABEL", "a label that the controller fires; * for every edge."),
    "control": ("KIND", "switching (default) or reset."),
    "safe": ("FORMULA", "a further safe set."),
    "target": ("FORMULA", "a target."),
    "dwell": ("TIME", "a dwell time."),
}
spaceex_flags = stacked(
    *(
        click.option(f"--{name}", metavar=metavar, multiple=name == "controllable", help=f"SpaceEx: {text}")
        for name, (metavar, text) in _SPACEEX.items()
    )
)


def settings_given(flags: Mapping[str, Any]) -> dict[str, Any]:
    """Turn the values of `settings_flags` into keywords for `synthesize`."""
    given = {name: flags[name] for name in (*DECLARED, "config")}
    given["solver_options"] = dict(map(_solver_option, flags["solver_option"]))
    if flags["no_cache"]:
        given["cache"] = False
    return given


def _solver_option(text: str) -> tuple[str, Any]:
    key, equals, value = text.partition("=")
    if not equals:
        raise InputError(f"--solver-option {excerpt(text)}: write it as KEY=VALUE, such as max_iters=5000.")
    try:
        return key.strip(), json.loads(value)
    except (ValueError, RecursionError):
        return key.strip(), value


def _unquoted(text: str) -> str:
    """Remove spaces, and the quotes that a shell has left, as Windows' does with single ones."""
    return text.strip().strip("\"'“”‘’").strip()


def parameters_given(assignments: Iterable[str]) -> dict[str, str]:
    """Turn the values of `set_flag` into `parameters` for `load_model`, which reads each value as a formula."""
    given: dict[str, str] = {}
    for text in assignments:
        name, _, value = map(_unquoted, text.partition("="))
        place = f"--set {excerpt(text)}"
        if not (name and value) or value.startswith("="):
            raise InputError(f"{place}: write it as NAME=VALUE with no spaces, such as --set c=0.5.")
        if "=" in value:
            raise InputError(f"{place}: give each parameter a --set of its own, as in --set a=1 --set b=2.")
        if re.fullmatch(r"[^\[(]*\d,.*", value):
            raise InputError(
                f"{place}: give one number, with a point for decimals and no commas, as in 1234.5. "
                "A vector goes in [ ]."
            )
        if given.setdefault(name, value) != value:
            raise InputError(f"{place}: '{excerpt(name)}' is set twice. Keep one value.")
    return given


def spaceex_given(flags: Mapping[str, Any]) -> dict[str, Any]:
    """Turn the values of `spaceex_flags` into keywords for `load_model`."""
    return {name: flags[name] for name in _SPACEEX if flags[name] not in (None, ())}
