"""The status of a solved `Program`, its certificates, and the helpers that write its requirements."""

import pickle
from math import pi

import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st
from sos_checks import assert_certified, assert_decomposes

import sos
from sos.gram.squares import decomposed
from sos.polynomial import Polynomial, to_flint

x, y = sympy.symbols("x y")
R = sympy.Rational
SOLVERS = ["native", "clarabel"]


def below(polynomial, variables=(x, y), **where):
    program = sos.Program(variables)
    bound = program.scalar("bound")
    program.require(polynomial - bound, **where)
    program.maximize(bound)
    return program, bound


@pytest.mark.parametrize("solver", SOLVERS)
def test_an_optimum_has_its_objective_and_gap(solver):
    program, bound = below(x**4 - 2 * x**2 + y**2)
    solution = program.solve(solver)
    assert solution.status == "optimal"
    assert solution.objective == float(solution[bound])
    assert 0 <= -1 - solution.objective <= solution.gap + 1e-7 < 1e-5


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("variables", [[x], {x: (-1, 1)}])
def test_an_unbounded_program_is_not_proved(solver, variables):
    program = sos.Program(variables)
    a = program.scalar("a")
    program.require(a * x**2 + 1)
    program.maximize(a)
    solution = program.solve(solver)
    assert (solution.status, solution.proved, solution.objective) == ("unbounded", False, None)


@pytest.mark.parametrize(("claim", "status"), [(x**2, "unbounded"), (x**2 - 3 * x + 2, "infeasible")])
def test_an_objective_that_no_requirement_mentions(claim, status):
    program = sos.Program([x])
    program.require(claim)
    program.maximize(program.scalar("a"))
    assert program.solve().status == status


@pytest.mark.parametrize("solver", [*SOLVERS, "cvxopt"])
def test_an_infeasible_program_says_so(solver):
    pytest.importorskip("sos" if solver == "native" else solver)
    program = sos.Program([x])
    a = program.scalar("a")
    program.require(x**2 + a * x + 1)
    program.require(a >= 3)
    solution = program.solve(solver)
    assert solution.status == "infeasible"
    with pytest.raises(ValueError, match="nothing is proved"):
        solution.identity(0)


def test_a_bound_that_may_be_loose_says_so():
    program, _ = below(x**4 - 2 * x**2 + x * y + y**2)
    best = program.solve().objective
    solution = program.solve(max_iterations=4)
    assert solution.status == "feasible"
    assert "may be loose" in solution.reason
    assert_certified(solution)
    assert 1e-4 < best - solution.objective <= solution.gap


def test_a_time_limit_is_named():
    solution = below(x**4 - 2 * x**2 + y**2)[0].solve(time_limit=1e-9)
    assert solution.status == "failed"
    assert "time limit" in solution.reason


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_mistyped_option_is_an_error(solver):
    with pytest.raises(sos.SolverError, match="tolerence"):
        below(x**2 + x)[0].solve(solver, tolerence=1e-3)


def test_equations_among_unknowns_hold_exactly():
    program = sos.Program([x])
    a, b = program.scalar("a"), program.scalar("b")
    program.require(sympy.Eq(3 * a + 7 * b, 1))
    program.require(a * x**2 + b)
    program.maximize(a)
    solution = program.solve()
    assert solution[3 * a + 7 * b] == 1
    assert solution.objective == pytest.approx(1 / 3)


def test_an_equation_of_polynomials_with_an_unknown_sum_of_squares():
    program = sos.Program([x, y])
    s = program.sos("s", 2, variables=[x])
    program.require(sympy.Eq(s * (y**2 + 1), (x - 1) ** 2 * y**2 + (x - 1) ** 2))
    solution = program.solve()
    assert sympy.expand(solution[s] - (x - 1) ** 2) == 0
    assert sympy.expand(solution.identity("s").rhs - solution[s]) == 0


@pytest.mark.parametrize(("size", "is_proved"), [(1, True), (R(101, 100), False)])
def test_a_matrix_on_a_box(size, is_proved):
    program = sos.Program({x: (-size, size)})
    program.require(sympy.Matrix([[1, x], [x, 1]]))
    assert program.solve().proved == is_proved


def test_an_identity_shows_its_squares_and_its_set():
    program, bound = below(x + y, {x: (0, 2), y: (-2, 2)}, on=[x**2 + y**2 <= 1, sympy.Eq(x, 2 * y)])
    solution = program.solve()
    identity = solution.identity(0)
    assert identity.lhs == x + y - solution[bound]
    assert sympy.expand(identity.lhs - identity.rhs) == 0
    for t in range(5):  # these points of the set lie on the line x = 2y
        assert all(term.subs({x: R(t, 5), y: R(t, 10)}) >= 0 for term in identity.rhs.args)
    assert any(1 - x**2 - y**2 in term.args for term in identity.rhs.args)


def test_a_certificate_on_a_box_gives_the_bound_and_survives_pickling():
    program = sos.Program({x: (0, 4)})
    program.require(5 - x)
    solution = pickle.loads(pickle.dumps(program.solve()))
    (u,) = Polynomial.variables(1)
    (certificate,) = solution.certificates
    assert certificate.applies([], [])
    assert 0 < certificate.lower_bound(3 - 2 * u) == solution.bounds[0] <= 1


@settings(max_examples=15)
@given(st.lists(st.lists(st.integers(-3, 3), min_size=6, max_size=6), min_size=1, max_size=4))
def test_a_sum_of_a_few_squares_is_found_again_and_a_little_less_is_not(rows):
    """Each square vanishes at (1, 2), so the sum has no room to spare."""
    basis = [1, x, y, x**2, x * y, y**2]
    roots = [sum(c * (m - sympy.sympify(m).subs({x: 1, y: 2})) for c, m in zip(row, basis)) for row in rows]
    total = sympy.expand(sum(root**2 for root in roots))
    assert_decomposes(total)
    assert sos.decompose(total - R(1, 10**20)) is None


@pytest.mark.parametrize("size", [3, 20, 80])
@pytest.mark.parametrize("least", [R(1, 1000), R(-1, 10**30)])
def test_a_matrix_is_written_as_squares_only_if_it_is_semidefinite(size, least):
    """The matrix of ones has the eigenvalues 0 and `size`."""
    rows = [[to_flint(1 + least * int(i == j)) for j in range(size)] for i in range(size)]
    found = decomposed(rows)
    assert (found is not None) == (least > 0)
    if found:
        for factor, vector in found.squares():
            assert factor > 0
            for i, first in vector.items():
                for j, second in vector.items():
                    rows[i][j] -= factor * first * second
        assert not any(map(any, rows))


def test_a_lie_derivative():
    assert sympy.expand(sos.lie(x**2 + y**2, {x: y, y: -x - 0.5 * y})) == -(y**2)


def test_integrals_over_a_box_a_ball_and_an_ellipse():
    a = sympy.Symbol("a")
    assert sos.integral(a * x**2 * y + 1, {x: (-1, 1), y: (0, 2)}) == 4 * a / 3 + 4
    assert sos.integral(x**2, (x - 1) ** 2 + y**2 <= 4) == 8 * sympy.pi
    assert sos.integral(1, x**2 / 4 + y**2 / 9 < 1) == 6 * sympy.pi
    assert sos.integral(x**2, x**2 + y**2 + a**2 <= 1) == 4 * sympy.pi / 15


def test_an_integral_over_a_disc_is_an_objective():
    """The best quadratics above |x| are a/2 + x²/(2a). Their integral is least at a = 1/2, where it is π/2."""
    program = sos.Program([x, y])
    p = program.template("p", 2)
    program.require(p >= x)
    program.require(p >= -x)
    program.minimize(sos.integral(p, x**2 + y**2 <= 1))
    assert program.solve().objective == pytest.approx(pi / 2, rel=1e-6)


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_margin_is_part_of_the_claim(solver):
    program = sos.Program({x: (-1, 1)})
    program.require((x - R(1, 3)) ** 2 + (x - R(1, 3)) ** 6 + 1 - R(1, 10**9), margin=1)
    assert not program.solve(solver).proved
    program = sos.Program([x])
    program.require(x**2 - 1, margin=-2)
    assert program.solve(solver).proved


def test_a_box_with_the_origin_in_its_corner():
    z = sympy.Symbol("z")
    waves = sum(sympy.chebyshevt(8, own / 50 - 1) for own in (x, y, z))
    assert below(waves, dict.fromkeys((x, y, z), (0, 100)))[0].solve().objective == pytest.approx(
        -3, abs=1e-4
    )


@pytest.mark.parametrize("solver", SOLVERS)
def test_sets_far_from_the_origin(solver):
    squared = (x - 10**6) ** 2 + (y - 10**6) ** 2
    program = sos.Program([x, y])
    barrier = program.template("B", 6)
    program.require(barrier - 1, on=[squared >= 4])
    program.require(-barrier - 1, on=[squared <= 1])
    assert_certified(program.solve(solver))
    solution = below(x + y - 2 * 10**6, on=[squared <= 1])[0].solve(solver)
    assert solution.objective == pytest.approx(-(2**0.5), abs=1e-5)


def test_a_symbol_of_the_user_is_not_taken_for_the_vector_of_a_matrix():
    with pytest.raises(ValueError, match="symbol v1"):
        sos.Program([x]).require(sympy.Matrix([[sympy.Symbol("v1") ** 2]]))
