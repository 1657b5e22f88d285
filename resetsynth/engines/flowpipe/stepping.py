"""Chooses the segments of one flowpipe: the lengths of its steps, and the surfaces at which it stops."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import numpy as np

from resetsynth.engines.flowpipe.budget import Budget
from resetsynth.geometry.taylor.models import EnclosureError
from resetsynth.geometry.taylor.reach_sets import ReachSet
from resetsynth.model.sets.formula import ANY_SIGN, NEGATIVE, mirrored
from resetsynth.proof.tubes.claims import Crossing, Segment
from resetsynth.proof.tubes.flows import ModeFlow
from resetsynth.proof.tubes.signs import Snapshot
from sos.polynomial import Array, Polynomial

OF_SCALE = 1e-7
OF_WIDTH = 1e-4
"""The *tolerance* of a step is `OF_SCALE` times a variable's scale, plus `OF_WIDTH` times the set's half-width. The
step's length is chosen so that the terms of highest order in time are about as large as the tolerance."""
ERROR_TOLERANCES = 3
ERROR_GROWTH = 0.05
"""A step may add an error of so many tolerances, plus this share of the error that there is already."""
DISTURBED = 1e-4
"""With disturbances, the tolerance is multiplied by this factor. That shortens the steps, which matters because the
bound on the effect of a disturbance is looser in a long step."""
SHORTEST = 1 / 200
"""To get past a boundary, a step is halved until it is this share of the longest step so far."""
CROSSING_STEPS = (1, 2, 4)
"""The number of steps of a crossing is estimated from the time to the surface. These multiples of it are tried."""
MAX_DOUBLINGS = 5
"""That estimate is at most 2 to this power."""
CROSSING_ERROR = 30
"""A crossing gets more steps until it adds errors of no more than so many tolerances."""
MAX_STEPS = 1500
"""The most steps of one flowpipe. Runs that need more probably never end."""
DIVERGED = 3.0
"""A flowpipe is given up when its errors are so many times the scale."""


def _added_error(step: list[Snapshot]) -> Array:
    """The half-widths of the box that the last step added to the errors."""
    errors = step[-1].states.errors
    return np.asarray(np.abs(errors[:, -len(errors) :]).sum(axis=1))


@dataclass
class Stepper:
    """Builds one flowpipe, step by step. `scale` has the size of each variable's range along the runs."""

    flow: ModeFlow
    snapshots: list[Snapshot]
    scale: Array
    budget: Budget
    is_disturbed: bool
    section: Polynomial | None = None
    """A Poincaré section. The flowpipe stops where this polynomial rises to zero."""
    segments: list[Segment] = field(default_factory=list)
    _longest: float = 0.0
    _steady_error: Array | float = 0.0
    """The error for each unit of time that shorter steps do not lessen. It comes from the set's width and from
    disturbances."""

    @property
    def now(self) -> Snapshot:
        return self.snapshots[-1]

    @property
    def is_on_section(self) -> bool:
        return any(isinstance(own, Crossing) and own.surface == self.section for own in self.segments[-1:])

    def _tried(self, segment: Segment) -> list[Snapshot] | None:
        self.budget.spend(segment.steps if isinstance(segment, Crossing) else 1)
        try:
            return list(self.flow.follow(self.now, segment))
        except EnclosureError:
            return None

    def _take(self, segment: Segment, snapshots: list[Snapshot]) -> None:
        self.segments.append(segment)
        self.snapshots += snapshots

    def _tolerance(self) -> Array:
        width = (np.array(self.now.states.box())[:, 1] / self.scale).max()
        return np.asarray(
            self.scale * (OF_SCALE + OF_WIDTH * width) * (DISTURBED if self.is_disturbed else 1)
        )

    def _roughness(self, during: ReachSet) -> float:
        """How many tolerances the terms of the highest orders in time amount to."""
        basis = during.basis
        highest = (basis.weights >= basis.order - 1) & (basis.powers[:, -1] >= basis.order - 2)
        highest |= (basis.weights == basis.order) & (basis.powers[:, -1] >= 4)
        return float((np.abs(during.polynomials[:, highest]).sum(axis=1) / self._tolerance()).max())

    def _is_too_long(self, length: float, step: list[Snapshot]) -> bool:
        """Whether the step adds a large error, and two steps of half the length would add much less."""
        added = _added_error(step)
        expected = length * self._steady_error + ERROR_GROWTH * self.now.states.radii
        is_large = added > ERROR_TOLERANCES * self._tolerance() + expected
        if not (is_large.any() and (shorter := self._tried(length / 2))):
            return False
        if (3 * _added_error(shorter) < added)[is_large].any():
            return True
        self._steady_error = 1.5 * added / length
        return False

    def _is_calm(self, snapshots: list[Snapshot]) -> bool:
        """Whether the runs are safe there, and no further edge becomes enabled."""
        enabled = set(self.flow.enabled(self.now))
        return all(self.flow.is_safe(own) and enabled >= set(self.flow.enabled(own)) for own in snapshots)

    def _section_ahead(self, during: Snapshot) -> list[Polynomial]:
        """The section, if the step may reach it."""
        section = self.section
        is_ahead = section and self.now.bounded_signs(section) == NEGATIVE != during.bounded_signs(section)
        return [section] if section and is_ahead else []

    def _surfaces_ahead(self, during: Snapshot) -> list[tuple[Polynomial, float]]:
        """The boundaries that the step may meet, and that all runs are heading for, by the time to reach them."""
        states = self.now.states
        centre = states.polynomials[None, :, 0]
        found = {}
        for surface in [*self.flow.boundaries, *self._section_ahead(during)]:
            side = self.now.bounded_signs(surface)
            may_meet = side != ANY_SIGN and during.bounded_signs(surface) == ANY_SIGN
            if may_meet and self.flow.trend(surface, states) == mirrored(side):
                rate, _ = self.flow.field.rate_of(surface).at(states.models())[0].bounds()
                found[surface] = abs(surface(centre)[0] / rate)
        return sorted(found.items(), key=lambda pair: pair[1])

    def _crossings(self, during: Snapshot) -> Iterator[tuple[Crossing, list[Snapshot]]]:
        """Crossings to the surfaces ahead, during which the runs stay safe and no new edge is enabled before the end.

        Each has the fewest steps that keep its error small, or else the most steps that are tried.
        """
        allowed = 2 * self.now.states.radii + CROSSING_ERROR * self._tolerance()
        for surface, time in self._surfaces_ahead(during):
            least = 2 ** int(np.clip(np.log2(2 * time / self._longest + 1e-9), 0, MAX_DOUBLINGS))
            for steps in (least * factor for factor in CROSSING_STEPS):
                snapshots = self._tried(Crossing(surface, steps))
                if snapshots is None:
                    continue
                if steps == least * CROSSING_STEPS[-1] or (snapshots[-1].states.radii <= allowed).all():
                    if self._is_calm(snapshots[:-1]) and self.flow.is_safe(snapshots[-1]):
                        yield Crossing(surface, steps), snapshots
                    break

    def _crosses(self, step: list[Snapshot], is_calm: bool) -> bool:
        """Take a crossing in place of this step, if that is better. Says whether one was taken."""
        during, end = step
        if is_calm and (during.satisfies(~self.flow.target) or self.flow.has_ended(end)):
            return False
        for crossing, snapshots in self._crossings(during):
            if not is_calm or self.flow.has_ended(snapshots[-1]):
                self._take(crossing, snapshots)
                return True
        return False

    def _first_length(self) -> float:
        speeds = [
            abs(middle) + radius
            for middle, radius in (f.bounds() for f in self.flow.field.at(self.now.states.models()))
        ]
        return 0.2 / max(float((speeds / self.scale).max()), 1e-6)

    def complete(self, may_stop: Callable[[ReachSet], bool]) -> bool:
        """Step on until the runs have ended, or `may_stop` holds for their states. False if they may be unsafe."""
        if not self.flow.is_safe(self.now):
            return False
        if self.flow.has_ended(self.now):
            return True
        length = self._first_length()
        growth = 2.0
        rough_tries = 0
        while not (
            self.flow.has_ended(self.now)
            or self.is_on_section
            or (self.segments and may_stop(self.now.states))
        ):
            if len(self.segments) > MAX_STEPS or not (self.now.states.radii < DIVERGED * self.scale).all():
                return False
            length = float(f"{length:.3g}")
            step = self._tried(length)
            roughness = self._roughness(step[0].states) if step else np.inf
            if (
                step
                and roughness < 2
                and length > 4 * SHORTEST * self._longest
                and self._is_too_long(length, step)
            ):
                roughness = 10.0
            if step is None or not roughness < 2:
                rough_tries += 1
                growth = 1.0
                length *= max(0.25, 0.8 * roughness ** (-1 / 6))
                if length < SHORTEST * self._longest or rough_tries > 20:
                    return False
                continue
            rough_tries = 0
            self._longest = max(self._longest, length)
            is_calm = self._is_calm(step) and not self._section_ahead(step[0])
            if self._crosses(step, is_calm):
                continue
            if not is_calm and length > SHORTEST * self._longest:
                length /= 2
            elif all(map(self.flow.is_safe, step)):
                self._take(length, step)
                length *= min(growth, (roughness + 1e-9) ** (-1 / 7))
                growth = min(2.0, 1.2 * growth)
            else:
                return False
        return True
