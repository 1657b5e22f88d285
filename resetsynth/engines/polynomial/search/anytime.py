"""The anytime search for the patches of one reach-avoid problem.

Each step asks every strategy what it would try, and makes the attempt that promises the most coverage for its cost.
Patches are only ever added, so the region only grows. The course depends on the seed alone.
"""

import logging
import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from math import inf

import numpy as np

from resetsynth.engines.polynomial.context import Tools
from resetsynth.engines.polynomial.effort import Effort, is_past
from resetsynth.engines.polynomial.sampling.arrivals import PATIENT, Focus
from resetsynth.engines.polynomial.sampling.samples import Explorer
from resetsynth.engines.polynomial.search.choice import best_plan, posed
from resetsynth.engines.polynomial.search.knowledge import Knowledge, LawPlacement, PatchPlan, Trial
from resetsynth.engines.polynomial.search.objective import HELD_OUT
from resetsynth.engines.polynomial.search.strategies.cores import cores
from resetsynth.engines.polynomial.search.strategies.corners import corners, opening_corners
from resetsynth.engines.polynomial.search.strategies.deadline import tubes
from resetsynth.engines.polynomial.search.strategies.ellipsoid import ellipsoid
from resetsynth.engines.polynomial.search.strategies.frozen import frozen
from resetsynth.engines.polynomial.search.strategies.holes import holes
from resetsynth.engines.polynomial.search.strategies.integrals import integrals
from resetsynth.engines.polynomial.search.strategies.parts import parts
from resetsynth.engines.polynomial.search.strategies.whole import whole
from resetsynth.model.dynamics import Dynamics
from resetsynth.model.sets.box import Box
from resetsynth.model.sets.evaluate import Mask
from resetsynth.model.sets.formula import FALSE, Formula, atoms
from resetsynth.numerics.evaluate import holds
from resetsynth.numerics.surfaces import given, surface_of
from resetsynth.proof.patch import Patch
from resetsynth.proof.reach_avoid import ReachAvoid
from resetsynth.simulation.integration.motion import Motion
from resetsynth.simulation.winning.survey import label
from sos.polynomial import Array

log = logging.getLogger("resetsynth.search")
STRATEGIES = (frozen, ellipsoid, integrals, corners, whole, cores, parts, holes, tubes)
OPENINGS = (ellipsoid, integrals, opening_corners, whole)
"""Until an attempt has been made, only these strategies are asked. The others would have to simulate first."""
SOLVER_SHARE = 0.9
"""The solver gets this share of the time that is left. Its answer must still be rounded and checked."""


@dataclass(frozen=True)
class EarlierStages:
    """The stages of the same mode that come before, whose states a search need not cover again."""

    proved: Formula = FALSE
    pending: tuple[ReachAvoid, ...] = ()
    """The problems of unfinished stages. They are trusted to cover the states that win them in simulation."""


@dataclass(frozen=True, eq=False)
class BarrierSearch:
    """One state of the search. `advanced` returns the next, until one is `done`."""

    problem: ReachAvoid
    dynamics: Dynamics
    outer: Box
    """A box around the safe domain."""
    init: Formula
    effort: Effort
    seed: int
    tools: Tools
    focus: Focus | None = None
    entries: Array | None = None
    """States where limited jumps can land in the mode."""
    earlier: EarlierStages = field(default_factory=EarlierStages)
    placement: LawPlacement | None = None
    sieve: Callable[[Array], Mask] | None = None
    """A second test of simulated winners, against a stronger opponent than simulation has."""
    known: Knowledge | None = None
    done: bool = False
    pressed: bool = False
    """Whether the search ended for want of time, with attempts left that would pay."""

    @property
    def trials(self) -> tuple[Trial, ...]:
        return self.known.trials if self.known else ()

    @property
    def coverage(self) -> float:
        return self.known.coverage if self.known else 0.0

    @property
    def spent(self) -> float:
        return self.known.spent if self.known else 0.0

    @property
    def failures(self) -> list[str]:
        return [trial.failure for trial in self.trials if trial.failure]

    @property
    def winners(self) -> Array:
        return self.known.samples.winners if self.known else np.zeros((0, self.dynamics.dimension))

    @property
    def unseen(self) -> Array | None:
        """Uniformly drawn winners that no objective has seen, or None if too many runs were unfinished to tell."""
        if self.known and not self.known.samples.is_fair:
            return None
        return self.winners[: self.known.samples.uniform if self.known else 0 : HELD_OUT]

    @property
    def extra_winners(self) -> Array:
        """The winners that were not drawn uniformly, such as those where jumps land."""
        return self.winners[self.known.samples.uniform if self.known else 0 :]

    def proved_earlier(self, winners: Array) -> Mask:
        return holds(given(surface_of(self.problem.allowed), self.earlier.proved), winners)

    def _given(self, known: Knowledge) -> Mask:
        """The winners that this search leaves to the mode's earlier stages."""
        winners = known.samples.winners
        left = self.proved_earlier(winners)
        for problem in self.earlier.pending:
            motion = Motion(problem, self.dynamics, known.samples.frame)
            rows = np.flatnonzero(holds(given(surface_of(problem.allowed), problem.allowed), winners) & ~left)
            generator = np.random.default_rng(self.seed)
            seen = label(problem, motion, winners[rows], generator, known.effort.accuracy)
            left[rows[seen.wins]] = True
        return left

    def _degrees(self) -> tuple[int, ...]:
        # Where runs enter by a jump, a region of low degree is easier for the mode before to land in.
        degrees = self.effort.degree_schedule(self.dynamics.degree, bool(self.focus and self.focus.entered))
        # θ must be able to follow the fitted polynomials that bound the usable part of a guard.
        fitted = max((a.polynomial.degree for a in atoms(self.problem.obstacle) if a.frame), default=0)
        return tuple(degree for degree in degrees if degree >= fitted) or (degrees[-1],)

    def _explored(self, deadline: float | None) -> Knowledge:
        effort = self.effort
        generator = np.random.default_rng(self.seed)
        accuracy = effort.accuracy
        if self.focus:  # under a safety goal, a run that still drifts is aimed at in any case
            accuracy = replace(accuracy, drifting_steps=0) if self.problem.forever else PATIENT
        explorer = Explorer(
            self.problem, self.dynamics, self.outer, generator, accuracy, deadline, self.sieve
        )
        if self.focus:
            samples = explorer.only(self.focus.states, self.focus.entered)
            effort = replace(effort, goal=1, floor=1, accuracy=accuracy)
        else:
            samples = explorer.everywhere(effort.winners, self.init, self.entries)
        placement = self.placement or LawPlacement(self.problem)
        entered = self.entries is not None and len(self.entries) > 0
        return Knowledge(self.problem, self.dynamics, effort, self._degrees(), samples, placement, entered)

    def _plans(self, known: Knowledge) -> list[PatchPlan]:
        if self.tools.paper:
            # Its SDP has no first guess, so a repeat at the same degree would give the same answer.
            return [
                plan for plan in whole(known) if all(plan.degree > own.plan.degree for own in known.trials)
            ]
        if not known.trials and (exact := list(frozen(known))):
            return exact
        opened = any(trial.plan.topic[0] != "ellipsoid" for trial in known.trials)
        openings = [] if opened else [plan for strategy in OPENINGS for plan in strategy(known)]
        return openings or [plan for strategy in STRATEGIES for plan in strategy(known)]

    def _wrapping(self, plan: PatchPlan) -> PatchPlan:
        """The plan, with θ made periodic in each variable whose whole period its frame spans."""
        wraps = self.problem.periods.spanned_by(plan.layout.frame)
        if not wraps or plan.candidates or plan.basis or plan.cornered or self.tools.paper:
            return plan
        return replace(plan, layout=replace(plan.layout, wraps=wraps))

    def _tried(self, known: Knowledge, plan: PatchPlan, deadline: float | None) -> Trial:
        if plan.ready:
            return known.judged(plan, plan.ready if known.is_proved(plan.ready) else None, 0.0)
        began = time.time()
        generator = np.random.default_rng([self.seed, len(known.trials)])
        solver_deadline = None if deadline is None else began + SOLVER_SHARE * (deadline - began)
        trial = posed(known, plan, self.tools).run(generator, solver_deadline)
        return replace(trial, clock=time.time() - began)

    def advanced(self, deadline: float | None = None) -> "BarrierSearch":
        """The search after one more attempt, or after finding that none would pay."""
        known = self.known or self._explored(deadline)
        if is_past(deadline):
            return self
        if known.trials and known.given is None and self.earlier != EarlierStages():
            known = replace(known, given=self._given(known))
        plans = [] if known.satisfied else list(map(self._wrapping, self._plans(known)))
        seconds_left = inf if deadline is None else (deadline - time.time()) / known.slowness
        plan = best_plan(known, plans, self.tools, seconds_left)
        if plan is None:
            pressed = deadline is not None and best_plan(known, plans, self.tools, inf) is not None
            return replace(self, known=known, done=True, pressed=pressed)
        trial = self._tried(known, plan, deadline)
        known = replace(known, trials=(*known.trials, trial))
        log.debug(
            f"{self.problem.mode}: {plan.topic[0]} at degree {plan.degree} promised {plan.promise:.1%}, and holds "
            f"{trial.holds[plan.members].mean():.1%} of {len(plan.members)}. Coverage {known.coverage:.1%}; "
            f"{trial.clock:.1f} s, planned {trial.seconds:.1f} s. {trial.failure or ''}"
        )
        return replace(self, known=known, done=known.satisfied)

    def best(self) -> tuple[Patch, ...]:
        """The patches, less those that later ones made needless."""
        if self.known is None:
            return ()
        trials = self.known.kept
        patches = self.known.patches
        if not patches:  # only the paper's conditions can give an unproved patch, which is better than none
            unproved = [trial for trial in self.trials if not trial.proved and trial.holds.any()]
            largest = max(unproved, key=lambda trial: trial.holds.sum(), default=None)
            return (largest.patch,) if largest and largest.patch else ()
        kept = list(range(len(patches)))
        for index in reversed(range(len(patches))):
            others = [other for other in kept if other != index]
            built_on = any(index in patches[other].layout.builds_on for other in others)
            only_here = trials[index].holds & ~self.known.held_by(trials[other] for other in others)
            if others and not built_on and not only_here.any():
                kept = others

        def renumbered(patch: Patch) -> Patch:
            builds_on = tuple(map(kept.index, patch.layout.builds_on))
            return replace(patch, layout=replace(patch.layout, builds_on=builds_on))

        return tuple(renumbered(patches[index]) for index in kept)
