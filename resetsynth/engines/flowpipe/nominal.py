"""Simulates the runs that tubes will follow, under given reset maps."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from resetsynth.model.automaton import Automaton
from resetsynth.model.parts import Edge
from resetsynth.model.sets.evaluate import Indices, Mask
from resetsynth.model.sets.formula import FALSE, TRUE
from resetsynth.numerics.evaluate import depth
from resetsynth.proof.reach_avoid import reach_avoid_problem
from resetsynth.simulation.integration.motion import Accuracy
from resetsynth.simulation.winning.hybrid_runs import HybridRuns
from sos.polynomial import Array

ROUGH = Accuracy(stride=0.1, turn=0.25, bisections=14, least_steps=300, most_steps=600)
FINE = Accuracy(stride=0.05, turn=0.1, bisections=26, least_steps=1500, most_steps=3000)
Chooser = Callable[[Edge, Indices, Array], Array]
"""Gives the new states of some runs, from their numbers and their states. A row of NaN is an illegal jump."""


@dataclass(frozen=True)
class Flown:
    """The results of some simulated runs.

    Under a safety goal, a run counts as winning if it was still safe when its simulation was stopped.
    """

    wins: Mask
    jumps: Indices
    times: Array
    """For how long each run flowed, up to its last jump or its end."""
    trails: dict[str, list[tuple[Indices, Array]]]
    """By mode and step, the numbers of the runs and their states."""
    landings: list[tuple[Edge, Indices, Array, Array]]
    """Each batch of jumps: the edge, the numbers of the runs, and their states before and after."""

    @property
    def states(self) -> Array:
        return np.vstack([states for own in self.trails.values() for _, states in own])

    def last_state(self, run: int, start_mode: str) -> tuple[str, Array]:
        """The mode and the state in which a run ended, or was given up."""
        landed = [(edge.destination, runs, after) for edge, runs, _, after in self.landings if run in runs]
        mode = landed[-1][0] if landed else start_mode
        # A run that ends as it lands leaves no trail in its last mode.
        seen = [*((runs, after) for _, runs, after in landed[-1:]), *self.trails[mode]]
        return mode, next(states[runs == run][0] for runs, states in reversed(seen) if run in runs)


class NominalRuns(HybridRuns):
    """The edges in `chosen` take their outcomes from a `Chooser`. The model or the environment decides the others."""

    def __init__(
        self, model: Automaton, chosen: list[str], accuracy: Accuracy, deadline: float | None
    ) -> None:
        usable = {mode: {edge.name: TRUE for edge in model.leaving(mode)} for mode in model.modes}
        problems = {mode: reach_avoid_problem(model, mode, own) for mode, own in usable.items()}
        super().__init__(model, problems, list(model.edges), None, accuracy, deadline, cyclic=True)
        self.chosen = chosen
        self._choose: Chooser | None = None
        self._offset = 0
        self._landings: list[tuple[Edge, Indices, Array, Array]] = []

    def _edges(self, mode: str) -> list[Edge]:
        return self.model.leaving(mode)

    def outcomes(self, edge: Edge, runs: Indices, states: Array, generator: np.random.Generator) -> Array:
        if self._choose and edge.name in self.chosen:
            new = self._choose(edge, runs + self._offset, states)
        elif edge.real_jump:
            new = edge.real_jump(np.hstack([states, states]))
        else:
            new = super().outcomes(edge, runs, states, generator)
        self._landings.append((edge, runs + self._offset, states, new))
        return new

    def fly(self, starts: Mapping[str, Array], choose: Chooser | None, most_jumps: int) -> Flown:
        """The runs are numbered through all the modes, in the order of `starts`."""
        self._choose = choose
        self._landings = []
        self._offset = 0
        trails: dict[str, list[tuple[Indices, Array]]] = {mode: [] for mode in self.model.modes}
        wins = []
        jumps = []
        times = []
        for mode, states in starts.items():
            self.trails = {name: [] for name in self.model.modes}
            fates = self.once(mode, states, np.random.default_rng(0), most_jumps + 1, most_jumps)
            wins.append(fates.wins | (fates.open & (not self.model.has_target)))
            jumps.append(fates.jumps)
            times.append(fates.time)
            trails[mode].append((np.arange(len(states)) + self._offset, states))
            for name, steps in self.trails.items():
                trails[name] += [(runs + self._offset, points) for runs, points in steps]
            self._offset += len(states)
        return Flown(
            np.concatenate(wins), np.concatenate(jumps), np.concatenate(times), trails, self._landings
        )

    def distances(self, flown: Flown) -> Array:
        """How near each run came to a target, in half-widths of a mode's box. It is infinite for one that met none."""
        nearest = np.full(len(flown.wins), np.inf)
        for mode, steps in flown.trails.items():
            if steps and (target := self.model.modes[mode].target) != FALSE:
                runs, states = map(np.concatenate, zip(*steps))
                with np.errstate(all="ignore"):
                    np.fmin.at(nearest, runs, np.maximum(-depth(target, states, self.view(mode).half), 0))
        return nearest
