"""What reset and switching controllers have in common."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from resetsynth.controller.jumps.exact import ExactJump
from resetsynth.controller.jumps.searched import SearchedJump
from resetsynth.controller.membership import Shape
from resetsynth.controller.periods import periods_of
from resetsynth.controller.portable.clocks import at_firing_time
from resetsynth.controller.portable.jumps import first_outcomes
from resetsynth.controller.portable.line_search import LineSearch
from resetsynth.controller.portable.periods import clipped, wrap
from resetsynth.controller.region import ClockAxes, Region, as_points
from resetsynth.errors import InputError, OutsideRegionError, excerpt, suggest
from resetsynth.files import StrPath
from resetsynth.model.automaton import Automaton
from resetsynth.model.parts import Edge
from resetsynth.model.sets.box import Box
from resetsynth.model.sets.formula import TRUE, Formula
from resetsynth.numerics.surfaces import surface_of, thickened
from resetsynth.numerics.views import mode_view
from resetsynth.proof.claims import Proof
from resetsynth.proof.moves import departures
from sos.polynomial import Array

Writer = Callable[["Controller", StrPath], Path]
"""A function that saves a controller. It is passed in, since the file format is a higher layer than this one."""

S = TypeVar("S", bound=Shape)


def _known(name: str, table: Mapping[str, Any], written: Sequence[str], kind: str) -> str:
    if name not in table:
        raise InputError(f"there is no {kind} '{excerpt(name)}'. {suggest(name, written)}")
    return name


class Controller(ABC):
    """A controller with its model and its proof.

    Attributes
    ----------
    model : Automaton
    engine : str
        ``sos``, ``polyhedra``, ``grid`` or ``flowpipe``.
    verdict : str
        What synthesis reported. `resetsynth.check` establishes it anew.
    settings : dict
    """

    def __init__(
        self, model: Automaton, proof: Proof, verdict: str, settings: Mapping[str, Any], writer: Writer
    ) -> None:
        self.model = model
        self.proof = proof
        self.claim = model, proof
        """What is checked and saved. If idle variables were left out, it is the pinned model and its proof."""
        self.verdict = verdict
        self.settings = dict(settings)
        self.engine = proof.engine
        self.periods = periods_of(model)
        kind = ExactJump if proof.is_exact else SearchedJump
        self.jumps = {name: kind(self, edge) for name, edge in model.edges.items()}
        self._writer = writer
        self._views: dict[str, Box] = {}
        self._regions: dict[tuple[str, Shape, Formula], Region] = {}

    def _mode(self, name: str) -> str:
        return _known(name, self.model.modes, self.model.own_modes, "mode")

    def _edge(self, name: str) -> Edge:
        return self.model.edges[_known(name, self.model.edges, self.model.own_edges, "edge")]

    def _points(self, x: ArrayLike) -> tuple[Array, bool]:
        return as_points(x, self.model.variables, len(self.model.clocks.names))

    def _one_state(self, x: ArrayLike, for_many: str) -> Array:
        """The argument as one wrapped row."""
        state, single = self._points(x)
        if not single:
            raise InputError(f"give one state. For many, use {for_many} and waiting(mode).")
        return wrap(self.periods, state)

    def view(self, mode: str) -> Box:
        if mode not in self._views:
            self._views[mode] = mode_view(self.model, mode)
        return self._views[mode]

    def lenient(self, mode: str, shape: S) -> S | Formula:
        """The set to test floats against. If the mode's states lie on a surface, it leaves room for rounding."""
        own = self.model.modes[mode]
        if not self.proof.has_barriers or not isinstance(shape, Formula):
            return shape
        return thickened(shape, surface_of(own.domain & own.safe), self.view(mode))

    def _new_region(self, mode: str, shape: Shape, *arguments: Any) -> Region:
        return Region(shape, *arguments)

    def _region(self, mode: str, shape: Shape, also: Formula = TRUE) -> Region:
        """The region of a shape, within `also`. Regions are kept, since they cache what they have worked out."""
        key = mode, shape, also
        if key not in self._regions:
            own = self.model.modes[mode]
            is_initial = also == own.init
            self._regions[key] = self._new_region(
                mode,
                shape,
                self.model.variables,
                self.view(mode),
                also,
                own.domain & own.safe,
                partial(self.lenient, mode),
                self.periods,
                self.model.symbols,
                ClockAxes(len(self.model.clocks.names), mode in self.model.steps, are_zero=is_initial),
            )
        return self._regions[key]

    @abstractmethod
    def domain_shape(self, mode: str) -> Shape: ...

    def entry_shape(self, mode: str) -> Shape:
        return self.domain_shape(mode)

    @abstractmethod
    def landing_shape(self, edge: Edge) -> Shape: ...

    @abstractmethod
    def cheapest_landings(self, edge: Edge) -> Sequence[tuple[Shape, Shape]]:
        """Where the proof lets a cheaper jump land, as the `trigger` and `allowed` of each `LandingSet`."""

    def ranked_landings(self, edge: Edge) -> Sequence[Formula]:
        """For an `ExactJump`: the sets that it may land in, the best first."""
        raise NotImplementedError

    def line_searches(self, edge: Edge) -> list[LineSearch]:
        """For a `SearchedJump`: the line searches that it tries, the best first."""
        raise NotImplementedError

    def snapping_set(self, edge: Edge) -> Formula:
        """The closed set that a state is moved onto, if a jump along the edge narrowly misses it."""
        return departures(self.model, edge)

    def facing(self, edge: Edge, states: Array) -> Array:
        return self.jumps[edge.name].departure.facing(states)

    def snapped(self, edge: Edge, states: Array) -> Array:
        return self.jumps[edge.name].departure.snapped(states)

    def outcomes(self, edge: Edge, states: Array) -> Array:
        """The new state for each row, or NaN."""
        jump = self.jumps[edge.name]
        return first_outcomes(jump.departure, jump.attempts, states)

    def domain(self, mode: str) -> Region:
        """The mode's winning region, which the reset paper calls its refined domain."""
        return self._region(mode, self.domain_shape(self._mode(mode)))

    def initial(self, mode: str) -> Region:
        """The winning states that the model's `init` allows."""
        return self._region(mode, self.domain_shape(self._mode(mode)), self.model.modes[mode].init)

    def entry(self, mode: str) -> Region:
        """The states that win just after a jump. Without a dwell time this is the winning region."""
        return self._region(mode, self.entry_shape(self._mode(mode)))

    def landing(self, edge: str) -> Region:
        """Where a jump along the edge may put the state."""
        return self._region(self._edge(edge).destination, self.landing_shape(self._edge(edge)))

    def reset(self, edge: str, x: ArrayLike, cheapest: bool = False) -> Array:
        """A state to jump to: allowed by the edge's `jump`, inside the landing set with a margin, and near `x`.

        Takes one state or an (N, n) array. With `cheapest`, it is the least change of state that is found to
        win (Euclidean, in the model's units), and the margin is tiny. Periodic variables are wrapped, in `x` and in
        the result. A jump that equations with functions give has its real value.

        If `x` is given without `time` or `timer`, so is the result. A missing `time` is 0. A missing `timer` is 0 too,
        unless the edge has `after`: then it is a time at which the edge can fire.

        Raises
        ------
        OutsideRegionError
            If the controller has no winning jump along this edge from `x`.
        """
        given, single = self._points(x)
        jump = self.jumps[self._edge(edge).name]
        width = max(np.atleast_1d(x).shape[-1], self.model.clocks.own)
        states = jump.departure.facing(given)
        if width < self.model.dimension:
            states = at_firing_time(jump.departure, jump.attempts, states, jump.firing_times)
        new = np.full_like(states, np.nan)
        finite = np.isfinite(states).all(axis=1)
        new[finite] = self.outcomes(jump.edge, states[finite])
        if (failed := np.isnan(new).any(axis=1)).any():
            raise OutsideRegionError(
                f"no winning jump along '{edge}' is known from {given[failed][0, :width].tolist()}. "
                "The state must be on the edge's guard, and come from a run in the controller's region."
            )
        if cheapest:
            new = jump.cheapest.outcomes(jump.departure, states, new)
        new = clipped(self.periods, new)[:, :width]
        return new[0] if single else new

    def inputs_at(self, mode: str, states: Array) -> Array:
        """The inputs for states that are finite and wrapped. By default each is in the middle of its range."""
        middles = [float(low + high) / 2 for low, high in self.model.inputs.values()]
        return np.tile(middles, (len(states), 1))

    def feedback(self, mode: str, x: ArrayLike) -> Array:
        """The inputs to apply, in the order of ``[inputs]``. Takes one state or an (N, n) array.

        With `sample`, ask at least that often and after each jump. With none, the proof is for an input that follows
        the state continuously. Outside the mode's winning region the answer is within bounds, and promises nothing.

        In a mode with a `step`, ask once for each step. Where no step wins, each input is in the middle of its range.
        """
        states, single = self._points(x)
        states = wrap(self.periods, states)
        if not np.isfinite(states).all():
            raise InputError("a state must be finite.")
        found = self.inputs_at(self._mode(mode), states)
        return found[0] if single else found

    def _is_on_cycle(self, edge: Edge) -> bool:
        import networkx

        graph = networkx.DiGraph([(own.source, own.destination) for own in self.model.edges.values()])
        return bool(networkx.has_path(graph, edge.destination, edge.source))

    def save(self, path: StrPath) -> Path:
        """Write `controller.json`, atomically."""
        return self._writer(self, path)

    def __repr__(self) -> str:
        modes = excerpt(", ".join(self.model.own_modes))
        return f"<{self.model.control} controller, {self.verdict}, modes {modes}>"
