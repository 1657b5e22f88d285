"""The limits that docs/functions.md gives are the ones that the reader applies."""

import pytest

import resetsynth as rs


def nested(depth):
    return rs.Automaton(["x"], {"m": {"flow": ["sin(" * depth + "x" + ")" * depth]}}, safe="-1 <= x <= 1")


def diamond(count):
    names = [f"x{i}" for i in range(count)]
    safe = " + ".join(f"abs({name})" for name in names) + " <= 1"
    return rs.Automaton(names, {"m": {"flow": [0] * count}}, safe=safe)


@pytest.mark.parametrize(("model", "most", "message"), [(nested, 5, "5 deep"), (diamond, 7, "128 cases")])
def test_the_last_size_that_is_accepted(model, most, message):
    model(most)
    with pytest.raises(rs.InputError, match=message):
        model(most + 1)
