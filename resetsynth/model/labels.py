"""A model's `[labels]` as plain text, for the places that cannot typeset LaTeX."""

import re
import unicodedata

_FONTS = re.compile(r"\\(?:mathrm|mathbf|mathit|text)\{([^{}]*)\}")
_DOT = re.compile(r"\\dot(?:\{(\w)\}| *(\w))")


def _greek(command: re.Match[str]) -> str:
    """The Greek letter that a LaTeX command names. Any other command stays as it is."""
    case = "CAPITAL" if command[1][0].isupper() else "SMALL"
    name = command[1].upper().removeprefix("VAR").replace("LAMBDA", "LAMDA")  # as Unicode spells it
    try:
        return unicodedata.lookup(f"GREEK {case} LETTER {name}")
    except KeyError:
        return command[0]


def _plain_formula(formula: re.Match[str]) -> str:
    text = re.sub(r"\\([A-Za-z]+)", _greek, formula[1])
    text = _FONTS.sub(r"\1", text)
    text = _DOT.sub("\\1\\2\N{COMBINING DOT ABOVE}", text)
    return formula[0] if "\\" in text else text


def plain_text(label: str) -> str:
    """Write the simple formulas of a label in Unicode. Any other formula stays as LaTeX, between its dollar signs."""
    return re.sub(r"(?<!\\)\$([^$]+)(?<!\\)\$", _plain_formula, label).replace(r"\$", "$")
