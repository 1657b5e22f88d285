"""Switching games: a greatest fixed point for safety, a least one for reachability, and both in turn for `stay`."""

import logging
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import Generic

from resetsynth.engines.execution.interrupts import Abandoned
from resetsynth.engines.run import Run
from resetsynth.model.automaton import Automaton
from resetsynth.model.sets.formula import FALSE
from resetsynth.proof.game import Arena, Phase, S
from resetsynth.synthesis.stopping import Stop

log = logging.getLogger("resetsynth.search")
Layer = tuple[dict[str, S], dict[str, S]]
"""One iterate: the winning states of each mode, and the states in which a run may enter each mode."""
Settles = Callable[[Mapping[str, S]], bool] | None
"""An optional test on the winning states so far, which ends the iteration early if it holds."""


@dataclass(frozen=True)
class Iterates(Generic[S]):
    layers: list[Layer[S]]
    stop: Stop
    holding: tuple[int, ...] = ()
    """For a `stay` goal, the indices of the layers in which runs may remain."""


def _report(run: Run, rounds: int, stale: Collection[str]) -> None:
    log.debug(f"Iteration {rounds}. Modes to play again: {len(stale):,}.")
    run.progress("fixed point", 1 - 0.8**rounds)  # the total is unknown, so the bar only nears its end


def _empty_layer(model: Automaton, arena: Arena[S]) -> Layer[S]:
    return dict.fromkeys(model.modes, arena.where(FALSE)), dict.fromkeys(model.modes, arena.where(FALSE))


def _union(old: S, new: S) -> S:
    return new if old <= new else new | old


def stay_safe(
    model: Automaton, arena: Arena[S], limit: int, run: Run, settles: Settles[S], base: Layer[S] | None = None
) -> Iterates[S]:
    """Shrink the entry sets until a round keeps them. Only the last layer, once converged, is a controller.

    The states of `base` are already known to win, and are never removed.
    """
    phase = Phase(model, arena, holds=True)
    known_domain, known_entry = base or _empty_layer(model, arena)
    modes = (model.holding() if model.has_stay else model).modes
    entry = {name: _union(known_entry[name], arena.where(m.domain & m.safe)) for name, m in modes.items()}
    domain = dict(entry)
    stale = set(model.modes)
    layers: list[Layer[S]] = []
    while stale and len(layers) < limit:
        for mode in model.modes:
            if run.expired():
                return Iterates(layers, Stop.CUT_SHORT)
            if mode in stale:
                stale.remove(mode)
                winning, kept = phase.play(mode, entry, known_domain[mode])
                domain[mode] = _union(known_domain[mode], winning)
                kept = _union(known_entry[mode], kept)
                if not entry[mode] <= kept:
                    entry[mode] = kept if kept <= entry[mode] else kept & entry[mode]
                    stale |= {edge.source for edge in model.entering(mode)}
        layers.append((dict(domain), dict(entry)))
        _report(run, len(layers), stale)
        if stale and settles and settles(domain):
            return Iterates(layers, Stop.SETTLED)
    return Iterates(layers, Stop.CUT_SHORT if stale else Stop.CONVERGED)


def reach_target(
    model: Automaton, arena: Arena[S], limit: int, run: Run, settles: Settles[S], base: Layer[S] | None = None
) -> Iterates[S]:
    """Grow layers from `base`. Layer k wins with at most k jumps, so any number of layers is a controller."""
    phase = Phase(model, arena, holds=False)
    domain, entry = map(dict, base or _empty_layer(model, arena))
    stale = set(model.modes)
    layers: list[Layer[S]] = []
    while stale and len(layers) < limit and not run.expired():
        before = dict(entry)
        due = [mode for mode in model.modes if mode in stale]
        stale = set()
        try:
            played = {mode: phase.play(mode, before, domain[mode]) for mode in due}
        except Abandoned:
            return Iterates(layers, Stop.CUT_SHORT)
        for mode, (winning, after) in played.items():
            domain[mode] = _union(domain[mode], winning)
            if not after <= before[mode]:
                entry[mode] = _union(before[mode], after)
                stale |= {edge.source for edge in model.entering(mode)}
        layers.append((dict(domain), dict(entry)))
        _report(run, len(layers), stale)
        if stale and settles and settles(domain):
            return Iterates(layers, Stop.SETTLED)
    return Iterates(layers, Stop.CUT_SHORT if stale else Stop.CONVERGED)


def reach_and_stay(
    model: Automaton, arena: Arena[S], limit: int, run: Run, settles: Settles[S]
) -> Iterates[S]:
    """Find where runs can be held in `stay`, and layers that lead there. Any number of layers is a controller.

    The environment may keep a run in `stay` without letting it reach the states found, so both steps are repeated.
    """
    layers: list[Layer[S]] = []
    holding: tuple[int, ...] = ()
    while len(layers) < limit:
        base = layers[-1] if layers else None
        held = stay_safe(model, arena, limit, run, None, base)
        if held.stop is not Stop.CONVERGED:
            break
        if base and all(new[mode] <= old[mode] for new, old in zip(held.layers[-1], base) for mode in new):
            return Iterates(layers, Stop.CONVERGED, holding)
        holding += (len(layers),)
        layers.append(held.layers[-1])
        onward = reach_target(model, arena, limit - len(layers), run, settles, layers[-1])
        layers += onward.layers
        if onward.stop is not Stop.CONVERGED:
            return Iterates(layers, onward.stop, holding)
    return Iterates(layers, Stop.CUT_SHORT, holding)
