"""Sentences on how a model's functions, irrational constants and periodic variables were treated."""

from decimal import ROUND_CEILING, Context
from fractions import Fraction

from resetsynth.controller.base import Controller
from resetsynth.controller.reset.tubes import TubeController
from resetsynth.errors import excerpt, listed
from resetsynth.model.automaton import Automaton
from resetsynth.model.functions.elementary import DIGITS
from resetsynth.model.functions.enclosure import Enclosure
from resetsynth.model.sets.formula import TRUE
from sos import chebyshev

ROUGH = 0.02
"""A remainder above this share of its polynomial's size is worth a warning."""


def _rounded_up(value: Fraction) -> str:
    return f"{float(Context(prec=2, rounding=ROUND_CEILING).divide(value.numerator, value.denominator)):g}"


def _is_rough(claim: Enclosure) -> bool:
    return claim.remainder > ROUGH * chebyshev.bound(claim.polynomial)


def approximation_lines(controller: Controller) -> list[str]:
    """Say how functions were approximated. Tubes follow the real flows and jumps."""
    return [] if isinstance(controller, TubeController) else function_lines(controller.model)


def function_lines(model: Automaton) -> list[str]:
    lines = []
    if claims := [one.claim for one in model.enclosures]:
        degree = max(claim.polynomial.degree for claim in claims)
        remainder = _rounded_up(max(claim.remainder for claim in claims))
        lines.append(
            f"Functions were replaced by polynomials of degree up to {degree}, off by at most {remainder}. "
            "That error is allowed for, so the result is about the real functions."
        )
    if rough := [one.place.rpartition(" #")[0] for one in model.enclosures if _is_rough(one.claim)]:
        lines.append(
            f"The error in {excerpt(', '.join(dict.fromkeys(rough)))} is large, so winning states may be missed. "
            "Bound the safe set by a smaller box, further from where a function is steep or undefined."
        )
    if blurred := [name for name, mode in model.modes.items() if mode.sure_domain != TRUE]:
        lines.append(
            f"The domain of {excerpt(', '.join(blurred))} has a boundary that is known only up to that error. "
            "Winning runs keep clear of that boundary, except where a guard or `leave` begins on it. "
            "For that to be recognised, it must compare the same expression as the domain does."
        )
    if model.periods:
        names = ", ".join(model.variables[axis] for axis in model.periods)
        lines.append(f"Periodic: {names}. The sets below are given over one period, and repeat.")
    return lines


def rounding_text(model: Automaton) -> str | None:
    """Write the caveat on any verdict about a model with irrational constants."""
    if not model.rounded:
        return None
    return f"This holds for the model with {listed(model.rounded)} rounded to {DIGITS} digits."
