"""What a reset controller guarantees, against closed forms. Numbers are those of docs/method.md."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from oracle import judge, mesh

import resetsynth as rs
from resetsynth.formats.controller_file import controller_of

SQUARE = np.random.default_rng(3).uniform(-1, 1, (20_000, 2))
X, Y = SQUARE.T
LINE = np.linspace(0, 10, 2001)


def covers(region, points, answer, share, goal=False):
    inside = region.contains(points)
    assert not (inside & ~answer).any()
    assert inside[answer & ~np.asarray(goal)].mean() >= share


@pytest.mark.parametrize(("engine", "verdict"), [("sos", "not_found"), ("polyhedra", "impossible")])
def test_1_a_jump_into_a_mode_that_cannot_win_is_not_safe(solved, engine, verdict):
    result = solved("dead_end", engine=engine)
    assert (result.verdict, result.controller) == (verdict, None)
    assert "Edge 'ab' is not used" in str(result)


def test_2_the_guard_of_an_unusable_edge_that_may_fire_is_an_obstacle(solved):
    controller = solved("optional_guard").controller
    covers(
        controller.domain("cruise"),
        SQUARE,
        (X**2 + Y**2 > 0.09) & ~((X < 0) & (abs(Y) <= 0.3)),
        0.95,
        X >= 0.8,
    )
    assert not controller.domain("wreck").contains(SQUARE).any()


def test_3_a_guard_on_part_of_the_boundary(solved):
    controller = solved("must_jump").controller
    covers(controller.domain("drift"), SQUARE, (Y + 0.2 * (1 - X) >= 0) & (Y + 0.2 * (1 - X) <= 1), 0.95)
    covers(controller.domain("park"), SQUARE, X**2 + Y**2 <= 1, 0.95)


@pytest.mark.parametrize("urgent", [False, True])
def test_3_only_an_urgent_guard_inside_the_domain_saves_a_run(urgent):
    modes = {"a": {"flow": [1]}, "b": {"flow": [0]}}
    edges = [{"from": "a", "to": "b", "guard": "4 <= x <= 5", "urgent": urgent}]
    for engine in ("sos", "polyhedra"):
        result = rs.synthesize(rs.Automaton(["x"], modes, edges, domain="0 <= x <= 10"), engine=engine)
        assert result.controller.domain("a").contains([1, 3.5, 6]).tolist() == [urgent, urgent, False]


@pytest.mark.parametrize(("engine", "share"), [("sos", 0.9), ("polyhedra", 1)])
def test_4_a_landing_set_avoids_the_outgoing_guards(solved, engine, share):
    controller = solved("loop", engine=engine).controller
    covers(controller.landing("e0"), LINE, LINE < 4, share)
    for mode, answer in {"q0": LINE <= 10, "q1": LINE < 8, "q2": LINE <= 10}.items():
        covers(controller.domain(mode), LINE, answer, share)
    assert not controller.domain("q3").contains(LINE).any()
    assert [(loop.mode, loop.edge) for loop in controller.broken_loops] == [("q1", "e1")]
    assert controller.landing("e0").contains(controller.reset("e0", [10]))


def test_6_an_invariant_has_its_own_certificate(solved):
    radius = 1 - np.sqrt(0.05)
    covers(solved("orbit").controller.domain("only"), SQUARE, np.hypot(X + 0.2, Y + 0.1) <= radius, 0.95)


@pytest.mark.parametrize("engine", ["sos", "polyhedra"])
def test_7_no_jump_lands_in_an_urgent_guard(engine):
    edges = [{"name": "back", "from": "a", "to": "a", "guard": "x >= 8", "urgent": True}]
    controller = rs.synthesize(
        rs.Automaton(["x"], {"a": {"flow": [1]}}, edges, domain="0 <= x <= 10"), engine=engine
    ).controller
    covers(controller.landing("back"), LINE, LINE < 8, 0.95)
    assert controller.domain("a").contains(9)
    assert 7 < controller.reset("back", 8)[0] < 7.99
    with pytest.raises(rs.OutsideRegionError):
        controller.reset("back", -3)


@pytest.mark.parametrize(("engine", "share"), [("sos", 0.9), ("polyhedra", 1)])
@pytest.mark.parametrize("motion", [{"flow": [1, "wind"]}, {"rates": "x' == 1 & -0.2 <= y' <= 0.2"}])
def test_a_disturbance_narrows_the_cone(engine, share, motion):
    data = rs.load_model("crosswind").to_dict()
    data["modes"]["approach"] = {key: data["modes"]["approach"][key] for key in ("domain", "target")} | motion
    region = rs.synthesize(rs.Automaton(**data), engine=engine).controller.domain("approach")
    covers(region, SQUARE, abs(Y) <= 0.5 - 0.2 * np.maximum(0.8 - X, 0), share, X >= 0.8)


def test_a_disturbance_that_is_not_affine():
    model = rs.Automaton(
        ["x"],
        {"a": {"flow": ["x - 1 + d^2"]}},
        disturbances={"d": [-0.5, 0.5]},
        safe="0 <= x <= 2",
        target="x <= 0.1",
    )
    covers(rs.synthesize(model).controller.domain("a"), LINE / 5, LINE / 5 < 0.75, 0.9)


def test_units_and_offsets_do_not_matter(solved):
    cruise = (X**2 + Y**2 < 1) & (X**2 + Y**2 > 0.25) & (abs(2 * X + Y) <= np.sqrt(5) / 2) & (X - 2 * Y < 0)
    covers(
        solved("aircraft_metres").controller.domain("cruise"),
        SQUARE * 18520 + [400_000, -250_000],
        cruise,
        0.95,
    )


@pytest.mark.parametrize(
    "name", ["basin", "attracting_cycle", "between_saddles", "degree_seven", "small_box"]
)
def test_other_shapes_and_flows(solved, name):
    result = solved(name)
    losing, coverage = judge(result.controller, next(iter(result.model.modes)), count=500, horizon=40)
    assert (result.verdict, losing) == ("proved", [])
    assert coverage >= 0.9


@pytest.mark.parametrize("name", ["surface_guard", "l_shaped"])
def test_surfaces_unions_and_holes(solved, name):
    runs = rs.simulate(solved(name).controller, 300)
    assert not runs.violations
    assert runs.jumps >= 300
    assert runs.modes["a"].coverage >= 0.9


def test_parallel_edges_are_told_apart():
    modes = {"a": {"flow": ["x"]}, "b": {"flow": [0], "target": "true"}}
    edges = [{"from": "a", "to": "b", "guard": guard} for guard in ("x >= 1", "x <= -1")]
    result = rs.synthesize(rs.Automaton(["x"], modes, edges, domain="-1 <= x <= 1"))
    assert list(result.model.edges) == ["a->b", "a->b#2"]
    assert result.controller.domain("a").contains([-0.5, 0, 0.5]).tolist() == [True, False, True]


def test_a_safe_set_may_end_where_the_run_must_jump():
    modes = {"a": {"flow": [1], "safe": "x < 1"}, "b": {"flow": [0], "target": "true"}}
    model = rs.Automaton(["x"], modes, [{"from": "a", "to": "b", "guard": "x >= 1"}], domain="0 <= x <= 1")
    for engine in ("sos", "polyhedra"):
        assert rs.synthesize(model, engine=engine).controller.domain("a").contains([0.1, 0.9]).all()


def test_not_found_says_whether_simulation_sees_a_controller():
    data = rs.load_model("van_der_pol").to_dict() | {"init": "x1 == 0.8 & x2 == 0"}
    hopeful = rs.synthesize(rs.Automaton(**data), degree=1)
    hopeless = rs.synthesize(rs.Automaton(**data | {"init": "x2 <= -0.9"}), effort="quick")
    assert hopeful.verdict == hopeless.verdict == "not_found"
    assert "a controller exists. Try" in hopeful.notes[-1]
    assert "no controller exists" in hopeless.notes[-1]


def test_simulation_exposes_a_controller_for_another_model(solved):
    controller = solved("aircraft").controller
    data = controller.model.to_dict()
    data["modes"]["cruise"]["flow"]["x1"] = "0.15"
    wrong = controller_of(rs.Automaton(**data), controller.proof, "proved", {})
    assert rs.simulate(wrong, 100).modes["cruise"].violations > 5
    assert not rs.simulate(controller, 100).violations


@settings(max_examples=6)
@given(
    st.booleans(),
    st.sampled_from([1e-4, 1, 3e5]),
    st.sampled_from([0, -700]),
    st.sampled_from([1e-3, 50]),
    st.text("aé$_ ", min_size=1, max_size=4),
    st.booleans(),
)
def test_order_names_and_scale_do_not_change_the_verdict(swap, unit, offset, speed, name, winnable):
    x = f"(x/{unit} - ({offset}))"
    modes = {
        f"1{name}": {"flow": {"x": f"{unit * speed}", "y": f"{0.2 * speed}"}, "init": "true"},
        f"2{name}": {
            "flow": {"x": f"-{unit * speed}*{x}", "y": f"-{speed}*y"},
            "init": "false",
            "target": f"{x}^2 + y^2 <= 0.04",
        },
    }
    edges = [
        {"from": f"1{name}", "to": f"2{name}", "guard": f"{x} >= 1 & y >= 0" if winnable else f"{x} <= -1"}
    ]
    model = rs.Automaton(
        ["y", "x"] if swap else ["x", "y"],
        modes,
        edges,
        domain=f"-1 <= {x} <= 1 & -1 <= y <= 1",
        safe=f"{x} > -0.9",
    )
    result = rs.synthesize(model, effort="quick")
    assert result.verdict == ("proved" if winnable else "not_found")
    if winnable:
        points = mesh([unit * offset], [-0.5, 0.3, 0.95])[:, :: -1 if swap else 1]
        assert result.controller.domain(f"1{name}").contains(points).tolist() == [False, True, False]
