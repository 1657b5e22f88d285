"""Checks a proof by tubes. It integrates every flowpipe again, and takes only its segments from the proof."""

from collections.abc import Iterator
from functools import cache

import numpy as np

from resetsynth.geometry.taylor.models import EnclosureError
from resetsynth.geometry.taylor.parallelotopes import Parallelotope
from resetsynth.geometry.taylor.reach_sets import ReachSet
from resetsynth.model.automaton import Automaton
from resetsynth.model.sets.pieces import TooManyPiecesError
from resetsynth.progress import Progress
from resetsynth.proof.tubes.claims import Flowpipe, TubeProof, flowpipes
from resetsynth.proof.tubes.flows import ModeFlow
from resetsynth.proof.tubes.jumps import EdgeJump

UNTIMED = 2
"""The first two snapshots of a flowpipe are its start and its first step. Time has passed at all later ones."""


class TubeChecker:
    """Checks that the runs of each tube are safe, and that they end or pass into a tube that they may enter.

    With a target, they may enter only tubes that come earlier in the list, so every run comes to an end. Under a safety
    goal they may also enter any other tube, but only after time has passed. That rules out Zeno runs.
    """

    def __init__(self, model: Automaton, proof: TubeProof) -> None:
        self.model = model
        self.tubes = proof.tubes
        self.flow = cache(lambda mode: ModeFlow(model, mode))
        self.jumps = {name: EdgeJump(model, model.edges[name], reset) for name, reset in proof.resets.items()}

    def _goes_on(self, index: int, into: int | None, mode: str, states: ReachSet, has_waited: bool) -> bool:
        """Whether runs of the tube `index` can go on in the tube `into`, from these states of the safe domain."""
        limit = len(self.tubes) if has_waited and not self.model.has_target else index
        if into is None or not 0 <= into < limit:
            return False
        tube = self.tubes[into]
        return tube.mode == mode and not tube.is_initial and tube.start.contains(states)

    def _fault(self, index: int, shape: Parallelotope, pipe: Flowpipe) -> str | None:
        tube = self.tubes[index]
        flow = self.flow(tube.mode)
        if (start := flow.start(shape, tube.is_initial)) is None:
            return None
        if not flow.starts_safely(start, tube.is_initial):
            return "its initial states are not shown to be in the safe domain"
        snapshots = [start]
        for segment in pipe.segments:
            snapshots += flow.follow(snapshots[-1], segment)
        for count, snapshot in enumerate(snapshots):
            if not flow.is_safe(snapshot):
                return "its runs are not shown to be safe"
            for edge in flow.enabled(snapshot):
                jump = self.jumps.get(edge.name)
                landed = jump.outcomes(snapshot, flow.firing[edge]) if jump else None
                into = pipe.landings.get(edge.name)
                if not (landed and self._goes_on(index, into, edge.destination, landed, count >= UNTIMED)):
                    return (
                        f"its jumps along '{edge.name}' are not shown to land in a tube that they may enter"
                    )
        last = snapshots[-1]
        if flow.has_ended(last) or self._goes_on(
            index, pipe.joins, tube.mode, last.states, bool(pipe.segments)
        ):
            return None
        return "its runs are not shown to end, or to flow into a tube that they may enter"

    def faults(self, progress: Progress) -> Iterator[str]:
        for index, tube in enumerate(self.tubes):
            progress("checking the tubes", index / len(self.tubes))
            try:
                with np.errstate(all="ignore"):
                    found = (self._fault(index, *part) for part in flowpipes(tube.start, tube.plan))
                    fault = next(filter(None, found), None)
            except (EnclosureError, TooManyPiecesError, OverflowError) as error:
                fault = f"its runs cannot be enclosed: {error}"
            if fault:
                yield f"tube {index}, in mode '{tube.mode}': {fault}"
        progress("checking the tubes", 1.0)
