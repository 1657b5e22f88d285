"""Chooses one affine reset map for each edge, so that the simulated runs from some starts win.

The method is that of cross-entropy: draw many candidates, simulate them all at once, and draw again around the best.
It ends with the mean of the candidates that win, which tends to lie well inside the set of such maps.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import partial
from itertools import accumulate, islice, product

import numpy as np

from resetsynth.engines.flowpipe.nominal import ROUGH, Flown, NominalRuns
from resetsynth.engines.run import Run
from resetsynth.model.automaton import Automaton
from resetsynth.model.jumps import Branch, branches
from resetsynth.model.parts import Edge
from resetsynth.model.sets.box import Box
from resetsynth.model.sets.evaluate import Indices
from resetsynth.model.sets.formula import TRUE
from resetsynth.numerics.evaluate import holds
from resetsynth.numerics.views import mode_view
from resetsynth.proof.divergence import leaves_a_choice
from resetsynth.proof.moves import Map
from sos.polynomial import Array, Polynomial

CANDIDATES = 150
ELITE = 15
GENERATIONS = 14
STARTS = 12
"""Each candidate is tried on so many starts of each mode."""
JUMPS = 10
"""For a safety goal, runs are followed for so many jumps."""
MAX_BRANCHINGS = 6
"""How many ways are tried to pick one branch of each jump."""
GAIN = 0.1
"""The usual size of a gain that is tried: the share of its range by which a new value varies over the runs."""


@dataclass(frozen=True)
class Family:
    """The candidate reset maps for one branch of a jump.

    The values z that the controller may choose are z = middle(x) + reach * (u + K (x - centre) / spread). Here x is the
    state before the jump, and `reach` is the half-width of the range of z. The search picks the offset u and gain K.
    """

    branch: Branch
    middles: tuple[Polynomial, ...]
    reach: Array
    centre: Array | None = None
    spread: Array | None = None
    """`centre` and `spread` are the mean and the half-range of the states from which simulated runs jump. While they
    are None, the maps have no gain K."""

    @property
    def size(self) -> int:
        return len(self.reach) * (1 if self.centre is None else 1 + len(self.centre))

    def _affine(self, parameters: Array) -> tuple[Array, Array]:
        """For each row of parameters, the offset and the matrix that are added to the middles."""
        count = len(self.reach)
        offsets = parameters[:, :count] * self.reach
        if self.centre is None or self.spread is None:
            return offsets, np.zeros((len(parameters), count, len(self.branch.images)))
        gains = parameters[:, count:].reshape(len(parameters), count, -1) * self.reach[:, None] / self.spread
        return offsets - gains @ self.centre, gains

    def outcomes(self, parameters: Array, states: Array) -> Array:
        offsets, gains = self._affine(parameters)
        free = offsets + np.einsum("rij,rj->ri", gains, states)
        for column, middle in enumerate(self.middles):
            free[:, column] += middle(states)
        is_legal = holds(self.branch.condition, np.hstack([states, free]))
        return np.where(is_legal[:, None], self.branch.outcome(states, free), np.nan)

    def reset(self, parameters: Array) -> Map:
        """The map itself, with short decimal coefficients."""
        state = Polynomial.variables(len(self.branch.images))
        (offsets,), (gains,) = self._affine(parameters[None])
        free = [
            sum(
                (x * Fraction(f"{gain:.7g}") for x, gain in zip(state, row)),
                middle + Fraction(f"{offset:.7g}"),
            )
            for middle, offset, row in zip(self.middles, offsets, gains)
        ]
        return self.branch.choose(free)


def _family(model: Automaton, edge: Edge, branch: Branch, is_relative: bool) -> Family:
    """The maps that set the free values to constants or, if `is_relative`, that follow the middle of their range."""
    source = mode_view(model, edge.source)
    if is_relative and (centred := branch.centred(source, curved=False)):
        return Family(
            branch, tuple(middle for middle, _ in centred), np.array([float(r) for _, r in centred])
        )
    view = mode_view(model, edge.destination)
    box = source * Box(*(tuple(ends[i] for i in branch.free) for ends in (view.low, view.high)))
    box &= branch.span(source) or box
    middles = (Polynomial.constant(model.dimension, (a + b) / 2) for a, b in zip(box.low, box.high))
    return Family(branch, tuple(middles)[model.dimension :], np.abs(box.half[model.dimension :]))


def _given(model: Automaton, edge: Edge) -> Map | None:
    """A map that the jump allows, for an edge on which the controller has no choice."""
    source = mode_view(model, edge.source)
    for branch in branches(edge.jump or TRUE, model.dimension):
        centred = branch.centred(source, any_band=True)
        if len(centred) == len(branch.free):
            return branch.choose([middle for middle, _ in centred])
    return None


class ResetSearch:
    def __init__(self, model: Automaton, starts: Mapping[str, Array], run: Run, seed: int) -> None:
        self.model = model
        self.run = run
        self.edges = [edge for edge in model.edges.values() if leaves_a_choice(edge, model.dimension)]
        self.starts = {mode: states[:STARTS] for mode, states in starts.items()}
        self.runs = NominalRuns(model, [edge.name for edge in self.edges], ROUGH, run.deadline)
        self.generator = np.random.default_rng([seed, 27])

    def _parts(self, families: Sequence[Family], parameters: Array) -> list[Array]:
        return np.split(parameters, list(accumulate(family.size for family in families))[:-1], axis=-1)

    def _fly(self, families: Sequence[Family], candidates: Array) -> Flown:
        """Run k is that of the candidate k modulo their number."""
        parts = dict(zip(self.edges, zip(families, self._parts(families, candidates))))

        def choose(edge: Edge, runs: Indices, states: Array) -> Array:
            family, parameters = parts[edge]
            return family.outcomes(parameters[runs % len(candidates)], states)

        starts = {mode: np.repeat(states, len(candidates), axis=0) for mode, states in self.starts.items()}
        return self.runs.fly(starts, choose, 4 * JUMPS if self.model.has_target else JUMPS)

    def _scores(self, families: Sequence[Family], candidates: Array) -> Array:
        """1 for a candidate whose runs all win. A losing run counts for more if it lasts, or comes near a target."""
        flown = self._fly(families, candidates)
        promise = 0.1 * flown.jumps / (flown.jumps + JUMPS) + 0.5 / (1 + self.runs.distances(flown))
        return np.asarray(np.where(flown.wins, 1.0, promise).reshape(-1, len(candidates)).mean(axis=0))

    def _improved(self, families: Sequence[Family], candidates: Array) -> tuple[float, Array]:
        """The best parameters that are found from these first candidates, and their score."""
        best = 0.0, candidates[0]
        for generation in range(GENERATIONS):
            self.run.progress("choosing the resets", generation / GENERATIONS)
            scores = self._scores(families, candidates)
            winners = candidates[scores == 1]
            best = max(best, (float(scores.max()), candidates[scores.argmax()]), key=lambda pair: pair[0])
            if len(winners) >= ELITE or not candidates.size:
                mean = candidates[scores == scores.max()].mean(axis=0)
                return (1.0, mean) if self._scores(families, mean[None])[0] == 1 else best
            if self.run.expired() or (generation >= 2 and not np.ptp(scores)):
                break
            elite = candidates[np.argsort(-scores, kind="stable")[:ELITE]]
            mixtures = self.generator.normal(size=(CANDIDATES - ELITE, ELITE)) / np.sqrt(ELITE)
            offsets = elite - elite.mean(axis=0)
            noise = 0.3 * offsets.std(axis=0) * self.generator.normal(size=(len(mixtures), elite.shape[1]))
            candidates = np.vstack([elite, elite.mean(axis=0) + 1.2 * mixtures @ offsets + noise])
        return best

    def _with_gains(self, families: Sequence[Family], parameters: Array) -> tuple[list[Family], Array]:
        """The families with a matrix K, and candidates around the given parameters."""
        landings = self._fly(families, parameters[None]).landings
        wider = []
        candidates = []
        for edge, family, own in zip(self.edges, families, self._parts(families, parameters)):
            if departures := [before for taken, _, before, _ in landings if taken == edge]:
                states = np.vstack(departures)
                varies = np.ptp(states, axis=0) > 1e-4 * mode_view(self.model, edge.source).half
                spread = np.where(varies, np.ptp(states, axis=0) / 2, np.inf)
                family = replace(family, centre=states.mean(axis=0), spread=spread)
            wider.append(family)
            noise = GAIN * self.generator.normal(size=(CANDIDATES, family.size))
            candidates.append(np.pad(own, (0, family.size - len(own))) + noise)
        return wider, np.hstack(candidates)

    def maps(self) -> dict[str, Map] | None:
        """Maps for the edges that leave the controller a choice. None if no winning ones were found."""
        ways = product(*(branches(edge.jump or TRUE, self.model.dimension) for edge in self.edges))
        tried = []
        for chosen, is_relative in product(islice(ways, MAX_BRANCHINGS), (False, True)):
            families = list(map(partial(_family, self.model, is_relative=is_relative), self.edges, chosen))
            size = sum(family.size for family in families)
            first = self.generator.uniform(-1, 1, (3 * CANDIDATES if size else 1, size))
            tried.append((*self._improved(families, first), families))
            if tried[-1][0] == 1 or self.run.expired():
                break
        if not tried:
            return None
        score, parameters, families = max(tried, key=lambda own: own[0])
        if score < 1 and parameters.size and not self.run.expired():
            families, candidates = self._with_gains(families, parameters)
            score, parameters = self._improved(families, candidates)
        found = zip(self.edges, families, self._parts(families, parameters))
        return {edge.name: family.reset(own) for edge, family, own in found} if score == 1 else None


def choose_resets(
    model: Automaton, starts: Mapping[str, Array], run: Run, seed: int
) -> dict[str, Map] | None:
    """A reset map for each edge that can have one. None if the controller has a choice, and none was seen to win."""
    search = ResetSearch(model, starts, run, seed)
    if (chosen := search.maps() if search.edges else {}) is None:
        return None
    given = {name: _given(model, edge) for name, edge in model.edges.items() if name not in chosen}
    return chosen | {name: reset for name, reset in given.items() if reset}
