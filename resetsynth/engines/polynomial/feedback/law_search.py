"""The search for a mode with inputs: choose a feedback law, prove its closed loop, and repeat for what is missing."""

import logging
from dataclasses import dataclass, field, replace
from functools import partial
from math import inf

import numpy as np

from resetsynth.engines.polynomial.effort import is_past
from resetsynth.engines.polynomial.feedback.laws import LawSketch, best_law, constant_laws, outlook
from resetsynth.engines.polynomial.feedback.ridges import Stretch, next_stretch
from resetsynth.engines.polynomial.sampling.samples import Samples, narrowed
from resetsynth.engines.polynomial.search.anytime import BarrierSearch, EarlierStages
from resetsynth.engines.polynomial.search.knowledge import Knowledge, LawPlacement, Trial
from resetsynth.engines.polynomial.search.strategies.deadline import deadline_clock, rough_runs, tube_plans
from resetsynth.engines.polynomial.search.tube import TubeAttempt
from resetsynth.model.automaton import Automaton
from resetsynth.model.dynamics import Dynamics
from resetsynth.model.feedback import Law, closed_loop
from resetsynth.model.sets.evaluate import Mask
from resetsynth.model.sets.formula import FALSE, TRUE, all_of, any_of, inside
from resetsynth.numerics.evaluate import holds
from resetsynth.numerics.sampling import sample, sample_thin
from resetsynth.numerics.surfaces import surface_of
from resetsynth.simulation.winning.optimum import Optimum, Plant
from sos.polynomial import Array

log = logging.getLogger("resetsynth.search")
MAX_LAWS = 6
"""The most laws that are tried for one mode."""
FIRST_DEGREES = (10, 6)
"""In three variables, the first degree of θ under a constant law and under any other. Few attempts are affordable."""
CONSTANTS_SERVE = 0.8
"""Once constant laws cover this share, no costlier law is tried beyond the plane: it would not prove the thin rest."""
FIRST_TUBE = 0.1
"""Tubes of runs with constant inputs come before any feedback, if one of them holds this share of the winners."""
WORTH_A_LAW = 0.01
"""Another law must promise this share of all winners, and a patch must add it to be built on."""
RIDGE_COVERAGE = 0.3
"""Below this coverage in the plane, the winners are taken to form a ridge, which is then followed in stretches."""
RIDGE_BUDGET = 3
"""With the stretches, the search may take this multiple of its usual budget."""
STRETCH_DEGREE = 10
"""The degree of the barrier certificates of a stretch."""
STRETCH_WINNERS = 600
"""How many winning states are sampled for a stretch."""
STRETCH_ATTEMPTS = 3
"""The most attempts at a patch for one stretch."""
STRETCH_GOAL = 0.4
"""The attempts stop early once the stretch's patches contain this share of its sampled winning states."""
PATIENCE = 4
"""The ridge is given up after so many stretches in a row that add nothing."""


def _beats_the_worst(optimum: Optimum, sketch: LawSketch, ended: Mask, states: Array) -> Mask:
    return np.asarray(outlook(optimum, [sketch], states, ended)[0] > 0)


def _calmed(motion: Dynamics) -> Dynamics:
    """The dynamics with no disturbance in simulation, since the lattice has a stronger opponent. The proof keeps it."""
    assert motion.real
    middles = tuple(((low + high) / 2,) * 2 for low, high in motion.real.bounds)
    return replace(motion, real=replace(motion.real, bounds=middles))


@dataclass(frozen=True, eq=False)
class LawSearch(BarrierSearch):
    """A search over feedback laws. Its `known` has the winners under the best inputs, and the trials of every law."""

    model: Automaton = field(kw_only=True)
    only: tuple[Law | None, ...] = ()
    """The law, if it is given."""
    optimum: Optimum | None = None
    current: BarrierSearch | None = None
    """The search for the closed loop of the latest law, until that is done."""
    laws: int = 0
    """How many laws are finished."""
    stretches: tuple[tuple[Stretch, float], ...] | None = None
    """Once the laws for the whole box are done: the stretches that were tried, with the coverage before each."""

    def _constant_loops(self, optimum: Optimum) -> dict[Law, Dynamics]:
        """The closed loop of each law that holds the inputs constant."""
        sketches = constant_laws(optimum.plant, finely=True)
        laws = (sketch.law(optimum.plant, list(self.model.inputs.values())) for sketch in sketches)
        return {law: closed_loop(self.model, self.problem.mode, law) for law in laws}

    def _tube(self, known: Knowledge, deadline: float | None) -> Trial | None:
        """Under a deadline, the best tube of runs with constant inputs, if it is worth its cost."""
        assert self.optimum
        if self.only or self.tools.paper or deadline_clock(self.problem, self.dynamics) is None:
            return None
        loops = self._constant_loops(self.optimum)
        plans = [plan for law, motion in loops.items() for plan in tube_plans(known, motion, law)]
        best = max(plans, key=known.expected, default=None)
        least = known.effort.resolution if known.kept else FIRST_TUBE
        if best is None or best.layout.law is None or known.expected(best) < least or known.budget_left < 0:
            return None
        trial = TubeAttempt(known, best, self.tools, loops[best.layout.law]).run(
            np.random.default_rng(0), deadline
        )
        log.debug(
            f"{self.problem.mode}: a tube promised {best.promise:.1%}, and adds {trial.success:.1%} of that."
        )
        return trial

    def _framed(self, deadline: float | None) -> Optimum:
        """The best inputs on a lattice. Under a deadline, they are computed again in a box around the winning nodes."""
        optimum = Optimum(Plant(self.model, self.problem, self.outer), deadline)
        lattice = optimum.lattice
        if self.model.sample or self.focus or deadline_clock(self.problem, self.dynamics) is None:
            return optimum
        if not len(nodes := lattice.nodes[optimum.margin > 0]):
            return optimum
        corners = nodes.min(axis=0) - 2 * lattice.gaps, nodes.max(axis=0) + 2 * lattice.gaps
        frame = narrowed(self.outer.from_unit(np.array(corners)), self.outer, 0, kept=optimum.plant.fixed)
        return optimum if frame == self.outer else Optimum(Plant(self.model, self.problem, frame), deadline)

    def _survey(self, deadline: float | None) -> "LawSearch":
        problem = self.problem
        generator = np.random.default_rng(self.seed)
        optimum = self._framed(deadline)
        frame = optimum.plant.frame
        live = problem.allowed & ~problem.goal
        clock = deadline_clock(problem, self.dynamics)

        def winning(states: Array) -> Array:
            if optimum.is_trusted:
                return states[optimum.wins(states)]
            if clock is None:
                return states
            wins = optimum.wins(states)  # the lattice is coarse, and misses some that plain runs find
            for motion in self._constant_loops(optimum).values():
                for later in rough_runs(problem, motion, states, clock, float(frame.high[clock])):
                    wins |= holds(problem.target, later)
            return states[wins]

        groups = [winning(sample(live, frame, generator, 2 * self.effort.winners))]
        if self.init != TRUE:
            initial = all_of([self.init, *surface_of(live)])
            starts = sample_thin(
                initial, frame, generator, len(groups[0]) // 8 + 1 if clock is None else self.effort.winners
            )
            groups.append(winning(starts[holds(live, starts, 1e-12 * self.outer.half)]))
        if self.focus:
            groups = [self.focus.states[:0], self.focus.states[~holds(problem.goal, self.focus.states)]]
        winners = np.vstack(groups)
        none = winners[:0]
        zeros = np.zeros(len(winners))
        samples = Samples(frame, winners, none, zeros, zeros > 0, none, none, none, len(groups[0]))
        effort = self.effort.for_laws()
        effort = replace(effort, goal=1, floor=1) if self.focus else effort
        known = Knowledge(problem, self.dynamics, effort, (), samples, LawPlacement(problem))
        return replace(self, outer=frame, optimum=optimum, known=known)

    def _least_degree(self, sketch: LawSketch) -> int:
        if self.effort.dimension != 3 or self.focus or self.effort.name == "quick":
            return 0
        return FIRST_DEGREES[bool(sketch.degree)]

    def _highest_law_degree(self, known: Knowledge) -> float:
        laws = [patch.layout.law for patch in known.patches]
        all_constant = all(law and not any(k.degree for k in law.polynomials) for law in laws)
        if not self.effort.planar and all_constant and known.coverage >= CONSTANTS_SERVE:
            return 0
        return (self.effort.fixed_degree or inf) - 1

    def _next_law(self, known: Knowledge) -> BarrierSearch | None:
        """The search for the closed loop of a new law, or None if no further law would pay."""
        assert self.optimum
        optimum = self.optimum
        missing = known.samples.winners[~known.covered]
        forever = self.problem.forever
        single = self.only or (self.model.sample and self.model.whole and forever)
        exhausted = self.laws and known.budget_left < known.spent / 4
        if not len(missing) or exhausted or self.laws == (1 if single else MAX_LAWS):
            return None
        # A held input would be the wrong one in another law's patch, so with `sample` none is built on.
        foundations = () if self.model.sample else known.foundations(np.ones_like(known.covered), WORTH_A_LAW)
        reached = any_of(known.patches[index].area for index in foundations)
        ended = holds(reached, self.outer.from_unit(optimum.lattice.nodes))
        generator = np.random.default_rng([self.seed, self.laws])
        sketch, share = best_law(optimum, missing, ended, generator, self._highest_law_degree(known))
        log.debug(f"{self.problem.mode}: a law of degree {sketch.degree} should win {share:.1%} of the rest.")
        if self.laws and share * (1 - known.least_coverage) < WORTH_A_LAW * (not self.focus):
            return None
        law = self.only[0] if self.only else sketch.law(optimum.plant, list(self.model.inputs.values()))
        is_shaken = len(optimum.plant.pushes) > 1 and not self.only
        motion = closed_loop(self.model, self.problem.mode, law)
        least_degree = self._least_degree(sketch)
        effort = self.effort.for_a_law(known.budget_left, known.least_coverage, least_degree, forever)
        return BarrierSearch(
            replace(self.problem, target=self.problem.target | reached),
            _calmed(motion) if is_shaken else motion,
            self.outer,
            self.init,
            effort,
            self.seed + self.laws,
            self.tools,
            self.focus,
            self.entries,
            EarlierStages(self.earlier.proved | any_of(patch.area for patch in known.patches)),
            LawPlacement(self.problem, law, tuple(known.patches), foundations),
            partial(_beats_the_worst, optimum, sketch, ended) if is_shaken else None,
        )

    def _adopted(self, known: Knowledge, trial: Trial, placement: LawPlacement) -> Trial:
        """A trial of one law's search, as a trial of this search."""
        patch = trial.patch and replace(trial.patch, layout=placement.placed(trial.patch.layout))
        return replace(trial, patch=patch, holds=holds(patch.area if patch else FALSE, known.samples.winners))

    def _after_the_laws(self) -> "LawSearch":
        """The search is done, unless its laws have proved so little that following a ridge may pay."""
        assert self.known
        is_poor = self.effort.planar and self.effort.name != "quick" and self.known.coverage < RIDGE_COVERAGE
        is_bound = (
            self.only or self.focus or self.model.sample or self.effort.fixed_degree or self.tools.paper
        )
        if is_poor and not (is_bound or self.problem.forever or self.pressed or self.tools.grid_is_next):
            return replace(self, current=None, stretches=())
        return replace(self, current=None, done=True, optimum=None)

    def _search_of(self, known: Knowledge, stretch: Stretch) -> BarrierSearch:
        assert self.optimum
        law = stretch.sketch.law(self.optimum.plant, list(self.model.inputs.values()))
        reached = any_of(known.patches[index].area for index in stretch.foundations)
        effort = self.effort.for_a_law(inf, 0, 0, forever=False)
        return BarrierSearch(
            replace(
                self.problem,
                target=self.problem.target | reached,
                safe=self.problem.safe & inside(stretch.frame),
            ),
            closed_loop(self.model, self.problem.mode, law),
            stretch.frame,
            TRUE,
            replace(effort, degrees=(STRETCH_DEGREE,), winners=STRETCH_WINNERS),
            self.seed + len(known.trials),
            self.tools,
            placement=LawPlacement(self.problem, law, tuple(known.patches), stretch.foundations),
        )

    def _along_the_ridge(self, known: Knowledge, deadline: float | None) -> "LawSearch":
        """The search after one more stretch."""
        assert self.optimum
        tried = self.stretches or ()
        is_stuck = len(tried) >= PATIENCE and tried[-PATIENCE][1] == known.coverage
        may_go_on = not (is_stuck or known.satisfied) and known.spent < RIDGE_BUDGET * known.effort.overtime
        if not (stretch := may_go_on and next_stretch(known, self.optimum, [own for own, _ in tried])):
            return replace(self, done=True, optimum=None)
        search = self._search_of(known, stretch)
        for _ in range(STRETCH_ATTEMPTS):
            if not search.done and search.coverage < STRETCH_GOAL:
                search = search.advanced(deadline)
        assert search.placement
        adopted = (self._adopted(known, trial, search.placement) for trial in search.trials)
        onward = replace(known, trials=(*known.trials, *adopted))
        log.debug(f"{self.problem.mode}: with a stretch of the ridge, coverage {onward.coverage:.1%}.")
        return replace(self, known=onward, stretches=(*tried, (stretch, known.coverage)))

    def advanced(self, deadline: float | None = None) -> "LawSearch":
        search = self if self.known else self._survey(deadline)
        known = search.known
        assert known
        if is_past(deadline):
            return search
        if search.stretches is not None:
            return search._along_the_ridge(known, deadline)
        if not (search.laws or search.current) and (tube := search._tube(known, deadline)):
            known = replace(known, trials=(*known.trials, tube))
            return replace(search, known=known, done=known.satisfied)
        current = search.current or search._next_law(known)
        if current is None:
            return search._after_the_laws()
        onward = current.advanced(deadline)
        assert onward.placement
        for trial in onward.trials[len(current.trials) :]:
            known = replace(known, trials=(*known.trials, self._adopted(known, trial, onward.placement)))
        before = known.held_by(known.kept[: len(onward.placement.patches)])
        fruitless = onward.done and not (known.covered & ~before).any()
        done = known.satisfied or onward.pressed or fruitless
        log.debug(f"{self.problem.mode}: coverage over all laws {known.coverage:.1%}.")
        going = None if onward.done else onward
        search = replace(
            search, known=known, current=going, laws=search.laws + onward.done, pressed=onward.pressed
        )
        return search._after_the_laws() if done else search
