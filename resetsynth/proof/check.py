"""The checker. It rebuilds every condition from the model, trusts only certificates, and imports no solver."""

from collections.abc import Iterator
from dataclasses import dataclass

from resetsynth.errors import listed
from resetsynth.model.automaton import Automaton
from resetsynth.model.sets.formula import is_linear
from resetsynth.progress import Progress
from resetsynth.proof.arenas import polyhedra_arena
from resetsynth.proof.check_cover import covers
from resetsynth.proof.check_reset import ResetChecker
from resetsynth.proof.check_switching import layer_faults
from resetsynth.proof.claims import GridProof, PolyhedraProof, Proof, ResetProof
from resetsynth.proof.divergence import zeno_cycles
from resetsynth.proof.grid_arena import GridArena
from resetsynth.proof.suitability import objection
from resetsynth.proof.tubes.check import TubeChecker
from resetsynth.proof.tubes.claims import TubeProof
from resetsynth.proof.witness import Witness, shows
from resetsynth.proof.zeno import ZenoCycle

MAX_CAVEATS = 3
"""A verdict names at most this many Zeno cycles, so that it stays readable."""


@dataclass(frozen=True)
class Check:
    """True if everything was proved."""

    faults: tuple[str, ...]
    """The claims that are not proved."""
    caveats: tuple[str, ...] = ()
    """What a valid proof leaves open."""
    covers_init: bool = False
    """Whether it was also proved that every state of `init` wins."""

    def __bool__(self) -> bool:
        return not self.faults


def _polyhedra_faults(model: Automaton, proof: PolyhedraProof, progress: Progress) -> Iterator[str]:
    if not all(is_linear(shape) for layer in proof.layers for sets in layer for shape in sets.values()):
        yield "its sets are not polyhedra"
        return
    arena = polyhedra_arena(model)
    layers = [
        [{mode: arena.where(shape) for mode, shape in sets.items()} for sets in layer]
        for layer in proof.layers
    ]
    from resetsynth.proof.invariant import Runs, is_inductive_invariant

    # Where the controller has no choice, an inductive invariant is a proof too, and far cheaper to check.
    runs = Runs(arena)
    is_one_set = len(layers) == 1 and proof.layers[0][0] == proof.layers[0][1]
    if not (is_one_set and runs.apply and is_inductive_invariant(runs, layers[0][0])):
        yield from layer_faults(model, arena, layers, proof.holding, progress)


def _grid_faults(model: Automaton, proof: GridProof, progress: Progress) -> Iterator[str]:
    if not proof.grid.wraps == model.periods.spanned_by(proof.grid.box) == tuple(model.periods):
        yield "its grid does not span exactly one period of each periodic variable"
        return

    def watch(mode: str, share: float) -> bool:
        progress(f"checking {mode}", share)
        return False

    yield from layer_faults(model, GridArena(model, proof.grid, watch), proof.layers, proof.holding, progress)


def _region_faults(model: Automaton, proof: Proof, progress: Progress) -> Iterator[str]:
    """Why the states of the proof's regions might not all win."""
    if isinstance(proof, TubeProof):
        return TubeChecker(model, proof).faults(progress)
    if isinstance(proof, ResetProof):
        return ResetChecker(model, proof).faults()
    if isinstance(proof, GridProof):
        return _grid_faults(model, proof, progress)
    return _polyhedra_faults(model, proof, progress)


def is_start(model: Automaton, proof: Proof, start: Witness) -> bool:
    """Whether the witness shows an initial state in the proof's winning region."""
    if isinstance(proof, GridProof):
        region = proof.layers[-1][0][start.mode].around(start.points[0])
    else:
        region = proof.domain(model, start.mode)
    return shows(start.points, model.modes[start.mode].init & region)


def _zeno_cycles(model: Automaton, proof: Proof, by_controller: bool) -> list[ZenoCycle]:
    if isinstance(proof, TubeProof):  # its own check shows that time passes
        return []
    return zeno_cycles(model, proof.recurring if isinstance(proof, ResetProof) else {}, by_controller)


def caveats(model: Automaton, proof: Proof) -> tuple[str, ...]:
    """A warning for each cycle of edges along which the model or the environment might stop time."""
    return tuple(
        f"The model or the environment may be able to stop time, by firing {listed(stall.cycle)} infinitely often "
        "(a Zeno run). Such a run is safe up to the time at which its jumps accumulate, and nothing is proved "
        "about later times."
        for stall in _zeno_cycles(model, proof, by_controller=False)[:MAX_CAVEATS]
    )


def check_proof(model: Automaton, proof: Proof, progress: Progress = lambda task, done: None) -> Check:
    """Prove the claims again from the model, in exact or outward-rounded arithmetic.

    Each step may rely on those before it: the engine's reasoning is valid for the model; the polynomials enclose the
    model's functions; the regions win; the controller lets time pass; and some initial state, or every one, wins.
    """
    if reason := objection(model, proof.engine):
        return Check((f"the {proof.engine} engine's proof does not apply: {reason}",))
    # The SOS engine takes a switching model only if it has no edges, and then both kinds of control are the same.
    if proof.control != model.control and not proof.has_barriers:
        return Check((f"the model asks for {model.control} control, and this is another kind of controller",))
    if faults := tuple(
        f"the enclosure for {one.place}: {fault}" for one in model.enclosures if (fault := one.fault())
    ):
        return Check(faults)
    if faults := tuple(_region_faults(model, proof, progress)):
        return Check(faults)
    if stalls := _zeno_cycles(model, proof, by_controller=True):
        cycle = listed(stalls[0].cycle)
        return Check((f"the controller could stop time, as {cycle} may fire infinitely often",))
    if proof.start is None or not is_start(model, proof, proof.start):
        return Check(("no initial state is shown to lie in a winning region",))
    if proof.covers is None:
        return Check((), caveats(model, proof))
    if faults := tuple(
        f"mode '{mode}': not all of `init` is shown to lie in the winning region"
        for mode in model.modes
        if not covers(model, proof, mode)
    ):
        return Check(faults)
    return Check((), caveats(model, proof), covers_init=True)
