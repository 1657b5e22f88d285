"""Grows tubes from a start set, depth first, until every run has ended or is in a start set that is known to win."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache
from itertools import count

import numpy as np

from resetsynth.engines.flowpipe.budget import Budget
from resetsynth.engines.flowpipe.fitting import around, turned
from resetsynth.engines.flowpipe.stepping import Stepper
from resetsynth.geometry.taylor.models import EnclosureError
from resetsynth.geometry.taylor.parallelotopes import Parallelotope
from resetsynth.geometry.taylor.reach_sets import ReachSet
from resetsynth.model.automaton import Automaton
from resetsynth.model.parts import Edge
from resetsynth.model.sets.box import Box
from resetsynth.proof.moves import Map
from resetsynth.proof.tubes.check import UNTIMED
from resetsynth.proof.tubes.claims import Flowpipe, Plan, Split, Tube, flowpipes
from resetsynth.proof.tubes.flows import ModeFlow
from resetsynth.proof.tubes.jumps import EdgeJump
from resetsynth.proof.tubes.signs import Snapshot
from sos.polynomial import Array, Polynomial

MAX_JUMPS = 60
"""How many jumps a chain of new tubes may be long."""
MAX_SPLITS = 12
"""How many times in a row a part of `init` may be halved. A start set that was fitted around the landings of a jump
is never halved. It may contain losing states that no run reaches, and halving would not remove them. Halving `init`
instead makes that start set smaller."""
PROBING_STEPS = 40
DOMINANCE = 4
"""A direction in `init` is called sensitive if the flow stretches it this many times more than any direction at right
angles to it. The stretching is measured after about `PROBING_STEPS` steps, or when the runs end."""
Known = tuple[str, Parallelotope]


def _renumbered(plan: Plan, numbers: Mapping[int, int]) -> Plan:
    if isinstance(plan, Split):
        first, second = (_renumbered(half, numbers) for half in plan.halves)
        return Split(plan.axis, (first, second))
    landings = {edge: numbers[key] for edge, key in plan.landings.items()}
    return Flowpipe(plan.segments, landings, None if plan.joins is None else numbers[plan.joins])


def _successors(tube: Tube) -> Iterator[int]:
    for _, pipe in flowpipes(tube.start, tube.plan):
        yield from pipe.landings.values()
        yield from [] if pipe.joins is None else [pipe.joins]


class TubeSearch:
    """The depth-first search for tubes. A tube is *open* while the runs from it are still being followed.

    During the search, each tube is known by a temporary key. The method `tubes` gives them their final indices.
    """

    def __init__(self, model: Automaton, resets: Mapping[str, Map], scale: Array, budget: Budget) -> None:
        self.model = model
        self.scale = scale
        self.budget = budget
        self.flow = cache(lambda mode: ModeFlow(model, mode))
        self.jumps = {name: EdgeJump(model, model.edges[name], reset) for name, reset in resets.items()}
        self.sections: dict[str, Polynomial] = {}
        """By mode, a Poincaré section of an orbit that has no jumps. A new tube starts wherever runs cross it."""
        self._keys = count()
        self._finished: dict[int, Tube] = {}
        self._open: dict[int, Known] = {}
        self._returns = 0
        """How often runs were found to return to an open tube. Such a return assumes that the open tube will be
        proved. If it is not, the tubes that were finished in the meantime must be discarded."""

    def _holder(self, mode: str, sets: Sequence[ReachSet], has_waited: bool) -> int | None:
        """A tube whose start set holds all these states, and that their runs may enter."""
        known = {key: (own.mode, own.start) for key, own in self._finished.items() if not own.is_initial}
        if has_waited and not self.model.has_target:
            known |= self._open
        for key, (own_mode, start) in known.items():
            if own_mode == mode and all(map(start.contains, sets)):
                self._returns += key in self._open
                return key
        return None

    def _landing(self, edge: Edge, snapshots: Mapping[int, Snapshot]) -> int | None:
        """The tube that the edge's jumps from these snapshots enter. The snapshots are keyed by their positions."""
        if edge.name not in self.jumps:
            return None
        firing = self.flow(edge.source).firing[edge]
        outcomes = [self.jumps[edge.name].outcomes(own, firing) for own in snapshots.values()]
        sets = [own for own in outcomes if own]
        if len(sets) < len(outcomes) or not all(np.isfinite(own.box()).all() for own in sets):
            return None
        return self._entered(edge.destination, sets, min(snapshots) >= UNTIMED)

    def _entered(self, mode: str, sets: Sequence[ReachSet], has_waited: bool) -> int | None:
        """A tube that holds these states. If no known one does, a new one is tried."""
        if (key := self._holder(mode, sets, has_waited)) is not None:
            return key
        start = around(sets, self.scale)
        return self.add(mode, start) if all(map(start.contains, sets)) else None

    def _stepper(self, mode: str, start: Snapshot) -> Stepper:
        is_disturbed = bool(self.model.disturbances)
        return Stepper(
            self.flow(mode), [start], self.scale, self.budget, is_disturbed, self.sections.get(mode)
        )

    def _flowpipe(self, mode: str, stepper: Stepper) -> Flowpipe | None:
        flow = stepper.flow
        may_join = not self.model.has_target
        if not stepper.complete(lambda states: may_join and self._holder(mode, [states], True) is not None):
            return None
        joins = None
        if (
            not flow.has_ended(stepper.now)
            and (joins := self._entered(mode, [stepper.now.states], True)) is None
        ):
            return None
        enabled: dict[Edge, dict[int, Snapshot]] = defaultdict(dict)
        for position, snapshot in enumerate(stepper.snapshots):
            for edge in flow.enabled(snapshot):
                enabled[edge][position] = snapshot
        landings = {}
        for edge, snapshots in enabled.items():
            if (key := self._landing(edge, snapshots)) is None:
                return None
            landings[edge.name] = key
        return Flowpipe(tuple(stepper.segments), landings, joins)

    def _widest_axis(self, snapshots: Sequence[Snapshot]) -> int:
        """The axis of the start set along which the runs differ most."""
        basis = snapshots[0].states.basis
        sizes = (np.abs(own.states.polynomials / self.scale[:, None]).sum(axis=0) for own in snapshots)
        return int(np.nan_to_num(sum(sizes) @ basis.powers[:, :-1]).argmax())

    def _plan(self, mode: str, shape: Parallelotope, is_initial: bool, splits: int) -> Plan | None:
        flow = self.flow(mode)
        if (start := flow.start(shape, is_initial)) is None:
            return Flowpipe((), {})
        stepper = self._stepper(mode, start)
        kept = len(self._finished)
        returns = self._returns
        try:
            if flow.starts_safely(start, is_initial) and (pipe := self._flowpipe(mode, stepper)):
                return pipe
        except (EnclosureError, OverflowError):
            pass
        if self._returns != returns:
            self._finished = dict(list(self._finished.items())[:kept])
        axis = self._widest_axis(stepper.snapshots)
        if not splits or (np.abs(start.states.polynomials[:, 1:]).sum(axis=1) < 1e-4 * self.scale).all():
            return None
        low, high = shape.halves(axis)
        first = self._plan(mode, low, is_initial, splits - 1)
        second = first and self._plan(mode, high, is_initial, splits - 1)
        return Split(axis, (first, second)) if first and second else None

    def add(self, mode: str, start: Parallelotope, is_initial: bool = False, splits: int = 0) -> int | None:
        """Try to prove that the runs from a set win, halving it up to `splits` times. Returns the key of their tube."""
        if len(self._open) >= MAX_JUMPS:
            return None
        key = next(self._keys)
        kept = dict(self._finished)
        if not is_initial:
            self._open[key] = mode, start
        try:
            with np.errstate(all="ignore"):
                plan = self._plan(mode, start, is_initial, splits)
        except BaseException:
            self._finished = kept
            raise
        finally:
            self._open.pop(key, None)
        if plan is None:
            return None
        self._finished[key] = Tube(mode, start, plan, is_initial)
        return key

    def _sensitive_direction(self, mode: str, box: Box) -> Array | None:
        """The direction in the box along which the first flowpipe spreads most, if it stands out and is no axis."""
        middle = Parallelotope.of_box(box)
        small = replace(middle, rows=tuple(tuple(100 * entry for entry in row) for row in middle.rows))
        if box.dimension < 2 or (start := self.flow(mode).start(small, is_initial=True)) is None:
            return None
        stepper = self._stepper(mode, start)
        with np.errstate(all="ignore"), suppress(EnclosureError):
            stepper.complete(lambda states: len(stepper.segments) > PROBING_STEPS)
        states = stepper.now.states
        slopes = states.polynomials[:, states.basis.linear[:-1]] / self.scale[:, None]
        _, sizes, (direction, *_) = np.linalg.svd(np.nan_to_num(slopes, posinf=0, neginf=0))
        is_oblique = np.abs(direction).max() < 0.95
        return (
            np.where(np.abs(direction) < 0.01, 0, direction)
            if is_oblique and sizes[0] > DOMINANCE * sizes[1]
            else None
        )

    def add_initial(self, mode: str, box: Box) -> int | None:
        """Try to prove that the runs from the part of `init` in a box win. Returns the key of their tube.

        If the box must be halved, it is first rotated so that it can be cut across the sensitive direction, if any.
        """
        whole = Parallelotope.of_box(box)
        if (key := self.add(mode, whole, is_initial=True)) is not None:
            return key
        if (direction := self._sensitive_direction(mode, box)) is not None:
            key = self.add(mode, turned(box, direction), True, MAX_SPLITS)
        return self.add(mode, whole, True, MAX_SPLITS) if key is None else key

    def tubes(self, roots: Sequence[int]) -> tuple[Tube, ...]:
        """These tubes and all that their runs enter, in the order in which they were finished."""
        needed = set(roots)
        pending = list(roots)
        while pending:
            new = set(_successors(self._finished[pending.pop()])) - needed
            needed |= new
            pending += new
        numbers = {key: index for index, key in enumerate(key for key in self._finished if key in needed)}
        return tuple(
            replace(self._finished[key], plan=_renumbered(self._finished[key].plan, numbers))
            for key in numbers
        )
