"""A losing run from a state that the exact engine has shown to lose. It illustrates, and proves nothing.

The search is breadth first and in rational arithmetic, along straight lines from boundary to boundary.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cache

from resetsynth.geometry.exact.polyhedra import Polyhedra
from resetsynth.model.automaton import Automaton
from resetsynth.model.parts import Edge
from resetsynth.model.sets.evaluate import holds_exactly
from resetsynth.model.sets.formula import FALSE, TRUE, Formula, atoms, closed, substitute
from resetsynth.proof.polyhedra_arena import PolyhedraArena
from resetsynth.proof.witness import Point
from resetsynth.simulation.counterexamples.loss import (
    BLOCKED,
    LANDS_OUTSIDE,
    STARTS,
    UNSAFE,
    Loss,
    Moment,
    environment_fires,
    unsafe_start,
)
from sos.polynomial import Polynomial

MAX_STOPS = 1500
"""How many stops the search continues from. That takes a second or two."""
MAX_RATES = 16
"""How many extreme derivatives are tried in a mode."""
A_MOMENT = Fraction(1, 1000)
"""How late an urgent edge with an open guard fires, as a share of the time to the next boundary."""
ENDLESS = "flows on like this for ever, and reaches no target"
CIRCLES = "is where it was before, and can go round for ever without reaching a target"


@dataclass(frozen=True)
class _Stop:
    """A point of a run at which it may jump or change its rate, linked to the stop before."""

    mode: str
    state: Point
    time: Fraction = Fraction(0)
    dwell: Fraction = Fraction(0)
    """What is left of the dwell time."""
    event: str = ""
    before: _Stop | None = None
    rate: Point | None = None
    """The derivative with which the run came here."""
    lost: bool = False
    passing: bool = False
    """Whether this stop lies between two boundaries, where the run may jump but does not change its rate."""

    @property
    def place(self) -> tuple[str, Point, Fraction]:
        return self.mode, self.state, self.dwell

    def history(self) -> list[_Stop]:
        stops = [self]
        while stops[-1].before:
            stops.append(stops[-1].before)
        return stops[::-1]

    def after(self, rate: Point, span: Fraction) -> _Stop:
        state = tuple(x + span * r for x, r in zip(self.state, rate))
        return _Stop(self.mode, state, self.time + span, max(self.dwell - span, Fraction(0)), "", self, rate)

    def ending(self, event: str) -> _Stop:
        return replace(self, event=f"{self.event}, and {event}" if self.event else event, lost=True)


class _LosingRunSearch:
    """The search outside `bound`, which has for each mode a set that contains all its winning states."""

    def __init__(self, model: Automaton, bound: Mapping[str, Formula]) -> None:
        self.model = model
        self.bound = bound
        self.arena = PolyhedraArena(model)
        self.rates = cache(self._rates)
        self.planes = cache(self._planes)

    def _read(self, formula: Formula, mode: str) -> Formula:
        """Close a guard or a target under reset control. Switching control and steps read it as it is written."""
        return closed(formula) if self.model.control == "reset" and mode not in self.model.steps else formula

    def _rates(self, mode: str) -> list[Point]:
        """List derivatives to try: each vertex or an allowed point near it, a far point on each ray, and the middle."""
        derivatives = self.arena.rates(mode).derivatives
        vertices, rays = derivatives.generators
        middle = derivatives.inner_point
        near = [tuple((63 * v + m) / 64 for v, m in zip(vertex, middle)) for vertex in vertices]
        found = [v if holds_exactly(derivatives.formula, v) else inner for v, inner in zip(vertices, near)]
        found += [tuple(m + 64 * r for m, r in zip(middle, ray)) for ray in rays]
        return list(dict.fromkeys([*found[:MAX_RATES], middle]))

    def _planes(self, mode: str) -> list[Polynomial]:
        """List the boundaries of all the sets that matter in the mode."""
        own = self.model.modes[mode]
        sets = [own.domain, own.safe, own.target, self.bound.get(mode, FALSE)]
        sets += [edge.guard for edge in self.model.leaving(mode)]
        return list(dict.fromkeys(atom.polynomial for formula in sets for atom in atoms(formula)))

    def _outcomes(self, edge: Edge, state: Point) -> Polyhedra:
        dimension = self.model.dimension
        images = [*(Polynomial.constant(dimension, x) for x in state), *Polynomial.variables(dimension)]
        return Polyhedra.of(substitute(edge.jump or TRUE, images), dimension)

    def _is_enabled(self, edge: Edge, state: Point) -> bool:
        on_guard = holds_exactly(self._read(edge.guard, edge.source), state)
        return on_guard and (self.model.control == "reset" or bool(self._outcomes(edge, state)))

    def _enabled(self, stop: _Stop) -> list[Edge]:
        edges = [] if stop.dwell else self.model.leaving(stop.mode)
        return [edge for edge in edges if not edge.joint and self._is_enabled(edge, stop.state)]

    def _takeable(self, stop: _Stop, enabled: list[Edge]) -> list[Edge]:
        """List the edges that can be taken. Each player fires one of its own, or none unless one is urgent."""
        inside = holds_exactly(self.model.modes[stop.mode].domain, stop.state)
        theirs = [edge for edge in enabled if environment_fires(self.model, edge)]
        ours = [edge for edge in enabled if inside and edge not in theirs]
        joints = {
            e.joint: e for e in self.model.leaving(stop.mode) if e.joint and self._is_enabled(e, stop.state)
        }
        taken = [] if any(edge.urgent for edge in ours) else list(theirs)
        taken += [joints.get((edge.name, other.name), other) for edge in ours for other in theirs]
        taken += [] if any(edge.urgent for edge in theirs) else ours
        return list(dict.fromkeys(taken))

    def _jumps(self, stop: _Stop, edge: Edge) -> Iterator[_Stop]:
        """Yield the stop after the jump. Only the environment picks an outcome outside the safe domain by choice."""
        there = self.model.modes[edge.destination]
        outcomes = self._outcomes(edge, stop.state)
        allowed = self.arena.where(there.domain & there.safe)
        may_win = self.arena.where(self.bound.get(there.name, FALSE))
        if not outcomes:
            yield stop.ending(f"takes '{edge.name}', whose jump has no outcome here")
            return
        leaving = replace(stop, event=" and ".join(filter(None, [stop.event, f"jumps along '{edge.name}'"])))
        inner = [(outcomes & allowed) - may_win, outcomes & allowed]
        is_ours = edge.controllable and not edge.joint
        wishes = [*inner, outcomes] if is_ours else [outcomes - allowed, *inner]
        state = next(filter(None, (wish.inner_point() for wish in wishes)))
        landed = _Stop(there.name, state, stop.time, self.model.dwell, "lands", leaving)
        if holds_exactly(there.domain & there.safe, state):
            yield landed
        elif not is_ours or environment_fires(self.model, edge) or edge.urgent:
            yield replace(landed, event=LANDS_OUTSIDE, lost=True)

    def _flows(self, stop: _Stop, rate: Point, has_exit: bool) -> Iterator[_Stop]:
        """Yield the stops on the straight line at this rate, as far as the next boundary."""
        own = self.model.modes[stop.mode]
        approaches = ((p.at(stop.state), p.at(rate) - p.offset) for p in self.planes(stop.mode))
        spans = [-value / slope for value, slope in approaches if value * slope < 0]
        spans += [stop.dwell] if stop.dwell else []
        span = min(spans, default=Fraction(2))
        midway = stop.after(rate, span / 2)
        if not holds_exactly(own.domain, midway.state):
            yield from [] if has_exit else [stop.ending(BLOCKED)]
        elif self._may_win(midway):
            return
        elif not holds_exactly(own.safe, midway.state):
            yield midway.ending("is outside the safe set")
        elif any(edge.urgent for edge in self._enabled(midway)):
            yield replace(stop.after(rate, span * A_MOMENT), passing=True)
        else:
            yield replace(midway, passing=True)
            if spans:
                yield stop.after(rate, span)
            elif self.model.has_target:
                yield midway.ending(ENDLESS)

    def _may_win(self, stop: _Stop) -> bool:
        """Say whether the stop is in the target or in `bound`, from where only the controller's mistake may lose."""
        in_target = holds_exactly(self._read(self.model.modes[stop.mode].target, stop.mode), stop.state)
        return in_target or (not stop.dwell and holds_exactly(self.bound.get(stop.mode, FALSE), stop.state))

    def _onward(self, stop: _Stop) -> Iterator[_Stop]:
        own = self.model.modes[stop.mode]
        enabled = self._enabled(stop)
        has_exit = holds_exactly(own.leave, stop.state) or any(
            environment_fires(self.model, e) for e in enabled
        )
        inside = holds_exactly(own.domain, stop.state)
        if not holds_exactly(own.safe, stop.state) and not (self.model.control == "reset" and enabled):
            yield stop.ending(UNSAFE)
            return
        if not inside and not has_exit:
            yield stop.ending(BLOCKED)
        for edge in self._takeable(stop, enabled):
            yield from self._jumps(stop, edge)
        if inside and not stop.passing and not any(edge.urgent for edge in enabled):
            for rate in self.rates(stop.mode):
                yield from self._flows(stop, rate, has_exit)

    def find(self, start: _Stop) -> _Stop | None:
        """Return the last stop of a losing run from `start`, if a short one is found."""
        queue = deque([start])
        seen = {(start.place, False)}
        for _ in range(MAX_STOPS):
            for stop in self._onward(queue.popleft()) if queue else ():
                if stop.lost:
                    return stop
                if self._may_win(stop):
                    continue
                if self.model.has_target and any(old.place == stop.place for old in stop.history()[:-1]):
                    return stop.ending(CIRCLES)
                if (stop.place, stop.passing) not in seen:
                    seen.add((stop.place, stop.passing))
                    queue.append(stop)
        return None


def _moments(last: _Stop) -> tuple[Moment, ...]:
    """List the run that ends at this stop, without the stops that it passes in a straight line."""
    stops = last.history()
    onward = [stop.rate for stop in stops[1:]]
    kept = [stop for stop, rate in zip(stops, [*onward, None]) if stop.event or stop.rate != rate]
    return tuple(Moment.of(s.mode, s.time, s.state, s.event or "changes its rate") for s in kept)


def _reason(model: Automaton, last: _Stop | None) -> str:
    if last is None:
        return "No losing run was found that is short enough to print."
    if not any(edge.controllable for stop in last.history() for edge in model.leaving(stop.mode)):
        return "No controller can change the run below."
    return "The run below is one example. Any other choice of the controller can be made to lose too."


def exact_loss(model: Automaton, bound: Mapping[str, Formula]) -> Loss | None:
    """Find an initial state outside the bound on its mode's winning states, and a losing run from it."""
    search = _LosingRunSearch(model, bound)
    for mode, may_win in bound.items():
        own = model.modes[mode]
        losing = search.arena.where(own.init) - search.arena.where(may_win)
        if state := (losing & search.arena.where(own.domain & own.safe)).inner_point():
            start = _Stop(mode, state, event=STARTS)
            last = search.find(start)
            reason = f"This is proved in exact arithmetic. {_reason(model, last)}"
            return Loss("exact", reason, _moments(last or start))
        if state := losing.inner_point():
            return unsafe_start(mode, state)
    return None
