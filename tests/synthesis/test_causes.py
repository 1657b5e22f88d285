"""A failure, or a nearly empty result, names its likeliest cause and shows a typical run."""

import pytest

import resetsynth as rs
from resetsynth.synthesis.advice.causes import likely_causes
from resetsynth.synthesis.initial_set.window import with_window

QUICK = {"effort": "quick", "jobs": 1, "cache": False}


def ball(target, guard="h <= 0 & v <= 0"):
    falling = {"flow": ["v", -10], "domain": "h >= 0", "safe": "0 <= h <= 2 & -7 <= v <= 7"}
    kick = {
        "name": "hit",
        "from": "fall",
        "to": "rise",
        "guard": guard,
        "jump": "-0.8*v - 1 <= v' <= -0.8*v + 1",
    }
    modes = {"fall": falling, "rise": falling | {"target": target}}
    return rs.Automaton(variables=["h", "v"], modes=modes, edges=[kick])


def spring(target, **more):
    mode = {"flow": ["v", "-x - 0.5*v"], "safe": "-2 <= x <= 2 & -2 <= v <= 2", "target": target, **more}
    return rs.Automaton(variables=["x", "v"], modes={"m": mode})


def test_a_target_outside_the_safe_set_is_named_with_a_run_that_loses():
    result = rs.synthesize(ball("3 <= h <= 4"), **QUICK)
    assert result.verdict == "not_found"
    assert "target of 'rise' lies outside its `safe` set" in result.notes[0]
    first, *_, last = result.typical_run.moments
    assert result.typical_run.loses
    energies = [10 * h + v**2 / 2 for h, v in (first.state, last.state)]
    assert energies[0] == pytest.approx(energies[1], rel=1e-6)


def test_a_target_with_no_volume_is_named():
    result = rs.synthesize(spring("x == 0 & v == 0"), **QUICK)
    assert "has no volume" in result.notes[0]


def test_a_guard_that_no_run_reaches_is_named():
    result = rs.synthesize(ball("0.8 <= h <= 1.2 & -0.3 <= v <= 0.3", guard="h <= 0 & v >= 0"), **QUICK)
    assert "no simulated run of 'fall' reaches the guard of 'hit'" in result.notes[0]


def test_runs_that_escape_are_named():
    mode = {"flow": ["x^2", "-y"], "init": "0.5 <= x <= 1 & 0 <= y <= 1", "unsafe": "x <= -1"}
    (cause,) = likely_causes(with_window(rs.Automaton(variables=["x", "y"], modes={"m": mode}), 0), 0)
    assert "seem to diverge" in cause.text
    assert 'leave = "true"' in cause.text


@pytest.mark.parametrize("model", [ball("0.8 <= h <= 1.2"), spring("x == 0"), spring("x^2 + v^2 <= 0.01")])
def test_a_sound_model_is_accused_of_nothing(model):
    assert likely_causes(model, 0) == []


def test_the_share_of_init_is_of_its_safe_part():
    """Every state of the safe half of `init` wins, and the other half starts outside the safe set."""
    mode = {"flow": ["-x"], "safe": "-1 <= x <= 1", "target": "x^2 <= 0.01", "init": "0.1 <= x <= 1.9"}
    shortfall = rs.synthesize(rs.Automaton(variables=["x"], modes={"m": mode}), **QUICK).shortfall
    assert shortfall.proved >= 0.95 * shortfall.sampled > 0
