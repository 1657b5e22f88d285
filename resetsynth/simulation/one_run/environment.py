"""The environment of a single run. It is not hostile: wherever the user does not say, it takes the middle."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from resetsynth.controller.base import Controller
from resetsynth.errors import InputError, excerpt, listed
from resetsynth.model.automaton import Automaton
from resetsynth.model.dynamics import dynamics
from resetsynth.model.feedback import float_bounds
from resetsynth.model.jumps import branches
from resetsynth.model.parts import Edge
from resetsynth.model.sets.formula import TRUE
from resetsynth.simulation.closed_loop.as_written import WrittenJump
from resetsynth.simulation.outcomes import free_range, hostile_outcomes, is_legal
from sos.polynomial import Array

Disturbance = Callable[[float, Array], ArrayLike] | ArrayLike | None


class Disturbances:
    """The user's disturbances, as a checked function of the time and the state.

    The user's function sees only the first `width` variables.
    """

    def __init__(self, model: Automaton, given: Disturbance, width: int) -> None:
        self.names = list(model.disturbances)
        self._bounds = float_bounds(tuple(model.disturbances.values())).reshape(-1, 2)
        self._width = width
        self._function = given if callable(given) else None
        self._constant: Array = self._bounds.mean(axis=1)
        if given is not None and not callable(given):
            self._constant = self._checked(given)

    @property
    def varies(self) -> bool:
        return self._function is not None

    def _checked(self, given: ArrayLike) -> Array:
        try:
            values = np.asarray(given, dtype=float).ravel()
        except (TypeError, ValueError):
            values = np.array([np.nan])
        if len(values) == len(self.names) and np.isfinite(values).all():
            return values
        if not self.names:
            raise InputError("disturbance: the model has no [disturbances]. Leave this argument out.")
        raise InputError(
            f"disturbance: got {excerpt(given)}. Give a list with one finite number for each of "
            f"{listed(self.names)}, or a function of (t, x) that returns one."
        )

    def __call__(self, time: float, state: Array) -> Array:
        if self._function is None:
            return np.asarray(self._constant)
        return self._checked(self._function(time, state[: self._width].copy()))

    def beyond_bounds(self, values: Array) -> list[str]:
        """The names of the disturbances that are outside their ranges in some row."""
        low, high = self._bounds.T
        slack = 1e-12 * (np.abs(low) + np.abs(high))
        is_beyond = ((values < low - slack) | (values > high + slack)).any(axis=0)
        return [name for name, beyond in zip(self.names, is_beyond) if beyond]


def extreme_rates(model: Automaton, mode: str) -> Array:
    """The vertices of a mode's `rates`, one in each row. An unbounded set is cut to a large box."""
    return np.array([[float(f.offset) for f in field] for field in dynamics(model, mode, clip=True).fields])


def has_choice(model: Automaton, edge: Edge) -> bool:
    """Whether the edge's jump leaves some new value free."""
    ways = branches(edge.jump or TRUE, model.dimension)
    return edge.real_jump is None and any(way.free for way in ways)


def middle_outcome(controller: Controller, edge: Edge, state: Array) -> Array | None:
    """An outcome that the jump allows, with each free value in the middle of its range if that is allowed.

    A value with no bounds changes as little as it can. The answer is None if no outcome is found.
    """
    source = controller.view(edge.source)
    jump = WrittenJump(controller.model, edge, source, controller.view(edge.destination))
    states = jump.starts(controller.snapped(edge, controller.facing(edge, state[None])))
    if edge.real_jump:
        new = jump.wrapped(edge.real_jump(np.hstack([states, states])))
        return new[0] if np.isfinite(new).all() else None
    nearly_legal = []
    for branch in branches(jump.edge.jump or TRUE, source.dimension):
        with np.errstate(invalid="ignore"):
            low, high = free_range(branch, states, source)
            middle = (low + high) / 2
        free = np.where(np.isfinite(middle), middle, np.clip(states[:, list(branch.free)], low, high))
        new = branch.outcome(states, free)
        if is_legal(branch, states, free, source)[0]:
            return np.asarray(jump.wrapped(new)[0])
        if np.isfinite(new).all() and jump.allows(states, new)[0]:
            nearly_legal.append(new[0])
    drawn = hostile_outcomes(jump.edge, np.repeat(states, 20, axis=0), source, np.random.default_rng(0))
    found = np.vstack([*nearly_legal, drawn[np.isfinite(drawn).all(axis=1)]])
    return np.asarray(jump.wrapped(found)[0]) if len(found) else None
