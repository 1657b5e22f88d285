"""What each effort level spends, and what it settles for. Costs are modelled, not timed, so runs repeat."""

from dataclasses import dataclass

from resetsynth.simulation.motion import Accuracy
from sos import chebyshev

_DEGREES = (2, 4, 6, 8, 10, 12, 14, 16, 20, 24, 28)
# By number of variables, from 1 to 6 or more.
_SECONDS = {"quick": (0.3, 0.3, 1, 1, 4, 10), "normal": (2, 3, 10, 16, 50, 100), "thorough": (30, 100, 200, 210, 300, 450)}
_GOAL = {"quick": (0.8,) * 6, "normal": (0.99, 0.975, 0.95, 0.94, 0.9, 0.85), "thorough": (0.999, 0.997, 0.99, 0.98, 0.97, 0.95)}
_FLOOR = {"quick": (0.01,) * 6, "normal": (0.95, 0.95, 0.87, 0.7, 0.6, 0.55), "thorough": (0.99, 0.99, 0.9, 0.7, 0.6, 0.55)}
_OVERTIME = {"quick": 10, "normal": 6, "thorough": 2}


@dataclass(frozen=True)
class Effort:
    seconds: float
    goal: float
    """Coverage at which the search stops."""
    floor: float
    """Coverage below which the search may go on for `overtime` seconds in all."""
    overtime: float
    winners: int
    accuracy: Accuracy
    first_degree: int
    fussiness: float
    """The share of what is missing that an attempt must promise, or else the degree is raised."""
    polish: bool
    """Whether a rate that has been tuned is tuned again, more finely, at each degree."""

    @staticmethod
    def named(name: str, arity: int) -> "Effort":
        column = min(arity, 6) - 1
        seconds = _SECONDS[name][column]
        winners = {"quick": 800, "normal": 3000, "thorough": 12_000}[name] * (1 if arity <= 2 else 2)
        steps = {"quick": 500, "normal": 2000, "thorough": 6000}[name]
        overtime = min(seconds * _OVERTIME[name], seconds + 120)
        return Effort(seconds, _GOAL[name][column], _FLOOR[name][column], overtime, winners, Accuracy(most_steps=steps), first_degree=12 if arity == 2 and name != 'quick' else 8, fussiness=0.03 if name == 'thorough' else 0.08, polish=name == 'thorough')


def ladder(arity: int, flow_degree: int, first: int) -> list[int]:
    """Rising degrees of θ, from the highest that is still cheap, each at least twice as costly as the last."""
    growth = max(flow_degree - 1, 0)

    def size(degree: int) -> int:
        return chebyshev.size(arity, degree + growth + growth % 2)

    degrees = [max((d for d in _DEGREES if d <= first and size(d) <= 230), default=2 if arity > 3 else 4)]
    for degree in _DEGREES:
        if size(degree) >= 1.3 * size(degrees[-1]) and (arity > 2 or degree % 4 == 0):
            degrees.append(degree)
    return [degree + growth % 2 for degree in degrees]  # an identity's degree is even, so this one is free
