"""Divisors and arguments whose sign follows from the ranges of their functions, against mpmath at 60 digits."""

import random
from dataclasses import replace
from fractions import Fraction

import mpmath
import pytest
from flint import arb

import resetsynth as rs
from resetsynth.model.functions.elementary import ball_arithmetic
from resetsynth.model.functions.enclosure import Encloser, enclose
from resetsynth.model.functions.intervals import Span
from resetsynth.model.sets.evaluate import holds_exactly

REAL = {name: getattr(mpmath, name) for name in ("sin", "cos", "tan", "atan", "exp", "log", "sqrt", "tanh")}


@pytest.fixture(autouse=True)
def digits():
    with mpmath.workdps(60):
        yield


def big(value):
    return mpmath.mpf(value.numerator) / value.denominator


def real(text, point):
    return eval(text.replace("^", "**"), REAL | {"x": big(point[0]), "y": big(point[1])})


def model(flow="0", width=100, **keys):
    safe = f"-{width} <= x <= {width} & -{width}/2 <= y <= {width}"
    return rs.Automaton(["x", "y"], {"m": {"flow": [flow, "0"]}}, **{"safe": safe} | keys)


def points(width):
    """The corners, and states at every scale about the origin, where the functions are steep."""
    generator = random.Random(0)
    found = [(Fraction(x * width), Fraction(y * width, 2)) for x in (-1, 0, 1) for y in (-1, 0, 2)]
    for scale in (width, width, Fraction(width, 10), min(width, 5), Fraction(1, 50)):
        draws = ((generator.randint(-1000, 1000), generator.randint(-500, 1000)) for _ in range(80))
        found += [(Fraction(x, 1000) * scale, Fraction(y, 1000) * scale) for x, y in draws]
    return found


@pytest.mark.parametrize(
    ("text", "width", "most"),
    [
        ("1/(1 + exp(x))", 30, 0.4),
        ("1/(1 + exp(x))", 10_000, 1.1),
        ("1/(-1 - exp(3 - 2*x))", 100, 1.1),
        ("y/(1 + exp(x - y))", 100, 200),
        ("exp(x)/(1 + exp(x))", 10_000, 1.1),
        ("exp(x)/(1 + exp(x))^2", 100, 0.5),
        ("1/(exp(x) + exp(-x))", 10_000, 0.6),
        ("1/(1 + x^2*exp(y))", 10_000, 1.1),
        ("1/(1 + (x - y)^2*exp(y))", 100, 1.1),
        ("1/(2 + tanh(100*x))", 10_000, 0.7),
        ("1/(2 + sin(x*y))", 100, 0.7),
        ("log(1 + exp(x))", 10_000, 1000),
        ("sqrt(log(1 + exp(x)))", 10_000, 30),
        ("sqrt(1 + exp(x))", 100, 1e21),
        ("sin(y/1000) + atan(exp(x))", 1000, 2.2),
    ],
)
def test_a_flow_is_within_its_remainder(text, width, most):
    """`most` is about the width of the function's range, or less."""
    read = model(text, width)
    (regime,) = read.modes["m"].regimes
    (enclosed,) = read.enclosures
    frame = enclosed.claim.frame
    near = enclose(enclosed.calls, enclosed.expression, enclosed.shape, frame, enclosed.ranges)
    assert regime.remainders[0] <= most
    for point in points(width):
        value = real(text, point)
        assert abs(value - big(regime.flow[0].at(point))) <= big(regime.remainders[0])
        unit = [u.at(point) for u in frame.units()]
        assert abs(value - big(near.polynomial.at(unit))) <= big(near.error) + 1e-50


def test_the_checker_derives_the_enclosure_again():
    (enclosed,) = model("1/(1 + exp(x))").enclosures
    assert enclosed.fault() is None
    too_small = replace(enclosed.claim, remainder=Fraction(1, 100))
    assert "remainder" in replace(enclosed, claim=too_small).fault()


@pytest.mark.parametrize("text", ["1/(1 + exp(x))", "tanh(20*x)", "log(2 + sin(x))*y"])
def test_what_is_enclosed_from_the_inside_out_keeps_its_enclosure(text):
    (one,) = model(text, 8).enclosures
    where = (one.shape, one.claim.frame, one.ranges)
    assert enclose(one.calls, one.expression, *where) == Encloser(one.calls, *where).near(one.expression)


@pytest.mark.parametrize("text", ["100/(1 + exp(x)) - y", "sqrt(log(1 + exp(x))) - y"])
def test_a_set_lies_between_its_brackets(text):
    mode = model(init=f"{text} <= 0").modes["m"]
    for point in points(100):
        assert (
            holds_exactly(mode.init, point) <= (real(text, point) <= 0) <= holds_exactly(mode.all_init, point)
        )
    assert holds_exactly(mode.init, (Fraction(50), Fraction(90)))
    assert not holds_exactly(mode.all_init, (Fraction(-50), Fraction(-40)))


def test_a_jump_holds_its_real_outcome():
    (edge,) = model(edges=[{"from": "m", "to": "m", "jump": "x' == 1/(1 + exp(x)) & y' == y"}]).edges.values()
    for x, y in points(100):
        outcome = Fraction(float(real("1/(1 + exp(x))", (x, y))))
        assert holds_exactly(edge.jump, (x, y, outcome, y))
        assert not holds_exactly(edge.jump, (x, y, outcome + 2, y))


def test_a_pole_outside_the_safe_set_does_no_harm():
    text = "1/(exp(x) + x - y)"
    (regime,) = model(text, safe="-100 <= x <= 100 & -100 <= y <= x - 10").modes["m"].regimes
    for point in (point for point in points(100) if point[1] <= point[0] - 10):
        assert abs(real(text, point) - big(regime.flow[0].at(point))) <= big(regime.remainders[0])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1/(exp(x) - 2)", "divisor can be zero.*x = "),
        ("(exp(x) - 2)/(exp(x) - 2)", "divisor can be zero"),
        ("1/(x^2*exp(x))", "divisor can be zero"),
        ("1/(1 + exp(x)) + 1/y", "divisor can be zero.*y = "),
        ("1/(1 + exp(1/x))", "divisor can be zero.*x = "),
        ("log(exp(x) - 1)", "zero or less"),
        ("sqrt(exp(x) - 0.1)", "negative"),
        ("tanh(tan(x))", "right angle"),
    ],
)
def test_a_real_fault_is_refused(text, message):
    with pytest.raises(rs.InputError, match=message):
        model(text, 4 if text.startswith(("log", "sqrt")) else 100)


def test_a_sum_is_rounded_outwards_but_not_past_a_summand():
    with ball_arithmetic():
        one = Span(arb(1), arb(1))
        tiny = Span.around(arb(-10_000).exp())
        total = one + tiny
        assert total.low == 1 < total.high
        total = one + tiny * Span(arb(-1), arb(-1))
        assert total.low < 1 == total.high
