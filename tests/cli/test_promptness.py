"""The verdict does not wait for the report, and Ctrl-C does not wait for the exact engine."""

import json
import signal
import subprocess
import sys
import time

import pytest

import resetsynth as rs
from resetsynth.cli import app
from resetsynth.engines.execution import interrupts
from resetsynth.proof.game import Phase
from resetsynth.report import page


@pytest.mark.parametrize("flags", [[], ["--json"]])
def test_the_verdict_comes_before_the_report(flags, tmp_path, monkeypatch, capsys):
    early = []
    monkeypatch.setattr(page, "write_all", lambda *given, **more: early.append(capsys.readouterr()) or [])
    with pytest.raises(SystemExit):
        app(["synth", "water_tanks", "--no-plots", "--out", str(tmp_path), *flags])
    (before,) = early
    after = capsys.readouterr()
    if flags:
        assert "proved" in before.err
        assert json.loads(before.out + after.out)["verdict"] == "proved"
    else:
        assert before.out.startswith("proved")
        assert not after.out.startswith("proved")


@pytest.fixture
def default_handler():
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, inherited)


def test_ctrl_c_ends_a_long_step_of_the_exact_engine(default_handler, monkeypatch, capfd):
    play = Phase.play
    said = []

    def long_step(*arguments):
        signal.raise_signal(signal.SIGINT)
        said.append(capfd.readouterr().err)
        end = time.monotonic() + 20
        while time.monotonic() < end:
            play(*arguments)
        pytest.fail("the step was not ended")

    monkeypatch.setattr(interrupts, "PATIENCE_SECONDS", 0.1)
    monkeypatch.setattr(Phase, "play", long_step)
    result = rs.synthesize("water_tanks")
    assert (result.verdict, result.interrupted, result.controller) == ("limit_reached", True, None)
    assert "Interrupted" in said[0]
    monkeypatch.setattr(Phase, "play", play)
    assert rs.synthesize("water_tanks").verdict == "proved"


def test_ctrl_c_ends_one_long_operation_on_a_box_in_15_variables(default_handler, tmp_path):
    names = [f"x{i}" for i in range(15)]
    box = " & ".join(f"0 <= {name} <= 1" for name in names)
    path = tmp_path / "box.toml"
    path.write_text(rs.Automaton(names, {"m": {"flow": [0] * 15}}, safe=box).to_toml())
    command = [sys.executable, "-m", "resetsynth", "synth", path, "-v", "--no-plots", "--out", tmp_path]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        try:
            assert any("polyhedra engine" in line for line in process.stderr)
            time.sleep(2)
            process.send_signal(signal.SIGINT)
            printed, errors = process.communicate(timeout=15)
        finally:
            process.kill()
    assert (process.returncode, printed.split()[0], "Interrupted" in errors) == (130, "limit_reached", True)
