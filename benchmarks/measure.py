"""One `resetsynth synth` process, measured from outside."""

import json
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import psutil

import resetsynth as rs

GRACE = 15
"""Seconds beyond a cap, after which a solver that ignores its time limit is killed."""


@dataclass
class Measured:
    verdict: str
    seconds: float
    megabytes: float
    counts: dict
    controller: rs.Controller | None

    def row(self, runs: int = 2000) -> list:
        """Verdict, seconds, memory, coverage by mode on fresh samples, and violations."""
        head = [self.verdict, f"{self.seconds:.1f}", f"{self.megabytes:.0f}"]
        if self.controller is None:
            return [*head, "", ""]
        found = rs.simulate(self.controller, runs, seed=99)
        shares = [f"{100 * mode.coverage:.1f}" for mode in found.modes.values() if mode.coverage is not None]
        return [
            *head,
            ", ".join(shares),
            f"{len(found.violations)} of {sum(m.runs for m in found.modes.values()):,}",
        ]


COLUMNS = ["verdict", "seconds", "MB", "coverage, %", "violations"]


def synth(model, *flags, cap: float | None = None) -> Measured:
    """The whole process with a cold cache, plots included. Memory is the peak sum over it and its workers."""
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryFile("w+") as output:
        if isinstance(model, rs.Automaton):
            (path := Path(folder) / "model.toml").write_text(model.to_toml())
            model = path
        command = [
            sys.executable,
            "-m",
            "resetsynth",
            "synth",
            model,
            *flags,
            "--no-cache",
            "--json",
            "--out",
            folder,
        ]
        command += ["--time-limit", cap] if cap else []
        began, peak = time.perf_counter(), 0
        process = psutil.Popen(list(map(str, command)), stdout=output, stderr=subprocess.DEVNULL)
        while process.poll() is None:
            with suppress(psutil.Error):
                family = [process, *process.children(recursive=True)]
                peak = max(peak, sum(member.memory_info().rss for member in family))
                for member in family if cap and time.perf_counter() - began > cap + GRACE else ():
                    member.kill()
            with suppress(psutil.TimeoutExpired):
                process.wait(0.1)
        seconds = time.perf_counter() - began
        output.seek(0)
        data = json.loads(output.read() or "{}")
        stored = Path(folder) / "controller.json"
        verdict = data.get("verdict", "killed" if cap and seconds > cap else "refused")
        return Measured(
            verdict,
            seconds,
            peak / 1e6,
            data.get("counts", {}),
            rs.load_controller(stored) if stored.exists() else None,
        )
