"""The key `[labels]`, from the model file to the controller file."""

import json
import tomllib

import pytest
from oracle import FIXTURES

import resetsynth as rs
from resetsynth.model.labels import plain_text
from resetsynth.model.pinning import best_pins, pinned

LABELS = {"x": r"$\theta$ (rad)", "time": "time (s)"}
MODES = {"m": {"flow": ["1 + x^2"]}}
SETS = {"safe": "-1 <= x <= 1", "target": "x >= 0.5"}
FILE = 'variables = ["x"]\n[modes.m]\nflow = ["-x"]\n[labels]\n'


def test_labels_are_kept_and_are_no_part_of_the_meaning():
    model = rs.Automaton(["x"], MODES, labels=LABELS, **SETS)
    assert rs.Automaton(**model.to_dict()).labels == tomllib.loads(model.to_toml())["labels"] == LABELS
    plain = rs.Automaton(["x"], MODES, **SETS)
    assert model == plain and plain.labels == {} and "labels" not in plain.to_dict()


def test_a_pinned_model_has_the_labels():
    model = rs.Automaton(["x", "y"], {"m": {"flow": ["-x", 1]}}, labels=LABELS, safe="-1 <= x <= 1")
    assert (pins := best_pins(model)) and pinned(model, pins).labels == LABELS


def test_labels_change_neither_the_proof_nor_the_cache(tmp_path):
    settings = {"effort": "quick", "jobs": 1, "config": False, "cache": str(tmp_path / "cache")}
    results = [
        rs.synthesize(rs.Automaton(["x"], MODES, labels=own, **SETS), **settings) for own in ({}, LABELS)
    ]
    assert results[0].counts["solves"] > 0 and results[1].counts["solves"] == 0
    plain, labelled = (json.loads(r.controller.save(tmp_path / "c.json").read_text()) for r in results)
    assert (plain["version"], labelled["version"]) == (2, 3)
    assert plain["stages"] == labelled["stages"]


def test_a_stored_controller_keeps_its_labels(tmp_path):
    path = FIXTURES / "v3-labels.json"
    controller = rs.load_controller(path)
    assert controller.model.labels == LABELS and rs.check(controller)
    assert json.loads(controller.save(tmp_path / "again.json").read_text()) == json.loads(path.read_text())


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ('xx = "m"', "line 5: labels.xx: there is no variable.*'x'"),
        ("x = 3", "line 5: labels.x: a label is a text"),
        ('x = " "', "a label is a text"),
        (r'x = "$\theta$"', "line 5: labels.x: .*single quotes"),
        ('safe = "x <= 1"', "belongs at the top of the file"),
    ],
)
def test_a_wrong_label_is_explained(tmp_path, line, message):
    (tmp_path / "m.toml").write_text(FILE + line)
    with pytest.raises(rs.InputError, match=message):
        rs.load_model(tmp_path / "m.toml")


@pytest.mark.parametrize(
    ("label", "text"),
    [
        (r"$\lambda$, $\Omega$ ($\mathrm{m}$)", "λ, Ω (m)"),
        (r"$\dot\theta$", "θ\N{COMBINING DOT ABOVE}"),
        (r"$\frac{a}{b}$", r"$\frac{a}{b}$"),
        ("cost ($)", "cost ($)"),
        (r"cost (\$) per $\mu$", "cost ($) per μ"),
    ],
)
def test_tables_show_simple_formulas_in_unicode(label, text):
    assert plain_text(label) == text
