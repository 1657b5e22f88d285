"""Single runs that stay on a boundary or very near one, where rounding must not decide how they end."""

from itertools import chain, repeat

import pytest
from numpy.testing import assert_allclose

import resetsynth as rs

CRASH = {"flow": ["0"], "safe": "false"}


def controller_of(variables, modes, edges=(), engine="polyhedra", **keys):
    model = rs.Automaton(variables, modes, edges, **keys)
    return rs.synthesize(model, config=False, jobs=1, engine=engine, effort="quick").controller


@pytest.mark.parametrize("safe", ["-0.1 <= x <= 0.1 & y == 0", "-0.1 <= x + y <= 0.1 & 0 <= y <= 1"])
def test_an_unstable_step_is_held_on_the_boundary(safe):
    """At x + y = 0.1 the strongest input just cancels the step, so the run stays there for ever."""
    modes = {"m": {"step": ["3*x + 2*y + u + w", "y"]}}
    controller = controller_of(
        ["x", "y"], modes, inputs={"u": [-0.3, 0.3]}, disturbances={"w": [-0.1, 0.1]}, safe=safe
    )
    start = [0.1, 0] if "y == 0" in safe else [-0.2, 0.3]
    found = rs.run(controller, "m", start, time=60, disturbance=[0.1])
    assert (found.proved, found.outcome) == (True, "time")
    assert_allclose(found.x.sum(axis=1), 0.1, atol=1e-14)


@pytest.mark.parametrize(("step", "target"), [("x/2", "x <= 0"), ("0.3*x + 0.07", "x <= 0.1")])
def test_steps_that_converge_to_the_target_never_reach_it(step, target):
    controller = controller_of(["x"], {"m": {"step": [step]}}, safe="-1 <= x <= 1", target=target)
    assert rs.run(controller, "m", [1], time=80).outcome == "time"


def test_steps_reach_a_target_in_spite_of_rounding():
    controller = controller_of(["x"], {"m": {"step": ["x - 0.1"]}}, safe="-1 <= x <= 1", target="x == 0")
    found = rs.run(controller, "m", [0.7])
    assert (found.outcome, found.t[-1]) == ("target", 7)


def test_a_start_just_clear_of_a_guard():
    edges = [{"from": "m", "to": "crash", "guard": "x <= 0", "urgent": True}]
    modes = {"m": {"flow": ["1"]}, "crash": CRASH}
    controller = controller_of(["x"], modes, edges, safe="-5 <= x <= 5", target="x >= 1")
    found = rs.run(controller, "m", [1e-9])
    assert (found.proved, found.outcome, found.jumps) == (True, "target", [])


def test_a_loss_that_the_proof_rules_out_is_not_left_unexplained():
    """The jump lands closer to the guard than a run can resolve."""
    edges = [
        {"from": "m", "to": "crash", "guard": "x <= 0", "urgent": True},
        {"from": "m", "to": "m", "guard": "x >= 1", "urgent": True, "jump": "x' == 1e-12"},
    ]
    controller = controller_of(["x"], {"m": {"flow": ["1"]}, "crash": CRASH}, edges, safe="-5 <= x <= 5")
    found = rs.run(controller, "m", [0.5], time=1)
    assert found.proved and found.lost == ("The proof says that this run wins" in str(found))


def test_short_stays_along_a_boundary_are_not_zeno():
    edges = [{"from": "m", "to": "m", "guard": "x >= 1", "urgent": True, "jump": "x' == 0"}]
    safe = "0 <= x <= 5000 & 0 <= y <= 1"
    controller = controller_of(["x", "y"], {"m": {"flow": ["1", "0"]}}, edges, safe=safe)
    found = rs.run(controller, "m", [0, 0], time=5.5)
    assert found.outcome == "time"
    assert_allclose([jump.time for jump in found.jumps], [1, 2, 3, 4, 5], atol=1e-4)


@pytest.mark.parametrize("engine", ["polyhedra", "grid"])
def test_an_urgent_edge_fires_as_soon_as_its_jump_has_an_outcome(engine):
    edges = [
        {
            "from": "m",
            "to": "crash",
            "controllable": False,
            "urgent": True,
            "jump": "1 <= x <= 1.01 & x' == 0",
        }
    ]
    modes = {"m": {"flow": ["1"], "target": "x >= 3"}, "crash": CRASH}
    controller = controller_of(
        ["x"], modes, edges, engine, control="switching", dwell=0.1, safe="-1 <= x <= 4"
    )
    found = rs.run(controller, "m", [0])
    assert (found.outcome, found.t[-1]) == ("unsafe", pytest.approx(1))
    assert not any("could have fired" in note for note in found.notes)


def test_a_jump_with_no_outcome_on_its_open_boundary_is_disabled():
    edges = [
        {"from": "m", "to": "crash", "controllable": False, "guard": "x >= 2", "jump": "x < 2 & x' == 0"}
    ]
    modes = {"m": {"flow": ["1"], "target": "x >= 3"}, "crash": CRASH}
    controller = controller_of(["x"], modes, edges, control="switching", safe="0 <= x <= 4")
    found = rs.run(controller, "m", [0], eager=True)
    assert (found.proved, found.outcome) == (True, "target")


def test_the_disturbances_that_were_applied_are_judged():
    """The function gives other values when it is asked again, as a random one would."""
    controller = controller_of(
        ["x"], {"m": {"step": ["x/2 + w"]}}, disturbances={"w": [-0.5, 0.5]}, safe="-1 <= x <= 1"
    )
    pushes = chain([0, 5], repeat(0))
    found = rs.run(controller, "m", [0], time=5, disturbance=lambda t, x: [next(pushes)])
    assert (found.outcome, found.proved) == ("unsafe", False)


def test_a_start_may_spell_a_name_as_the_model_file_may():
    controller = controller_of(["\N{MICRO SIGN}"], {"m": {"flow": ["0"]}}, safe="0 <= \N{MICRO SIGN} <= 1")
    assert rs.run(controller, "m", {"\N{MICRO SIGN}": 0.5}, time=1).x[-1] == [0.5]
