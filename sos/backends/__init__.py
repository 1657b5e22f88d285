"""SDP solvers behind one interface. Each backend is imported on first use."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from sos import chebyshev
from sos.backends import cost
from sos.errors import NoSolutionError, SolverError, TooLargeError
from sos.memory import shortage
from sos.polynomial import Polynomial
from sos.problem import Constraint, Estimate, Problem, Template, Term


@dataclass(frozen=True)
class Solver:
    """`native`, or the name of any SDP solver that cvxpy has, with options that are passed on to it."""

    name: str = "native"
    options: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        object.__setattr__(self, "name", self.name.strip().lower())

    def memory(self, problem: Problem, samples: int = 0) -> float:
        """Roughly the peak number of bytes that a solve takes."""
        return cost.memory(self.name, problem, samples)

    def seconds(self, problem: Problem, samples: int = 0) -> float:
        """Roughly a solve's time on one core, from the problem's shape alone, so that plans are repeatable."""
        return cost.seconds(self.name, problem, samples)

    def require_memory(self, problem: Problem, samples: int = 0) -> None:
        """Raise `TooLargeError` if the solve, with this many samples in its hinge, would not fit."""
        if lack := shortage(self.memory(problem, samples)):
            other = "fewer variables" if self.name == "native" else "the native solver"
            raise TooLargeError(
                f"one SDP on the solver {self.name} would need {lack}. Allow more memory, or use {other}."
            )

    def solve(self, problem: Problem, deadline: float | None = None) -> Estimate:
        """Solve, stopping near the clock time `deadline`. Raises `NoSolutionError` or `SolverError`."""
        self.require_memory(problem, len(problem.hinge.weights) if problem.hinge else 0)
        if self.name == "native":
            from sos.backends.native import solve as native

            return native.solve(problem, self.options, deadline)
        if problem.partner_columns.any():
            raise SolverError(f"{self.name} takes no bilinear problem. Use the native solver.")
        from sos.backends.cvxpy import solve as through_cvxpy

        return through_cvxpy.solve(problem, self.name, self.options, deadline)

    def obstacle(self) -> str | None:
        """Why this solver fails on a tiny problem with a known answer, or None if it works."""
        (x,) = Polynomial.variables(1)
        below = Constraint((x * x - 1) ** 2 + 1, (Term(0, Polynomial.constant(1, -1)),))
        problem = Problem((Template(1, 0),), (below,), cost=-chebyshev.coefficients(x**0))
        try:
            minimum = self.solve(problem).coefficients[0]
        except SolverError as error:
            return str(error)
        except NoSolutionError as error:
            return f"{self.name} fails on a test problem: {error}"
        return None if abs(minimum - 1) < 0.1 else f"{self.name} gives a wrong answer to a test problem"


def known_solvers() -> list[str]:
    """The solvers worth listing: the usual four, and any other SDP solver that cvxpy finds."""
    from sos.backends.cvxpy import solve as through_cvxpy

    return list(dict.fromkeys(["native", "clarabel", "scs", "mosek", *through_cvxpy.installed()]))
