"""Solves a `Program`'s SDP with one of cvxpy's solvers."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np
from scipy import sparse

from sos.backends import cost
from sos.backends.cvxpy.forms import Block, Conic, Identity
from sos.backends.cvxpy.solve import Finish, solve_conic, usable_interface
from sos.errors import InfeasibleError, NoSolutionError, TooLargeError, UnboundedError
from sos.gram.arithmetic import Doubles
from sos.gram.sdp import Answer, Ending, Equations, Map, Point, Sdp
from sos.memory import shortage

PENALTY = 1e-9
"""The weight of the Gram matrices' traces in the cost. It keeps those from drifting off where the cost ignores them."""
TOLERANCE = 1e-7
"""A solver that has converged is taken to be this near the optimum of the scaled SDP, apart from the penalty."""
SHIFTS = (1e-8, 1e-6, 1e-4, 1e-2)
"""The least eigenvalues that are asked for, in turn, until they outweigh the solver's residual."""


def _block(given: Map, count: int) -> Block:
    halves = np.tile(Doubles().of_rationals(given.values), 2) / 2
    places = np.concatenate(
        [given.first * given.size + given.second, given.second * given.size + given.first]
    )
    return Block(
        sparse.csr_array((halves, (np.tile(given.rows, 2), places)), (count, given.size**2)), given.size
    )


def _identity(given: Equations, unknowns: int, shift: float) -> Identity:
    """The identity in the Gram matrices less `shift` times the unit matrix."""
    count = len(given.constant)
    blocks = [_block(own, count) for own in given.maps]
    places = [row for row, _, _ in given.linear], [given.columns[column] for _, column, _ in given.linear]
    values = Doubles().of_rationals([value for *_, value in given.linear])
    linear = sparse.csr_array((values, places), (count, unknowns))
    shifted = sum(block.matrix @ np.eye(block.size).ravel() for block in blocks) * shift
    return Identity(
        blocks, sparse.csr_array((count, 0)), linear, Doubles().of_rationals(given.constant) - shifted
    )


class External:
    """A solver that is called through cvxpy.

    Its Gram matrices come out nearly singular, and correcting them could make an eigenvalue negative. The SDP is
    therefore solved again with a positive lower bound on their eigenvalues.
    """

    numbers = Doubles()

    def __init__(self, name: str, options: Mapping[str, Any], deadline: float | None) -> None:
        usable_interface(name, options)
        self.name = name
        self.options = options
        self.deadline = deadline

    def _solved(self, sdp: Sdp, with_cost: bool, shift: float) -> tuple[Point, Finish, bool]:
        """The point, how the solver ended, and whether the point is further inside the cones than its residual."""
        identities = [_identity(own, len(sdp.cost), shift) for own in sdp.equations if own.constant]
        costs = self.numbers.of_rationals(sdp.cost) * with_cost
        solved, finish = solve_conic(
            Conic(identities, costs, PENALTY), self.name, self.options, self.deadline
        )
        error = 0.0
        for one, grams in zip(identities, solved.grams):
            squares = sum(block.matrix @ gram.ravel() for block, gram in zip(one.blocks, grams))
            error = max(error, float(np.linalg.norm(one.linear @ solved.unknowns + one.constant - squares)))
        least = shift + min(np.linalg.eigvalsh(gram)[0] for own in solved.grams for gram in own)
        rest = iter(solved.grams)
        shifted = [
            [gram + shift * np.eye(len(gram)) for gram in next(rest)] if own.constant else []
            for own in sdp.equations
        ]
        return Point(solved.unknowns, shifted), finish, bool(least > 2 * error)

    def solve(self, sdp: Sdp, with_cost: bool) -> Answer:
        shapes = [
            cost.Shape(1, len(own.columns), len(own.constant), [m.size for m in own.maps])
            for own in sdp.equations
        ]
        if lack := shortage(cost.memory_of_shapes(self.name, shapes, len(sdp.cost), 0)):
            raise TooLargeError(f"{self.name} would need {lack}. Lower the degree, or use the native solver.")
        answer = Answer()
        try:
            point, finish, is_inside = self._solved(sdp, with_cost, 0.0)
        except InfeasibleError:
            return Answer(Ending.INFEASIBLE)
        except UnboundedError:
            return Answer(Ending.UNBOUNDED)
        except NoSolutionError:
            return answer
        answer.closest = point
        if finish is Finish.CONVERGED:
            trace = sum(float(np.trace(gram)) for own in point.grams for gram in own)
            doubt = TOLERANCE + 2 * PENALTY * trace
            answer.least_cost = sdp.users_cost(
                float(self.numbers.of_rationals(sdp.cost) @ point.unknowns) - doubt
            )
        tried = [point]
        with suppress(NoSolutionError):
            for shift in SHIFTS:
                if not is_inside:
                    point, _, is_inside = self._solved(sdp, with_cost, shift)
                    tried.append(point)
        answer.feasible = tried if is_inside else []
        return answer
