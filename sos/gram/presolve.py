"""Exact reductions of a system. They lose no solution, and leave independent equations in independent unknowns."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np
from flint import fmpq
from scipy import linalg

from sos.errors import NoSolutionError
from sos.gram.claims import KNOWN
from sos.gram.rational import add_multiple, echelon_form, independent, to_float
from sos.gram.system import Entry, Identity, Linear, System
from sos.polynomial import Exponents


class InconsistentError(NoSolutionError):
    """Exact reasoning shows that the system has no solution. The message names the claims."""


def _drop_zero_diagonals(identity: Identity, name: str) -> bool:
    """Drop the basis elements whose diagonal entry must be 0, and say whether there were any.

    Diagonal entries are non-negative. If an equation sets a sum of them to 0, each is 0, as are its row and column.
    Repeated, this leaves only monomials in half the Newton polytope (Seiler, Zheng and Balas, arXiv:1303.0714).
    """
    signs: dict[Exponents, set[int]] = defaultdict(set)  # 0 stands for an entry off the diagonal
    for block in identity.blocks:
        for (i, j), product in block.products.items():
            for row, value in product.items():
                signs[row].add(0 if i != j else 1 if value > 0 else -1)
    vanishing = set()
    for row, own in signs.items():
        right = identity.right.get(row, {})
        if own in ({1}, {-1}) and set(right) <= {KNOWN}:
            if not right:
                vanishing.add(row)
            elif right[KNOWN] * min(own) < 0:
                raise InconsistentError(name)
    for block in identity.blocks if vanishing else ():
        block.keep([i for i in range(len(block.basis)) if vanishing.isdisjoint(block.products[i, i])])
    identity.blocks = [block for block in identity.blocks if block.basis]
    return bool(vanishing)


def _triangular(identity: Identity) -> dict[Exponents, Entry]:
    """The equations that can be corrected one by one, by an entry of the sum of squares whose weight is 1."""
    found: dict[Exponents, Entry] = {}
    entries = []
    for number, block in enumerate(identity.blocks):
        if block.owner == 0:
            degrees = [max(map(sum, element)) for element in block.basis]
            entries += [(degrees[i] + degrees[j], j - i, number, (i, j)) for i, j in block.products]
    for _, _, number, pair in sorted(entries):
        new = [row for row in identity.blocks[number].products[pair] if row not in found]
        if len(new) == 1:
            found[new[0]] = number, pair
    return found


def _best_conditioned_first(
    columns: Sequence[dict[Exponents, object]], rows: Sequence[Exponents]
) -> list[int]:
    """The order in which a QR factorisation with pivoting takes the columns."""
    places = {row: place for place, row in enumerate(rows)}
    matrix = np.zeros((len(rows), len(columns)))
    for place, column in enumerate(columns):
        matrix[[places[row] for row in column], place] = list(map(to_float, column.values()))
    return list(linalg.qr(matrix, mode="r", pivoting=True)[1]) if matrix.size else []


def _conditions_on_unknowns(identity: Identity) -> Iterator[Linear]:
    """Sort the equations into `triangular` and `coupled`. Each other one gives an affine function that must be 0."""
    triangular = _triangular(identity)
    identity.triangular = list(triangular.items())
    touching = {
        (number, pair): rest
        for number, block in enumerate(identity.blocks)
        for pair, product in block.products.items()
        if (rest := {row: value for row, value in product.items() if row not in triangular})
    }
    rows = sorted({row for column in touching.values() for row in column})
    entries = list(touching)
    entries = [entries[place] for place in _best_conditioned_first(list(touching.values()), rows)]
    entries = [entries[place] for place in independent([touching[entry] for entry in entries])]
    is_square = len(entries) == len(rows)
    echelon = {row: {} for row in rows} if is_square else echelon_form([touching[e] for e in entries], rows)
    identity.coupled = list(zip(echelon, entries))
    dependent = {row: dict(right) for row, right in identity.right.items() if row not in triangular}
    for pivot, others in echelon.items():
        dependent.pop(pivot, None)
        for row, share in others.items():
            add_multiple(dependent.setdefault(row, {}), identity.right.get(pivot, {}), -share)
    return filter(None, dependent.values())


def _substitute(system: System, solved: dict[int, Linear]) -> None:
    """Replace each of these unknowns by minus its affine function of the others."""
    rights = (right for identity in system.identities for right in identity.right.values())
    for linear in (system.cost, *system.values, *rights):
        for unknown in solved.keys() & linear.keys():
            add_multiple(linear, solved[unknown], -linear.pop(unknown))


def _solve_for_unknowns(system: System, conditions: dict[str, list[Linear]]) -> None:
    equations = [equation for own in conditions.values() for equation in own]
    # The latest unknowns are solved for first. Those are the multipliers', so the user's own stay free if they can.
    solved = echelon_form(equations, sorted({k for equation in equations for k in equation}, reverse=True))
    if KNOWN in solved:
        alone = [name for name, own in conditions.items() if any(set(one) == {KNOWN} for one in own)]
        raise InconsistentError(alone[0] if alone else " together with ".join(conditions))
    _substitute(system, solved)


def _columns(system: System) -> dict[int, dict[object, object]]:
    """For each unknown that is still free, its coefficient in each equation."""
    columns: dict[int, dict[object, object]] = {k: {} for k in system.cost if k != KNOWN}
    for number, identity in enumerate(system.identities):
        for row in identity.rows:
            for unknown, value in identity.right.get(row, {}).items():
                columns.setdefault(unknown, {})[number, row] = value
    columns.pop(KNOWN, None)
    return columns


def _separate_unknowns(system: System) -> None:
    """Change to new unknowns, each of which is the only one in some equation. The old ones may be nearly dependent."""
    columns = _columns(system)
    equations = list({key: None for column in columns.values() for key in column})
    echelon = echelon_form(
        [column | {unknown: fmpq(1)} for unknown, column in columns.items()], [*equations, *columns]
    )
    negated: dict[int, Linear] = {unknown: {} for unknown in columns}
    for new, combination in enumerate(echelon.values(), len(system.values)):
        for unknown in columns.keys() & combination.keys():
            negated[unknown][new] = -combination[unknown]
    _substitute(system, negated)


def _drop_dependent_unknowns(system: System) -> None:
    """Set to 0 the unknowns whose effect on the identities the others can have too."""
    columns = _columns(system)
    unknowns = sorted(columns)
    kept = independent([columns[k] for k in unknowns])
    if len(kept) < len(unknowns):
        with_cost = [columns[k] | {"cost": system.cost.get(k, fmpq(0))} for k in unknowns]
        system.has_free_descent = len(independent(with_cost)) > len(kept)
        _substitute(system, {k: {} for k in set(unknowns) - {unknowns[place] for place in kept}})


def presolve(system: System) -> System:
    """Reduce the system in place, and return it. Raises `InconsistentError` if it has no solution."""
    while True:
        conditions: dict[str, list[Linear]] = {}
        for identity, claim in zip(system.identities, system.task.claims):
            while _drop_zero_diagonals(identity, claim.name):
                pass
            if own := list(_conditions_on_unknowns(identity)):
                conditions.setdefault(claim.name, []).extend(own)
        if not conditions:
            break
        _solve_for_unknowns(system, conditions)
    _drop_dependent_unknowns(system)
    if system.frame.is_moved:
        _separate_unknowns(system)
    return system
