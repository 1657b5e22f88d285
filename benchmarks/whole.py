"""Whole runs of the command line on the case studies and other models."""

from pathlib import Path

from benchmarks.measure import COLUMNS, synth

CASES = ("van_der_pol", "aircraft", "cwh")
CAP = 45
BASELINES = {
    "(12)-(14), SCS": ("--conditions", "paper", "--solver", "scs"),
    "(12)-(14), Clarabel": ("--conditions", "paper", "--solver", "clarabel"),
    "our SDP, Clarabel": ("--solver", "clarabel"),
}


def efforts():
    yield ["case", "effort", *COLUMNS]
    for effort in ("quick", "normal", "thorough"):
        for case in CASES:
            yield [case, effort, *synth(case, "--effort", effort).row()]


def baselines():
    yield ["case", f"at degree 10, capped at {CAP} s", *COLUMNS]
    for case in CASES:
        for name, flags in BASELINES.items():
            yield [case, name, *synth(case, "--degree", 10, "--jobs", 2, *flags, cap=CAP).row(1000)]


def models():
    yield ["model", *COLUMNS]
    bundled = [
        "must_jump",
        "optional_guard",
        "basin",
        "orbit",
        "aircraft_metres",
        "crosswind",
        "loop",
        "kick",
    ]
    for model in [*bundled, *sorted((Path(__file__).parent / "models").glob("*.toml"))]:
        yield [Path(model).stem, *synth(model, "--engine", "sos").row(1000)]


def switching():
    yield ["model", "verdict", "seconds", "without plots", "MB", "iterations", "violations"]
    for model, runs in {
        "thermostat": 1000,
        "heater": 1000,
        "two_spirals": 1000,
        "water_tanks": 30,
        "maze": 30,
    }.items():
        measured = synth(model)
        verdict, seconds, memory, _, violations = measured.row(runs)
        bare = f"{synth(model, '--no-plots').seconds:.1f}"
        yield [model, verdict, seconds, bare, memory, measured.counts["iterations"], violations]
