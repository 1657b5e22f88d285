"""SpaceEx models, flattened into one automaton (docs/spaceex.md)."""

import logging
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from resetsynth.errors import InputError, excerpt, listed, suggest
from resetsynth.files import StrPath
from resetsynth.formats.parameters import naming, override_note
from resetsynth.formats.spaceex.conditions import Specification
from resetsynth.formats.spaceex.config import Config, NothingForbidden, ResultNote, read_config
from resetsynth.formats.spaceex.limits import apply_limits
from resetsynth.formats.spaceex.lookup import has_table
from resetsynth.formats.spaceex.network import Network, read_network
from resetsynth.formats.spaceex.overrides import overridden
from resetsynth.formats.spaceex.product import Product
from resetsynth.formats.spaceex.symbols import SymbolTable
from resetsynth.formats.spaceex.translation import Translation
from resetsynth.model.automaton import Automaton
from resetsynth.model.functions.elementary import DIGITS
from resetsynth.model.translation.sites import AbstractionError

OPTIONS = ("cfg", "controllable", "control", "safe", "target", "dwell")
SMALL_PRODUCT = 64
"""A product with so few locations is built whole, so that a controller also covers those that no run reaches."""


class _Converted(NamedTuple):
    """The keys of a model file, notes on every choice that the conversion made, and the constants that it rounded."""

    keys: dict[str, Any]
    notes: list[str]
    rounded: list[str]


def _converted(
    path: Path, cfg: StrPath | None = None, parameters: Mapping[str, Any] | None = None, **options: Any
) -> _Converted:
    notes: list[str] = []
    config = read_config(path, cfg, notes)
    network = read_network(path, config)
    if parameters:
        config = overridden(config, network, parameters)
    with naming(parameters or {}, str(path)):
        return _flattened(path, network, config, notes, **options)


def _flattened(
    path: Path,
    network: Network,
    config: Config,
    notes: list[str],
    controllable: Sequence[str] = (),
    control: str = "switching",
    safe: str | None = None,
    target: str | None = None,
    dwell: Any = None,
) -> _Converted:
    symbols = SymbolTable(network, config, [safe or "", target or ""])
    labels = [controllable] if isinstance(controllable, str) else controllable
    wanted = Specification(
        symbols.condition(config.initially, f"{config.origin}: `initially`"),
        symbols.condition(config.forbidden or "false", f"{config.origin}: `forbidden`"),
        symbols.condition(safe or "", f"{path}: --safe"),
        symbols.condition(target, f"{path}: --target") if target else None,
        {label.strip() for text in labels for label in text.split(",")},
        control,
    )
    product = Product(network, symbols)
    translation = None
    if product.size <= SMALL_PRODUCT:
        with suppress(InputError):  # the fault may be in a location that no run gets to
            translation = Translation(product, product.everywhere(), wanted)
    translation = translation or Translation(product, product.starts(wanted.initially), wanted)
    notes += translation.notes + symbols.notes
    notes += apply_limits(translation, config)
    if any(has_table(at.flow) for one in network.instances for at in one.locations):
        notes.append("A look-up table is linear along each axis between its breakpoints, and beyond them.")
    keys = translation.keys | ({"dwell": dwell} if dwell else {})
    return _Converted(keys, list(dict.fromkeys(notes)), list(dict.fromkeys(symbols.constants.rounded)))


def spaceex_as_toml(path: Path, **options: Any) -> str:
    """The model file, with the notes as comments. Functions may lack bounds here, so that the user can add them."""
    import tomli_w

    data, notes, rounded = _converted(path, **options)
    if rounded:
        notes.append(f"These constants were rounded to {DIGITS} digits: {listed(rounded)}.")
    try:
        text = Automaton.from_dict(data, str(path)).to_toml()
    except InputError as error:
        if not isinstance(error.__context__, AbstractionError):
            raise
        text = tomli_w.dumps(data)
        notes.append(f"Mend this before use: {error.__context__}")
    return "".join(f"# {note}\n" for note in notes) + text


def read_spaceex(path: Path, parameters: Mapping[str, Any] | None = None, **options: Any) -> Automaton:
    for key in options.keys() - OPTIONS:
        raise InputError(f"{excerpt(key)}: unknown option. {suggest(key, OPTIONS)}")
    data, notes, rounded = _converted(path, parameters=parameters, **options)
    with naming(parameters or {}, str(path)):
        model = Automaton.from_dict(data, str(path))
    if parameters:
        model.notes.append(override_note(parameters))
    model.rounded = list(dict.fromkeys([*rounded, *model.rounded]))
    for note in notes:
        logging.getLogger("resetsynth").warning("%s: %s", path, note)
    if not (options.get("safe") or options.get("target")):
        model.notes.extend(str(note) for note in notes if isinstance(note, NothingForbidden))
    model.notes.extend(str(note) for note in notes if isinstance(note, ResultNote))
    return model
