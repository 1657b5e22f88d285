"""The printed text gives the answer on its first line, repeats nothing, and is quick."""

import re
import time

import pytest
from oracle import MODELS

import resetsynth as rs
from resetsynth.progress import Task
from resetsynth.report import allowance, progress
from resetsynth.report.text import as_data

QUICK = {"effort": "quick", "jobs": 1, "config": False}
SQUARE = "-2 <= x <= 2 & -2 <= v <= 2"


def first_line(result):
    line = str(result).splitlines()[0]
    assert line.split()[0] == result.verdict
    assert line.endswith(as_data(result)["headline"])
    return line


def drift(**keys):
    """Every run moves right, so it reaches the target if and only if it starts at x <= 2."""
    keys = {"safe": "0 <= x <= 3", "target": "1 <= x <= 2"} | keys
    return rs.Automaton(["x"], {"a": {"flow": [1]}}, **keys)


@pytest.mark.parametrize(
    ("init", "answer"),
    [
        ("0 <= x <= 2", "Runs reach the target safely, from all of `init`."),
        ("0 <= x <= 3", "Runs reach the target safely, from only part of `init`."),
        ("2.5 <= x <= 3", "No controller exists"),
    ],
)
def test_the_first_line_says_how_much_of_init_wins(init, answer):
    assert answer in first_line(rs.synthesize(drift(init=init), **QUICK))


def test_a_point_target_that_runs_only_approach_is_named_at_once():
    """A damped spring tends to the origin, and by uniqueness of solutions never arrives."""
    modes = {"m": {"flow": ["v", "-x - v/2"]}}
    result = rs.synthesize(rs.Automaton(["x", "v"], modes, safe=SQUARE, target="x == 0 & v == 0"), **QUICK)
    assert "Only runs that start in the target" in first_line(result)
    assert "Widen the target" in str(result)


@pytest.mark.parametrize(("share", "is_little"), [(0.004, True), (0.5, False)])
def test_a_tiny_coverage_is_on_the_first_line(share, is_little):
    result = rs.synthesize(drift(), **QUICK)
    result.coverage = {"a": share}
    assert ("Next to nothing beyond the target" in first_line(result)) == is_little
    assert ("about 0.4%" in first_line(result)) == is_little


def two_rooms(**second):
    modes = {
        "a": {"flow": [1, 0], "domain": "x <= 1", "safe": "v <= 1"},
        "b": {
            "flow": [0, 0],
            "safe": "v <= 1 & x + v <= 2.5 & x - v <= 2.5 & v - x <= 2.5 & x + 2*v >= -5 & 2*x + v >= -5",
        },
    }
    for mode in modes.values():
        mode["safe"] += f" & {SQUARE}"
    modes["b"] |= second
    return rs.Automaton(["x", "v"], modes, [{"name": "e", "from": "a", "to": "b", "guard": "x >= 1"}])


def test_an_init_that_only_rules_out_a_mode_asks_no_question():
    result = rs.synthesize(two_rooms(init="false"), **QUICK)
    assert "`init`" not in str(result)
    assert "no run starts here" in str(result)
    assert as_data(result)["init"]["wins"] == "part"
    assert "`init` was not given for mode 'a'" in str(rs.verify(two_rooms(init="false"), **QUICK))


def test_a_landing_set_that_is_a_region_is_not_described_twice():
    modes, edge = str(rs.synthesize(two_rooms(), **QUICK)).split("edge e")
    assert "  contains " in modes.split("mode b")[1]
    assert "lands in the winning region of b" in edge
    assert "  extent " not in edge and "  contains " not in edge


def test_outlines_are_left_out_once_their_time_is_spent(monkeypatch):
    monkeypatch.setattr(allowance, "LEAST_SECONDS", 0.0)
    monkeypatch.setattr(allowance, "SEARCH_SHARE", 0.0)
    result = rs.synthesize(two_rooms(), **QUICK)
    assert "  extent " not in str(result)
    assert "some extents and inner boxes are left out" in str(result)
    assert as_data(result)["modes"]["b"]["inner_box"]


def test_overlapping_reset_maps_say_which_applies(solved):
    """Runs need a speed of 0.36 to 0.64 after a kick of at most 0.2, so only speeds of 0.16 to 0.84 have a map."""
    result = solved("kick", effort="quick")
    text = str(result)
    assert len(result.controller.moves(result.model.edges["burn"])) > 1
    assert "Use the first map that applies" in text
    ranges = re.findall(r"guard states within about p = 0, v from (\S+) to (\S+)", text)
    assert ranges and all(0.15 < float(low) < float(high) < 0.85 for low, high in ranges)


def test_a_spaceex_model_gets_the_answer_to_its_own_question(tmp_path):
    for path in MODELS.glob("tank.*"):
        (tmp_path / path.name).write_text(path.read_text())
    config = tmp_path / "tank.cfg"
    settings = re.sub(r"(?m)^forbidden.*\n", "", config.read_text())
    config.write_text(
        f'{settings}\nforbidden = "loc(vessel) == filling & clock.t >= 2"\n'
    )  # the valve closes at t = 1
    safe = rs.verify(tmp_path / "tank.xml", **QUICK)
    assert "No forbidden state is reachable" in first_line(safe)
    assert len(str(safe).splitlines()) <= 6
    config.write_text(f'{settings}\nforbidden = "level >= 0"\n')
    assert "A forbidden state is reachable" in first_line(rs.verify(tmp_path / "tank.xml", **QUICK))


def test_a_progress_line_is_not_repeated_while_nothing_changes():
    lines = []
    with progress._lines(lines.append, 0.005) as update:
        for detail in ("10% proved", "20% proved"):
            update(Task("a", detail), 0.5)
            while not any(detail in line for line in lines):
                time.sleep(0.005)
            time.sleep(0.05)
        update("a", 1.0)
        time.sleep(0.05)
    assert [line.split("] ")[1] for line in lines if "a:" in line] == ["a: 10% proved", "a: 20% proved"]
    assert "working" not in "".join(lines[1:])
