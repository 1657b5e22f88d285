"""Losing models and edited files that the checker of tubes must refuse, and faults of their run-time."""

from fractions import Fraction

import numpy as np
import pytest
from rewriting import SETTINGS
from tube_trials import reckless

import resetsynth as rs
from resetsynth.formats import codec
from resetsynth.formats.controller_file import controller_of
from resetsynth.geometry.taylor.expressions import Values
from resetsynth.geometry.taylor.models import basis_of
from sos.polynomial import Polynomial


def proved(model):
    result = rs.verify(model, **SETTINGS, engine="flowpipe")
    assert result.verdict == "proved"
    return result.controller


def one_jump(jump, landing="-4 <= x <= 8", guard="t >= 1", edge=None, **keys):
    """Runs jump at t = 1 with x between 5 and 5.1. If they land safely, they win at t = 3."""
    first = {
        "flow": [0, 1],
        "init": "5 <= x <= 5.1 & t == 0",
        "domain": "t <= 1",
        "safe": "0 <= x <= 8 & -1 <= t",
    }
    second = {"flow": [0, 1], "init": "false", "safe": f"{landing} & -1 <= t <= 4", "target": "t >= 3"}
    edges = [{"name": "hop", "from": "m", "to": "n", "guard": guard, "jump": jump} | (edge or {})]
    return rs.Automaton(["x", "t"], {"m": first, "n": second}, edges, **keys)


@pytest.fixture(scope="module")
def on_a_circle():
    return proved(one_jump("x' == x + 1 & t' == sin(t)", "true", periodic={"x": [0, 8]}))


def test_a_jump_with_functions_cannot_hide_its_runs_beyond_a_period(on_a_circle, loaded, tmp_path):
    def land_beyond_the_period(data):
        data["model"]["edges"][0]["jump"] = "x' == x + 4 & t' == sin(t)"
        data["model"]["modes"]["n"]["unsafe"] = "1.5 <= t <= 2"  # every run gets there
        data["resets"]["hop"][0] = codec.polynomial(Polynomial.variables(2)[0] - 4)
        data["tubes"][0]["centre"][0] = "9.05"

    edited = loaded(on_a_circle.save(tmp_path / "original.json"), land_beyond_the_period)
    assert "not shown to land" in rs.check(edited).faults[0]


def test_a_jump_with_functions_has_a_reset_although_other_states_would_wrap(on_a_circle):
    assert on_a_circle.reset("hop", [5.05, 1]) == pytest.approx([6.05, np.sin(1)])


def test_the_real_outcome_of_a_reset_is_safe(loaded, tmp_path):
    """The map misses sin(2x) by more than rounding, and the widened start set reaches beyond the safe set."""

    def widen(data):
        data["tubes"][0]["rows"][0] = ["0.25", "0"]

    original = proved(one_jump("x' == sin(2*x)", "-0.9 <= x <= 0.5")).save(tmp_path / "original.json")
    controller = loaded(original, widen)
    assert rs.check(controller)
    states = np.column_stack([np.linspace(0, 8, 20001), np.ones(20001)])
    new = controller.outcomes(controller.model.edges["hop"], states)[:, 0]
    assert -0.9 <= np.nanmin(new) < np.nanmax(new) <= 0.5


def test_a_coefficient_that_rounds_to_zero_still_counts():
    (x,) = Polynomial.variables(1)
    middle, radius = Values([basis_of(1).constant(1e150)]).of(x * x * Fraction(1, 10**330)).bounds()
    assert middle + radius >= 1e-30


def test_a_proof_about_tiny_states_can_be_loaded(tmp_path):
    model = rs.Automaton(["x"], {"m": {"flow": ["x"]}}, init="x == 1e-120", safe="-1 <= x <= 1", horizon=2)
    assert rs.check(rs.load_controller(proved(model).save(tmp_path / "controller.json"))).covers_init


HOSTILE = {"controllable": False}
BARELY = {
    "a gap before the guard": ({"jump": "x' == x"}, {"guard": "t >= 1.000000001"}),
    "an early jump": ({"jump": "x' == t", "landing": "0.9 <= x <= 2"}, {"guard": "t >= 0.89"}),
    "an open landing set": ({"jump": "x' == 0", "landing": "0 <= x <= 1"}, {"landing": "0 < x <= 1"}),
    "an illegal map": ({"jump": "x' == x & x <= 5.2"}, {"jump": "x' == x & x <= 5.099999"}),
    "a hostile outcome": ({"jump": "0 <= x' <= 1", "edge": HOSTILE}, {"landing": "0.000001 <= x <= 2"}),
    "a hostile branch": ({"jump": "x' == x", "edge": HOSTILE}, {"jump": "x' == x | x' == -x"}),
    "a short horizon": ({"jump": "x' == x", "horizon": 3.1}, {"horizon": 2.999999}),
}
"""A winning model, and a change after which some run loses."""


@pytest.mark.parametrize(("keys", "change"), BARELY.values(), ids=BARELY)
def test_a_proof_does_not_fit_a_model_that_barely_loses(keys, change):
    proof = proved(one_jump(**keys)).proof
    assert not rs.check(controller_of(one_jump(**keys | change), proof, "proved", {}))


LOSING = {
    "a blow-up at time 1": ({"flow": ["x^2", "0"], "safe": "x >= 0"}, {"horizon": 2}),
    "a root with several solutions": (
        {"flow": ["sqrt(abs(x - 1))", "0"], "safe": "0 <= x <= 1.1"},
        {"horizon": 2},
    ),
    "a graze of an open boundary": ({"flow": ["1", "4 - 2*x"], "safe": "y < 1", "target": "x >= 3"}, {}),
    "an exit that is unsafe": (
        {"flow": ["1", "0"], "domain": "x <= 2", "leave": "true", "safe": "x < 2"},
        {},
    ),
    "resonance, which no constant disturbance shows": (
        {"flow": ["y", "1 - x + d"], "safe": "-2 <= x <= 4"},
        {"horizon": 7, "disturbances": {"d": [-1, 1]}},
    ),
}


@pytest.mark.parametrize(("mode", "keys"), LOSING.values(), ids=LOSING)
def test_a_search_that_ignores_losing_runs_finds_no_proof(mode, keys):
    assert not reckless(rs.Automaton(["x", "y"], {"m": mode}, init="x == 1 & y == 0", **keys)).controller
