"""Print time, peak memory and coverage as Markdown tables."""

import argparse
import os
import platform
import tempfile
from functools import partial
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from benchmarks import (
    cycles,
    dense,
    feedback,
    functions,
    growth,
    oscillators,
    rendezvous,
    resets,
    rewritings,
    solvers,
    timed,
    tubes,
    whole,
)
from benchmarks.comparison import Comparison, UnavailableError
from sos import Solver

SECTIONS = {
    "efforts": whole.efforts,
    "baselines": whole.baselines,
    "solvers": solvers.ratios,
    "dense": dense.table,
    "models": whole.models,
    "asymmetric": whole.asymmetric,
    "resets": resets.default,
    "resets_thorough": resets.thorough,
    "cycles": cycles.table,
    "time": timed.table,
    "functions": functions.table,
    "feedback": feedback.table,
    "held": feedback.held,
    "air3d": feedback.air3d,
    "grid": feedback.on_the_grid,
    "switching": whole.switching,
    "variables": oscillators.variables,
    "variables_thorough": oscillators.thorough,
    "grid_solver": oscillators.grid_solver,
    "verify": whole.verify,
    "tubes": tubes.table,
    "walker": tubes.walker,
    "ridge": tubes.ridge,
    "arch": whole.arch,
    "degree": growth.degree,
    "modes": growth.modes,
    "pits": growth.pits,
    "rendezvous": rendezvous.flown,
    "rewritings": rewritings.table,
}
COMPARED = ("efforts", "models", "asymmetric", "variables", "rendezvous")
"""The sections that can compare the working copy with another commit."""


def print_table(rows) -> None:
    for index, row in enumerate(rows):
        print("| " + " | ".join(map(str, row)) + " |", flush=True)
        if not index:
            print("|---" * len(row) + "|", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("sections", nargs="*", help=f"any of: {', '.join(SECTIONS)}. Default: all")
    parser.add_argument(
        "--against",
        metavar="COMMIT",
        help=f"also run this commit, and compare with it in the sections {', '.join(COMPARED)}",
    )
    parser.add_argument("--solver", metavar="NAME", help="run the section baselines on this solver alone")
    given = parser.parse_args()
    chosen = given.sections or list(SECTIONS)
    if unknown := set(chosen) - set(SECTIONS):
        parser.error(f"there is no section {unknown.pop()}")
    if given.against and set(chosen).isdisjoint(COMPARED):
        parser.error(f"--against needs one of the sections {', '.join(COMPARED)}")
    if given.solver and chosen != ["baselines"]:
        parser.error("--solver goes with the section baselines alone")
    if given.solver and (obstacle := Solver(given.solver).obstacle()):
        parser.exit(2, f"{obstacle}\n")
    sections = SECTIONS | {"baselines": partial(whole.baselines, given.solver)}
    with tempfile.TemporaryDirectory() as folder:
        try:
            comparison = Comparison.against(given.against, Path(folder)) if given.against else Comparison()
        except UnavailableError as reason:
            parser.exit(2, f"Cannot compare with {given.against}: {reason}.\n")
        print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}")
        for name in chosen:
            print(f"\n## {name}\n")
            print_table(sections[name](comparison) if name in COMPARED else sections[name]())


if __name__ == "__main__":
    main()
