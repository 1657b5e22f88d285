"""A degree that the user sets is tried or refused, and advice to lower it is given only where that helps."""

import pytest

import resetsynth as rs
from resetsynth.engines.polynomial import effort
from resetsynth.engines.polynomial.search import choice
from resetsynth.engines.polynomial.search.attempt import Attempt
from sos import memory
from sos.backends import Solver

QUICK = {"effort": "quick", "jobs": 1, "cache": False, "config": False}


@pytest.fixture
def model():
    """Every state of the box wins, and an ellipsoid holds under a third of them."""
    names = list("xyzw")
    safe = " & ".join(f"-1 <= {name} <= 1" for name in names)
    return rs.Automaton(names, {"m": {"flow": [f"-{name}" for name in names]}}, safe=safe + " & x*y <= 0.9")


@pytest.fixture
def degrees(monkeypatch):
    """The degrees of the attempts, under a budget that allows only the first."""
    tried = []

    def run(attempt, generator, deadline):
        tried.append(attempt.plan.degree)
        return attempt.known.judged(attempt.plan, None, attempt.seconds)

    monkeypatch.setattr(effort.Effort, "budget", lambda self, coverage: 0.0)
    monkeypatch.setattr(Attempt, "run", run)
    return tried


def test_a_degree_beyond_the_budget_gets_one_attempt(model, degrees):
    rs.synthesize(model, degree=4, **QUICK)
    assert degrees == [2, 4]


def test_a_degree_that_would_take_too_long_is_refused(model, degrees, monkeypatch):
    monkeypatch.setattr(choice, "MAX_SOLVE_SECONDS", 0)
    with pytest.raises(rs.InputError, match=r"mode 'm': at --degree 4, one SDP takes.*--time-limit"):
        rs.synthesize(model, degree=4, **QUICK)


@pytest.mark.parametrize(
    ("fitting", "advice"), [(2, "A lower --degree needs less"), (0, "--degree cannot help")]
)
def test_a_lower_degree_is_advised_only_if_it_fits(model, degrees, monkeypatch, fitting, advice):
    def needed(solver, problem, samples=0):
        return 1e18 if any(template.degree > fitting for template in problem.templates) else 0

    monkeypatch.setattr(Solver, "memory", needed)
    with pytest.raises(rs.InputError, match=f"mode 'm': .*GB.*{advice}"):
        rs.synthesize(model, degree=4, **QUICK)


def test_a_refusal_says_how_much_memory_is_usable(monkeypatch):
    monkeypatch.setattr(memory, "free_memory", lambda: 24.4e9)
    assert "24.2 GB of memory, and only 19.5 GB is usable" in memory.shortage(24.2e9)
    assert memory.shortage(19.5e9) is None
