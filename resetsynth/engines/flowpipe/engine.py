"""Finds tubes that hold all runs from `init`, or that close around a periodic orbit."""

from collections.abc import Mapping
from contextlib import suppress
from fractions import Fraction
from functools import partial

import numpy as np

from resetsynth.engines.flowpipe.budget import Budget, OutOfBudgetError
from resetsynth.engines.flowpipe.nominal import FINE, ROUGH, Flown, NominalRuns
from resetsynth.engines.flowpipe.resets import JUMPS, choose_resets
from resetsynth.engines.flowpipe.search import TubeSearch
from resetsynth.geometry.taylor.models import EnclosureError
from resetsynth.geometry.taylor.parallelotopes import Parallelotope
from resetsynth.model.automaton import Automaton
from resetsynth.model.parts import Edge
from resetsynth.model.sets.box import Box
from resetsynth.model.sets.evaluate import Indices
from resetsynth.model.sets.formula import FALSE
from resetsynth.model.sets.pieces import Piece, pieces
from resetsynth.numerics.extent import UnboundedError, bounding_box
from resetsynth.numerics.initial import initial_states
from resetsynth.numerics.views import mode_view
from resetsynth.proof.divergence import leaves_a_choice
from resetsynth.proof.moves import Map
from resetsynth.proof.tubes.claims import TubeProof, tube_proof
from sos.polynomial import Array, Polynomial

STARTS = 40
"""So many runs from each mode's `init` are simulated first. If one of them loses, no proof is tried."""
SCOUTS = 3000
"""So many runs are simulated in the search for a periodic orbit."""
SETTLED = 1e-4
"""A run has settled if it lands within so many half-widths of the modes' boxes from where it landed before."""
ORBIT_TRIES = 3
"""Tubes are tried around the orbits of so many settled runs."""
SETTLING_JUMPS = 25
"""A run is taken to be near its periodic orbit after so many jumps."""
TRAP_SIZES = (0.1, 0.03, 0.01, 0.003, 0.001, 0.0002)
"""The half-widths that are tried for a box around the state where runs settle, as shares of each variable's scale."""
AT_REST = 1e-4
"""A run is at rest if no variable moves by more than this share of its scale in a unit of time."""
HAIR = Fraction(1, 10**9)
"""The half-width that a box gets along a variable that has a single value in `init`, as a share of its scale."""


def _follow(resets: Mapping[str, Map], edge: Edge, runs: Indices, states: Array) -> Array:
    return np.stack([image(states) for image in resets[edge.name]], axis=1)


def _plane(point: Array, normal: Array) -> Polynomial:
    """A linear polynomial with short coefficients, which is about zero at the point and rises along the normal."""
    terms = zip(Polynomial.variables(len(point)), point, normal / np.abs(normal).max())
    first, *others = ((x - Fraction(f"{at:.8g}")) * Fraction(f"{slope:.4g}") for x, at, slope in terms)
    return sum(others, first)


def _half_widths(model: Automaton) -> Array:
    return np.asarray(np.max([mode_view(model, mode).half for mode in model.modes], axis=0))


def _scale(model: Automaton, flown: Flown) -> Array:
    """Each variable's half-range along the runs. For one that hardly moves, a guess from its size and its bounds."""
    states = flown.states
    states = states[np.isfinite(states).all(axis=1)]
    guess = np.minimum(_half_widths(model), np.maximum(np.abs(states).max(axis=0), 1))
    return np.asarray(np.maximum(np.ptp(states, axis=0) / 2, 0.01 * guess))


def _least_steps(search: TubeSearch, flown: Flown) -> float:
    """Roughly how many steps one flowpipe along a whole run needs. No step is longer than the fastest time constant."""
    rates = []
    for mode, steps in flown.trails.items():
        for states in [own for _, own in steps if len(own)][-1:]:
            with suppress(EnclosureError):
                slope, _ = search.flow(mode).field.jacobian([(value, 0.0) for value in states[0]])
                rates.append(np.abs(np.linalg.eigvals(slope)).max())
    return float(min(rates, default=0) * np.median(flown.times))


def _box_around(piece: Piece, scale: Array) -> Box | None:
    """A box around a piece of `init`. It has the piece's own bounds, where it has them."""
    ends = [(side.low, side.high) for side in piece.ranges]
    if not all(isinstance(end, Fraction) for pair in ends for end in pair) or piece.signs:
        if (box := bounding_box(piece.formula, len(scale))) is None:
            return None
        ends = [(max(low, a), min(high, b)) for (low, high), a, b in zip(ends, box.low, box.high)]
    room = [HAIR * Fraction(f"{size:.1g}") * (low >= high) for size, (low, high) in zip(scale, ends)]
    sides = [(Fraction(low) - own, Fraction(max(low, high)) + own) for (low, high), own in zip(ends, room)]
    return Box(*zip(*sides))


def has_bounded_init(model: Automaton) -> bool:
    try:
        for mode in model.modes.values():
            bounding_box(mode.all_init, model.dimension)
    except UnboundedError:
        return False
    return True


class FlowpipeEngine:
    def __init__(self, model: Automaton, budget: Budget, seed: int) -> None:
        self.model = model
        self.budget = budget
        self.seed = seed
        self.chosen = [name for name, edge in model.edges.items() if leaves_a_choice(edge, model.dimension)]
        self.failure = "it follows the runs from `init`, which needs bounds on every variable"
        """Why the last search found no proof, as the end of a sentence."""

    def _starts(self, count: int) -> dict[str, Array]:
        generator = np.random.default_rng(self.seed)
        found = {
            name: initial_states(self.model, name, count, generator, mode.domain & mode.safe)
            for name, mode in self.model.modes.items()
            if mode.init != FALSE
        }
        return {mode: states for mode, states in found.items() if len(states)}

    def _fly(
        self, resets: Mapping[str, Map], starts: Mapping[str, Array], jumps: int, is_fine: bool
    ) -> Flown:
        runs = NominalRuns(self.model, self.chosen, FINE if is_fine else ROUGH, self.budget.run.deadline)
        return runs.fly(starts, partial(_follow, resets), jumps)

    def _trap(self, search: TubeSearch, flown: Flown, start_mode: str) -> int | None:
        """Prove that the runs from a box around the state where the first run has settled stay safe for ever."""
        if flown.jumps[0] >= SETTLING_JUMPS:
            edge, runs, _, after = next(own for own in reversed(flown.landings) if 0 in own[1])
            mode = edge.destination
            centre = after[runs == 0][0]
        else:
            mode, centre = flown.last_state(0, start_mode)
            hair = float(HAIR) * search.scale
            point = Parallelotope.of_box(Box.around(centre - hair, centre + hair))
            flow = search.flow(mode)
            if (here := flow.start(point, is_initial=False)) is None or flow.has_ended(here):
                return None
            velocity = np.array([own.bounds()[0] for own in flow.field.at(here.states.models())])
            if (np.abs(velocity) > AT_REST * search.scale).any() and not self.model.disturbances:
                search.sections[mode] = _plane(centre, velocity / search.scale**2)
        for size in TRAP_SIZES:
            box = Box.around(centre - size * search.scale, centre + size * search.scale)
            if (key := search.add(mode, Parallelotope.of_box(box))) is not None:
                return key
        return None

    def _proof(self, search: TubeSearch, roots: list[int], resets: Mapping[str, Map]) -> TubeProof:
        tubes = search.tubes(roots)
        used = tube_proof(self.model, tubes, {}).usable_edges
        return tube_proof(self.model, tubes, {name: reset for name, reset in resets.items() if name in used})

    def from_init(self) -> TubeProof | None:
        """Tubes that hold every run from `init`, which must be bounded."""
        model = self.model
        starts = self._starts(STARTS)
        self.failure = "no reset maps were found under which the simulated runs from `init` win"
        if not starts or (resets := choose_resets(model, starts, self.budget.run, self.seed)) is None:
            return None
        flown = self._fly(resets, starts, 4 * JUMPS if model.has_target else SETTLING_JUMPS, is_fine=True)
        self.failure = "not all simulated runs from `init` were seen to win"
        if not flown.wins.all():
            return None
        search = TubeSearch(model, resets, _scale(model, flown), self.budget)
        roots = []
        self.failure = "its enclosures of the runs grew too wide, or did not close around an orbit"
        try:
            if model.has_target or model.clocks.horizon:
                self.budget.require(_least_steps(search, flown))
            else:
                self._trap(search, flown, next(iter(starts)))
            for name, mode in model.modes.items():
                for box in filter(
                    None, (_box_around(own, search.scale) for own in pieces(mode.all_init, model.dimension))
                ):
                    if (key := search.add_initial(name, box)) is None:
                        return None
                    roots.append(key)
        except (OutOfBudgetError, EnclosureError):
            return None
        return self._proof(search, roots, resets)

    def _settling(self, resets: Mapping[str, Map], mode: str, states: Array) -> Array:
        """The starts whose runs stay safe and settle. Those that best repeat an earlier landing come first."""
        flown = self._fly(resets, {mode: states}, SETTLING_JUMPS, is_fine=False)
        half = _half_widths(self.model)
        landings: list[list[Array]] = [[] for _ in states]
        for _, runs, _, after in flown.landings:
            for run, state in zip(runs, after / half):
                landings[run].append(state)
        gaps = [
            np.abs(np.array(own[:-1]) - own[-1]).max(axis=1).min() if len(own) >= SETTLING_JUMPS else 0.0
            for own in landings
        ]
        order = np.argsort(gaps, kind="stable")
        return np.asarray(states[[run for run in order if flown.wins[run] and gaps[run] < SETTLED]])

    def around_an_orbit(self) -> TubeProof | None:
        """For a safety goal: tubes that close around a stable periodic orbit, which some simulated run has found."""
        model = self.model
        self.failure = "no stable orbit or state of rest was found (none is sought if a reset must be chosen)"
        if self.chosen or (resets := choose_resets(model, {}, self.budget.run, self.seed)) is None:
            return None
        for mode, states in self._starts(SCOUTS).items():
            for start in self._settling(resets, mode, states)[:ORBIT_TRIES]:
                if (flown := self._fly(resets, {mode: start[None]}, SETTLING_JUMPS, is_fine=True)).wins[0]:
                    search = TubeSearch(model, resets, _scale(model, flown), self.budget)
                    self.failure = "no tube was found that closes around the orbit"
                    with suppress(OutOfBudgetError, EnclosureError):
                        if (key := self._trap(search, flown, mode)) is not None:
                            return self._proof(search, [key], resets)
        return None
