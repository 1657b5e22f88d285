"""Words the status of a solved `Program`, and gathers its `Solution`."""

from collections.abc import Iterable, Mapping, Sequence
from fractions import Fraction
from functools import partial
from math import inf, isfinite
from typing import Any

import sympy

from sos import chebyshev
from sos.gram.claims import Task
from sos.gram.correction import Rounded
from sos.gram.frames import Frame
from sos.gram.identities import Putinar
from sos.gram.sdp import Ending
from sos.gram.search import Findings
from sos.solution import Requirement, Solution

MAY_BE_TRUE = (
    "That does not show that a claim is false. For a claim on a set, pass a higher `degree` to require(). "
    "For a claim on all of space, multiply the expression by a positive polynomial such as 1 + x**2 + y**2."
)
OUT_OF_TIME = "The time limit was reached"


def _lower_bound(requirement: Requirement, identity: Putinar) -> Fraction | None:
    """An exact lower bound on the user's expression. A residual can be bounded only on a box."""
    claim = requirement.claim
    if not identity.has_squares:
        return None
    exact = requirement.margin + identity.spare
    if not identity.residual:
        return exact
    if not claim.box or claim.vector or claim.is_equation:
        return None
    return exact + chebyshev.lower_bound(Frame.of_box(claim.box).in_units(identity.residual))


def _least_bound(requirements: Iterable[Requirement], rounded: Rounded) -> float:
    bounds = map(_lower_bound, requirements, rounded.identities)
    return min(-inf if bound is None else float(bound) for bound in bounds)


def _how_good(task: Task, found: Findings, objective: float, gap: float) -> str:
    if not task.has_cost:
        return "Every requirement is proved."
    proved = f"Every requirement is proved, with the objective at {objective:.9g}."
    if found.is_optimal:
        return f"{proved} The estimated gap to the best certificate of this degree is {gap:.1g}."
    room = f"by up to about {gap:.2g}" if isfinite(gap) else "by an unknown amount"
    cause = OUT_OF_TIME if found.timed_out else "The solver could not get closer"
    return f"{proved} That may be loose, {room}. {cause}."


def _why_not(found: Findings, solver: str) -> tuple[str, str]:
    if found.contradiction:
        cause = "the coefficients of the two sides cannot be matched"
        return (
            "infeasible",
            f"There is no certificate of this degree for {found.contradiction}: {cause}. {MAY_BE_TRUE}",
        )
    if found.ending is Ending.INFEASIBLE:
        return (
            "infeasible",
            f"By the solver's numerical evidence, there is no certificate of this degree. {MAY_BE_TRUE}",
        )
    if found.timed_out:
        return "failed", f"{OUT_OF_TIME} before a proof was found. Raise time_limit, or lower the degree."
    other = "" if solver == "native" else ", or try the native solver"
    if found.approximations:
        nearly = "The solver nearly met the requirements, but its answer could not be made exact."
        causes = "They may be slightly infeasible, or may hold with equality at points that are not rational."
        return "failed", f"{nearly} {causes} Loosen them a little{other}."
    stopped = "The solver stopped without a feasible point, and without evidence that there is none."
    return "failed", f"{stopped} Lower the degree, or move the origin to where the claims are tight{other}."


def solution_of(
    task: Task,
    found: Findings,
    requirements: Mapping[int | str, Requirement],
    unknowns: Sequence[Any],
    sign: int,
    solver: str,
) -> Solution:
    """The requirements are in the order of the task's claims. The user's objective is `sign` times the task's cost."""
    if found.proof and found.ending is Ending.UNBOUNDED and not found.is_optimal:
        evidence = "By the solver's numerical evidence, the objective can be improved without end."
        return Solution("unbounded", f"{evidence} Add a requirement that limits the unknowns.")
    rounded = found.proof
    if not (rounded or found.contradiction or found.ending is Ending.INFEASIBLE):
        nearly = (corrector.approximation(point) for corrector, point in found.approximations)
        rounded = max(nearly, key=partial(_least_bound, requirements.values()), default=None)
    if rounded is None:
        return Solution(*_why_not(found, solver))
    values = {symbol: sympy.Rational(value) for symbol, value in zip(unknowns, rounded.values)}
    proofs = dict(zip(requirements, zip(requirements.values(), rounded.identities)))
    bounds = {key: _lower_bound(*proof) for key, proof in proofs.items()}
    known = [bound for bound in bounds.values() if bound is not None]
    if len(known) < len(bounds):
        return Solution(*_why_not(found, solver), values=values)
    numbered = tuple(bound for key, bound in zip(bounds, known) if isinstance(key, int))
    if any(bound < own.margin for bound, own in zip(known, requirements.values())):
        return Solution(*_why_not(found, solver), values=values, bounds=numbered, _proofs=proofs)
    objective = sign * float(task.cost_at(rounded.values))
    gap = found.gap if found.proof else inf
    status = "optimal" if found.is_optimal or not task.has_cost else "feasible"
    reason = _how_good(task, found, objective, gap)
    if not task.cost:
        return Solution(status, reason, None, None, values, numbered, proofs)
    return Solution(status, reason, objective, gap if task.has_cost else 0.0, values, numbered, proofs)
