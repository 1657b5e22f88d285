"""The flowpipe engine, on models whose runs have a closed form."""

import json

import numpy as np
import pytest
from runtime import exported

import resetsynth as rs
from resetsynth.engines.flowpipe.engine import FlowpipeEngine

KICK = {
    "variables": ["p", "v"],
    "safe": "-2 <= p <= 2 & -1 <= v <= 1",
    "modes": {
        "coast": {"flow": ["v", 0], "domain": "p <= 0", "init": "-1 <= p <= -0.9 & 0.7 <= v <= 0.75"},
        "brake": {"flow": ["v", "-v"], "init": "false", "target": "(p - 0.5)^2 + v^2 <= 0.01"},
    },
    "edges": [
        {"name": "kick", "from": "coast", "to": "brake", "guard": "p >= 0", "jump": "-0.2 <= v' - v <= 0.2"}
    ],
}
"""After the kick p + v is constant, so the cart reaches the target if v' is within 0.1 sqrt(2) of 0.5."""


def hopper(ceiling):
    """A ball that gets v' = -v/2 + 1 at each bounce. Its speed tends to 2 from below, and so its height to 2."""
    bounce = {"name": "hop", "from": "fly", "to": "fly", "guard": "h <= 0 & v < 0", "jump": "v' == 1 - v/2"}
    return rs.Automaton(
        ["h", "v"],
        {"fly": {"flow": ["v", -1], "domain": "h >= 0"}},
        [bounce],
        init="0.9 <= h <= 1 & v == 0",
        safe=f"h <= {ceiling} & -3 <= v <= 3",
    )


def verified(model, **settings):
    model = rs.Automaton.from_dict(model) if isinstance(model, dict) else model
    return rs.verify(model, config=False, jobs=1, **{"engine": "flowpipe", **settings})


@pytest.fixture(scope="module")
def kicked():
    return verified(KICK)


def test_a_limited_reset_is_chosen_for_the_runs_from_init(kicked, tmp_path):
    assert (kicked.verdict, kicked.covers_init) == ("proved", True)
    stored = rs.load_controller(kicked.controller.save(tmp_path / "controller.json"))
    assert rs.check(stored).covers_init
    for runtime in (stored, *exported(stored, tmp_path)):
        for speed in np.linspace(0.7, 0.75, 5):
            position, new = runtime.reset("kick", [0.0, speed])
            assert position == 0
            assert abs(new - speed) <= 0.2
            assert abs(new - 0.5) < 0.1 * np.sqrt(2)
        with pytest.raises(ValueError, match="kick"):
            runtime.reset("kick", [0.0, 0.95])


def test_the_report_says_what_the_regions_are(kicked, tmp_path):
    assert "hold only the states where runs start or land" in str(kicked)
    assert "outward-rounded" in str(kicked)
    assert {"mode-1-coast.png", "mode-2-brake.png"} <= {path.name for path in kicked.write(tmp_path)}
    assert rs.run(kicked, "coast", [-1, 0.75]).outcome == "target"
    with pytest.raises(rs.InputError, match="too thin for a slice"):
        rs.plot(kicked, at={"v": 0})


def test_tubes_close_around_a_periodic_orbit():
    result = verified(hopper(2.1))
    assert result.verdict == "proved"
    assert not result.caveats
    assert result.controller.domain("fly").contains([[0, 2], [0, 2.06]]).tolist() == [True, False]
    simulation = rs.simulate(result, runs=30)
    assert simulation.jumps > 200
    assert not simulation.violations


def test_a_ceiling_that_is_met_only_after_many_bounces_is_not_proved():
    assert verified(hopper(1.99), effort="quick").verdict != "proved"


def test_synth_finds_the_orbit_without_an_init():
    keys = hopper(2.1).to_dict()
    del keys["init"]
    result = rs.synthesize(rs.Automaton.from_dict(keys), engine="flowpipe", config=False, jobs=1)
    assert result.verdict == "proved"
    assert not result.covers_init
    heights, speeds = result.controller.domain("fly").sample(200).T
    assert len(heights) == 200
    assert (heights + speeds**2 / 2 <= 2.1).all()
    assert "Only a small neighbourhood" in str(result)


@pytest.mark.parametrize(("bound", "wins"), [(1.7, True), (1.62, False)])
def test_a_horizon_with_a_disturbance(bound, wins):
    """The highest run of x' = 2 - x + d is at 2.1 - 1.1 exp(-1) = 1.695 at the horizon."""
    keys = {
        "horizon": 1,
        "disturbances": {"d": [-0.1, 0.1]},
        "init": "0.9 <= x <= 1",
        "safe": f"x <= {bound + 0.02}",
    }
    result = verified(rs.Automaton(["x"], {"m": {"flow": ["2 - x + d"]}}, **keys), effort="quick")
    assert (result.verdict == "proved") == wins


def test_runs_that_come_to_rest_are_safe_for_ever():
    flow = ["y", "-sin(x) - y", "x - z"]
    box = "-2 <= x <= 2 & -2 <= y <= 2 & -2 <= z <= 2"
    model = rs.Automaton(["x", "y", "z"], {"m": {"flow": flow}}, safe=box, init="x == 1 & y == 0 & z == 0")
    result = verified(model)
    assert result.verdict == "proved"
    assert result.controller.domain("m").contains([0, 0, 0])


def test_tubes_close_around_a_limit_cycle():
    """The radius obeys r' = r(1 - r^2), so runs from inside tend to the unit circle."""
    flow = ["x*(1 - x^2 - y^2) - y", "y*(1 - x^2 - y^2) + x"]
    keys = {"init": "0.5 <= x <= 0.52 & y == 0", "domain": "-2 <= x <= 2 & -2 <= y <= 2"}
    assert verified(
        rs.Automaton(["x", "y"], {"m": {"flow": flow}}, safe="x^2 + y^2 <= 1.1", **keys)
    ).covers_init


def test_runs_may_start_on_a_face_that_the_flow_keeps_or_points_away_from():
    flow = ["x*(1 - x)", "1 - 4*y", "-z"]
    keys = {"safe": "0 <= x <= 2 & 0 <= y <= 1 & -1 <= z <= 1", "horizon": 1}
    model = rs.Automaton(
        ["x", "y", "z"], {"m": {"flow": flow}}, init="0 <= x <= 0.1 & 0 <= y <= 0.5 & z == 0.5", **keys
    )
    result = verified(model, engine="auto")
    assert (result.verdict, result.engine) == ("proved", "flowpipe")


def test_an_edge_may_fire_anywhere_in_its_window():
    """Each visit adds between 1 and 2 to x, which is then halved, so x stays below 4."""
    edge = {"from": "m", "to": "m", "after": [1, 2], "jump": "x' == x/2"}
    model = rs.Automaton(["x"], {"m": {"flow": [1]}}, [edge], init="x == 0", safe="-1 <= x <= 4.5")
    result = verified(model)
    assert result.verdict == "proved"
    assert result.controller.landing("m->m").contains([[0.5, 0], [1.99, 0], [2.6, 0]]).tolist() == [
        True,
        True,
        False,
    ]


def test_a_model_that_it_cannot_take_is_refused():
    model = rs.Automaton(["x"], {"m": {"step": ["x/2"]}}, init="x == 1", safe="-2 <= x <= 2")
    with pytest.raises(
        rs.InputError, match="flowpipe engine cannot take this model: it has a mode with a `step`"
    ):
        verified(model)


def test_the_same_seed_gives_the_same_file(kicked, tmp_path):
    files = (
        result.controller.save(tmp_path / f"{k}.json") for k, result in enumerate([kicked, verified(KICK)])
    )
    first, second = (json.loads(path.read_text()) for path in files)
    assert first == second
    assert (first["version"], first["engine"]) == (3, "flowpipe")


@pytest.mark.slow
@pytest.mark.parametrize("name", ["walker", "walker_push", "quadrotor"])
def test_the_bundled_models_are_proved(name):
    result = verified(rs.load_model(name), engine="auto")
    assert (result.verdict, result.engine) == ("proved", "flowpipe")
    assert not rs.simulate(result, runs=50).violations


def test_a_time_limit_during_the_fallback_is_reported(monkeypatch):
    """The SOS engine finds nothing, since every run falls out of the safe set. Then the time is made to run out."""

    def out_of_time(engine):
        engine.budget.run.deadline = 0.0

    monkeypatch.setattr(FlowpipeEngine, "from_init", out_of_time)
    model = rs.Automaton(["x"], {"m": {"flow": ["1 + x^2"]}}, init="x == 0", safe="-1 <= x <= 1")
    result = rs.synthesize(model, config=False, jobs=1, effort="quick")
    assert result.verdict == "limit_reached"
    assert "--time-limit" in str(result)
