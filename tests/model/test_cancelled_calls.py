"""A call that drops out when a quotient cancels must still be defined."""

import pytest

import resetsynth as rs


def model(function, low):
    flow = f"{function}(y)*(1 + exp(x))/(1 + exp(x)) - {function}(y) + 1/(1 + exp(x))"
    return rs.Automaton(["x", "y"], {"m": {"flow": [flow, "0"]}}, safe=f"-100 <= x <= 100 & {low} <= y <= 2")


@pytest.mark.parametrize("function", ["log", "sqrt"])
def test_it_is_refused_where_it_is_undefined(function):
    with pytest.raises(rs.InputError, match=rf"{function}\(y\): its argument can be"):
        model(function, -1)


def test_it_is_accepted_where_it_is_defined():
    (enclosed,) = model("log", 1).enclosures
    assert enclosed.fault() is None
