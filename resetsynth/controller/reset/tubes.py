"""The controllers of the flowpipe engine. Each edge has one reset map, and the regions are the tubes' start sets."""

from collections.abc import Sequence
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np

from resetsynth.controller.jumps.searched import line_search
from resetsynth.controller.membership import Shape, members
from resetsynth.controller.outline import Outline, outline
from resetsynth.controller.portable.line_search import LineSearch
from resetsynth.controller.region import Region
from resetsynth.controller.reset.controller import BrokenLoop, ResetController
from resetsynth.model.automaton import Automaton
from resetsynth.model.jumps import Branch
from resetsynth.model.parts import Edge
from resetsynth.model.sets.box import Box
from resetsynth.model.sets.formula import (
    FALSE,
    NEGATIVE,
    POSITIVE,
    TRUE,
    Atom,
    Formula,
    any_of,
    compare,
    rewrite,
    substitute,
)
from resetsynth.model.sets.pieces import Interval, value_range
from resetsynth.numerics.initial import initial_states
from resetsynth.proof.moves import Move
from resetsynth.proof.tubes.claims import Tube, TubeProof, safe_domain
from resetsynth.proof.tubes.jumps import EdgeJump
from sos.polynomial import Array, Polynomial


class StartSets(Region):
    """A union of tubes' start sets. They are too thin for random states of the view to find them."""

    def __init__(self, model: Automaton, tubes: Sequence[Tube], *arguments: Any) -> None:
        super().__init__(*arguments)
        self._model = model
        self.tubes = tubes

    @property
    def is_fitted(self) -> bool:
        return bool(self.tubes)

    def sample(self, count: int, seed: int = 0) -> Array:
        """Up to `count` random states. About half are initial, if the region has `init` in it."""
        if not self.tubes:
            return np.zeros((0, self.view.dimension))
        generator = np.random.default_rng(seed)
        each = 1 + 8 * count // len(self.tubes)
        clouds = []
        for tube in self.tubes:
            centre, matrix = tube.start.floats
            clouds.append(centre + np.linalg.solve(matrix, generator.uniform(-1, 1, (len(centre), each))).T)
        points = generator.permutation(np.vstack(clouds))
        points = points[self.contains(points)]
        if any(tube.is_initial for tube in self.tubes):
            wanted = max(count - len(points), (count + 1) // 2)
            initial = initial_states(self._model, self.tubes[0].mode, wanted, generator)
            points = np.vstack([initial[self.contains(initial)], points])
        return np.asarray(points[:count])

    @cached_property
    def outline(self) -> Outline | None:
        """The inner box lies in the start set that has the largest volume."""
        if not len(points := self.sample(300)):
            return None
        widest = min(self.tubes, key=lambda tube: np.linalg.slogdet(tube.start.floats[1])[1])
        formula = widest.region(self._model) & self._also
        inner = points[members(formula, points)]
        if len(inner) < len(points):
            inner = StartSets(self._model, [widest], formula, self.variables, self.view).sample(300)
        box = (
            outline(formula, None, lambda x: members(formula, x), inner, widest.start.hull).box
            if len(inner)
            else None
        )
        return Outline(points.min(axis=0), points.max(axis=0), box)

    def __str__(self) -> str:
        count = sum(not tube.is_initial for tube in self.tubes)
        parts = ["`init`"] * (count < len(self.tubes)) + [f"{count:,} parallelotope{'s' * (count > 1)}"] * (
            count > 0
        )
        return " and ".join(parts) + ", where `init` holds" * (self._also != TRUE and count > 0) or "empty"


def _with_room(atom: Atom, inset: Sequence[Fraction], boxes: Sequence[Box]) -> Formula:
    """States at which the comparison still holds after a move within one box, of up to `inset` in each variable."""
    polynomial = atom.polynomial
    room = Fraction(0)
    for axis in polynomial.used:
        slopes = (
            value_range(polynomial.derivative(axis), tuple(map(Interval, b.low, b.high))) for b in boxes
        )
        room += inset[axis] * max((abs(Fraction(end)) for slope in slopes for end in slope), default=0)
    if not room:
        return atom
    sides = {POSITIVE: compare(polynomial - room, ">"), NEGATIVE: compare(polynomial + room, "<")}
    return any_of(side for sign, side in sides.items() if sign & atom.signs)


class TubeController(ResetController):
    """`reset` follows the proved map exactly, and refuses a state from which that lands in no start set."""

    proof: TubeProof

    def _new_region(self, mode: str, shape: Shape, *arguments: Any) -> Region:
        is_whole = shape == self.domain_shape(mode)
        tubes = [own for own in self.proof.tubes if own.mode == mode and (is_whole or not own.is_initial)]
        return StartSets(self.model, tubes if shape != FALSE else [], shape, *arguments)

    def _landing(self, edge: Edge, inset: tuple[Fraction, ...] = ()) -> Formula:
        """A jump may land in any start set of its destination, since every run from there follows the same maps."""
        tubes = self.proof.tubes if edge.name in self.proof.resets else ()
        starts = [own.start for own in tubes if own.mode == edge.destination and not own.is_initial]
        allowed = safe_domain(self.model, edge.destination)
        if any(inset):
            allowed = rewrite(allowed, lambda atom: _with_room(atom, inset, [own.hull for own in starts]))
        return any_of(own.formula(inset) for own in starts) & allowed

    def landing_shape(self, edge: Edge) -> Formula:
        return self._landing(edge)

    def _legal_from(self, edge: Edge) -> Formula:
        state = Polynomial.variables(self.model.dimension)
        return substitute(edge.jump or TRUE, [*state, *self.proof.resets[edge.name]])

    def line_searches(self, edge: Edge) -> list[LineSearch]:
        """The real outcome of a jump with functions differs a little from the map's, so the landing set is inset."""
        if (reset := self.proof.resets.get(edge.name)) is None:
            return []
        jump = EdgeJump(self.model, edge, reset)
        inset = jump.spread(self.view(edge.source), wraps=True) if edge.real_jump else ()
        way = Branch(reset, (), self._legal_from(edge))
        return [line_search(way, self._landing(edge, inset), self.view(edge.destination))]

    def cheapest_landings(self, edge: Edge) -> list[tuple[Formula, Formula]]:
        return []

    def _all_moves(self, edge: Edge) -> list[Move]:
        if (reset := self.proof.resets.get(edge.name)) is None:
            return []
        served = self._legal_from(edge) & substitute(self.landing_shape(edge), reset)
        return [Move(self.view(edge.source), reset, 0, (), reset[0] * 0 - 1, carried=served)]

    def constant_reset(self, edge: Edge) -> list[Fraction] | None:
        return None

    @property
    def broken_loops(self) -> list[BrokenLoop]:
        return []
