"""Checks the claim that every state of a mode's `init` lies in its winning region."""

from collections.abc import Iterable
from dataclasses import replace
from fractions import Fraction
from math import ceil, floor

import numpy as np

from resetsynth.geometry.exclusion import is_empty
from resetsynth.geometry.grid.cells import Cells
from resetsynth.geometry.taylor.parallelotopes import Parallelotope
from resetsynth.model.automaton import Automaton
from resetsynth.model.sets.box import Box
from resetsynth.model.sets.formula import FALSE, TRUE, Atom, Formula, inside, rewrite, substitute
from resetsynth.model.sets.pieces import Piece, TooManyPiecesError, closures, pieces, split
from resetsynth.proof.arenas import polyhedra_arena
from resetsynth.proof.claims import Cover, GridProof, Proof, ResetProof
from resetsynth.proof.obligations import UNKNOWN, discharged, positive_on, sign_on_unit_box, unit_piece
from resetsynth.proof.tubes.claims import TubeProof
from sos.polynomial import Polynomial
from sos.problem import Constraint


def lies_in_boxes(formula: Formula, dimension: int, boxes: Iterable[Box]) -> bool:
    """True only if the set lies in the union of the boxes."""
    rest = pieces(formula, dimension)
    for box in boxes:
        rest = split(~inside(box), rest)
    return all(map(is_empty, rest))


def _on_unit_box(atom: Atom) -> Formula:
    """The atom's truth value if that is seen to be the same on all of the unit box, or else the atom."""
    sign = sign_on_unit_box(atom.polynomial)
    if sign == UNKNOWN:
        return atom
    return TRUE if atom.signs & sign else FALSE


def _of_unit_size(obligation: Constraint) -> Constraint:
    """The same set, with each polynomial scaled so that its largest coefficient has size 1.

    In a small frame the coefficients can be huge, which solvers handle badly.
    """

    def scaled(polynomials: tuple[Polynomial, ...]) -> tuple[Polynomial, ...]:
        return tuple(p / max(map(abs, p.terms.values())) for p in polynomials)

    return replace(
        obligation, inequalities=scaled(obligation.inequalities), equalities=scaled(obligation.equalities)
    )


def gaps(init: Formula, region: Formula, frame: Box) -> list[Constraint]:
    """The obligations that the frame has no initial state outside the region, in the frame's unit coordinates.

    Each says that 0 is positive on a piece of `init` outside the region, which is true only if the piece is empty.
    """
    missed = rewrite(substitute(init & ~region, frame.originals()), _on_unit_box)
    found = (piece for piece in split(missed, [unit_piece(frame.dimension)]) if not is_empty(piece))
    return [_of_unit_size(positive_on(piece, ())) for piece in closures(found)]


def _region_covers(init: Formula, region: Formula, cover: Cover, dimension: int) -> bool:
    return lies_in_boxes(init, dimension, (tile.frame for tile in cover)) and all(
        discharged(gap, (), tile.certificates) for tile in cover for gap in gaps(init, region, tile.frame)
    )


def _cells_cover_piece(cells: Cells, piece: Piece) -> bool:
    """Whether the cells cover a piece that lies within their bounding box.

    Cells are closed. So a range that ends on a face between two cells does not need the cell beyond, and a single
    value on such a face needs only one of the two.
    """
    grid = cells.grid
    needed = grid.touching(piece.formula).mask
    won = cells.mask
    for axis, (side, origin, width) in enumerate(zip(piece.ranges, grid.box.low, grid.widths)):
        low, high = ((Fraction(end) - origin) / width for end in (side.low, side.high))
        if low == high:
            slices = [i for i in {ceil(low) - 1, floor(low)} if 0 <= i < grid.count]
            needed, won = (np.asarray(m.take(slices, axis).any(axis, keepdims=True)) for m in (needed, won))
        else:
            needed, won = (mask.take(range(floor(low), ceil(high)), axis) for mask in (needed, won))
    return not (needed & ~won).any()


def _cells_cover(cells: Cells, init: Formula) -> bool:
    grid = cells.grid
    if not cells:
        return lies_in_boxes(init, grid.dimension, [])
    hull = grid.box_between(*(corner.ravel() for corner in cells.hull))
    return lies_in_boxes(init, grid.dimension, [hull]) and all(
        _cells_cover_piece(cells, piece) for piece in pieces(init & inside(hull), grid.dimension)
    )


def _stages_cover(model: Automaton, proof: ResetProof, mode: str) -> bool:
    cover = (proof.covers or {}).get(mode, ())
    regions = (stage.region(model) for stage in reversed(proof.stages) if stage.mode == mode)
    return any(
        _region_covers(model.modes[mode].all_init, region, cover, model.dimension) for region in regions
    )


def _start_sets_cover(starts: list[Parallelotope], init: Formula, dimension: int) -> bool:
    """Whether each piece of `init` lies in one of the parallelotopes."""
    return all(
        any(all(map(is_empty, split(~start.formula(), [piece]))) for start in starts)
        for piece in pieces(init, dimension)
    )


def covers(model: Automaton, proof: Proof, mode: str) -> bool:
    """True only if the mode's `init` lies in its winning region."""
    init = model.modes[mode].all_init
    if init == FALSE:
        return True
    try:
        if isinstance(proof, GridProof):
            return _cells_cover(proof.layers[-1][0][mode], init)
        if isinstance(proof, TubeProof):
            starts = (tube.start for tube in proof.tubes if tube.mode == mode and tube.is_initial)
            return _start_sets_cover(list(starts), init, model.dimension)
        if isinstance(proof, ResetProof) and proof.has_barriers:
            return _stages_cover(model, proof, mode)
    except TooManyPiecesError:
        return False
    arena = polyhedra_arena(model)
    return arena.where(init) <= arena.where(proof.domain(model, mode))
