"""Problems with known answers. Every certificate is confirmed by sympy alone.

The demos are those of the SOSTOOLS user's guide (Papachristodoulou et al., arXiv:1310.4716), restated from their
mathematics. The test functions and their minima are from Dixon and Szegő (1978), and Rosenbrock (1960).
"""

from itertools import combinations

import numpy as np
import pytest
import sympy
from sos_checks import assert_certified, assert_decomposes

import sos

x, y, z = sympy.symbols("x y z")
R = sympy.Rational
MOTZKIN = x**4 * y**2 + x**2 * y**4 - 3 * x**2 * y**2 + 1
ROBINSON = x**6 + y**6 + z**6 + 3 * x**2 * y**2 * z**2
ROBINSON -= x**4 * (y**2 + z**2) + y**4 * (x**2 + z**2) + z**4 * (x**2 + y**2)
CHOI_LAM = x**4 * y**2 + y**4 * z**2 + z**4 * x**2 - 3 * x**2 * y**2 * z**2
GOLDSTEIN_PRICE = (1 + (x + y + 1) ** 2 * (19 - 14 * x + 3 * x**2 - 14 * y + 6 * x * y + 3 * y**2)) * (
    30 + (2 * x - 3 * y) ** 2 * (18 - 32 * x + 12 * x**2 + 48 * y - 36 * x * y + 27 * y**2)
)
CAMEL = 4 * x**2 - R(21, 10) * x**4 + x**6 / 3 + x * y - 4 * y**2 + 4 * y**4
MINIMA = {
    "double well": (x**4 - 2 * x**2, -1),
    "Goldstein-Price": (GOLDSTEIN_PRICE, 3),
    "six-hump camel": (CAMEL, -1.0316284535),
    "Rosenbrock": (100 * (y - x**2) ** 2 + (1 - x) ** 2, 0),
    "three-hump camel": (2 * x**2 - R(21, 20) * x**4 + x**6 / 6 + x * y + y**2, 0),
}


def least(polynomial, variables, **where):
    program = sos.Program(variables)
    bound = program.scalar("bound")
    program.require(polynomial - bound, **where)
    program.maximize(bound)
    return program.solve()


def assert_tight(solution, truth, is_lower=True):
    assert solution.status == "optimal", solution
    assert_certified(solution)
    error = (truth - solution.objective) * (1 if is_lower else -1)
    assert -1e-9 <= error / max(abs(truth), 1) <= 1e-4


@pytest.mark.parametrize(
    "polynomial",
    [
        pytest.param(2 * x**4 + 2 * x**3 * y - x**2 * y**2 + 5 * y**4, id="demo 1"),
        x**2,
        (x - 1) ** 2 + (y - R(2, 3)) ** 2,
        (x**2 + y**2 - 1) ** 2 + (x * y - z) ** 2,
        (x**2 - 2) ** 2 + (x * y - 1) ** 2,
        (x**3 - 2) ** 2,
        (x - 1) ** 4 + (x - 1) ** 2 * (y + 2) ** 2 + (y + 2) ** 6,
        (1000 * x - y) ** 2 + (y / 1000) ** 4,
        pytest.param(MOTZKIN * (x**2 + y**2 + 1), id="Motzkin with a multiplier"),
        pytest.param(ROBINSON * (x**2 + y**2 + z**2), id="Robinson with a multiplier"),
    ],
    ids=str,
)
def test_a_sum_of_squares_is_decomposed(polynomial):
    assert_decomposes(sympy.expand(polynomial))


@pytest.mark.parametrize("polynomial", [MOTZKIN, ROBINSON, CHOI_LAM, x**2 - R(1, 10**30), x**3], ids=str)
def test_what_is_no_sum_of_squares_is_never_proved(polynomial):
    assert sos.decompose(polynomial) is None
    program = sos.Program([x, y, z])
    program.require(polynomial)
    assert program.solve().status == "infeasible"


@pytest.mark.parametrize(
    ("name", "size"),
    [
        pytest.param(
            name, size, marks=[pytest.mark.slow] * (name == "Goldstein-Price" and size in (100, None))
        )
        for name in MINIMA
        for size in (1, 10, 100, None)
    ],
)
def test_a_least_value_does_not_depend_on_the_box(name, size):
    """Goldstein-Price on all of space is demo 3."""
    polynomial, minimum = MINIMA[name]
    assert_tight(least(polynomial, {x: (-size, size), y: (-size, size)} if size else [x, y]), minimum)


@pytest.mark.parametrize("size", [1, 10, 100])
def test_a_least_value_in_a_corner(size):
    assert_tight(least(x * y - x**4, {x: (-size, size), y: (-size, size)}), -(size**4) - size**2)


@pytest.mark.parametrize("unit", [R(1, 10**6), 10**6])
def test_a_least_value_does_not_depend_on_the_units(unit):
    solution = least(CAMEL.subs(x, x * unit) * unit, [x, y])
    assert solution.objective / unit == pytest.approx(-1.0316284535, rel=1e-6)


def test_demo_2_finds_a_lyapunov_function_of_a_rational_flow():
    flow = {x: -(x**3) - x * z**2, y: -y - x**2 * y, z: -z - 3 * z / (z**2 + 1) + 3 * x**2 * z}
    program = sos.Program([x, y, z])
    lyapunov = program.template("V", monomials=[x**2, y**2, z**2])
    program.require(lyapunov - (x**2 + y**2 + z**2))
    program.require(sympy.cancel(-sos.lie(lyapunov, flow) * (z**2 + 1)))
    assert_certified(program.solve())


@pytest.mark.parametrize(("power", "status"), [(0, "infeasible"), (1, "optimal")])
def test_demo_4_shows_that_horns_matrix_is_copositive(power, status):
    xs = sympy.symbols("x:5")
    form = sum(
        (-1 if (i - j) % 5 in (1, 4) else 1) * xs[i] ** 2 * xs[j] ** 2 for i in range(5) for j in range(5)
    )
    program = sos.Program(xs)
    program.require(form * sum(own**2 for own in xs) ** power)
    solution = program.solve()
    assert solution.status == status
    if power:
        assert_certified(solution)


@pytest.mark.parametrize(("gain", "status"), [(0.8724, "optimal"), (0.87, "infeasible")])
def test_demo_5_bounds_a_structured_singular_value(gain, status):
    """The true value is 0.8723. The matrix is rounded to 10 digits."""
    alpha = 3 + 3**0.5
    beta = 3**0.5 - 1
    a, b, d = (2 / alpha) ** 0.5, alpha**-0.5, -((beta / alpha) ** 0.5)
    f = (1 + 1j) / (alpha * beta) ** 0.5
    left = np.array([[a, 0], [b, b], [b, 1j * b], [d, f]])
    right = np.array([[0, a], [b, -b], [b, -1j * b], [-1j * f, -d]])
    xs = sympy.Matrix(sympy.symbols("x:8"))
    forms = []
    for i, row in enumerate(left @ right.conj().T):
        h = np.outer(row.conj(), row) - gain**2 * np.diag(np.eye(4)[i])
        real = (
            sympy.Matrix(np.rint(np.block([[h.real, -h.imag], [h.imag, h.real]]) * 1e10).astype(int)) / 10**10
        )
        forms.append(sympy.expand((xs.T * real * xs)[0]))
    program = sos.Program(xs)
    total = -sum(own**4 for own in xs) - sum(program.sos(f"q{i}", 2) * form for i, form in enumerate(forms))
    total -= sum(program.sos("r", 0) * first * second for first, second in combinations(forms, 2))
    program.require(total)
    assert program.solve().status == status


@pytest.mark.parametrize(("bound", "is_proved"), [(4, True), (3.9, False)])
def test_demo_6_bounds_the_largest_cut_of_a_pentagon(bound, is_proved):
    xs = sympy.symbols("x:5")
    room = bound - sum(1 - xs[i] * xs[i - 1] for i in range(5)) / 2
    program = sos.Program(xs)
    signs = sum(program.template(f"p{i}", 2) * (own**2 - 1) for i, own in enumerate(xs))
    program.require(program.sos("s", 2) * room + signs - room**2)
    solution = program.solve()
    assert solution.proved == is_proved
    if is_proved:
        assert_certified(solution)


@pytest.mark.parametrize(("degree", "size"), [(8, 1), (16, 1), (8, 10), (16, 10), (16, 100)])
def test_demo_7_finds_chebyshevs_leading_coefficient(degree, size):
    program = sos.Program({x: (-size, size)})
    leading = program.scalar("leading")
    polynomial = program.template("p", degree - 1) + leading * (x / size) ** degree
    program.require(1 - polynomial)
    program.require(1 + polynomial)
    program.maximize(leading)
    assert_tight(program.solve(), 2 ** (degree - 1))


def test_demo_8_bounds_a_probability():
    """On [0, 5], with mean 1 and deviation 1/2, Cantelli's bound of the chance of [4, 5] is 1/37."""
    program = sos.Program([x])
    a, b, c = map(program.scalar, "abc")
    program.require(a + b * x + c * x**2, on=[x * (5 - x) >= 0])
    program.require(a + b * x + c * x**2 >= 1, on=[(x - 4) * (5 - x) >= 0])
    program.minimize(a + b + c * R(5, 4))
    assert_tight(program.solve(), 1 / 37, is_lower=False)


def test_demo_9_decomposes_a_matrix():
    corner = x * y * z**2 - x**3 * y - x * y * (y**2 + 2 * z**2)
    first = x**4 + x**2 * y**2 + x**2 * z**2
    second = x**2 * y**2 + y**2 * z**2 + (y**2 + 2 * z**2) ** 2
    program = sos.Program([x, y, z])
    program.require(sympy.Matrix([[first, corner], [corner, second]]))
    assert_certified(program.solve())


def test_demo_10_puts_a_disc_inside_a_band():
    program = sos.Program([x, y])
    band = 2 * x + program.template(
        "g", monomials=[x**i * y**j for i in range(4) for j in range(4) if 2 <= i + j <= 3]
    )
    multiplier = program.sos("s", 4)
    program.require(sympy.Matrix([[1 - multiplier * (1 - x**2 - y**2), band], [band, 1]]), margin=1e-6)
    assert_certified(solution := program.solve())
    points = np.random.default_rng(0).uniform(-1, 1, (2, 500))
    assert (abs(sympy.lambdify([x, y], solution[band])(*points[:, (points**2).sum(axis=0) <= 1])) <= 1).all()


@pytest.mark.parametrize(("degree", "is_found"), [(2, False), (4, True)])
def test_a_lyapunov_function_of_a_jet_engine_needs_degree_four(degree, is_found):
    """The model of Moore and Greitzer, as in Parrilo's thesis (2000)."""
    program = sos.Program([x, y])
    lyapunov = program.template("V", degree)
    program.require(sympy.Eq(lyapunov.subs({x: 0, y: 0}), 0))
    program.require(lyapunov - x**2 - y**2)
    program.require(-sos.lie(lyapunov, {x: -y - 3 * x**2 / 2 - x**3 / 2, y: 3 * x - y}))
    solution = program.solve()
    assert solution.proved == is_found
    if is_found:
        assert_certified(solution)


def test_a_lyapunov_function_about_another_point():
    flow = {x: -(x - 1) + (y - 2) ** 2, y: -(y - 2)}
    program = sos.Program([x, y])
    lyapunov = program.template("V", 4)
    program.require(sympy.Eq(lyapunov.subs({x: 1, y: 2}), 0))
    program.require(lyapunov - (x - 1) ** 2 - (y - 2) ** 2)
    program.require(-sos.lie(lyapunov, flow) - (x - 1) ** 2 - (y - 2) ** 2)
    assert_certified(program.solve())


def test_a_region_of_attraction_of_van_der_pols_oscillator_in_reverse():
    """The largest level of the linearisation's Lyapunov function on which it falls, by Parrilo's formulation."""
    lyapunov = R(3, 2) * x**2 - x * y + y**2
    falling = sos.lie(lyapunov, {x: -y, y: x + (x**2 - 1) * y})
    program = sos.Program([x, y])
    level = program.scalar("level")
    program.require((x**2 + y**2) * (lyapunov - level), on=[sympy.Eq(falling, 0)], degree=6)
    program.maximize(level)
    # Along the ray at angle t, the derivative is -r² + r⁴ quartic(t), which is 0 at r² = 1 / quartic(t).
    cosine, sine = np.cos(angles := np.linspace(0, np.pi, 200_001)), np.sin(angles)
    quartic = cosine**2 * sine * (2 * sine - cosine)
    levels = sympy.lambdify([x, y], lyapunov)(cosine, sine)[quartic > 0] / quartic[quartic > 0]
    assert_tight(program.solve(), levels.min())


def test_the_largest_eigenvalue_by_a_matrix_inequality():
    program = sos.Program([])
    bound = program.scalar("bound")
    program.require(bound * sympy.eye(3) - sympy.Matrix([[2, -1, 0], [-1, 2, -1], [0, -1, 2]]))
    program.minimize(bound)
    assert_tight(program.solve(), 2 + 2**0.5, is_lower=False)


def test_a_least_value_on_a_sphere():
    on_sphere = [sympy.Eq(x**2 + y**2 + z**2, 1)]
    assert_tight(least(x * y * z, [x, y, z], on=on_sphere), -(27**-0.5))
