"""Random models that mix all features, each written in two ways that mean the same. Nothing may contradict.

`python -m benchmarks rewritings` runs 3,500 of them.
"""

import pytest
from random_models import drawing_of
from rewriting import compare, drawn, labelled_and_overridden
from tube_trials import trial

import resetsynth as rs

SEEDS = {
    "abs inside a function, in a target": 658,
    "a jump forced at a seam, on the grid": 279,
    "a domain that repeats the period": 2078,
    "a Zeno run across a seam": 1425,
    "an exit at a seam that refutes nothing": 1518,
    "init beyond the period": 169,
    "a timed edge that cannot fire after a step": 20003,
    "an optional edge at the horizon": 20041,
    "a step on the boundary of an urgent guard": 20317,
    "an idle variable beside a periodic one": 20038,
    "a cycle that no simulated run flows in": 10039,
}
"""Each of these models shows a contradiction if the rule for its feature is taken out of the product."""


@pytest.mark.parametrize("seed", SEEDS.values(), ids=SEEDS)
def test_a_model_that_turns_on_one_rule(seed):
    found = compare(seed)
    assert "refused" not in found.verdicts
    assert not found.contradictions


def test_models_on_every_engine():
    found = [compare(seed) for seed in (9, 13, 19, 21, 24, 26, 29, 41, 43, 45, 48, 49)]
    assert {one.engine for one in found} == {"sos", "grid", "polyhedra"}
    assert {"proved", "refuted"} <= {verdict for one in found for verdict in one.verdicts}
    assert not [one.contradictions for one in found if one.contradictions]


CONTROLLED = {
    "a cycle with a target": 10042,
    "a horizon, and after with a range": 20016,
    "a horizon and matrices, under switching": 20050,
    "an input before a disturbance, and an unread clock": 20385,
    "steps with two disturbances and a horizon": 20201,
    "steps as matrices, with after and a horizon": 20135,
    "steps with after, on the SOS engine": 20106,
    "after, a horizon and matrices, on the grid": 20102,
    "an idle variable beside matrices": 20144,
}
"""Both forms of each of these models have a controller that wins somewhere in the main mode."""


@pytest.mark.parametrize("seed", CONTROLLED.values(), ids=CONTROLLED)
def test_both_forms_have_a_controller_and_agree(seed):
    found = compare(seed)
    assert found.verdicts == ["proved", "proved"]
    for one in found.solved:
        assert len(drawing_of(seed).samples(one.result.controller.domain("m"), "m", one.form, 1))
    assert not found.contradictions


@pytest.mark.parametrize("seed", [22, 30, 52, 70, 10084, 10099, 20029, 20034, 20057, 20120])
def test_the_flowpipe_engine_proves_both_forms(seed):
    found = trial(seed)
    assert found.verdicts == ["proved", "proved"]
    assert not found.contradictions


def test_nothing_contradicts_the_flowpipe_engine():
    found = [trial(seed) for seed in (*range(13, 20), *range(20012, 20016))]
    assert {"proved", "not_found"} <= {verdict for one in found for verdict in one.verdicts}
    assert not [one.contradictions for one in found if one.contradictions]


@pytest.mark.parametrize("first", [0, 10000, 20000])
def test_labels_and_overridden_parameters_give_the_same_model(first):
    for seed in range(first, first + 15):
        drawing, _, forms = drawn(seed)
        for keys in map(drawing.written, forms):
            try:
                plain = rs.Automaton.from_dict(keys)
            except rs.InputError:  # a few random models are refused
                continue
            model = labelled_and_overridden(keys)
            assert model.labels and model == plain
            assert model == rs.Automaton.from_dict(model.to_dict())
