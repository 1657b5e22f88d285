"""Single runs on the exact engine, whose paths are straight lines or steps that can be worked out by hand."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import resetsynth as rs
from resetsynth.report.one_run import run


def controller_of(variables, modes, edges=(), **keys):
    return rs.synthesize(rs.Automaton(variables, modes, edges, **keys), config=False, jobs=1).controller


@pytest.fixture(scope="module")
def level():
    modes = {"filling": {"rates": "1 <= h' <= 2"}, "draining": {"rates": "-3 <= h' <= -1"}}
    edges = [
        {"name": "stop", "from": "filling", "to": "draining"},
        {"name": "start", "from": "draining", "to": "filling"},
    ]
    return controller_of(["h"], modes, edges, control="switching", dwell=1, safe="0 <= h <= 10")


@pytest.fixture(scope="module")
def deadline():
    return controller_of(["x"], {"m": {"flow": ["-1"]}}, horizon=2, safe="-5 <= x <= 5", target="x <= 0")


@pytest.fixture(scope="module")
def steps():
    modes = {"m": {"step": ["2*x + u + w"]}}
    return controller_of(
        ["x"], modes, inputs={"u": [-1, 1]}, disturbances={"w": [-0.25, 0.25]}, safe="-0.75 <= x <= 0.75"
    )


def test_switching_fires_when_waiting_ends(level):
    """Waiting ends 0.001 before the fastest rate could reach a bound. The mean rates are 1.5 and -2."""
    found = run(level, "filling", [4], time=10)
    stop = (9.998 - 4) / 1.5
    assert [jump.edge for jump in found.jumps] == ["stop", "start"]
    assert_allclose([jump.time for jump in found.jumps], [stop, stop + (9.998 - 0.003) / 2], atol=1e-7)
    assert (found.outcome, found.t[-1], found.proved, found.lost) == ("time", 10, True, False)
    before, after = np.flatnonzero(found.t == found.jumps[0].time)
    assert (after - before, found.mode[before], found.mode[after]) == (1, "filling", "draining")
    assert found.x.shape == (len(found.t), 1) and found.u.shape == (len(found.t), 0)


def test_a_start_that_is_unsafe(level):
    found = run(level, "filling", [11])
    assert (found.outcome, len(found.t), found.proved) == ("unsafe", 1, False)
    assert str(found).startswith("The start is outside the proved region of 'filling'")


@pytest.mark.parametrize(
    ("start", "time", "outcome", "end", "lost"),
    [
        ([1.5], None, "target", 1.5, False),
        ([2], None, "target", 2, False),
        ([2], 2, "target", 2, False),
        ([3], 10, "time", 2, True),
        ([1.5], 1, "time", 1, False),
        ([1.5], 0, "time", 0, False),
        ([1, 0.5], None, "target", 1.5, False),
        ([1.9, 0.5], None, "time", 2, True),
    ],
)
def test_horizon(deadline, start, time, outcome, end, lost):
    found = run(deadline, "m", start, time)
    assert (found.outcome, found.lost, found.proved) == (outcome, lost, not lost)
    assert found.t[-1] == pytest.approx(end, abs=1e-9)
    assert found.x.shape[1] == len(start)
    assert_allclose(found.x[:, 0], start[0] - (found.t - found.t[0]), atol=1e-9)


@pytest.mark.parametrize(("eager", "times"), [(False, [2, 4]), (True, [1, 2, 3, 4])])
def test_a_timed_edge_fires_last_or_first(eager, times):
    edge = {"name": "back", "from": "m", "to": "m", "after": [1, 2], "jump": "x' == 0"}
    controller = controller_of(["x"], {"m": {"flow": ["1"]}}, [edge], safe="0 <= x <= 2")
    found = run(controller, "m", [0], time=4.5, eager=eager)
    assert_allclose([jump.time for jump in found.jumps], times, atol=1e-9)
    assert_allclose([found.jumps[0].before, found.jumps[0].after], [[times[0]], [0]], atol=1e-9)
    assert found.outcome == "time"
    assert ("--eager" in str(found)) != eager


@pytest.mark.parametrize(
    ("keys", "outcome", "end"),
    [
        ({"domain": "x <= 1", "leave": "x >= 1"}, "left", 1),
        ({"domain": "x < 1", "leave": "x >= 1"}, "left", 1),
        ({"domain": "x <= 1"}, "blocked", 1),
        ({"safe": "x <= 1"}, "unsafe", 1),
        ({"safe": "x < 1"}, "unsafe", 1),
        ({"unsafe": "x == 1"}, "unsafe", 1),
        ({"unsafe": "1 <= x <= 1.000001"}, "unsafe", 1),
        ({"safe": "x < 1", "target": "x >= 1"}, "target", 1),
        ({"horizon": 1, "safe": "x <= 1"}, "time", 1),
    ],
)
@pytest.mark.parametrize("control", ["reset", "switching"])
def test_endings(keys, outcome, end, control):
    keys = dict(keys)
    top = {"horizon": keys.pop("horizon")} if "horizon" in keys else {}
    modes = {"m": {"flow": ["1"], **keys}, "won": {"flow": ["0"], "target": keys.get("target", "false")}}
    found = run(controller_of(["x"], modes, control=control, **top), "m", [0], time=5)
    assert found.outcome == outcome
    assert_allclose([found.t[-1], found.x[-1, 0]], end, atol=1e-9)


def test_a_disturbance_of_time():
    modes = {"m": {"flow": ["1 + d"]}}
    controller = controller_of(
        ["x"], modes, disturbances={"d": [-0.5, 0.5]}, safe="0 <= x <= 20", target="x >= 19"
    )
    found = run(controller, "m", [0], 10, lambda t, x: [0.5 * np.cos(t)])
    assert_allclose(found.x[:, 0], found.t + 0.5 * np.sin(found.t), atol=1e-8)
    assert found.proved
    pulse = run(controller, "m", [0], 10, lambda t, x: [0.5 * (5 < t < 5.1)])
    assert pulse.x[-1, 0] == pytest.approx(10.05, abs=1e-7)
    strong = run(controller, "m", [1], 10, [-2])
    assert (strong.outcome, strong.proved) == ("unsafe", False)
    assert str(strong).startswith("The disturbance 'd' is outside its bounds")
    chattering = run(controller, "m", [0], 10, lambda t, x: [0.5 if x[0] < t else -0.5])
    assert_allclose(chattering.x[:, 0], chattering.t, atol=0.011)
    assert chattering.t[-1] == pytest.approx(10)


def test_steps_show_no_helper(steps):
    found = run(steps, "m", [0.75], 20, lambda t, x: [0.25 * (-1) ** t])
    assert found.t.tolist() == list(range(21))
    assert (set(found.mode), found.jumps, found.outcome, found.variables) == ({"m"}, [], "time", ("x",))
    assert_allclose(found.x[1:, 0], 2 * found.x[:-1, 0] + found.u[:-1, 0] + 0.25 * (-1) ** found.t[:-1])
    assert np.abs(found.x).max() <= 0.75 + 1e-9 and np.abs(found.u).max() <= 1
    assert "(" not in str(found) and "step 20" in str(found)


def test_a_timed_edge_counts_steps():
    edge = {"name": "back", "from": "m", "to": "m", "after": 3, "jump": "x' == 0"}
    controller = controller_of(["x"], {"m": {"step": ["x + 1"]}}, [edge], horizon=7, safe="0 <= x <= 3")
    found = run(controller, "m", [0])
    assert found.t.tolist() == [0, 1, 2, 3, 3, 4, 5, 6, 6, 7]
    assert found.x.tolist() == [[x] for x in (0, 1, 2, 3, 0, 1, 2, 3, 0, 1)]
    assert (found.outcome, found.lost) == ("time", False)


def test_two_tanks_are_zeno():
    """The tanks lose 1 in all per unit of time, so they are both empty at time 2."""
    modes = {
        "first": {"flow": ["1", "-2"], "domain": "y >= 0", "safe": "x >= -1"},
        "second": {"flow": ["-2", "1"], "domain": "x >= 0", "safe": "y >= -1"},
    }
    edges = [
        {"from": "first", "to": "second", "guard": "y <= 0", "controllable": False},
        {"from": "second", "to": "first", "guard": "x <= 0", "controllable": False},
    ]
    found = run(controller_of(["x", "y"], modes, edges, control="switching"), "first", [1, 1], time=5)
    assert found.outcome == "blocked" and "Zeno" in found.reason
    assert found.t[-1] == pytest.approx(2, abs=1e-5)
    assert_allclose([jump.time for jump in found.jumps[:3]], [0.5, 1.25, 1.625])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("m (within a step)", [0]), "there is no mode"),
        (("m", [0, 1]), "one start"),
        (("m", [np.nan]), "not finite"),
        (("m", {"y": 1}), "no variable 'y'"),
        (("m", {}), "no value for 'x'"),
        (("m", [0], -1), "time: cannot be -1"),
        (("m", [0], "long"), "time: cannot be long"),
        (("m", [0], 1, [1, 2]), "one finite number for each of 'w'"),
        (("m", [0], 1, lambda t, x: None), "one finite number for each of 'w'"),
    ],
)
def test_bad_input(steps, arguments, message):
    with pytest.raises(rs.InputError, match=message):
        run(steps, *arguments)
