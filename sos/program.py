"""Sum-of-squares programs written with sympy."""

import time
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from itertools import combinations, count
from math import isfinite
from numbers import Integral, Real
from typing import Any

import sympy

from sos import chebyshev, reading
from sos.backends import Solver
from sos.gram.claims import KNOWN, Claim, Task
from sos.gram.frames import MAX_MONOMIAL_DEGREE, centre_of
from sos.gram.search import Search
from sos.polynomial import Polynomial
from sos.reading import Reader
from sos.solution import Requirement, Solution
from sos.verdicts import solution_of


def _whole_number(value: Any, place: str) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < 0:
        raise ValueError(f"{place} is {value!r}. Give a whole number that is not negative.")
    return int(value)


def _difference(relation: Any, place: str) -> Any:
    """The side of a relation that is the greater, less the other. Each is made exact first."""
    left, right = (reading.scalar(side, place) for side in relation.args)
    return right - left if "<" in relation.rel_op else left - right


class Program:
    """Unknown polynomials, requirements that are linear in them, and a linear objective.

    Parameters
    ----------
    box
        The variables. With a list of symbols, every claim is about all of space. With bounds
        ``{symbol: (low, high)}``, every claim is about that box.
    """

    def __init__(self, box: Mapping[Any, tuple[Any, Any]] | Iterable[Any] = ()) -> None:
        place = "Program: a variable of the box" if isinstance(box, Mapping) else "Program: a variable"
        listed = box if isinstance(box, Iterable | sympy.MatrixBase) and not isinstance(box, str) else [box]
        self._variables = tuple(reading.scalar(x, place) for x in listed)
        for x in self._variables:
            if x.is_number or x.is_Add or x.is_Mul or x.is_Pow or self._variables.count(x) > 1:
                raise ValueError(f"Program: {x} cannot be a variable. List each sympy symbol once.")
        self._box: tuple[tuple[Fraction, Fraction], ...] = ()
        if isinstance(box, Mapping):
            for x, ends in box.items():
                if not isinstance(ends, Iterable) or len(list(ends)) != 2:
                    raise ValueError(f"Program: the bounds of {x} are {ends!r}. Give a pair (low, high).")
            self._box = tuple(
                (reading.bound(low, x), reading.bound(high, x)) for x, (low, high) in box.items()
            )
            if not box or any(low >= high for low, high in self._box):
                raise ValueError("the box needs at least one variable, and low < high for each")
        self._unknowns: dict[Any, int] = {}
        self._requirements: dict[int | str, Requirement] = {}
        self._cost: dict[int, Fraction] = {}
        self._sign = 1

    def scalar(self, name: str) -> Any:
        """An unknown number."""
        unknown = sympy.Dummy(name)
        self._unknowns[unknown] = len(self._unknowns)
        return unknown

    def _basis(self, degree: Any, variables: Iterable[Any] | None, place: str) -> list[Any]:
        """A basis of the polynomials up to this degree that is well conditioned on the box, if there is one."""
        degree = _whole_number(degree, f"{place}: the degree")
        chosen = self._variables if variables is None else tuple(variables)
        if strangers := [x for x in chosen if x not in self._variables]:
            raise ValueError(f"{place}: {strangers[0]} is not a variable of this program. Add it to those.")
        powers = []
        for x in dict.fromkeys(chosen):
            bounds = self._box[self._variables.index(x)] if self._box else None
            if bounds and degree > MAX_MONOMIAL_DEGREE:
                low, high = map(sympy.Rational, bounds)
                powers.append(
                    [sympy.chebyshevt(k, (2 * x - low - high) / (high - low)) for k in range(degree + 1)]
                )
            else:
                centred = x - sympy.Rational(centre_of(bounds)) if bounds else x
                powers.append([centred**k for k in range(degree + 1)])
        places = chebyshev.positions(len(powers), degree)
        return [sympy.Mul(*(own[k] for own, k in zip(powers, exponents))) for exponents in places]

    def template(
        self,
        name: str,
        degree: int | None = None,
        *,
        monomials: Iterable[Any] | None = None,
        variables: Iterable[Any] | None = None,
    ) -> Any:
        """A polynomial with unknown coefficients.

        Parameters
        ----------
        degree, variables
            It has every term up to this degree, in these variables or else in all.
        monomials
            In place of a degree, the terms that it has. Each may be any polynomial.
        """
        if (degree is None) == (monomials is None) or (monomials is not None and variables is not None):
            raise ValueError(
                f"template: give {name} either a degree, with or without `variables`, or `monomials`."
            )
        if monomials is None:
            basis = self._basis(degree, variables, "template")
        else:
            basis = [reading.scalar(own, "template: a monomial") for own in monomials]
            reader = Reader(self._variables, {}, "template: a monomial")
            for element in basis:
                reader.affine(element)
        return sympy.Add(*(self.scalar(f"{name}{place}") * element for place, element in enumerate(basis)))

    def sos(self, name: str, degree: int, *, variables: Iterable[Any] | None = None) -> Any:
        """An unknown sum of squares of this even degree. It is non-negative everywhere, and not only on the box."""
        if _whole_number(degree, "sos: the degree") % 2:
            raise ValueError(
                f"sos: a sum of squares has an even degree. Give {name} {degree - 1} or {degree + 1}."
            )
        polynomial = self.template(name, degree, variables=variables)
        claim = Claim(f"the sum of squares {name}", self._reader("sos: the polynomial").affine(polynomial))
        names = (name + "'" * primes for primes in count())
        self._requirements[next(own for own in names if own not in self._requirements)] = Requirement(
            claim, self._variables
        )
        return polynomial

    def _reader(self, place: str, vector: Sequence[Any] = ()) -> Reader:
        return Reader((*self._variables, *vector), self._unknowns, place)

    def _set(self, on: Any, vector: Sequence[Any]) -> tuple[tuple[Polynomial, ...], tuple[Polynomial, ...]]:
        """The inequalities and the equalities that the relations `on` stand for."""
        if on is None:
            on = ()
        if not isinstance(on, Iterable):
            raise ValueError(f"require: `on` must be a list of relations. Write on=[{on}].")
        inequalities: list[Polynomial] = []
        equalities: list[Polynomial] = []
        for relation in (part for own in on for part in (own.args if isinstance(own, sympy.And) else [own])):
            if relation is sympy.true:
                raise ValueError(
                    "require: a relation in `on` is always true, so sympy has replaced it by True. "
                    "Leave it out, or check its two sides and the assumptions on its symbols."
                )
            if not isinstance(relation, sympy.Rel) or relation.rel_op == "!=":
                raise ValueError(f"{relation} is not a relation; write g >= 0 or sympy.Eq(h, 0)")
            difference = _difference(relation, "require: a side of a relation in `on`")
            sides = self._reader(f"require: the relation {relation} in `on`", vector).affine(difference)
            if len(sides) > 1:
                raise ValueError(f"the set's relation {relation} must not contain unknowns")
            if sides[KNOWN]:
                (equalities if relation.rel_op == "==" else inequalities).append(sides[KNOWN])
        return tuple(inequalities), tuple(equalities)

    def _quadratic_form(self, matrix: Any, margin: Any) -> tuple[Any, tuple[Any, ...]]:
        """v'(M - margin I)v, and the entries of v."""
        size = matrix.shape[0]
        if matrix.shape != (size, size) or not size:
            raise ValueError(
                f"require: the matrix is {size} by {matrix.shape[1]}. Give a square one, or one entry at a time."
            )
        entries = sympy.Matrix(size, size, lambda i, j: reading.scalar(matrix[i, j], "require: an entry"))
        for i, j in combinations(range(size), 2):
            if any(self._reader("require: the matrix").affine(entries[i, j] - entries[j, i]).values()):
                raise ValueError(
                    f"require: the matrix is not symmetric, since its entries [{i}, {j}] and [{j}, {i}] differ. "
                    "For its symmetric part, pass (M + M.T) / 2."
                )
        taken = set(map(str, self._variables))
        stems = ("v" * length for length in count(1))
        stem = next(own for own in stems if taken.isdisjoint(f"{own}{i + 1}" for i in range(size)))
        vector = tuple(sympy.Dummy(f"{stem}{i + 1}") for i in range(size))
        terms = (
            (entries[i, j] - margin * int(i == j)) * vector[i] * vector[j]
            for i in range(size)
            for j in range(size)
        )
        return sympy.Add(*terms), vector

    def _expression(self, given: Any) -> Any:
        """What must be non-negative, or zero, for a scalar or a relation."""
        if reading.is_truth_value(given):
            raise ValueError(
                f"require: the expression is the truth value {given}. sympy makes that of a relation that is always "
                f"{str(given).lower()}, and Python makes it of ==. Check both sides, or write sympy.Eq(a, b)."
            )
        if not isinstance(given, sympy.Rel):
            return reading.scalar(given, "require: the expression")
        if given.rel_op not in ("==", ">=", "<="):
            raise ValueError(
                f"require: {given} is strict, and an SDP has only non-strict inequalities. "
                "Write >= or <=, and give a small positive `margin`."
            )
        return _difference(given, "require: a side of the relation")

    def require(self, expression: Any, on: Sequence[Any] = (), degree: int = 0, margin: float = 0) -> None:
        """Require `expression >= 0` wherever all the relations `on` hold, and within the box if there is one.

        Parameters
        ----------
        expression
            A polynomial that is linear in the unknowns, or a relation ``a >= b``. An equation ``sympy.Eq(a, b)``
            requires that the two sides are the same polynomial. A symmetric matrix must be positive semidefinite.
        degree
            The certificate has at least this degree. By default it has the lowest even degree that fits the
            expression and `on`. A higher degree can prove more, but takes longer.
        margin
            Requires ``expression >= margin`` instead. A positive margin gives a strict inequality.
        """
        asked = reading.scalar(margin, "require: the margin")
        if not asked.is_Rational:
            raise ValueError(f"require: the margin is {margin}. Give a decimal or a fraction.")
        is_equation = isinstance(expression, sympy.Equality)
        if is_equation and asked:
            raise ValueError("require: an equation has no margin. Leave `margin` out.")
        vector: tuple[Any, ...] = ()
        if isinstance(expression, sympy.MatrixBase):
            expression, vector = self._quadratic_form(expression, asked)
            asked = sympy.S.Zero
        parts = self._reader("require: the expression", vector).affine(self._expression(expression) - asked)
        if is_equation and not any(parts.values()):
            raise ValueError(
                f"require: the equation {expression} is always true. Leave it out, or check its two sides."
            )
        number = sum(isinstance(key, int) for key in self._requirements)
        claim = Claim(f"requirement {number}", parts, *self._set(on, vector), self._box)
        claim = replace(claim, least_degree=_whole_number(degree, "require: the degree"))
        claim = replace(claim, is_equation=is_equation, vector=len(vector))
        self._requirements[number] = Requirement(
            claim, (*self._variables, *(sympy.Symbol(v.name) for v in vector)), Fraction(asked.p, asked.q)
        )

    def _set_objective(self, objective: Any, sign: int, place: str) -> None:
        parts = Reader(self._variables, self._unknowns, place, rounds=True).affine(
            reading.scalar(objective, place)
        )
        if any(part.degree for part in parts.values()):
            raise ValueError(f"{place} must not contain the variables; integrate or substitute them")
        self._cost = {unknown: sign * part.offset for unknown, part in parts.items()}
        self._sign = sign

    def minimize(self, cost: Any) -> None:
        """Set the objective, a linear expression in the unknowns alone, to be made as small as possible."""
        self._set_objective(cost, 1, "minimize: the cost")

    def maximize(self, gain: Any) -> None:
        """Set the objective, a linear expression in the unknowns alone, to be made as large as possible."""
        self._set_objective(gain, -1, "maximize: the objective")

    def solve(self, solver: str = "native", *, time_limit: float | None = None, **options: Any) -> Solution:
        """Solve, and prove the answer in exact arithmetic. The solution's `status` says what came of it.

        Parameters
        ----------
        solver, **options
            ``native`` or any SDP solver of cvxpy, and that solver's own options.
        time_limit
            The seconds after which no further step is begun. The best point so far is then checked.

        Raises
        ------
        SolverError
            If the solver is missing, refuses an option, or would run out of memory.
        """
        if not self._requirements:
            raise ValueError("nothing is required yet; call require() first")
        if time_limit is not None and not (
            isinstance(time_limit, Real) and isfinite(time_limit) and time_limit > 0
        ):
            raise ValueError(f"solve: time_limit is {time_limit!r}. Give a positive number of seconds.")
        deadline = None if time_limit is None else time.time() + time_limit
        claims = tuple(own.claim for own in self._requirements.values())
        task = Task(len(self._variables), self._box, len(self._unknowns), claims, self._cost)
        chosen = Solver(solver, options)
        try:
            found = Search(task, chosen, deadline).run()
        except (OverflowError, ZeroDivisionError) as error:
            raise ValueError(
                "solve: the program's numbers lie beyond the range of floats. Rescale them."
            ) from error
        return solution_of(task, found, self._requirements, list(self._unknowns), self._sign, chosen.name)
