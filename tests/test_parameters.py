"""Parameters can be set from outside the model file, one value at a time or in a sweep."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from oracle import cli

import resetsynth as rs
from resetsynth.cli.options import parameters_given

MODELS = Path(__file__).parent / "models"
BELT = """
variables = ["x"]
safe = "0 <= x <= 10"
target = "near <= x <= far"
init = "x == 3"
[parameters]
near = 1
far = "2*near"
[modes.belt]
flow = { x = "1" }
"""
"""A belt moves to the right, so exactly the states from 0 to `far` win."""


@pytest.fixture
def belt(tmp_path):
    path = tmp_path / "belt.toml"
    path.write_text(BELT)
    return path


@pytest.mark.parametrize("value", [2.5, "5/2", np.float64(2.5), "25e-1"])
def test_what_depends_on_a_parameter_follows(belt, value):
    model = rs.load_model(belt, parameters={"near": value})
    assert model.to_dict()["parameters"] == {"near": 2.5, "far": 5}


def test_synthesize_and_verify_take_parameters(belt):
    region = rs.synthesize(belt, parameters={"near": 2}).controller.domain("belt")
    assert region.contains([[4], [4.001]]).tolist() == [True, False]
    assert [rs.verify(belt, parameters={"near": near}).verdict for near in (1.4, 1.5)] == [
        "refuted",
        "proved",
    ]


@pytest.mark.parametrize("value", ["[[1, 0.5], [0, 1]]", np.array([[1, 0.5], [0, 1]])])
def test_a_matrix_of_a_bundled_example(value):
    data = rs.load_model("tube").to_dict()
    data["parameters"]["A"] = [[1, 0.5], [0, 1]]
    assert rs.load_model("tube", parameters={"A": value}) == rs.Automaton(**data) != rs.load_model("tube")


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"naer": 1}, "belt.toml: there is no parameter 'naer' to set. Did you mean 'near'"),
        ({"near": "two"}, "belt.toml: 'near' cannot be set to 'two'"),
        ({"near": float("nan")}, "'near' cannot be set to 'nan'.*finite"),
        ({"near": [1, 2]}, "one number in the file.*sweep"),
        ({"near": 0, "far": "1/near"}, "'far' cannot be set to '1/near'"),
        (["near"], "Give a dict"),
    ],
)
def test_bad_parameters(belt, parameters, message):
    with pytest.raises(rs.InputError, match=message):
        rs.load_model(belt, parameters=parameters)


def test_an_automaton_is_not_rebuilt_with_stale_values(belt):
    with pytest.raises(rs.InputError, match=r"cannot be set on an Automaton.*file's path"):
        rs.synthesize(rs.load_model(belt), parameters={"near": 2})


@pytest.mark.parametrize("text", ["c=0.5", " c = 0.5 ", "'c=0.5'", 'c="0.5"', "c=“0.5”\r"])
def test_set_as_people_type_it(text):
    assert parameters_given([text]) == {"c": "0.5"}


@pytest.mark.parametrize(
    ("texts", "message"),
    [
        (["c"], "NAME=VALUE"),
        (["c="], "NAME=VALUE"),
        (["c==1"], "NAME=VALUE"),
        (["c=0,5"], "a point for decimals"),
        (["a=1,b=2"], "a --set of its own"),
        (["c=1", "c=2"], "set twice"),
    ],
)
def test_bad_set(texts, message):
    with pytest.raises(rs.InputError, match=message):
        parameters_given(texts)


def test_the_stored_controller_has_the_new_values(belt, tmp_path):
    done = cli("verify", belt, "--set", "near=2", "--json", "--no-plots", "--out", tmp_path)
    assert "near = 2" in " ".join(json.loads(done.stdout)["notes"])
    controller = rs.load_controller(tmp_path)
    assert controller.model.to_dict()["parameters"] == {"near": 2, "far": 4}
    assert rs.check(controller).covers_init


def tank(folder, initially):
    (folder / "tank.cfg").write_text(f'system = "plant"\ninitially = "{initially}"\nforbidden = "level > 9"')
    return shutil.copy(MODELS / "tank.xml", folder)


@pytest.mark.parametrize(
    "initially",
    [
        "rate == {} & level == rate + 1",
        "({}==rate) and rate == level",
        "(level == 1 & plant.rate == ({})) | (level == 2 & rate = {})",
    ],
)
def test_a_spaceex_constant_is_as_if_the_file_had_it(tmp_path, initially):
    expected = rs.load_model(tank(tmp_path, initially.replace("{}", "3.5")))
    path = tank(tmp_path, initially.replace("{}", "2"))
    assert rs.load_model(path, parameters={"rate": 3.5}) == expected != rs.load_model(path)


@pytest.mark.parametrize(
    ("initially", "value", "message"),
    [
        ("1 <= rate <= 2", 3, "no parameter 'rate'.*`initially` fixes"),
        ("2*rate == 4", 3, "no equation of its own"),
        ("rate == 2", "2*rate", "takes one number"),
    ],
)
def test_a_spaceex_constant_that_cannot_be_set(tmp_path, initially, value, message):
    with pytest.raises(rs.InputError, match=message):
        rs.load_model(tank(tmp_path, initially), parameters={"rate": value})


def test_a_sweep_has_a_result_a_row_and_a_point_for_each_value(belt, tmp_path):
    results = rs.sweep(belt, {"near": np.array([4, 2, 1])})
    assert [result.verdict for result in results] == ["proved", "proved", "impossible"]
    assert results.shares["belt"] == [pytest.approx(0.8, abs=0.03), pytest.approx(0.4, abs=0.03), None]
    rows = [line.split()[:3] for line in str(results).splitlines()[1:4]]
    assert rows == [["4", "proved", "yes"], ["2", "proved", "yes"], ["1", "impossible", "no"]]
    curve, crosses = results.plot(tmp_path / "sweep.svg").axes[0].lines
    assert curve.get_xydata()[1:] == pytest.approx(np.array([[2, 40], [4, 80]]), abs=3)
    assert crosses.get_xydata().tolist() == [[1, 0]]
    assert (tmp_path / "sweep.svg").is_file()


def test_a_sweep_shows_labels(belt):
    belt.write_text(BELT + "[labels]\nnear = '$\\delta$ (m)'")
    results = rs.sweep(belt, {"near": [2, 4]})
    assert str(results).startswith("δ (m)  verdict")
    assert results.plot().axes[0].get_xlabel() == r"$\delta$ (m)"


def test_a_value_is_printed_with_the_digit_that_decides(belt):
    """The start, 3, wins if `near` is at least 1.5."""
    results = rs.sweep(belt, {"near": [1.5, np.nextafter(1.5, 0)]})
    rows = [line.split()[:2] for line in str(results).splitlines()[1:3]]
    assert rows == [["1.5", "proved"], ["1.4999999999999998", "impossible"]]
    assert "near = 1.4999999999999998," in str(results[1])


def test_a_sweep_of_a_function_over_two_parameters():
    def model(speed, end):
        return rs.Automaton(["x"], {"m": {"flow": [speed]}}, init="x == 0", target=f"x == {end}")

    results = rs.sweep(model, {"speed": [-1, 1], "end": [-2, 2]})
    assert [r.covers_init for r in results] == [row["speed"] * row["end"] > 0 for row in results.parameters]
    assert results.shares == {"m": [None] * 4}
    assert results.plot().axes[0].get_ylabel() == "verdict"


@pytest.mark.parametrize("parameters", [{}, {"near": 1}, {"near": "12"}, {"near": []}])
def test_a_sweep_needs_lists(belt, parameters):
    with pytest.raises(rs.InputError, match=r"\[0.1, 0.5\]"):
        rs.sweep(belt, parameters)


def test_nothing_is_reachable_if_no_state_is_initial(tmp_path):
    shutil.copy(MODELS / "tank.xml", tmp_path)
    (tmp_path / "tank.cfg").write_text(
        'system = "plant"\ninitially = "level == 5 & clock.t == rate & rate == 2"\nforbidden = "level > 9"\n'
    )
    result = rs.synthesize(tmp_path / "tank.xml", parameters={"rate": -1}, config=False, jobs=1)
    assert "No run can start" in str(result)
