"""The engines as the rest of the synthesis sees them, and the rule that picks one for a model."""

import logging
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from resetsynth.engines.polyhedra.size import vertex_problems
from resetsynth.engines.run import Run
from resetsynth.errors import InputError
from resetsynth.model.automaton import Automaton
from resetsynth.model.pinning import best_pins, pinned
from resetsynth.model.sets.formula import FALSE
from resetsynth.model.sets.pieces import TooManyPiecesError
from resetsynth.proof.suitability import objection
from resetsynth.settings import Settings
from resetsynth.synthesis.reset.outcome import exact_reset, polynomial_reset
from resetsynth.synthesis.reset.staying import exact_stay, polynomial_stay
from resetsynth.synthesis.result import Outcome
from resetsynth.synthesis.switching.outcome import exact_game, grid_game
from resetsynth.synthesis.tubes import follow_runs
from sos.errors import SolverError

log = logging.getLogger("resetsynth.driver")


@dataclass(frozen=True)
class Engine:
    name: str
    """The name in the settings, in results and in controller files."""
    algorithm: Callable[[Automaton, Settings, Run, bool], Outcome]
    size_problems: Callable[[Automaton, Settings], Iterator[str]] = lambda model, settings: iter(())
    """The reasons why the engine could not finish a model, each with its place and how to fix it."""
    is_exact: bool = False
    """Whether the engine finds whole winning sets, and not inner approximations."""
    advice: str | None = None
    """What to try if `verify` proves only a part of `init`."""
    pins_idle_variables: bool = False

    def prepared(self, model: Automaton) -> Automaton:
        """The model that the engine solves. An outcome is for this model, until `driver.solve` turns it back."""
        return pinned(model, best_pins(model)) if self.pins_idle_variables and not model.pins else model

    def objection(self, model: Automaton) -> str | None:
        return objection(model, self.name)

    def require_tractable(self, model: Automaton, settings: Settings) -> None:
        if problem := next(self.size_problems(model, settings), None):
            raise InputError(f"{model.origin}: {problem}")

    def search(self, model: Automaton, settings: Settings, run: Run, aim_at_init: bool) -> Outcome:
        model = self.prepared(model)
        self.require_tractable(model, settings)
        log.debug(f"The {self.name} engine, for {model!r}.")
        try:
            return self.algorithm(model, settings, run, aim_at_init)
        except (SolverError, TooManyPiecesError) as error:
            raise InputError(f"{model.origin}: {error}") from None


def _sos_search(model: Automaton, settings: Settings, run: Run, aim_at_init: bool) -> Outcome:
    """The reset algorithms serve a switching model too, since this engine takes only those that have no edges."""
    return (polynomial_stay if model.has_stay else polynomial_reset)(model, settings, run, aim_at_init)


def _sos_size_problems(model: Automaton, settings: Settings) -> Iterator[str]:
    from resetsynth.engines.polynomial.size import size_problems

    return size_problems(model, settings)


def _exact_search(model: Automaton, settings: Settings, run: Run, aim_at_init: bool) -> Outcome:
    if model.control == "switching":
        return exact_game(model, settings, run, aim_at_init)
    return (exact_stay if model.has_stay else exact_reset)(model, settings, run, aim_at_init)


SOS = Engine(
    "sos",
    _sos_search,
    _sos_size_problems,
    advice="Try --effort thorough, a higher --degree, or a smaller `init`.",
    pins_idle_variables=True,
)
POLYHEDRA = Engine("polyhedra", _exact_search, lambda model, settings: vertex_problems(model), is_exact=True)
GRID = Engine("grid", grid_game, advice="Try a finer grid (--cells), or a smaller `init`.")
"""The size of a grid is checked later, where its cells are chosen."""
FLOWPIPE = Engine("flowpipe", follow_runs)
ENGINES = {engine.name: engine for engine in (SOS, POLYHEDRA, GRID, FLOWPIPE)}


def choose_engine(model: Automaton, settings: Settings) -> Engine:
    """Return the engine that the settings name, or else the best for the model, even if its library is missing."""
    if named := ENGINES.get(settings.engine):
        if reason := named.objection(model):
            if POLYHEDRA.objection(model):
                approximate_engine(model, settings)  # raises a more useful error if no engine takes the model
            raise InputError(
                f"{model.origin}: the {named.name} engine cannot take this model: {reason}. Use --engine auto."
            )
        return named
    if POLYHEDRA.objection(model) or (settings.conditions == "paper" and model.control == "reset"):
        return approximate_engine(model, settings)
    return POLYHEDRA


def _is_plainly_affine(model: Automaton) -> bool:
    """Say whether the flows are affine, and the model has no `stay`, `leave`, period or approximated function.

    Such a model goes to the grid, which encloses an affine flow's exact solution, and whose proof covers inputs that
    are held for a while. The SOS engine's proof assumes continuous feedback unless the model sets `sample`.
    """
    if model.has_stay or model.approximate or model.periods:
        return False
    return all(mode.is_affine and mode.leave == FALSE for mode in model.modes.values())


def approximate_engine(model: Automaton, settings: Settings) -> Engine:
    """Choose between the SOS engine and the grid. Both take a switching model that has no edges."""
    reason = GRID.objection(model)
    if not reason and (SOS.objection(model) or settings.cells or _is_plainly_affine(model)):
        return GRID
    if not SOS.objection(model):
        return SOS
    advice = "Write that set with polynomials."
    if model.periods:
        advice = "With [periodic], give a dwell time and a `flow` for each mode, and no `jump`."
    elif model.sample:
        advice = "Remove `sample`: with edges, the controller says itself how long to hold each input."
    raise InputError(f"{model.origin}: no engine does switching control here: {reason}. {advice}")
