"""The integration step for stiff flows, and the test for whether it is needed. States are the columns of an array."""

from collections.abc import Callable

import numpy as np

from sos.polynomial import Array

Velocity = Callable[[Array], Array]
DIFFERENCE = 1e-7
"""The step by which the flow's Jacobian is measured, in half-widths of the frame."""
NEAR_INSTABILITY = 1.5
"""A Runge-Kutta step is unstable beyond 2.8 time constants of a decaying mode. An accurate one is far shorter."""
CRAWLING = 0.005
"""A run that moves less than this in a step, in half-widths of the frame, would gain from longer steps."""
STIFFNESS_RATIO = 50
"""Implicit steps cost more, and pay only if the fastest mode is so many times faster than the slowest."""
STIFF_SHARE = 0.25
"""A batch of runs is stiff if this share of them is."""


def _jacobians(velocity: Velocity, points: Array, first: Array) -> Array:
    """A matrix for each run. `first` is the velocity at the points."""
    nudges = DIFFERENCE * np.eye(len(points))[:, :, None]
    slopes = np.stack([velocity(points + nudge) - first for nudge in nudges]) / DIFFERENCE
    return np.nan_to_num(slopes.transpose(2, 1, 0), posinf=0, neginf=0)


def is_stiff(velocity: Velocity, points: Array, span: Array) -> bool:
    """Whether it is stability, and not accuracy, that keeps the steps of these runs as short as `span`."""
    first = velocity(points)
    eigenvalues = np.linalg.eigvals(_jacobians(velocity, points, first))
    decay = -eigenvalues.real.min(axis=1)
    has_slow_mode = decay > STIFFNESS_RATIO * np.abs(eigenvalues).min(axis=1)
    crawls = np.linalg.norm(first, axis=0) * span < CRAWLING
    return bool(np.mean(crawls & has_slow_mode & (decay * span > NEAR_INSTABILITY)) >= STIFF_SHARE)


def rosenbrock_step(velocity: Velocity, points: Array, first: Array, span: Array) -> Array:
    """The points after one step of RODAS3, which has order 3 and is L-stable (Sandu et al., 1997)."""
    matrices = np.eye(len(points)) - span[:, None, None] / 2 * _jacobians(velocity, points, first)
    matrices[~(np.abs(np.linalg.det(matrices)) > 0)] = np.eye(len(points))
    inverses = np.linalg.inv(matrices)

    def stage(slope: Array, earlier: Array | float) -> Array:
        return np.asarray(np.einsum("rij,jr->ir", inverses, span * slope + earlier) / 2)

    one = stage(first, 0.0)
    two = stage(first, 4 * one)
    three = stage(velocity(points + 2 * one), one - two)
    four = stage(velocity(points + 2 * one + three), one - two - 8 / 3 * three)
    return points + 2 * one + three + four
