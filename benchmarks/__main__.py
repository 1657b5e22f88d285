"""Print time, peak memory and coverage as Markdown tables. All sections take about 30 minutes on 2 cores."""

import argparse
import os
import platform

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from benchmarks import growth, rendezvous, solvers, whole

SECTIONS = {
    "efforts": whole.efforts,
    "baselines": whole.baselines,
    "solvers": solvers.ratios,
    "models": whole.models,
    "switching": whole.switching,
    "variables": growth.variables,
    "degree": growth.degree,
    "modes": growth.modes,
    "pits": growth.pits,
    "rendezvous": rendezvous.flown,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("sections", nargs="*", help=f"any of: {', '.join(SECTIONS)}. Default: all")
    chosen = parser.parse_args().sections or list(SECTIONS)
    if unknown := set(chosen) - set(SECTIONS):
        parser.error(f"there is no section {unknown.pop()}")
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}")
    for name in chosen:
        print(f"\n## {name}\n")
        for index, row in enumerate(SECTIONS[name]()):
            print(
                "| " + " | ".join(map(str, row)) + " |" + ("" if index else "\n" + "|---" * len(row) + "|"),
                flush=True,
            )
