"""The checker of tubes, on a stored proof that a ball hops for ever below the height 2.1. Its hops tend to 2."""

import json

import pytest
from oracle import FIXTURES

import resetsynth as rs

STORED = FIXTURES / "v3-tubes.json"


@pytest.fixture
def edited(tmp_path):
    def edit(change):
        data = json.loads(STORED.read_text())
        change(data)
        path = tmp_path / "controller.json"
        path.write_text(json.dumps(data))
        return path

    return edit


def initial(data):
    return next(tube for tube in data["tubes"] if tube["initial"])


def test_the_stored_proof_holds_and_is_saved_whole(tmp_path):
    assert rs.check(STORED).covers_init
    again = rs.load_controller(STORED).save(tmp_path / "again.json")
    assert json.loads(again.read_text()) == json.loads(STORED.read_text())


@pytest.mark.parametrize(
    ("change", "fault"),
    [
        (lambda d: d["model"].update(safe="h <= 1.99 & -3 <= v <= 3"), "not shown to be safe"),
        (lambda d: d["model"].update(init="0.9 <= h <= 2.2 & v == 0"), "not all of `init`"),
        (lambda d: d["model"].update(target="h >= 5"), "a tube that they may enter"),
        (lambda d: d["model"]["edges"][0].update(jump="v' == 1.2 - v/2"), "jumps along 'hop'"),
        (
            lambda d: d["model"]["edges"][0].update(jump="0 <= v' + v/2 <= 2", controllable=False),
            "jumps along 'hop'",
        ),
        (lambda d: d["model"]["edges"][0].update(guard="h <= 0.5 & v < 0"), "jumps along 'hop'"),
        (lambda d: d["model"]["edges"][0].update(guard="h <= -1"), "not shown to end"),
        (lambda d: initial(d)["plan"]["segments"].pop(), "not shown to end"),
        (lambda d: initial(d)["plan"].update(landings={}), "jumps along 'hop'"),
        (lambda d: initial(d)["plan"]["segments"][-1].update(steps=3), "cannot be enclosed"),
        (lambda d: d.update(resets={}), "jumps along 'hop'"),
    ],
)
def test_a_false_claim_is_rejected(edited, change, fault):
    assert fault in " ".join(rs.check(edited(change)).faults)


def test_a_tube_may_not_jump_into_itself_at_once(tmp_path):
    """The run jumps for ever at time 0."""
    edge = {"name": "e", "from": "m", "to": "m", "guard": "x >= 0", "urgent": True, "jump": "x' == 1"}
    model = rs.Automaton(["x"], {"m": {"flow": [1]}}, [edge], init="x == 1", safe="0 <= x <= 2")
    data = json.loads(STORED.read_text())
    del data["covers_init"]
    plan = {"segments": [], "landings": {"e": 0}}
    data |= {
        "model": model.to_dict(),
        "start": {"mode": "m", "points": [["1"]]},
        "resets": {"e": [[[[0], "1"]]]},
    }
    data["tubes"] = [{"mode": "m", "initial": False, "centre": ["1"], "rows": [["10"]], "plan": plan}]
    path = tmp_path / "controller.json"
    path.write_text(json.dumps(data))
    assert "a tube that they may enter" in rs.check(path).faults[0]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (
            lambda d: d["tubes"][0].update(rows=[["1", "1"], ["2", "2"]]),
            r"tubes\[0\]: the rows .* independent",
        ),
        (
            lambda d: d["tubes"][0]["plan"].update(segments=[-1]),
            r"tubes\[0\]: a step must have a positive length",
        ),
        (lambda d: d["tubes"][0]["plan"].update(landings={"hop": 999}), r"tubes\[0\]: '999' is not"),
        (lambda d: d.update(version=2), "needs version 3"),
        (lambda d: d.pop("tubes"), "'tubes' is missing"),
    ],
)
def test_a_damaged_file_is_refused_with_its_place(edited, change, message):
    with pytest.raises(rs.InputError, match=message):
        rs.load_controller(edited(change))
