"""`resetsynth run`."""

import csv
import json

import pytest
from click.testing import CliRunner

import resetsynth as rs
from resetsynth.cli import app
from resetsynth.cli.stored import _assignments


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """x rises at the rate 1 + d until it is 1, and then falls at the rate 2 to the target."""
    modes = {
        "up": {"flow": ["1 + d"], "domain": "x <= 1"},
        "down": {"flow": ["-2"], "target": "x <= 0", "safe": "0 <= x <= 2"},
    }
    edges = [{"name": "turn", "from": "up", "to": "down", "guard": "x >= 1", "jump": "x' == 1.5"}]
    model = rs.Automaton(["x"], modes, edges, disturbances={"d": [-0.5, 0.5]}, safe="-1 <= x <= 2")
    folder = tmp_path_factory.mktemp("run")
    rs.synthesize(model, config=False, jobs=1).controller.save(folder / "controller.json")
    return folder


def invoke(folder, *arguments):
    return CliRunner().invoke(app, ["run", str(folder), *map(str, arguments)], catch_exceptions=False)


def test_a_run_is_printed_drawn_and_written(folder):
    done = invoke(folder, "--mode", "up", "--from", "x=0", "--csv", folder / "run.csv")
    assert done.exit_code == 0
    assert done.output.splitlines()[0] == "The run reaches the target at t = 1.75."
    assert (folder / "run.png").read_bytes().startswith(b"\x89PNG")
    rows = list(csv.DictReader((folder / "run.csv").read_text().splitlines()))
    assert list(rows[0]) == ["t", "mode", "x"]
    for row in rows:
        time = float(row["t"])
        assert float(row["x"]) == pytest.approx(time if row["mode"] == "up" else 3.5 - 2 * time, abs=1e-9)


def test_json_with_a_disturbance(folder):
    done = invoke(folder, "--mode", "up", "--from", "x=0", "--disturbance", "d=-0.5", "--time", 2.5, "--json")
    data = json.loads(done.output)
    assert (data["outcome"], data["proved"]) == ("time", True)
    assert data["jumps"] == [{"time": pytest.approx(2), "edge": "turn", "before": [1], "after": [1.5]}]
    assert data["end"] == {"time": 2.5, "mode": "down", "state": [pytest.approx(0.5)]}


def test_a_losing_run_has_exit_status_1(folder):
    done = invoke(folder, "--mode", "up", "--from", "x=1.5")
    assert done.exit_code == 1
    assert done.output.startswith("The start is outside the proved region of 'up'")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--from", "x=0"], "--mode"),
        (["--mode", "up", "--from", "0"], "VARIABLE=NUMBER"),
        (["--mode", "up", "--from", "x=0", "--disturbance", "w=0"], "no disturbance 'w'"),
        (["--mode", "up", "--from", "x=0", "--axes", "y"], "no variable or input 'y'"),
        (["--mode", "up", "--from", "x=0", "--out", "run.doc"], "must end in"),
    ],
)
def test_bad_input(folder, arguments, message):
    with pytest.raises(rs.InputError, match=message):
        invoke(folder, *arguments)


def test_a_state_as_people_type_it():
    assert _assignments("--from", ["'x = 1/2, v=\N{EN DASH}1e-3,'"]) == {"x": 0.5, "v": -0.001}
    with pytest.raises(rs.InputError, match="given twice"):
        _assignments("--from", ["x=1,x=2"])
