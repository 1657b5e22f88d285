"""Tries frames, faces and kinds of number until a task is solved, and says what became of it."""

import time
from collections.abc import Iterator
from dataclasses import dataclass, field
from math import inf

import numpy as np

from sos.backends import Solver
from sos.gram.arithmetic import Doubles, LongFloats
from sos.gram.claims import Task
from sos.gram.correction import Corrector, Rounded
from sos.gram.faces import smaller_bases
from sos.gram.frames import Frame, frames
from sos.gram.interior import Interior, step_seconds
from sos.gram.presolve import InconsistentError, presolve
from sos.gram.sdp import Answer, Ending, Method, Point, Sdp
from sos.gram.system import Bases, pose

OPTIMAL = 1e-5
"""A proved cost counts as optimal if its relative gap is at most this."""
ROUNDING = 1e-9
"""Rounding the unknowns to simpler fractions may worsen the objective by at most this relative amount."""
MAX_FACES = 8
"""The most SDPs on guessed faces, in one frame."""
BLENDS = (1e-9, 1e-7, 1e-6, 1e-5, 1e-4, 1e-3, 1e-2, 1e-1)
"""The shares of the way from a nearly optimal point to an interior one at which a proof is sought."""
LONG_SECONDS = 20.0
"""The modelled time that long floats may take to find a proof or a better cost."""
CONFIRMING_SECONDS = 1.5
"""The modelled time that they may take to confirm that a task is infeasible or unbounded."""
TYPICAL_STEPS = 60


@dataclass
class Findings:
    """What is known of a task so far."""

    proof: Rounded | None = None
    cost: float = inf
    estimates: list[float] = field(default_factory=list)
    """What each solve took for a lower bound of the cost."""
    tolerance: float = 0.0
    """The gap that counts as optimal."""
    ending: Ending = Ending.STOPPED
    contradiction: str | None = None
    """The claims that exact reasoning has shown to have no certificate, if any."""
    approximations: list[tuple[Corrector, Point]] = field(default_factory=list)
    """Points that nearly solve the task, for want of a proof."""
    timed_out: bool = False

    @property
    def gap(self) -> float:
        """By how much the optimum may be below `cost`. An estimate that the proof has beaten is ignored."""
        gaps = (
            self.cost - own for own in self.estimates if self.proof and self.cost - own >= -self.tolerance
        )
        return max(0.0, min(gaps, default=inf))

    @property
    def is_optimal(self) -> bool:
        return self.gap <= self.tolerance


def _sparingly(points: list[Point]) -> list[Point]:
    """The first few points, then ever fewer of the rest, and the last. Each try costs about a step of the solver."""
    return [point for k, point in enumerate(points, 1) if k <= 4 or k.bit_count() == 1 or k == len(points)]


class Search:
    def __init__(self, task: Task, solver: Solver, deadline: float | None) -> None:
        self.task = task
        self.solver = solver
        self.deadline = deadline
        self.found = Findings()

    def _is_over(self) -> bool:
        found = self.found
        if found.is_optimal or found.contradiction:
            return True
        found.timed_out = self.deadline is not None and time.time() > self.deadline
        return found.timed_out

    def _prove(self, corrector: Corrector, points: list[Point]) -> bool:
        """Keep the first point that can be made exact, unless a better one is known. Say whether there was one."""
        proof = next(filter(None, (corrector.proof(point, ROUNDING) for point in points)), None)
        found = self.found
        if proof and (cost := float(self.task.cost_at(proof.values))) < found.cost:
            found.proof = proof
            found.cost = cost
            found.tolerance = OPTIMAL * corrector.sdp.cost_size(cost)
        return proof is not None

    def _on_face(self, sdp: Sdp, method: Method, is_guess: bool) -> Iterator[Bases]:
        """Solve the SDP. If it seems to have no interior, yield guesses at a smaller face."""
        found = self.found
        corrector = Corrector(sdp)
        best = Answer(Ending.UNBOUNDED) if sdp.system.has_free_descent else method.solve(sdp, any(sdp.cost))
        if best.ending is Ending.STOPPED:
            found.estimates.append(best.least_cost if any(sdp.cost) else sdp.cost_offset)
            found.approximations += [(corrector, best.closest)] if best.closest and not is_guess else []
            self._prove(corrector, _sparingly(best.feasible) or list(filter(None, [best.closest])))
        if found.is_optimal:
            return
        needs_another = best.ending is Ending.UNBOUNDED or (best.ending is Ending.STOPPED and any(sdp.cost))
        inner = method.solve(sdp, False) if needs_another else best
        if inner.ending is Ending.INFEASIBLE:
            found.ending = found.ending if is_guess or found.proof else Ending.INFEASIBLE
            return
        candidates = inner.feasible or list(filter(None, [inner.closest]))
        if needs_another and self._prove(corrector, candidates):
            found.ending = best.ending
            if best.closest and inner.feasible:
                with method.numbers.in_use():
                    blends = [best.closest.towards(inner.feasible[-1], share) for share in BLENDS]
                self._prove(corrector, blends)
            if inner.feasible or best.ending is Ending.UNBOUNDED:
                return
        if inner.closest:
            with method.numbers.in_use(), np.errstate(all="ignore"):
                guesses = list(smaller_bases(sdp.system.bases, inner.closest, method.numbers))
            yield from guesses

    def _is_affordable(self, sdp: Sdp, method: Method) -> bool:
        if not (isinstance(method, Interior) and isinstance(method.numbers, LongFloats)):
            return True
        allowed = LONG_SECONDS if self.found.ending is Ending.STOPPED else CONFIRMING_SECONDS
        return method.long_seconds + TYPICAL_STEPS * step_seconds(sdp) <= allowed

    def _in_frame(self, frame: Frame, method: Method) -> None:
        pending: list[Bases | None] = [None]
        for _ in range(1 + MAX_FACES):
            if not pending or self._is_over():
                return
            bases = pending.pop()
            try:
                sdp = Sdp(presolve(pose(self.task, frame, bases)))
            except InconsistentError as error:
                self.found.contradiction = str(error) if bases is None else None
                continue
            if not any(own.constant for own in sdp.equations):  # nothing is left for a solver
                method = Interior(Doubles(), {}, None)
            if self._is_affordable(sdp, method):
                pending += reversed(list(self._on_face(sdp, method, is_guess=bases is not None)))

    def run(self) -> Findings:
        name = self.solver.name
        options = self.solver.options
        if name == "native":
            method: Method = Interior(Doubles(), options, self.deadline)
        else:
            from sos.gram.external import External

            method = External(name, options, self.deadline)
        tried = set()
        for frame in frames(self.task):
            if frame not in tried:
                tried.add(frame)
                self._in_frame(frame, method)
            if self._is_over():
                break
        if name == "native" and not self._is_over():
            self._in_frame(frame, Interior(LongFloats(), options, self.deadline))
        self._is_over()
        return self.found
