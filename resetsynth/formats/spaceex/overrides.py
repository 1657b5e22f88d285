"""New values for the constants of a SpaceEx model. They replace the equations that fix those in `initially`."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

from resetsynth.errors import InputError
from resetsynth.formats.parameters import bad_value, naming, require_declared
from resetsynth.formats.spaceex.config import Config
from resetsynth.formats.spaceex.network import IDENTIFIER, Network
from resetsynth.formats.spaceex.symbols import SymbolTable, with_symbols
from resetsynth.model.reading.parser import FormulaError, Parser

HINT = "In a SpaceEx model, a parameter is a constant that `initially` fixes, as in k == 2."


def _comparisons(text: str) -> Iterator[tuple[int, int]]:
    """The span around each lone = or == sign, up to the connectives or the unmatched parentheses on either side."""

    def end(start: int, step: int) -> int:
        level = 0
        at = start
        while 0 <= at < len(text) and text[at] not in "&|":
            level += step * {"(": 1, ")": -1}.get(text[at], 0)
            if level < 0:
                break
            at += step
        return at

    for sign in re.finditer(r"(?<![<>=!])==?", text):
        yield end(sign.start(), -1) + 1, end(sign.end(), 1)


def _defined(equation: str, symbols: SymbolTable) -> re.Match[str] | None:
    """The constant that the equation defines, if it reads `k == formula of other constants` or `number == k`."""
    sides = [side.strip() for side in re.split("==?", equation)]
    if len(sides) != 2 or re.search("[<>!]", equation):
        return None
    if any(symbols.looked_up(word) in symbols.names for word in IDENTIFIER.finditer(equation)):
        return None
    return IDENTIFIER.fullmatch(sides[0] if IDENTIFIER.fullmatch(sides[0]) else sides[1])


def overridden(config: Config, network: Network, values: Mapping[str, Any]) -> Config:
    """The settings, with `initially` giving these values. Constants and states that it defines by them follow."""
    origin = network.origin
    before = SymbolTable(network, config)
    require_declared(values, before.values, origin, HINT)
    numbers = {}
    for name, value in values.items():
        try:
            numbers[name] = Parser(1, {}).polynomial(str(value)).offset
        except FormulaError as error:
            raise bad_value(origin, name, value, f"a SpaceEx constant takes one number ({error})") from None
    text = with_symbols(config.initially)
    for start, end in sorted(set(_comparisons(text)), reverse=True):
        word = _defined(text[start:end], before)
        if word and (name := before.looked_up(word)) in values:
            text = f"{text[:start]} {word[0]} == ({values[name]}) {text[end:]}"
    changed = replace(config, initially=text)
    with naming(values, origin):
        after = SymbolTable(network, changed).values
    for name, number in numbers.items():
        if after.keys() != before.values.keys() or after[name] != number:
            raise InputError(
                f"{config.origin}: `initially`: '{name}' cannot be set, since it has no equation of its own there. "
                f"Write one such as {name} == 2, and define other constants by it as in other == {name}."
            )
    return changed
