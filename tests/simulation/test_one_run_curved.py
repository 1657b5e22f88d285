"""Single runs of SOS and grid controllers, against the closed forms of their flows."""

from math import exp, log, pi

import numpy as np
import pytest
from numpy.testing import assert_allclose

import resetsynth as rs
from resetsynth.report.one_run import run


def controller_of(variables, modes, edges=(), degree=None, **keys):
    model = rs.Automaton(variables, modes, edges, **keys)
    return rs.synthesize(model, effort="quick", degree=degree, config=False, jobs=1).controller


def unproved(variables, modes, edges=(), **keys):
    """A controller that wins nothing in these modes, which makes the search short. Their runs can still be followed."""
    stranded = {name: body | {"init": "false"} for name, body in modes.items()}
    won = {"won": {"flow": [0] * len(variables), "target": "true"}}
    return controller_of(variables, stranded | won, edges, degree=2, **keys)


def test_stiff_flow():
    keys = {"safe": "-1 <= x <= 1 & -1 <= y <= 1", "target": "x^2 + y^2 <= 0.04"}
    found = run(controller_of(["x", "y"], {"m": {"flow": ["-1000000*x", "-y"]}}, **keys), "m", [0.9, 0.8])
    assert found.outcome == "target" and len(found.t) < 2000
    assert found.t[-1] == pytest.approx(log(4), abs=1e-8)
    assert_allclose(found.x, [0.9, 0.8] * np.exp(np.outer(found.t, [-1e6, -1])), atol=1e-8)


@pytest.mark.parametrize("urgent", [False, True])
def test_bouncing_ball_is_zeno(urgent):
    """Dropped from 1 with gravity 2, the ball lands at time 1, and then after 1, 1/2, 1/4 and so on."""
    edge = {"from": "fly", "to": "fly", "guard": "h <= 0 & v <= 0", "jump": "v' == -0.5*v", "urgent": urgent}
    modes = {"fly": {"flow": ["v", "-2"], "domain": "h >= 0"}}
    found = run(
        unproved(["h", "v"], modes, [edge], safe="-1 <= h <= 2 & -3 <= v <= 3"), "fly", [1, 0], time=10
    )
    assert_allclose([jump.time for jump in found.jumps[:8]], 3 - 2 * 0.5 ** np.arange(8), atol=1e-8)
    assert_allclose([found.jumps[0].before, found.jumps[0].after], [[0, -2], [0, 1]], atol=1e-9)
    assert found.outcome == "blocked" and found.zeno and "--eager" not in str(found)
    assert found.t[-1] == pytest.approx(3, abs=1e-3)


def test_a_lively_ball_is_zeno_too():
    """With gravity 2 the ball first lands at time 1. Its flights then last 1.8, 1.62 and so on, which is 18 in all."""
    edge = {"from": "fly", "to": "fly", "guard": "h <= 0 & v <= 0", "jump": "v' == -0.9*v"}
    modes = {"fly": {"flow": ["v", "-2"], "domain": "h >= 0"}}
    controller = unproved(["h", "v"], modes, [edge], safe="-1 <= h <= 2 & -3 <= v <= 3")
    found = run(controller, "fly", [1, 0], time=19.2)
    assert found.zeno and found.t[-1] == pytest.approx(19, abs=0.01)


def test_a_run_that_grazes_the_unsafe_set():
    modes = {"m": {"flow": ["v", "-x"], "safe": "-2 <= x <= 1 & -2 <= v <= 2"}}
    controller = unproved(["x", "v"], modes, safe="-2 <= x <= 2 & -2 <= v <= 2")
    assert run(controller, "m", [0, 1 - 1e-6], 7).outcome == "time"
    found = run(controller, "m", [0, 1 + 1e-6], 7)
    assert found.outcome == "unsafe"
    assert found.t[-1] == pytest.approx(np.arcsin(1 / (1 + 1e-6)), abs=1e-6)


def test_a_boundary_that_is_only_approached_is_not_reached():
    found = run(unproved(["x"], {"m": {"flow": ["-x"]}}, safe="0 < x <= 1"), "m", [1], 100)
    assert (found.outcome, found.t[-1]) == ("time", 100)


def test_periodic_variable_and_functions():
    """The angle turns at rate 1, and y' = cos(a) gives y = sin(a)."""
    modes = {"m": {"flow": ["1", "cos(a)"]}}
    controller = unproved(["a", "y"], modes, safe="-2 <= y <= 2", periodic={"a": ["-pi", "pi"]})
    found = run(controller, "m", [2 * pi, 0], 20)
    assert (found.outcome, found.t[-1]) == ("time", 20)
    assert np.abs(found.x[:, 0]).max() <= pi
    assert_allclose(np.exp(1j * found.x[:, 0]), np.exp(1j * found.t), atol=1e-8)
    assert_allclose(found.x[:, 1], np.sin(found.t), atol=1e-8)


def test_limited_reset(solved):
    found = run(solved("kick", effort="quick").controller, "coast", [-1, 0.3], time=30)
    (burn,) = found.jumps
    assert burn.time == pytest.approx(1 / 0.3)
    speed = burn.after[1]
    assert burn.after[0] == pytest.approx(0, abs=1e-9) and 0.4 < speed <= 0.5
    assert found.outcome == "target"
    assert found.t[-1] - burn.time == pytest.approx(log(speed / min(0.05, speed - 0.4)), abs=1e-6)


@pytest.mark.parametrize("sample", [0, 0.02])
def test_inputs(sample):
    keys = {"inputs": {"u": [-1, 1]}, "safe": "-0.8 <= x <= 0.8", "target": "x <= 0"}
    controller = controller_of(
        ["x"], {"m": {"flow": ["x + u"]}}, **keys, **({"sample": sample} if sample else {})
    )
    found = run(controller, "m", [0.7])
    assert (found.outcome, found.proved) == ("target", True)
    x = found.x[:, 0]
    u = found.u[:, 0]
    if sample:
        assert_allclose(x[1:], (x + u)[:-1] * np.exp(np.diff(found.t)) - u[:-1], atol=1e-9)
        samples = np.flatnonzero(np.abs(found.t / sample - np.round(found.t / sample)) < 1e-9)
        assert len(samples) == 1 + int(found.t[-1] / sample)
        held = samples[np.searchsorted(samples, np.arange(len(x)), side="right") - 1]
        assert_allclose(found.u, controller.feedback("m", found.x[held]))
    else:
        assert_allclose(found.u, controller.feedback("m", found.x))
        slowness = 1 / (x + u)
        assert (np.diff(x) * (slowness[1:] + slowness[:-1]) / 2).sum() == pytest.approx(found.t[-1], rel=2e-3)


def test_thermostat_on_the_grid(solved):
    controller = solved("thermostat", effort="quick").controller
    found = run(controller, "off", [3], time=6, disturbance=lambda t, x: [0.25])
    assert (controller.engine, found.outcome, found.proved) == ("grid", "time", True)
    assert found.x.min() >= 1.5 and found.x.max() <= 3.6
    first, second, *_ = found.jumps
    assert first.before[0] == pytest.approx(2.75 * exp(-first.time) + 0.25)
    assert second.before[0] == pytest.approx(4.25 + (first.after[0] - 4.25) * exp(first.time - second.time))
    assert np.diff([jump.time for jump in found.jumps]).min() >= 0.5 - 1e-9
