"""The advice about a jump, and its printed reset map, fit the kind of jump."""

from dataclasses import replace

import pytest

import resetsynth as rs
from resetsynth.model.sets.box import Box
from resetsynth.model.sets.formula import compare
from resetsynth.proof.moves import Case, Move
from resetsynth.report.edges import move_text
from sos.polynomial import Polynomial


def notes(engine="sos", target="x >= 3", **edge):
    """The jump leaves x = 1, and wins only at x >= 3."""
    model = rs.Automaton(
        variables=["x"],
        safe="0 <= x <= 4",
        modes={
            "go": {"flow": ["1"], "domain": "x <= 1"},
            "rest": {"flow": ["0"], "init": "false", "target": target},
        },
        edges=[{"name": "hop", "from": "go", "to": "rest", "guard": "x >= 1"} | edge],
    )
    result = rs.synthesize(model, config=False, jobs=1, effort="quick", engine=engine)
    assert result.controller is None
    return " ".join(result.notes)


@pytest.mark.parametrize("edge", [{"jump": "x' == x + 1"}, {"jump": "2 <= x' <= 4", "controllable": False}])
def test_a_given_jump_is_not_told_to_widen(edge):
    text = notes(**edge)
    assert "Widen `jump`" not in text and "the jumps are given" in text


def test_a_limited_jump_is_told_to_widen():
    assert "Widen `jump`" in notes(jump="0 <= x' - x <= 1")


@pytest.mark.parametrize("engine", ["sos", "polyhedra"])
def test_a_mode_where_no_run_starts_is_not_blamed(engine):
    text = notes(engine, jump="x' == x + 1")
    assert "Mode 'go'" in text and "Mode 'rest'" not in text


def test_such_a_mode_has_no_runs_to_tell_of():
    assert "Mode 'rest' has no winning state." in notes("polyhedra", "x >= 5", jump="x' == x + 1")


def test_a_saturating_map_is_printed_with_its_limits():
    p, v = Polynomial.variables(2)
    low = Case(compare(p - (v - 1), "<="), (p, v - 1))
    high = Case(compare(p - (v + 1), ">="), (p, v + 1))
    move = Move(Box.around([0, 0], [1, 1]), (p, p), 0, (0,), p, cases=(high, low))
    assert move_text(move, "pv") == "v' = clip(p, v - 1, v + 1)"
    assert move_text(replace(move, cases=(low,)), "pv").endswith("v' = max(p, v - 1)")
    assert move_text(replace(move, cases=()), "pv") == "v' = p"


def test_a_given_jump_has_no_reset_map(solved):
    text = str(solved("clegg"))
    assert "lands in the winning region of loop" in text and "not up to the controller: u' == 0" in text
