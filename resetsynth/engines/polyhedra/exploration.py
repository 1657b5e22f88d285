"""Exact forward reachability, breadth first. It finds all states that runs from `init` reach, or a run that loses."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction

from resetsynth.engines.run import Run
from resetsynth.geometry.exact.convex import Convex, Row
from resetsynth.geometry.exact.polyhedra import Pile, Polyhedra
from resetsynth.model.parts import Edge
from resetsynth.model.sets.formula import Formula
from resetsynth.progress import Task
from resetsynth.proof.invariant import Runs
from resetsynth.proof.witness import Point
from resetsynth.simulation.counterexamples.loss import (
    BLOCKED,
    LANDS_OUTSIDE,
    STARTS,
    Loss,
    Moment,
    unsafe_start,
)

MOST_PIECES = 3000
PIECES_PER_MODE = 30
"""After so many polyhedra, and so many more for each mode, the backward fixed point takes over."""
IS_UNSAFE = "is outside the safe set"
REASON = "This is proved in exact arithmetic. No controller can change the run below."


@dataclass(frozen=True)
class _Arrival:
    """A convex set of states in which runs start in a mode, or land in it."""

    mode: str
    states: Convex
    jumps: int = 0
    origin: tuple[_Arrival, Convex, Edge] | None = None
    """The previous arrival, the states that it flowed to, and the edge that leads here from those states."""


def _only(point: Point) -> Polyhedra:
    rows = (Row.of([1], -x, "==").placed(i, len(point)) for i, x in enumerate(point))
    return Polyhedra(len(point), [Convex.of(len(point), rows)])


def _some(states: Polyhedra) -> Point:
    point = states.inner_point()
    assert point is not None
    return point


def _duration(runs: Runs, mode: str, start: Point, end: Point) -> Fraction:
    """Find a time t > 0 for which the mode allows the mean rate (end - start) / t."""
    rows = []
    for row in runs.arena.rates(mode).derivatives.rows:
        change = sum((s * (b - a) for s, a, b in zip(row.slopes, start, end)), Fraction(0))
        rows.append(Row.of([row.offset], change, row.relation))
    return Convex.of(1, [*rows, Row((1,), 0, ">")]).inner_point[0]


def _legs(runs: Runs, arrival: _Arrival, end: Point, event: str) -> Iterator[tuple[str, Point, Point, str]]:
    """Trace a run backwards. Yield each mode, the run's first and last states in it, and what happened at the last."""
    while True:
        entered = Polyhedra(runs.dimension, [arrival.states])
        room = runs.flowing(arrival.mode)
        if _only(end) <= entered:
            start = end
        else:
            start = _some(entered & room & runs.arena.rates(arrival.mode).may_reach(_only(end), room))
        yield arrival.mode, start, end, event
        if arrival.origin is None:
            return
        arrival, flowed, edge = arrival.origin
        firing = runs.arena.where(edge.guard) & runs.arena.some_outcome(edge, _only(start))
        end = _some(Polyhedra(runs.dimension, [flowed]) & firing)
        event = f"jumps along '{edge.name}'"


def _loss(runs: Runs, arrival: _Arrival, states: Polyhedra, event: str) -> Loss:
    moments: list[Moment] = []
    clock = Fraction(0)
    for mode, start, end, what in reversed(list(_legs(runs, arrival, _some(states), event))):
        opening = "lands" if moments else STARTS
        if start != end:
            moments.append(Moment.of(mode, clock, start, opening))
            clock += _duration(runs, mode, start, end)
        elif what != LANDS_OUTSIDE:
            what = f"{opening}, and {what}"
        moments.append(Moment.of(mode, clock, end, what))
    return Loss("exact", REASON, tuple(moments))


def explore(runs: Runs, run: Run) -> dict[str, Formula] | Loss | None:
    """Return the reachable states by mode, or a losing run with the fewest jumps, or None after giving up."""
    model = runs.model
    where = runs.arena.where
    piles = {mode: Pile(model.dimension) for mode in model.modes}
    pending = deque(
        _Arrival(name, part) for name, own in model.modes.items() for part in where(own.init).pieces
    )
    explored = 0
    while pending:
        arrival = pending.popleft()
        mode = arrival.mode
        if piles[mode].holds(arrival.states):
            continue
        explored += 1
        if explored > MOST_PIECES + PIECES_PER_MODE * len(model.modes) or run.expired():
            return None
        run.progress(Task("exploring", f"{explored:,} polyhedra, after up to {arrival.jumps} jumps"), 0.5)
        entered = Polyhedra(model.dimension, [arrival.states])
        domain = where(model.modes[mode].domain)
        if not entered <= domain:
            if arrival.origin:
                return _loss(runs, arrival, entered - domain, LANDS_OUTSIDE)
            return unsafe_start(mode, _some(entered - domain))
        for states in runs.flowed(mode, arrival.states):
            for lost, event in zip(runs.losing(mode, states), (IS_UNSAFE, BLOCKED)):
                if lost:
                    return _loss(runs, arrival, lost, event)
            for part in runs.inside(mode, states):
                piles[mode].absorb(part)
            for edge in model.leaving(mode):
                origin = (arrival, states, edge)
                for new in runs.jumped(edge, states):
                    pending.append(_Arrival(edge.destination, new, arrival.jumps + 1, origin))
    return {mode: Polyhedra(model.dimension, pile.parts).formula for mode, pile in piles.items()}
