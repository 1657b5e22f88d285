"""The enclosures of the validated integrator hold the closed-form solutions, and are not much wider."""

from fractions import Fraction

import numpy as np
import pytest

import resetsynth as rs
from resetsynth.geometry.taylor.models import EnclosureError
from resetsynth.geometry.taylor.parallelotopes import Parallelotope
from resetsynth.model.sets.box import Box
from resetsynth.proof.tubes.claims import Crossing
from resetsynth.proof.tubes.flows import ModeFlow
from sos.polynomial import Polynomial


def followed(flow, low, high, segments, **keys):
    """The last snapshot of the runs from a box."""
    names = list(flow)
    safe = " & ".join(f"0.01 <= {name} <= 9" for name in names)
    mode = ModeFlow(rs.Automaton(names, {"m": {"flow": flow}}, safe=safe, **keys), "m")
    box = Box(tuple(map(Fraction, low)), tuple(map(Fraction, high)))
    now = mode.start(Parallelotope.of_box(box), is_initial=True)
    for segment in segments:
        *_, now = mode.follow(now, segment)
    return now


@pytest.mark.parametrize(
    ("flow", "solution"),
    [
        ("x^2", lambda x: x / (1 - x)),
        ("x*(1 - x)", lambda x: 1 / (1 + (1 / x - 1) / np.e)),
        ("sin(x)", lambda x: 2 * np.arctan(np.e * np.tan(x / 2))),
        ("exp(-x)", lambda x: np.log(np.exp(x) + 1)),
        ("sqrt(x)", lambda x: (np.sqrt(x) + 0.5) ** 2),
        ("1/x", lambda x: np.sqrt(x**2 + 2)),
        ("max(x, 0.6)", lambda x: 0.6 * np.exp(1 - (0.6 - x) / 0.6)),
    ],
)
def test_each_run_is_where_its_own_polynomial_says(flow, solution):
    states = followed({"x": flow}, ["0.4"], ["0.44"], [1 / 32] * 32).states
    units = np.linspace(-1, 1, 21)
    values = (units[:, None] ** states.basis.powers[:, 0]) @ states.polynomials[0]
    assert np.abs(values - solution(0.42 + 0.02 * units)).max() <= states.radii[0]
    assert states.radii[0] < (0.01 if "max" in flow else 1e-5)


def test_a_rotation_does_not_wrap():
    turns = [np.pi / 8] * 160
    states = followed({"x": "y - 5", "y": "5 - x"}, [6, 4], [7, 5], turns).states
    assert np.allclose(states.box(), [(6.5, 0.5), (4.5, 0.5)], atol=1e-5)


def test_a_disturbance_may_change_at_any_time():
    """A square wave in resonance moves an oscillator by 4d in each period. A constant one would move it by nothing."""
    flow = {"x": "y - 5", "y": "5 - x + d"}
    end = followed(flow, [5, 5], ["5.000001"] * 2, [np.pi / 32] * 64, disturbances={"d": [-0.01, 0.01]})
    assert 0.04 <= end.states.box()[0][1] < 0.06


def test_a_crossing_puts_every_run_on_the_surface():
    """Along x' = x, y' = 1, a run from (x, 1) reaches x = 2 with y = 1 + log(2/x)."""
    x, _ = Polynomial.variables(2)
    end = followed({"x": "x", "y": "1"}, [1, 1], ["1.1", "1.000001"], [Crossing(x - 2, 8)])
    _, (middle, radius) = end.states.box()
    low, high = 1 + np.log(2 / np.array([1.1, 1]))
    assert low - 2e-3 < middle - radius <= low < high <= middle + radius < high + 2e-3
    assert end.satisfies(rs.Automaton(["x", "y"], {"m": {"flow": [0, 0]}}).formula("x == 2"))


def test_a_surface_that_runs_move_away_from_is_not_crossed():
    (x,) = Polynomial.variables(1)
    with pytest.raises(EnclosureError, match="move towards"):
        followed({"x": "1"}, [3], [4], [Crossing(x - 2, 1)])


def test_a_step_beyond_a_blow_up_is_refused():
    with np.errstate(all="ignore"), pytest.raises(EnclosureError):
        followed({"x": "x^2"}, [1], ["1.01"], [1.1])


def test_the_halves_of_a_parallelotope_make_it_up():
    rows = ((Fraction(1), Fraction(2)), (Fraction(-1), Fraction(1)))
    whole = Parallelotope((Fraction(1), Fraction(0)), rows)
    points = np.random.default_rng(0).uniform(-1, 3, (2000, 2)) - [0, 1]

    def members(shape):
        centre, matrix = shape.floats
        return (np.abs((points - centre) @ matrix.T) <= 1).all(axis=1)

    low, high = map(members, whole.halves(1))
    assert members(whole).sum() > 100
    assert ((low ^ high) == members(whole)).all()
