"""What all the searches of one synthesis share. It is worked out once, from the model and the settings."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

from resetsynth.engines.polynomial.cache import Cache, cache_folder
from resetsynth.engines.polynomial.effort import Effort
from resetsynth.engines.polynomial.sampling.arrivals import Focus, foci
from resetsynth.errors import InputError
from resetsynth.model.automaton import Automaton
from resetsynth.model.sets.box import Box
from resetsynth.numerics.surfaces import Surface, surface_of
from resetsynth.numerics.views import freedom, safe_box
from resetsynth.proof.divergence import leaves_a_choice
from resetsynth.proof.suitability import objection
from resetsynth.settings import Settings
from sos.backends import Solver


@dataclass(frozen=True)
class Tools:
    solver: Solver
    cache: Cache
    paper: bool
    """Whether the paper's conditions are posed in place of ours."""
    grid_is_next: bool = False
    """Whether the grid engine gets a turn if this one proves little. Slow remedies are then left out."""


@dataclass(frozen=True, eq=False)
class Context:
    model: Automaton
    boxes: Mapping[str, Box | None]
    """For each mode, a box around its safe domain, or None if that is empty."""
    efforts: Mapping[str, Effort]
    seed: int
    tools: Tools
    aim_at_init: bool
    deadline: float | None

    @cached_property
    def foci(self) -> Mapping[str, Focus]:
        """By mode, the states that `verify` must cover. Simulating them is slow, and a loop often needs none."""
        return foci(self.model, self.seed, self.deadline) if self.aim_at_init else {}

    def effort(self, *modes: str) -> Effort:
        """The limits for a search that involves these modes: those of the one with the most free variables."""
        return max((self.efforts[mode] for mode in modes), key=lambda own: own.dimension)

    def surface(self, mode: str) -> Surface:
        return surface_of(self.model.modes[mode].domain & self.model.modes[mode].safe)


def context_for(
    model: Automaton, settings: Settings, aim_at_init: bool, deadline: float | None = None
) -> Context:
    boxes = {name: safe_box(model, name) for name in model.modes}
    limited = (edge for edge in model.edges.values() if edge.jump is not None)
    has_choice = any(leaves_a_choice(edge, model.dimension) for edge in limited)

    def effort(mode: str) -> Effort:
        own = Effort.named(settings.effort, max(freedom(model, mode), 1), settings.degree)
        own = replace(own, solver=solver)
        return own.for_a_stage() if has_choice and own.dimension in (3, 4) else own

    solver = Solver(settings.solver, settings.solver_options.get(settings.solver, {}))
    if solver != Solver() and (obstacle := solver.obstacle()):
        raise InputError(obstacle)
    grid_is_next = settings.engine == "auto" and not objection(model.unpinned or model, "grid")
    tools = Tools(solver, Cache(cache_folder(settings.cache)), settings.conditions == "paper", grid_is_next)
    return Context(
        model,
        boxes,
        {name: effort(name) for name in model.modes},
        settings.seed,
        tools,
        aim_at_init,
        deadline,
    )
