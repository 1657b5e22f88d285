"""The rules of the automaton in one mode: at which instants a run jumps, wins or loses."""

from functools import partial

import numpy as np

from resetsynth.controller.base import Controller
from resetsynth.errors import listed
from resetsynth.model.parts import Edge
from resetsynth.model.sets.formula import TRUE, ZERO, Formula
from resetsynth.numerics.evaluate import Signs, signs_of
from resetsynth.simulation.closed_loop.as_written import WrittenMode
from resetsynth.simulation.one_run.boundaries import Boundaries, Point
from resetsynth.simulation.one_run.environment import middle_outcome
from resetsynth.simulation.one_run.flow import ON
from resetsynth.simulation.one_run.record import LEFT, TARGET, UNSAFE, Ending, blocked
from resetsynth.simulation.one_run.strategies import Strategy
from sos.polynomial import Array

Event = Edge | Ending
"""What ends a run's stay in a mode."""
ROUNDING = 1e-5
"""At the start and after a step of discrete time, a state within so many bands of a boundary lies on it."""
CREEPING = 100 * ROUNDING
"""If a step starts within this multiple of `BAND` of a boundary and ends on it up to rounding, the run is taken to be
converging to that boundary, and not to have reached it."""


class Rules:
    """The environment fires an edge only when it must, or if it is `eager`, as soon as it can."""

    def __init__(self, controller: Controller, strategy: Strategy, mode: str, eager: bool) -> None:
        model = controller.model
        self.controller = controller
        self.strategy = strategy
        self.mode = mode
        self.eager = eager
        self.written = WrittenMode(model, mode)
        self.is_switching = model.control == "switching"
        edges = [edge for edge in model.leaving(mode) if not edge.step]
        self.ours = [edge for edge in edges if self.is_switching and edge.controllable and not edge.joint]
        self.theirs = [edge for edge in edges if edge not in self.ours and not edge.joint]
        self.joint = {edge.joint: edge for edge in edges if edge.joint}
        self._guards = {
            edge.name: self.written.guards[edge.name] & self.written.lifted(strategy.enabling(edge))
            for edge in edges
        }
        region = controller.domain_shape(mode) if mode in model.steps and controller.proof.is_exact else TRUE
        self._region = self.written.lifted(region) if isinstance(region, Formula) else TRUE
        """An exact region in discrete time. Its runs may have to move along its boundary."""
        further = [*map(self.written.lifted, strategy.sets(mode)), *self._guards.values(), self._region]
        self.boundaries = Boundaries(self.written, further, controller.view(mode).half)

    def holds(self, formula: Formula, point: Point) -> bool:
        return self.boundaries.holds(formula, point.signs)

    def _in_strategy_set(self, point: Point, formula: Formula) -> bool:
        return self.holds(self.written.lifted(formula), point)

    def _kindest(self, readings: list[Signs], region: Formula = TRUE) -> Signs:
        """Choose among the `readings`, which are the signs of one state under different tolerances.

        The first that puts the state in both the safe domain and the `region` is preferred. Failing that, it is the
        first that puts it in the safe domain, and failing that the first of all.
        """
        allowed = self.written.domain & self.written.safe
        for wanted in (allowed & region, allowed):
            for signs in readings:
                if self.boundaries.holds(wanted, signs):
                    return signs
        return readings[0]

    def point(self, time: float, state: Array, is_start: bool) -> Point:
        """The start, or the state after a jump. If rounding decides whether it is in the safe domain, it is."""
        blurs = (ROUNDING, ON, 0) if is_start or self.mode in self.controller.model.steps else (ON, 0)
        return Point(time, state, self._kindest([self.boundaries.signs(state, blur) for blur in blurs]))

    def after_step(self, here: Point, state: Array) -> Point:
        """The point to which a step leads.

        It is put onto the boundaries that it lies on, since an unstable step would magnify its rounding errors.
        """
        boundaries = self.boundaries
        before, now = boundaries.distances(np.array([here.state, state]))
        signs = signs_of(now, ROUNDING)
        is_creeping = (signs == ZERO) & (here.signs != ZERO) & (np.abs(before) <= CREEPING)
        sides = np.where(np.abs(now) > boundaries.rounding(state), signs_of(now), here.signs)
        readings = [np.where(is_creeping, sides, signs), signs, signs_of(now, ON), signs_of(now)]
        region = self._region if self.holds(self._region, here) else TRUE
        return boundaries.projected(Point(here.time + 1, state, self._kindest(readings, region)))

    def enabled(self, edges: list[Edge], point: Point) -> list[Edge]:
        """Those of the edges that can fire. Under switching control, a jump with no outcome disables its edge."""
        found = [edge for edge in edges if self.holds(self._guards[edge.name], point)]
        if self.is_switching and not self.controller.proof.is_exact:
            return [edge for edge in found if middle_outcome(self.controller, edge, point.state) is not None]
        return found

    def guarded(self, point: Point) -> list[str]:
        """The names of the environment's edges whose guards hold."""
        return [edge.name for edge in self.theirs if self.holds(self._guards[edge.name], point)]

    def _allowed(self, point: Point) -> list[Edge]:
        return self.strategy.allowed_edges(self.mode, point.state, partial(self._in_strategy_set, point))

    def may_wait(self, point: Point) -> bool:
        return self.strategy.may_wait(self.mode, partial(self._in_strategy_set, point))

    def _taken(self, ours: Edge | None, point: Point) -> Edge | None:
        """The edge that is taken if the controller fires `ours`, or none, and the environment replies."""
        replies = self.enabled([edge for edge in self.theirs if edge.urgent or self.eager], point)
        if not replies:
            return ours
        joint = self.joint.get((ours.name, replies[0].name)) if ours else None
        return joint if joint and self.enabled([joint], point) else replies[0]

    def fired(self, point: Point, planned: Edge | None = None) -> Edge | None:
        """The edge that is taken at this instant, if any. The controller may have `planned` to fire one."""
        urgent = self.enabled([edge for edge in self.ours if edge.urgent], point)
        ours = planned
        if ours is None and (urgent or not self.may_wait(point)):
            ours = next(iter(self._allowed(point) + urgent), None)
        return self._taken(ours, point)

    def _at_exit(self, point: Point, may_jump: bool) -> Event:
        """What happens where the run is about to leave the domain."""
        is_inside = self.holds(self.written.domain, point)
        is_safe = self.holds(self.written.safe, point)
        if self.is_switching and not is_safe:
            return UNSAFE
        if may_jump and (edges := self.enabled(self.theirs, point)):
            return next((edge for edge in edges if edge.urgent), edges[0])
        if self.holds(self.written.leave, point) and (is_safe or not is_inside):
            return LEFT
        if may_jump and is_inside and (edges := self._allowed(point)):
            return edges[0]
        leaves = f"it leaves the domain of '{self.mode}'"
        if not may_jump:
            return blocked(f"{leaves} before the dwell time is over")
        if is_inside and (edges := self.enabled(self.ours, point)):
            names = listed(edge.name for edge in edges)
            return blocked(f"{leaves}, and the controller knows no winning jump along {names} from there")
        return blocked(f"{leaves}, and no edge is enabled")

    def between(self, here: Point, there: Point, may_jump: bool) -> tuple[Point, Event] | None:
        """What stops the run as it flows from one point to the next, and at which of them.

        Either the run `arrives` on a boundary `there`, or it leaves one just after `here`.
        """
        written = self.written
        is_inside = self.holds(written.domain, there)
        if not (is_inside or there.arrives):
            return here, self._at_exit(here, may_jump)
        if not self.holds(written.safe, here):
            return here, UNSAFE
        if self.holds(written.target, there):
            return there, TARGET
        is_safe = self.holds(written.safe, there)
        # Where the run leaves the set in which the controller may wait, the controller fires at the last point of that
        # set. The exception is a run that arrives on a boundary where the controller can still fire and win.
        can_fire_later = there.arrives and is_inside and is_safe and self._allowed(there)
        if may_jump and self.may_wait(here) and not self.may_wait(there) and not can_fire_later:
            last = here._replace(time=there.time, state=there.state) if there.arrives else here
            if (edges := self._allowed(last)) and (edge := self._taken(edges[0], last)):
                return last, edge
        if not is_inside:
            return there, self._at_exit(there, may_jump)
        if is_safe:
            return None
        if not there.arrives:
            return here, UNSAFE
        # Under reset control a run need not be safe at the instant at which it jumps, so the next point decides.
        return (there, UNSAFE) if self.is_switching else None
