"""The keys of a model, and validation of its tables, lists, names and texts."""

import re
from collections.abc import Iterable, Mapping, Sequence
from decimal import Decimal
from numbers import Number
from typing import Any

import numpy as np

from resetsynth.errors import InputError, excerpt, suggest
from resetsynth.model.places import MAX_LABEL, Place, error_at
from resetsynth.model.sets.formula import FALSE, TRUE
from resetsynth.model.sets.printing import sympy_text

SETS = {"domain": TRUE, "safe": TRUE, "init": TRUE, "target": FALSE}
FURTHER_SETS = {"unsafe": FALSE, "leave": FALSE, "stay": FALSE}
TOP_KEYS = (
    "variables",
    "control",
    "dwell",
    "sample",
    "horizon",
    *SETS,
    *FURTHER_SETS,
    "parameters",
    "disturbances",
    "inputs",
    "periodic",
    "labels",
    "modes",
    "edges",
)
MAX_AXIS_LABEL = 200
"""The most characters in an entry of `[labels]`."""
UNPRINTABLE = r"[\x00-\x1f\x7f-\x9f\ud800-\udfff]"
MODE_KEYS = ("flow", "rates", "step", *SETS, *FURTHER_SETS)
EDGE_KEYS = ("name", "from", "to", "guard", "after", "urgent", "jump", "controllable", "joint")
SYNONYMS = {"invariant": "domain", "initial": "init", "goal": "target", "reset": "jump", "source": "from"}
SYNONYMS |= dict.fromkeys(("forbidden", "avoid", "bad", "obstacle", "obstacles", "not_safe"), "unsafe")
SYNONYMS |= {"target": "to", "destination": "to", "locations": "modes", "transitions": "edges"}


def is_sympy(value: Any) -> bool:
    return any(kind.__module__.startswith("sympy") for kind in type(value).__mro__)


def _is_bool(value: Any) -> bool:
    return isinstance(value, bool | np.bool_)


class ValueReader:
    """Validates plain values. Each method takes a value and its place in the model, which any error then names."""

    def __init__(self, origin: str, text: str, symbolic: bool) -> None:
        self.origin = origin
        self._file_text = text
        self.symbolic = symbolic
        """Whether anything in the model came from sympy."""
        self._first_bool: tuple[Place, bool] | None = None

    def _error(self, place: Place, problem: str) -> InputError:
        return error_at(self.origin, self._file_text, place, problem)

    def _notice(self, value: Any, place: Place) -> None:
        """Refuse a Python bool in a model that uses sympy anywhere. It is what == makes of two sympy expressions."""
        self.symbolic = self.symbolic or is_sympy(value)
        if _is_bool(value) and self._first_bool is None:
            self._first_bool = place, bool(value)
        if self.symbolic and self._first_bool:
            where, truth = self._first_bool
            operator, mend = ("!=", "Ne") if truth else ("==", "Eq")
            word = str(truth).lower()
            raise self._error(
                where,
                f"this is Python's {truth}, which is what x {operator} 5 gives with sympy. Write "
                f"sympy.{mend}(x, 5); sympy.Eq and sympy.Ne stand for == and !=. "
                f'If the constant is meant, write "{word}" or sympy.{word}.',
            )

    def _table(
        self, value: Any, place: Place, known: Sequence[str] | None = None, required: Iterable[str] = ()
    ) -> dict[str, Any]:
        if not isinstance(value, Mapping):
            raise self._error(place, "expected a table. Write key = value pairs under a [heading] or in { }.")
        self.symbolic = self.symbolic or any(map(is_sympy, value))
        table = {str(key): item for key, item in value.items()}
        for key in table:
            if known and key not in known:
                if SYNONYMS.get(key) in known:
                    mend = f"Did you mean '{SYNONYMS[key]}'?"
                elif place and key in TOP_KEYS:
                    mend = "It belongs at the top of the file, before any [heading]."
                else:
                    mend = suggest(key, known)
                raise self._error((*place, key), f"unknown key. {mend}")
        for key in required:
            if key not in table:
                raise self._error(place, f"'{key}' is missing. Add it.")
        return table

    def _list(self, value: Any, place: Place, least: int, most: int) -> list[Any]:
        if is_sympy(value) and getattr(value, "is_Matrix", False):
            if 1 not in value.shape:
                raise self._error(
                    place, "a matrix here needs one row or one column. For a linear flow write A * x."
                )
            value = list(value.as_explicit() if hasattr(value, "as_explicit") else value)
        if isinstance(value, str | Mapping) or not isinstance(value, Iterable):
            mend = (
                "Head each edge with [[edges]]." if place == ("edges",) else "Write it in [ ], with commas."
            )
            raise self._error(place, f"expected a list. {mend}")
        items = list(value)
        if not least <= len(items) <= most:
            point = ", and write decimals with a point" if most == 2 < len(items) else ""
            wanted = f"exactly {least}" if least == most else f"from {least} to {most:,}"
            raise self._error(place, f"the list has {len(items):,} items. Give {wanted}{point}.")
        return items

    def _choice(self, value: Any, place: Place, choices: Iterable[str], what: str = "value") -> str:
        if isinstance(value, int) and not isinstance(value, bool):
            value = str(value)
        if not isinstance(value, str) or value not in choices:
            raise self._error(place, f"there is no {what} '{excerpt(value)}'. {suggest(value, choices)}")
        return value

    def _label(self, value: Any, place: Place) -> str:
        if (
            not isinstance(value, str)
            or not value.strip()
            or len(value) > MAX_LABEL
            or re.search(UNPRINTABLE, value)
        ):
            raise self._error(
                place, "a name is printable text on one line, at most 1,000 characters. Change it."
            )
        return value

    def _axis_label(self, value: Any, place: Place) -> str:
        if not isinstance(value, str) or not value.strip() or len(value) > MAX_AXIS_LABEL:
            raise self._error(
                place,
                f'a label is a text of 1 to {MAX_AXIS_LABEL} characters. Write it in quotes, as in "speed (m/s)".',
            )
        if re.search(UNPRINTABLE, value):
            raise self._error(
                place,
                "this label has a control character, which is what \\t in \\theta becomes between double quotes. "
                "Write it on one line in single quotes, as in '$\\theta$', or in Python as r'$\\theta$'.",
            )
        return value

    def _text(self, value: Any, place: Place) -> str:
        self._notice(value, place)
        if _is_bool(value):
            return str(value).lower()
        if is_sympy(value):
            return sympy_text(value)
        if isinstance(value, Decimal | float) and not Decimal(value).is_finite():
            raise self._error(place, "the number must be finite. Give a bound.")
        if isinstance(value, int) and value.bit_length() > 1000:
            raise self._error(place, "this number is out of range. Rescale the model's units.")
        if not isinstance(value, str | Number):
            raise self._error(place, 'expected a formula. Write one text in quotes, as in "x <= 1 & y >= 0".')
        return str(value)

    def _flag(self, table: dict[str, Any], place: Place, key: str, default: bool) -> bool:
        value = table.get(key, default)
        if not isinstance(value, bool):
            raise self._error((*place, key), "expected true or false. Write it without quotes.")
        return value
