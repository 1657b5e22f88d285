"""Reports and figures of models with `step`, `horizon` and `after`."""

import json
import re

import pytest
from matplotlib.quiver import Quiver

import resetsynth as rs
from resetsynth.report.text import as_data
from tests.support.timed_models import timed_model, timed_result

HIDDEN = re.compile(r"within a step|\((step|disturbance|end)\)")


@pytest.mark.parametrize("name", ["tube", "cubic", "deadline", "refill"])
def test_nothing_names_a_part_of_a_step(name, tmp_path):
    result = timed_result(name)
    files = [path for path in result.write(tmp_path, plots=False) if path.name != "controller.json"]
    files += rs.export(result.controller, tmp_path)
    tasks = []
    assert rs.check(result.controller, lambda task, done: tasks.append(task))
    texts = [str(result), json.dumps(as_data(result)), *tasks, *(path.read_text() for path in files)]
    assert not [found for text in texts if (found := HIDDEN.search(text))]


@pytest.mark.parametrize(
    ("name", "sentences"),
    [
        (
            "tube",
            ["With this controller, every run", "is safe for ever", "feedback(mode, x) once for each step"],
        ),
        ("deadline", ["reaches a target within 3 steps", "at time = 0: -2.75 <= x <= 2.75"]),
        ("refill", ["after 3 steps in m", "at timer = 0: 0 <= x <= 6.25"]),
        ("drift", ["is safe until time 20,", "after 2 to 3 time units", "at time = timer = 0: 0 <= x <= 7"]),
    ],
)
def test_the_summary_speaks_of_steps_and_horizons(name, sentences):
    text = str(timed_result(name))
    assert all(sentence in text for sentence in sentences), text
    assert "`leave`" not in text and "`sample`" not in text


def test_a_failure_says_what_to_change():
    result = rs.synthesize(timed_model("deadline", init="x == 4"), config=False, jobs=1)
    assert result.verdict == "impossible" and "longer `horizon`" in str(result)
    assert not HIDDEN.search(str(result))


def test_a_step_mode_is_drawn_with_dots_and_without_a_flow():
    controller = timed_result("tube").controller
    figure = rs.plot(controller, trails=rs.simulate(controller, runs=2).trails)
    (panel,) = figure.axes
    assert not any(isinstance(drawn, Quiver) for drawn in panel.collections)
    labels = {text.get_text() for text in figure.legends[0].get_texts()}
    assert labels == {"unsafe", "safe set", "winning region", "runs"}
    assert panel.lines[0].get_marker() == "o" and panel.lines[0].get_markevery() is None


def test_clocks_are_sliced_at_zero_and_not_drawn_against_time():
    assert rs.plot(timed_result("drift").controller).axes[0].get_title() == "m  (timer = 0)"
    panels = rs.plot(timed_result("deadline").controller, kind="time").axes
    assert [panel.get_ylabel() for panel in panels] == ["x", "u"]
    assert panels[-1].get_xlabel() == "step"
