"""What the user is shown when a search fails, proves next to nothing, or cannot finish its simulated runs."""

import json
import re

import numpy as np
import pytest
from oracle import cli

import resetsynth as rs
from resetsynth.report.text import as_data
from resetsynth.synthesis.advice.causes import likely_causes

QUICK = {"effort": "quick", "jobs": 1, "config": False}
BALL = """
variables = ["h", "v"]
safe = "0 <= h <= 2 & -7 <= v <= 7"
[modes.fall]
flow = ["v", -10]
domain = "h >= 0"
[modes.rise]
flow = ["v", -10]
domain = "h >= 0"
target = "{target}"
[[edges]]
name = "hit"
from = "fall"
to = "rise"
guard = "{guard}"
jump = "-0.8*v - 1 <= v' <= -0.8*v + 1"
"""


def ball(folder, target="0.8 <= h <= 1.2 & -0.3 <= v <= 0.3", guard="h <= 0 & v <= 0"):
    path = folder / "ball.toml"
    path.write_text(BALL.format(target=target, guard=guard), encoding="utf-8")
    return path


def planar(flow, size, target, **more):
    safe = f"-{size} <= x <= {size} & -{size} <= v <= {size}"
    return rs.Automaton(["x", "v"], {"m": {"flow": flow}}, safe=safe, target=target, **more)


def curves(result):
    """The times and values that the plot against time shows, for each variable."""
    return [panel.lines[0].get_xydata().T for panel in rs.plot(result, kind="time").axes]


def test_a_target_outside_the_safe_set_is_the_only_advice(tmp_path):
    result = rs.synthesize(ball(tmp_path, target="3 <= h <= 4"), **QUICK)
    text = str(result)
    verdict, cause, caption, start, end, *_ = text.splitlines()
    assert verdict.startswith("not_found")
    assert cause.startswith("Likely cause: the target of 'rise' lies outside its `safe` set.")
    assert "proves nothing" in caption
    assert start.endswith("starts")
    assert re.search(r"rise: h = 0, v = -\S+: leaves the domain", end)
    assert text.count("Likely cause") == 1
    assert not re.search("Change the model|--effort|--degree", text)


def test_the_command_gives_the_cause_and_the_run_as_data_and_as_a_figure(tmp_path):
    model = ball(tmp_path, target="3 <= h <= 4")
    done = cli("synth", model, "--effort", "quick", "--jobs", 1, "--json", "--out", tmp_path, cwd=tmp_path)
    data = json.loads(done.stdout)
    assert done.returncode == 1
    (cause,) = data["causes"]
    assert "outside its `safe` set" in cause
    assert data["coverage_range"] == {}
    assert data["typical_run"]["loses"]
    start, end = data["typical_run"]["run"]
    height, speed = start["state"]
    impact = np.sqrt(speed**2 + 20 * height)
    assert end["time"] == pytest.approx((speed + impact) / 10)
    assert end["state"] == pytest.approx([0, -impact])
    assert str(tmp_path / "typical-run.png") in data["files"]
    assert (tmp_path / "typical-run.png").read_bytes().startswith(b"\x89PNG")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert page.count("Likely cause") == page.count("A typical run") == 1


def test_a_guard_with_a_wrong_sign_is_blamed_and_its_jump_is_not(tmp_path):
    result = rs.synthesize(ball(tmp_path, guard="h <= 0 & v >= 0"), **QUICK)
    text = str(result)
    assert text.splitlines()[0].endswith("but next to nothing is shown to win in 'fall'.")
    assert "Likely cause: no simulated run of 'fall' reaches the guard of 'hit'" in text
    assert "not used no simulated run reaches its guard" in text
    assert "no jump" not in text
    assert "typical_run" not in as_data(result)


def test_a_point_target_is_explained_once():
    text = str(rs.synthesize(planar(["v", "-x - v/2"], 2, "x == 0 & v == 0"), **QUICK))
    assert text.count("start in the target") == 1
    assert text.count("has no volume") == text.count("Widen the target") == 1
    assert "polynomials" not in text


def test_runs_that_escape_are_shown_with_a_mend_that_works():
    """From x = a > 0 the run is a / (1 - a t), which is safe and diverges."""
    keys = {"init": "0.5 <= x <= 1 & 0 <= y <= 1", "unsafe": "x <= -1"}
    modes = {"m": {"flow": ["x^2", "-y"]}}
    result = rs.verify(rs.Automaton(["x", "y"], modes, **keys), engine="sos", **QUICK)
    text = str(result)
    assert result.verdict == "undecided"
    assert "seem to diverge, from 200 of 200 sampled initial states" in text
    assert not re.search("--effort|--degree|--solver|give it as `safe`", text)
    run = as_data(result)["typical_run"]
    start, end = run["run"]
    assert not run["loses"]
    assert end["time"] == pytest.approx(1 / start["state"][0] - 1 / end["state"][0], rel=1e-3)
    assert rs.plot(result).axes[0].get_title() == "a run that is not proved to win"
    modes["m"] |= {"domain": "-3 <= x <= 3 & -3 <= y <= 3", "leave": "true"}
    assert rs.verify(rs.Automaton(["x", "y"], modes, **keys), **QUICK).verdict == "proved"


def test_no_cause_is_named_where_runs_win_and_only_the_proof_is_missing():
    """Every run reaches the target, but no certificate of degree 2 shows that. The idle guard does no harm."""
    modes = {
        "m": {"flow": ["v", "-x - v/20"], "init": "x == 1.9 & v == 0", "target": "(x - 1)^2 + v^2 <= 0.04"},
        "broken": {"flow": [0, 0], "init": "false"},
    }
    edges = [{"name": "snap", "from": "m", "to": "broken", "guard": "x >= 5"}]
    model = rs.Automaton(["x", "v"], modes, edges, safe="-2 <= x <= 2 & -2 <= v <= 2")
    assert [cause.name for cause in likely_causes(model, 0)] == ["snap"]
    text = str(rs.verify(model, engine="sos", degree=2, **QUICK))
    assert text.startswith("undecided")
    assert "x = 1.9, v = 0 in mode 'm'. The simulated run from there wins." in text
    assert "--effort thorough" in text
    assert "Likely cause" not in text


def test_a_shared_target_may_lie_outside_one_mode():
    modes = {"near": {"flow": [1], "domain": "x <= 1"}, "far": {"flow": [1]}}
    edges = [{"from": "near", "to": "far", "guard": "x >= 1"}]
    assert likely_causes(rs.Automaton(["x"], modes, edges, safe="0 <= x <= 3", target="x >= 2"), 0) == []


def test_unfinished_runs_are_printed_as_a_range():
    """The spring loses a factor of e in 1,000 time units. The disc of radius 2 wins, and hardly any other state."""
    result = rs.synthesize(planar(["v", "-x - 0.002*v"], 2, "x^2 + v^2 <= 0.01"), engine="sos", **QUICK)
    states = np.random.default_rng(0).uniform(-2, 2, (4000, 2))
    true = result.controller.domain("m").contains(states[np.hypot(*states.T) <= 2]).mean()
    low, high = json.loads(json.dumps(as_data(result)))["coverage_range"]["m"]
    printed = re.search(r"coverage between (\d+)% and (\d+)% .* too slow", str(result))
    assert int(printed[1]) <= 100 * low < 100 * high <= int(printed[2])
    assert low - 0.03 <= true <= high + 0.03
    assert "coverage about" not in str(result)


def test_a_stiff_run_is_drawn_from_its_initial_state_to_the_target():
    model = planar(["-10000*x", "-v"], 1, "x^2 + v^2 <= 0.04", init="x == 0.5 & v == 0.9")
    result = rs.synthesize(model, **QUICK)
    assert str(result).splitlines()[0].endswith("from all of `init`.")
    assert as_data(result)["causes"] == []
    (_, x), (times, v) = curves(result)
    assert x[0] == pytest.approx(0.5)
    assert v == pytest.approx(0.9 * np.exp(-times), rel=5e-3)
    assert v[-1] == pytest.approx(0.2)
