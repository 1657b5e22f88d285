"""Following a ridge in stretches. The laws for the whole box are switched off, so that stretches prove everything."""

import numpy as np

import resetsynth as rs
from resetsynth.engines.polynomial.feedback import law_search


def test_stretches_lead_into_one_another_and_hold_only_winners(monkeypatch):
    """With x' = 1 and |y'| <= 0.3, the target is reached exactly from |y| <= 0.2 + 0.3 (1 - x)."""
    monkeypatch.setattr(law_search.LawSearch, "_next_law", lambda search, known: None)
    monkeypatch.setattr(law_search, "RIDGE_BUDGET", 0.25)
    monkeypatch.setattr(law_search, "STRETCH_DEGREE", 6)
    model = rs.Automaton(
        ["x", "y"],
        {"m": {"flow": [1, "u"]}},
        inputs={"u": [-0.3, 0.3]},
        safe="-1 <= x <= 1 & -1 <= y <= 1",
        target="x >= 0.8 & -0.2 <= y <= 0.2",
    )
    controller = rs.synthesize(model, config=False, jobs=1, cache=False).controller
    x, y = controller.domain("m").sample(2000).T
    assert (np.abs(y) <= 0.2 + 0.3 * (1 - x)).all()
    assert x.min() < 0.2
    assert any(patch.layout.builds_on for patch in controller.stages[-1].patches)
