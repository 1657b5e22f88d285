"""Reset and switching controllers for hybrid automata, with proofs.

The names below are the public API. Each is imported on first use, which keeps the command line quick.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from resetsynth.api import Result, check, load_model, sweep, synthesize, verify
    from resetsynth.controller.base import Controller
    from resetsynth.controller.region import Region
    from resetsynth.engines.grid.forward import reachable
    from resetsynth.errors import InputError, OutsideRegionError
    from resetsynth.formats.controller_file import load_controller
    from resetsynth.formats.runtime import export
    from resetsynth.model.automaton import Automaton
    from resetsynth.report.one_run import Run, run
    from resetsynth.report.plots import plot
    from resetsynth.report.sweep import Sweep
    from resetsynth.simulation.closed_loop.simulate import simulate

__version__ = "0.1.0"
__all__ = [
    "Automaton",
    "Controller",
    "InputError",
    "OutsideRegionError",
    "Region",
    "Result",
    "Run",
    "Sweep",
    "check",
    "export",
    "load_controller",
    "load_model",
    "plot",
    "reachable",
    "run",
    "simulate",
    "sweep",
    "synthesize",
    "verify",
]
_NAMES_BY_MODULE = {
    "api": ("Result", "check", "load_model", "sweep", "synthesize", "verify"),
    "controller.base": ("Controller",),
    "controller.region": ("Region",),
    "engines.grid.forward": ("reachable",),
    "errors": ("InputError", "OutsideRegionError"),
    "formats.controller_file": ("load_controller",),
    "formats.runtime": ("export",),
    "model.automaton": ("Automaton",),
    "report.one_run": ("Run", "run"),
    "report.plots": ("plot",),
    "report.sweep": ("Sweep",),
    "simulation.closed_loop.simulate": ("simulate",),
}


def __getattr__(name: str) -> Any:
    for module, names in _NAMES_BY_MODULE.items():
        if name in names:
            return getattr(import_module(f"resetsynth.{module}"), name)
    raise AttributeError(f"module 'resetsynth' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
