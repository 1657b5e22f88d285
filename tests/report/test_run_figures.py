"""Labels, sets, bounds and inputs in the figures, and how many figures a report draws."""

from fractions import Fraction
from itertools import pairwise

import numpy as np
import pytest
from matplotlib.quiver import Quiver

import resetsynth as rs
from resetsynth.controller.membership import members
from resetsynth.model.sets.box import Box
from resetsynth.report import selection
from resetsynth.report.backdrop import backdrop
from resetsynth.report.canvas import image
from resetsynth.report.inputs import with_inputs
from resetsynth.report.sections import Section
from resetsynth.report.timeline import plot_time
from resetsynth.simulation.closed_loop.simulate import sketch
from resetsynth.simulation.log import Leg

SETTINGS = {"jobs": 1, "config": False}


def shaded(name, modes, half):
    """By label, whether each point of a mesh is in the sets behind a run through these modes. And the mesh."""
    model = rs.load_model(name)
    view = Box((Fraction(-half),) * model.dimension, (Fraction(half),) * model.dimension)
    section = Section((0, 1), view.centre, view)
    run = [Leg(mode, np.zeros(1), view.centre[None]) for mode in modes]
    points = section.embed(*np.random.default_rng(0).uniform(-half, half, (2, 2000)))
    masks = {}
    for shading in backdrop(model, [run], section):
        masks[shading.label] = masks.get(shading.label, False) | members(shading.shape, points)
    return masks, points[:, :2]


def in_disc(points, centre):
    return np.linalg.norm(points - centre, axis=1) < 1


def still(labels):
    model = rs.Automaton(["x", "y"], {"m": {"flow": [0, 0]}}, safe="0 <= x <= 1 & 0 <= y <= 1", labels=labels)
    return rs.synthesize(model, **SETTINGS)


def test_the_aircraft_jumps_from_a_guard_that_is_unsafe_in_cruise():
    masks, points = shaded("aircraft", ["cruise", "avoid"], 2)
    assert (masks["guard"] == in_disc(points, 0)).all()
    assert (masks["unsafe in cruise"] == in_disc(points, 0)).all()


def test_the_balls_of_cwh_are_projected_to_discs():
    masks, points = shaded("cwh", ["q1", "q2", "q3"], 1)
    guards = in_disc(points, [-1, -1]) | in_disc(points, [1, 1]) | in_disc(points, [1, -1])
    assert (masks["guard (projected)"] == guards).all()
    assert (masks["target (projected)"] == in_disc(points, [-1, 1])).all()
    assert (masks["safe (projected)"] == in_disc(points, 0)).all()


def test_the_safe_bounds_of_one_variable_follow_the_others():
    """In the unit disc, with y = t, the bounds on x are ±sqrt(1 - t²)."""
    model = rs.Automaton(["x", "y"], {"m": {"flow": [0, 1]}}, safe="x^2 + y^2 <= 1")
    times = np.linspace(0, 0.8, 5)
    panel = plot_time(model, [Leg("m", times, np.column_stack([0 * times, times]))]).axes[0]
    (patch,) = (own for own in panel.patches if own.get_label() == "unsafe")
    for time, bound in ((0.01, 1), (0.6, 0.8)):
        probes = [(time, share * bound) for share in (-1.02, -0.98, 0.98, 1.02)]
        assert patch.get_path().contains_points(probes).tolist() == [True, False, False, True]


def test_a_safe_strip_that_is_too_narrow_to_draw_is_not_shaded_over():
    model = rs.Automaton(["x", "y"], {"m": {"flow": [1, 1]}}, safe="-1 <= x - y <= 1")
    times = np.linspace(0, 1000, 5)
    assert not plot_time(model, [Leg("m", times, np.column_stack([times, times]))]).axes[0].patches


def test_the_thermostat_is_drawn_over_several_switches(solved):
    (panel,) = rs.plot(solved("thermostat"), kind="time").axes
    assert sum(line.get_label() == "switch" for line in panel.lines) >= 3
    assert panel.get_ylim()[0] < 1.5 and panel.get_ylim()[1] > 3.6


def test_the_drawn_inputs_are_those_that_moved_the_run(solved):
    """In the heater, T' = -kT + u + d, plus 0.2 with the stove on, and d is from 0 to 0.01."""
    controller = solved("heater").controller
    (run,) = sketch(controller, [("off_closed", np.array([19.5]))], 6)
    for leg in with_inputs(controller, run):
        loss = (0.002 if "open" in leg.mode else 0.001) * leg.states[:-1, 0]
        heat = np.diff(leg.states[:, 0]) / np.diff(leg.times) + loss - 0.2 * leg.mode.startswith("on")
        assert heat - leg.inputs[:-1, 0] == pytest.approx(0.005, abs=0.0052)
    assert [panel.get_ylabel() for panel in rs.plot(controller, kind="time").axes] == ["T", "u"]


def test_labels_are_on_the_axes_and_in_the_page():
    result = still({"x": r"$\theta$ (rad)", "y": "<b> (m)", "time": "time (s)"})
    (panel,) = rs.plot(result).axes
    assert (panel.get_xlabel(), panel.get_ylabel()) == (r"$\theta$ (rad)", "<b> (m)")
    panel = rs.plot(result, kind="time").axes[1]
    assert (panel.get_xlabel(), panel.get_ylabel()) == ("time (s)", "<b> (m)")
    assert all(text in result._repr_html_() for text in ("<td>θ (rad)</td>", "<td>&lt;b&gt; (m)</td>"))


@pytest.mark.parametrize(
    "label",
    [r"$\nosuch{x}$", r"$\frac{$", "$x^2^2$", "$$", r"$\hspace{1e12}x$", "$" + "{" * 90 + "}" * 90 + "$"],
)
def test_bad_latex_is_shown_as_it_was_written(label):
    figure = rs.plot(still({"x": label}))
    assert figure.axes[0].get_xlabel().replace(r"\$", "$") == label
    assert image(figure, "png", 30).startswith(b"\x89PNG")


def test_rates_with_very_many_vertices_get_their_arrows():
    """Listing the vertices of this set would take millions of linear systems."""
    names = [f"x{k}" for k in range(8)]
    rates = ["x0' == 2", *(f"-1 <= {a}' - {b}' <= 1" for a, b in pairwise(names))]
    model = rs.Automaton(names, {"m": {"rates": " & ".join(rates)}}, safe="x0 >= 0", control="switching")
    (panel,) = rs.plot(rs.synthesize(model, **SETTINGS)).axes
    (arrows,) = (own for own in panel.collections if isinstance(own, Quiver))
    assert (arrows.U > 0).all() and (arrows.V >= arrows.U / 2).all() and (arrows.V <= 1.5 * arrows.U).all()


def test_the_page_says_how_to_draw_what_it_leaves_out(tmp_path, monkeypatch):
    modes = {name: {"flow": [0, 0, 0, 0]} for name in ("a", "b b", "c")}
    result = rs.synthesize(rs.Automaton(list("wxyz"), modes, safe="0 <= w <= 1"), **SETTINGS)
    monkeypatch.setattr(selection, "PLANE_SECONDS", 2)
    result.seconds["search"] = 0.1
    assert [path.name for path in result.write(tmp_path) if path.suffix == ".png"] == ["mode-1-a.png"]
    page = (tmp_path / "report.html").read_text()
    assert "2 modes are not drawn" in page and "--mode &#39;b b&#39;" in page and "--kind runs" in page
    result.seconds["search"] = 60
    assert selection.select(result, result.controller).modes == list(modes)
