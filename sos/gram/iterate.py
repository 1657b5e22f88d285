"""One point of an infeasible primal-dual interior-point method, and Mehrotra's predictor-corrector step from it.

The dual problem is to find moments y for each identity, such that every A*(y) is positive semidefinite, and the sum of
`linear.T @ y` is the cost.
"""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg

from sos.gram.arithmetic import Doubles, Function, floats
from sos.gram.cones import Cone, SparseMap
from sos.gram.sdp import Equations, Point, Sdp
from sos.polynomial import Array

ACCURATE = 100
"""A step is not refined if it misses the equations by no more than so many roundings of the Gram matrices."""
FEW_EQUATIONS = 200
"""With so few equations in each identity, floats factorise a square root of the Newton system. That is slower than
forming the system itself, but loses half as many digits."""
MANY_EQUATIONS = 800
MORE_CORRECTIONS = 3
"""With so many equations a factorisation is costly, so the correction is repeated while it lengthens the step."""


def _largest(array: Any) -> float:
    return float(np.abs(floats(array)).max(initial=0))


def _solver_of_root(root: Array) -> tuple[Array, Function]:
    """The Cholesky factor of root' root, by a QR factorisation, and a function that solves systems with that matrix."""
    triangle = np.asarray(np.linalg.qr(root, mode="r"))
    return triangle, partial(linalg.cho_solve, (triangle, False), check_finite=False)


class _Part:
    """One identity's data, cones and moments."""

    def __init__(self, given: Equations, numbers: Doubles) -> None:
        count = len(given.constant)
        self.numbers = numbers
        self.columns = given.columns
        self.constant = numbers.of_rationals(given.constant)
        self.linear = numbers.of_floats(np.zeros((count, len(given.columns))))
        if given.linear:
            rows, columns, values = zip(*given.linear)
            self.linear[rows, columns] = numbers.of_rationals(values)
        self.cones = [Cone(SparseMap(own, count, numbers), numbers) for own in given.maps]
        self.moments = numbers.of_floats(np.zeros(count))

    def right(self, unknowns: Any) -> Any:
        return self.numbers.dot(self.linear, unknowns[self.columns])

    def left(self, scaled: list[Any]) -> Any:
        return sum(cone.map(cone.unscaled(own)) for cone, own in zip(self.cones, scaled))

    def measure(self, unknowns: Any) -> None:
        self.grams = [cone.unscaled(cone.primal) for cone in self.cones]
        squares = sum(cone.map(gram) for cone, gram in zip(self.cones, self.grams))
        self.residual = self.constant + self.right(unknowns) - squares
        self.dual_residuals = [cone.adjoint(self.moments) - cone.dual for cone in self.cones]

    def factorise_root(self, unknowns: int) -> Array:
        """Factorise without forming the Schur complement. Returns this part's rows of a root of the reduced system."""
        roots = [cone.map.schur_root(cone.factor, len(self.constant)) for cone in self.cones]
        triangle, self.solve = _solver_of_root(np.vstack(roots))
        half = linalg.solve_triangular(triangle, self.linear, trans="T", check_finite=False)
        self.coupling = linalg.solve_triangular(triangle, half, check_finite=False)
        rows = np.zeros((len(half), unknowns))
        rows[:, self.columns] = half
        return rows

    def factorise(self) -> None:
        schur = self.numbers.of_floats(np.zeros((len(self.constant),) * 2))
        for cone in self.cones:
            cone.map.add_schur_complement(schur, self.numbers.dot(cone.factor, cone.factor.T))
        self.solve = self.numbers.solver(schur)
        self.coupling = self.solve(self.linear) if self.columns else self.linear


class _Step(NamedTuple):
    unknowns: Any
    moments: list[Any]
    primal: list[Any]
    dual: list[Any]
    """The changes of every cone's two matrices, in scaled form."""


class Iterate:
    def __init__(self, sdp: Sdp, numbers: Doubles, with_cost: bool) -> None:
        self.numbers = numbers
        self.has_part = [bool(own.constant) for own in sdp.equations]
        self.parts = [_Part(own, numbers) for own in sdp.equations if own.constant]
        self.cones = [cone for part in self.parts for cone in part.cones]
        self.cost = numbers.of_rationals([value * with_cost for value in sdp.cost])
        self.unknowns = numbers.of_floats(np.zeros(len(sdp.cost)))
        self.primal_left = 1.0
        self.dual_left = 1.0
        """The shares of the first residuals that the steps have left, apart from rounding."""
        self.measure()

    @property
    def point(self) -> Point:
        parts = iter(self.parts)
        return Point(self.unknowns, [next(parts).grams if own else [] for own in self.has_part])

    def _transposed(self, moments: list[Any]) -> Any:
        total = self.cost * 0
        for part, own in zip(self.parts, moments):
            total[part.columns] += self.numbers.dot(part.linear.T, own)
        return total

    def measure(self) -> None:
        for part in self.parts:
            part.measure(self.unknowns)
        self.priced = self._transposed([part.moments for part in self.parts])
        self.objective = float(np.sum(self.cost * self.unknowns))
        self.dual_objective = -float(sum(np.sum(part.constant * part.moments) for part in self.parts))
        self.residual = max(_largest(part.residual) for part in self.parts)
        self.size = max(_largest(gram) for part in self.parts for gram in part.grams)
        self.complementarity = float(sum(cone.level @ cone.level for cone in self.cones))
        dual_residuals = (own for part in self.parts for own in part.dual_residuals)
        errors = [floats(own.diagonal()) @ cone.level for own, cone in zip(dual_residuals, self.cones)]
        errors += [np.sum(part.residual * part.moments) for part in self.parts]
        errors.append(np.sum((self.cost - self.priced) * self.unknowns))
        self.gap = self.complementarity + sum(abs(float(error)) for error in errors)
        """How far the objective may be from the optimum, counting what the residuals could hide."""

    def shows_infeasibility(self) -> bool:
        """Whether the moments are nearly a ray along which the dual objective rises for ever."""
        numbers = self.numbers
        rounding = 1e4 * numbers.precision * max(_largest(part.moments) for part in self.parts)
        error = self.dual_left * numbers.dual_start + _largest(self.priced)
        return self.dual_objective > max(numbers.huge * error, rounding)

    def shows_unboundedness(self) -> bool:
        """Whether the point is nearly a ray along which the objective falls for ever."""
        return -self.objective > self.numbers.huge * (1 + self.residual)

    def _factorise(self) -> None:
        if self.numbers.refinements and all(len(part.constant) <= FEW_EQUATIONS for part in self.parts):
            root = np.vstack([part.factorise_root(len(self.cost)) for part in self.parts])
            self.solve: Function = _solver_of_root(root)[1] if len(self.cost) else lambda right: right
            return
        reduced = self.numbers.of_floats(np.zeros((len(self.cost),) * 2))
        for part in self.parts:
            part.factorise()
            reduced[np.ix_(part.columns, part.columns)] += self.numbers.dot(part.linear.T, part.coupling)
        self.solve = self.numbers.solver(reduced) if len(self.cost) else lambda right: right

    def _direction(self, targets: list[Array], shed: float, refinements: int) -> _Step:
        """The Newton step in which each cone's two changes add up to its target.

        A full step removes all of the primal residual, and the share `shed` of the dual one.
        """
        wanted = list(map(self.numbers.of_floats, targets))
        dual = [own * shed for part in self.parts for own in part.dual_residuals]
        unknowns = self.unknowns * 0
        moments = [part.moments * 0 for part in self.parts]
        for done in range(1 + refinements):
            primal = (target - own for target, own in zip(wanted, dual))
            misses = [
                part.left([next(primal) for _ in part.cones]) - part.right(unknowns) - part.residual
                for part in self.parts
            ]
            if done and max(map(_largest, misses)) <= ACCURATE * self.numbers.precision * self.size:
                break
            alone = [part.solve(miss) for part, miss in zip(self.parts, misses)]
            totals = [first + second for first, second in zip(moments, alone)]
            more = self.solve(self._transposed(totals) - (self.cost - self.priced) * shed)
            changes = [
                own - self.numbers.dot(part.coupling, more[part.columns])
                for part, own in zip(self.parts, alone)
            ]
            images = (cone.adjoint(own) for part, own in zip(self.parts, changes) for cone in part.cones)
            dual = [own + image for own, image in zip(dual, images)]
            moments = [own + change for own, change in zip(moments, changes)]
            unknowns = unknowns + more
        return _Step(unknowns, moments, [target - own for target, own in zip(wanted, dual)], dual)

    def _length(self, changes: list[Array], share: float) -> float:
        """This share of the way to the boundary of the cones, and at most 1."""
        return share / max(share, *(-cone.least(own) for cone, own in zip(self.cones, changes)))

    def _corrected(
        self, guess: _Step, centre: float, shed: float, share: float
    ) -> tuple[_Step, float, float]:
        """The step that allows for the second-order term of a guess at it, with its primal and dual lengths."""
        targets = [
            np.diag(centre / cone.level - cone.level) - (x @ z + z @ x) / (cone.level + cone.level[:, None])
            for cone, x, z in zip(self.cones, map(floats, guess.primal), map(floats, guess.dual))
        ]
        step = self._direction(targets, shed, self.numbers.refinements)
        primal = self._length(list(map(floats, step.primal)), share)
        return step, primal, self._length(list(map(floats, step.dual)), share)

    def advance(self) -> None:
        """Take one step. The gap that the affine step would leave sets the centring of the corrected step."""
        self._factorise()
        affine = self._direction([-np.diag(cone.level) for cone in self.cones], 1.0, 0)
        primals = list(map(floats, affine.primal))
        duals = list(map(floats, affine.dual))
        primal = self._length(primals, 1.0)
        dual = self._length(duals, 1.0)
        left = sum(
            float(np.vdot(np.diag(cone.level) + primal * x, np.diag(cone.level) + dual * z))
            for cone, x, z in zip(self.cones, primals, duals)
        )
        centring = min(1.0, max(left / self.complementarity, 0.1) ** max(1, 3 * min(primal, dual) ** 2))
        centre = centring * self.complementarity / sum(len(cone.level) for cone in self.cones)
        # The dual residual acts as a penalty on the Gram matrices. Shedding it no faster than the gap keeps them small.
        shed = 1 - centring
        share = 0.9 + 0.095 * min(primal, dual)
        step, primal, dual = self._corrected(affine, centre, shed, share)
        for _ in range(
            MORE_CORRECTIONS if max(len(part.constant) for part in self.parts) >= MANY_EQUATIONS else 0
        ):
            better = self._corrected(step, centre, shed, share)
            if better[1] * better[2] <= primal * dual:
                break
            step, primal, dual = better
        for cone, x, z in zip(self.cones, step.primal, step.dual):
            cone.move(x * primal, z * dual)
        for part, change in zip(self.parts, step.moments):
            part.moments = part.moments + change * dual
        self.unknowns = self.unknowns + step.unknowns * primal
        self.primal_left *= 1 - primal
        self.dual_left *= 1 - dual * shed
        self.measure()
