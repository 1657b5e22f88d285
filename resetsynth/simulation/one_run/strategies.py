"""What each kind of controller does during a run: which inputs it applies, and when it fires its own edges."""

from collections.abc import Callable
from math import inf
from typing import NamedTuple

import numpy as np

from resetsynth.controller.base import Controller
from resetsynth.controller.switching.grid import GridSwitching
from resetsynth.controller.switching.polyhedra import PolyhedraSwitching
from resetsynth.errors import OutsideRegionError
from resetsynth.model.feedback import acting
from resetsynth.model.jumps import branches
from resetsynth.model.parts import Edge
from resetsynth.model.sets.formula import TRUE, Formula, all_of, any_of, atoms, conjuncts, substitute
from sos.polynomial import Array, Polynomial

IsIn = Callable[[Formula], bool]
"""Tells whether the current state is in a set."""


class Plan(NamedTuple):
    """The controller fires `edge` now, or else holds the `inputs` for the `duration`."""

    inputs: Array | None
    """None if the inputs follow the state continuously."""
    duration: float = inf
    edge: Edge | None = None


class Strategy:
    """The strategy of a reset controller, which applies feedback and fires no edge."""

    def __init__(self, controller: Controller) -> None:
        self.controller = controller
        self.model = controller.model

    def sets(self, mode: str) -> list[Formula]:
        """The sets that `may_wait` and `allowed_edges` ask about."""
        return []

    def enabling(self, edge: Edge) -> Formula:
        """A set outside which the edge is disabled, because its jump has no outcome. Reset control disables none."""
        return TRUE

    def inputs(self, mode: str, states: Array) -> Array:
        """The inputs in states for which no plan holds any."""
        return self.controller.feedback(mode, states) if self.model.inputs else states[:, :0]

    def plan(self, mode: str, state: Array, just_jumped: bool) -> Plan:
        if not acting(self.model, mode):
            return Plan(self.inputs(mode, state[None])[0])
        if self.model.sample:
            return Plan(self.inputs(mode, state[None])[0], float(self.model.sample))
        return Plan(None)

    def may_wait(self, mode: str, is_in: IsIn) -> bool:
        """Whether the controller lets the current plan go on."""
        return True

    def allowed_edges(self, mode: str, state: Array, is_in: IsIn) -> list[Edge]:
        """The controller's own edges that win if it fires them now, in its order of preference."""
        return []


class _PolyhedraStrategy(Strategy):
    """Watches the state all the time, and fires an edge as soon as waiting is not allowed."""

    controller: PolyhedraSwitching

    def sets(self, mode: str) -> list[Formula]:
        controller = self.controller
        return [controller.waiting_shape(mode), *map(controller.allowed_shape, controller.own_edges(mode))]

    def enabling(self, edge: Edge) -> Formula:
        return self.controller.arena.enabled(edge).formula

    def may_wait(self, mode: str, is_in: IsIn) -> bool:
        return is_in(self.controller.waiting_shape(mode))

    def allowed_edges(self, mode: str, state: Array, is_in: IsIn) -> list[Edge]:
        controller = self.controller
        return [edge for edge in controller.own_edges(mode) if is_in(controller.allowed_shape(edge))]


class _GridStrategy(Strategy):
    """Decides anew whenever the time for which it holds an input is over."""

    controller: GridSwitching

    def enabling(self, edge: Edge) -> Formula:
        """Conditions that involve a free new value are left out, so the set may be too large."""
        n = self.model.dimension
        state = Polynomial.variables(n)
        ways = []
        for branch in branches(edge.jump or TRUE, n):
            on_state = all_of(
                part
                for part in conjuncts(branch.condition)
                if all(index < n for atom in atoms(part) for index in atom.polynomial.used)
            )
            ways.append(substitute(on_state, [*state, *[state[0] * 0] * len(branch.free)]))
        return any_of(ways)

    def inputs(self, mode: str, states: Array) -> Array:
        return Controller.inputs_at(self.controller, mode, states)

    def plan(self, mode: str, state: Array, just_jumped: bool) -> Plan:
        controller = self.controller
        moment = float(controller.arena.flow(mode).time_step(controller.grid.count / 64))
        try:
            decision = controller.choose(mode, state, just_jumped)
        except OutsideRegionError:
            return Plan(self.inputs(mode, state[None])[0], moment)
        edge = None if decision.edge is None else self.model.edges[decision.edge]
        return Plan(np.array(list(decision.input.values())), decision.duration or moment, edge)

    def allowed_edges(self, mode: str, state: Array, is_in: IsIn) -> list[Edge]:
        try:
            return [self.model.edges[name] for name in self.controller.actions(mode, state).edges]
        except OutsideRegionError:
            return []


def strategy_of(controller: Controller) -> Strategy:
    if isinstance(controller, GridSwitching):
        return _GridStrategy(controller)
    if isinstance(controller, PolyhedraSwitching):
        return _PolyhedraStrategy(controller)
    return Strategy(controller)
