"""Chooses the next attempt: the one that promises the most coverage for its modelled cost."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from math import inf

from resetsynth.engines.polynomial.context import Tools
from resetsynth.engines.polynomial.search.attempt import Attempt
from resetsynth.engines.polynomial.search.cornered import CorneredAttempt
from resetsynth.engines.polynomial.search.knowledge import Knowledge, PatchPlan
from resetsynth.engines.polynomial.search.tube import TubeAttempt
from resetsynth.engines.polynomial.size import MAX_SOLVE_SECONDS
from resetsynth.model.sets.pieces import TooManyPiecesError
from sos.errors import TooLargeError

log = logging.getLogger("resetsynth.search")
OVERHEAD = 0.25
"""This share of the budget is added to each plan's cost. It favours one large attempt over many small ones."""
LONG_SECONDS = 60
"""The user is warned of a solve at their own degree that takes longer than this."""
LOWEST_DEGREE = 2


def posed(known: Knowledge, plan: PatchPlan, tools: Tools) -> Attempt | CorneredAttempt | TubeAttempt:
    if plan.clock is not None:
        return TubeAttempt(known, plan, tools)
    return (CorneredAttempt if plan.cornered else Attempt)(known, plan, tools)


def _refusal(known: Knowledge, plan: PatchPlan, tools: Tools, error: TooLargeError) -> TooLargeError:
    """The error with its place, and with advice to lower the degree only if the lowest one would fit."""
    try:
        posed(known, replace(plan, degree=min(plan.degree, LOWEST_DEGREE)), tools)
        advice = "A lower --degree needs less."
    except TooLargeError:
        advice = f"Even a barrier of degree {LOWEST_DEGREE} does not fit, so --degree cannot help."
    return TooLargeError(f"mode '{known.problem.mode}': at degree {plan.degree}, {error} {advice}")


def _exact_cost(known: Knowledge, plan: PatchPlan, tools: Tools) -> float:
    """The modelled seconds. A plan too large for the machine costs infinitely many; if it is the first, this raises."""
    try:
        return 0.0 if plan.ready else posed(known, plan, tools).seconds
    except TooLargeError as error:
        if not known.trials:
            raise _refusal(known, plan, tools, error) from None
        return inf
    except TooManyPiecesError:
        if not known.trials:
            raise
        return inf


def _least_cost(known: Knowledge, plan: PatchPlan) -> float:
    """The cost if it is known, and otherwise a low guess: the least at this degree, once for each foundation."""
    if plan.ready or plan.cost_key in known.costs:
        return known.costs.get(plan.cost_key, 0.0)
    alike = (cost for (degree, _), cost in known.costs.items() if degree == plan.degree and cost < inf)
    return min(alike, default=0.0) * max(1, len(plan.layout.builds_on))


def _at_the_fixed_degree(
    known: Knowledge, plans: Sequence[PatchPlan], tools: Tools, seconds_left: float
) -> PatchPlan | None:
    """A degree that the user has set gets one attempt, whatever the budget. One that is out of reach is refused."""
    degree = known.effort.fixed_degree
    own = [plan for plan in plans if plan.degree == degree]
    if not own or any(trial.plan.degree == degree for trial in known.trials):
        return None
    for plan in own:
        if plan.cost_key not in known.costs:
            known.costs[plan.cost_key] = _exact_cost(known, plan, tools)
    cheapest = min(own, key=lambda plan: known.costs[plan.cost_key])
    seconds = known.costs[cheapest.cost_key]
    if seconds == inf:
        try:
            posed(known, cheapest, tools)
        except TooLargeError as error:
            raise _refusal(known, cheapest, tools, error) from None
        except TooManyPiecesError:
            return None
    cost = f"mode '{known.problem.mode}': at --degree {degree}, one SDP takes about {seconds / 60:,.0f} min."
    if seconds_left == inf and seconds > MAX_SOLVE_SECONDS:
        raise TooLargeError(f"{cost} Give a lower --degree, or a --time-limit longer than that.")
    if LONG_SECONDS < seconds < seconds_left:
        log.warning(f"{cost} Leave out --degree for a quicker search.")
    return cheapest if seconds < seconds_left else None


def best_plan(
    known: Knowledge, plans: Sequence[PatchPlan], tools: Tools, seconds_left: float
) -> PatchPlan | None:
    """The best plan that fits the budget and the time left. Posing an SDP is slow, so only the leader is costed."""
    effort = known.effort
    left = min(known.budget_left, seconds_left) if known.trials else inf
    gains = {plan: known.expected(plan) for plan in plans}
    least_gain = max(effort.least_gain * (1 - known.coverage), effort.resolution)
    worthwhile = [plan for plan in plans if gains[plan] >= least_gain]

    def worth(plan: PatchPlan) -> float:
        return gains[plan] / (OVERHEAD * effort.seconds + _least_cost(known, plan))

    while affordable := [plan for plan in worthwhile if _least_cost(known, plan) < left]:
        leader = max(affordable, key=worth)
        if leader.cost_key in known.costs:
            return leader
        known.costs[leader.cost_key] = _exact_cost(known, leader, tools)
    return _at_the_fixed_degree(known, worthwhile, tools, seconds_left)
