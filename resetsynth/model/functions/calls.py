"""The calls of functions in a formula. Each call is one more variable of the formula's polynomials."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from resetsynth.model.functions.elementary import Function
from sos.polynomial import Array, Polynomial


@dataclass(frozen=True)
class Call:
    function: Function
    arguments: tuple[Polynomial, ...]
    text: str
    """As the user wrote it, or the operation that it stands for."""


@dataclass(frozen=True)
class Calls:
    """The functions of the state in one formula.

    The formula's polynomials have `width` ordinary variables, and then one that stands for each call. Any further
    variables are unused. A call's arguments use only the calls before it.
    """

    width: int
    calls: tuple[Call, ...]

    @property
    def dimension(self) -> int:
        """How many variables its polynomials have."""
        return self.calls[0].arguments[0].dimension if self.calls else self.width

    def used(self, polynomial: Polynomial) -> list[int]:
        """The polynomial's variables that stand for calls."""
        return [i for i in polynomial.used if i >= self.width]

    def needed(self, polynomials: Sequence[Polynomial]) -> list[int]:
        """All variables that the polynomials depend on, directly or through the arguments of calls."""
        found = {i for polynomial in polynomials for i in polynomial.used}
        for index, call in reversed(list(enumerate(self.calls, self.width))):
            if index in found:
                found |= {i for argument in call.arguments for i in argument.used}
        return sorted(found)

    def depth(self, polynomial: Polynomial) -> int:
        """How deeply the polynomial's calls are nested."""
        depths: dict[int, int] = {}
        for index, call in enumerate(self.calls, self.width):
            depths[index] = 1 + max((depths[i] for a in call.arguments for i in self.used(a)), default=0)
        return max((depths[i] for i in self.used(polynomial)), default=0)

    def narrow(self, polynomial: Polynomial) -> Polynomial:
        """The polynomial's terms that have no call, in the first `width` variables alone."""
        own = Polynomial.variables(self.width)
        return polynomial.compose([*own, *[own[0] * 0] * (polynomial.dimension - self.width)])

    def knowing(self, images: Sequence[Polynomial]) -> "Calls":
        """The same calls, with a substitution made in their arguments."""
        changed = (replace(c, arguments=tuple(a.compose(images) for a in c.arguments)) for c in self.calls)
        return Calls(self.width, tuple(changed))

    def extended(self, points: Array) -> Array:
        """Append to each row of `points` the values of the calls, in floating point."""
        if not self.calls:
            return points
        wide = np.zeros((len(points), self.dimension))
        wide[:, : self.width] = points
        with np.errstate(all="ignore"):
            for index, call in enumerate(self.calls, self.width):
                wide[:, index] = call.function.of_floats(*(argument(wide) for argument in call.arguments))
        return wide


@dataclass(frozen=True)
class RealMap:
    """Expressions with their real functions, which tubes enclose. Their values in floating point prove nothing."""

    calls: Calls
    components: tuple[Polynomial, ...]

    @property
    def used(self) -> list[int]:
        return self.calls.needed(self.components)

    def __call__(self, points: Array) -> Array:
        wide = self.calls.extended(points)
        with np.errstate(all="ignore"):
            return np.stack([component(wide) for component in self.components], axis=1)
