"""The user's names and labels, in a form that matplotlib is sure to draw."""

import textwrap
import warnings
from collections.abc import Mapping
from functools import lru_cache

MAX_POINTS = 1000
"""A formula that is wider or higher than this when it is typeset is shown as it was written."""


def literal(text: str, most: int = 40) -> str:
    """Shorten a name from the user, and escape it so that matplotlib shows it literally."""
    return (text if len(text) <= most else text[: most - 1] + "…").replace("$", r"\$")


@lru_cache(maxsize=256)
def can_typeset(label: str) -> bool:
    """Say whether matplotlib understands the LaTeX in a label. A label with no formula passes."""
    if "$" not in label:
        return True
    from matplotlib.mathtext import MathTextParser

    try:
        with warnings.catch_warnings(action="ignore"):
            width, height, *_ = MathTextParser("path").parse(label)
    except Exception:  # the parser raises errors of many kinds, and none of them may cost the user a figure
        return False
    return bool(abs(width) < MAX_POINTS and abs(height) < MAX_POINTS)


def axis_label(name: str, labels: Mapping[str, str], most: int = 40) -> str:
    """Return the label of a name, or else the name itself, shortened to `most` characters."""
    if name not in labels:
        return literal(name, most)
    label = labels[name]
    return label if can_typeset(label) else literal(label, len(label))


def wrapped(label: str, width: int) -> str:
    """Break a label into lines for a short axis. One with a formula is left whole."""
    return label if "$" in label else textwrap.fill(label, width)
