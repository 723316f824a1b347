import inspect
import pickle

import numpy as np
import pytest
from fixtures.built_ins import PROBLEMS
from scipy.optimize import fsolve
from scipy.stats import kstest

import distributed_kaczmarz as dk
from distributed_kaczmarz.problems import catalogue


def powell(x):
    a, b, c, d = x[:-2:2], x[1:-2:2], x[2::2], x[3::2]
    return in_turn(a + 10 * b - 11, 5**0.5 * (c - d), (b - 2 * c + 1) ** 2, 10**0.5 * (a - d) ** 2)


def chandrasekhar(x):
    mu = (np.arange(len(x)) + 0.5) / len(x)
    return x - 1 / (1 - 0.9 / (2 * len(x)) * (mu[:, None] / (mu[:, None] + mu)) @ x)


def broyden(x):
    return (3 - 2 * x) * x - np.r_[0, x[:-1]] - 2 * np.r_[x[1:], 0] + 1


def li_tridiagonal(x):
    before, after = x[:-1], x[1:]
    return np.r_[0, 8 * after * (after**2 - before) - 2 * (1 - after)] + np.r_[4 * (before - after**2), 0]


def in_turn(*rows):
    return np.ravel(rows, order="F")


FORMULAS = {
    "exponential": lambda x: (np.exp(x - 1) - 1) ** 2,
    "powell": powell,
    "chandrasekhar": chandrasekhar,
    "broyden": broyden,
    "singular_broyden": lambda x: broyden(x) ** 2,
    "li_tridiagonal": li_tridiagonal,
    "serpentine": lambda x: in_turn(10 * (2 * x[:-1] / (1 + x[:-1] ** 2) - x[1:]), x[:-1] - 1),
    "rosenbrock": lambda x: in_turn(10 * (x[::2] ** 2 - x[1::2]), x[::2] - 1),
    "brown": lambda x: np.r_[x[:-1] + x.sum() - (len(x) + 1), x.prod() - 1],
}


TAKES = {
    name: inspect.signature(builder).parameters for name, builder in PROBLEMS.items() if not builder.files
}


def build(name, rng, m=8, **more):
    return PROBLEMS[name](
        rng,
        **{
            key: size for key, size in [("m", m), ("n", 7), ("rows", 3), ("columns", 2)] if key in TAKES[name]
        },
        **more,
    )


@pytest.mark.parametrize("name", FORMULAS)
@pytest.mark.parametrize("m", [4, 20])
def test_residuals_are_those_of_the_formula(rng, name, m):
    system = build(name, rng, m).system
    x = rng.uniform(0.2, 1.8, system.n)
    np.testing.assert_allclose(system.residuals(x), FORMULAS[name](x), rtol=1e-11, atol=1e-14)


@pytest.mark.parametrize("name", TAKES)
def test_gradients_match_finite_differences(rng, name):
    system = build(name, rng).system
    x = rng.uniform(0.2, 1.8, system.n)
    differences = [
        (system.residuals(x + h) - system.residuals(x - h)) / 2e-6 for h in 1e-6 * np.eye(system.n)
    ]
    rounding = np.spacing(np.abs(system.residuals(x)).max()) / 1e-6
    np.testing.assert_allclose(system.jacobian(x).toarray(), np.transpose(differences), atol=1e-7 + rounding)
    dk.check_gradient(system, x)


@pytest.mark.parametrize("name", TAKES)
def test_a_stated_solution_is_a_root(rng, name):
    problem = build(name, rng)
    assert (problem.solution is None) == (name in catalogue.WITHOUT_SOLUTION)
    assert problem.solution is None or not problem.system.residuals(problem.solution).any()


@pytest.mark.parametrize("name", ["chandrasekhar", "broyden"])
@pytest.mark.parametrize("m", [1, 30])
def test_the_root_found_is_minpacks(rng, name, m):
    problem = build(name, rng, m)
    expected = fsolve(FORMULAS[name], problem.x0, xtol=1e-12)
    np.testing.assert_allclose(dk.solve(problem.system, problem.x0, tol=1e-11).x, expected, atol=1e-9)


@pytest.mark.parametrize("name", TAKES)
def test_a_constant_start_can_be_chosen(rng, name):
    x0 = build(name, rng).x0
    if "start" in TAKES[name]:
        assert set(x0) == {1 / 8 if name == "trigonometric" else TAKES[name]["start"].default}
        assert set(build(name, rng, start=-3).x0) == {-3}
    else:
        assert len(set(x0)) > 1 or name == "linear_on_simplex"  # where only one constant is feasible


def test_a_linear_system_has_the_errors_and_the_zeros_that_are_asked_for(rng):
    problem = dk.problems.linear(rng, 50, 20, corrupt=0.1, nonzeros=3)
    assert np.count_nonzero(problem.solution) == 3
    assert np.count_nonzero(problem.system.residuals(problem.solution)) == 5


def test_phase_retrieval_starts_at_the_leading_eigenvector_on_the_side_of_the_solution(rng):
    problem = dk.problems.phase_retrieval(rng, 120, 15)
    b = -problem.system.residuals(np.zeros(15))
    at_root = problem.system.jacobian(problem.solution).toarray()  # its rows are ±2 √bᵢ aᵢ
    leading = np.linalg.eigh(at_root.T @ at_root)[1][:, -1]
    expected = np.sqrt(b.mean()) * leading * np.sign(leading @ problem.solution)
    np.testing.assert_allclose(problem.x0, expected, atol=1e-9)
    assert not problem.system.residuals(-problem.solution).any()


def test_phase_retrieval_on_amplitudes_has_the_same_data_and_is_solved_by_sweeps():
    squares, amplitudes = (
        dk.problems.phase_retrieval(np.random.default_rng(0), 200, 64, form)
        for form in ("squares", "amplitudes")
    )
    x0, b = squares.x0, -squares.system.residuals(np.zeros(64))
    assert np.array_equal(amplitudes.x0, x0)
    expected = np.sqrt(squares.system.residuals(x0) + b) - np.sqrt(b)
    np.testing.assert_allclose(amplitudes.system.residuals(x0), expected, atol=1e-9)
    dk.check_gradient(amplitudes.system, x0)
    assert dk.solve(amplitudes, method=dk.methods.cyclic(), max_iter=60_000).success


def test_the_system_on_the_simplex_has_a_root_there_and_a_right_side_of_length_one(rng):
    problem = dk.problems.linear_on_simplex(rng, 300, 200)
    A, b = problem.system.jacobian(problem.x0).toarray(), -problem.system.residuals(np.zeros(200))
    root = np.linalg.lstsq(A, b)[0]
    assert (np.linalg.norm(b), root.sum()) == pytest.approx((1, 1))
    assert kstest(root, "beta", (1, 199)).pvalue > 1e-4
    assert kstest(A.ravel() / A.max(), "uniform").pvalue > 1e-4


def test_an_overflowing_exponential_is_infinite(rng):
    assert list(dk.problems.exponential(rng, 2).system.residuals([1e9, -1e9])) == [np.inf, 1]


def entries(sets):
    return sets._matrix.dense_view()


@pytest.mark.parametrize("kind", ["equality", "inequality"])
@pytest.mark.parametrize(("xi", "law"), [(None, ("norm",)), (0.3, ("uniform", (0.3, 0.7)))])
def test_random_constraints_have_the_papers_distributions(rng, kind, xi, law):
    problem = dk.problems.exponential(rng, 21)
    sets = (
        dk.problems.uniform(rng, problem, 400, xi, kind)
        if xi
        else dk.problems.gaussian(rng, problem, 400, kind)
    )
    A = entries(sets)
    assert A.shape == (400, 21)
    assert kstest(A.ravel(), *law).pvalue > 1e-4
    slack = sets._upper - A @ problem.solution
    if kind == "equality":
        np.testing.assert_allclose(slack, 0, atol=1e-13)
    else:
        assert kstest(slack, "halfnorm").pvalue > 1e-4


def test_an_instance_is_sent_to_workers_without_a_copy_of_its_matrix_or_its_code(rng):
    problem = dk.problems.powell(rng, 2000)
    sets, buffers = dk.problems.gaussian(rng, problem, 100), []
    stream = pickle.dumps((problem, sets), protocol=5, buffer_callback=buffers.append)
    assert len(stream) < 5000
    copies = pickle.loads(stream, buffers=[buffer.raw().toreadonly() for buffer in buffers])
    assert np.shares_memory(copies[1]._matrix.data, sets._matrix.data)
    first, second = (
        dk.solve(p.system, p.x0, dk.APSKM(), s, max_iter=50).x for p, s in (copies, (problem, sets))
    )
    assert first.tobytes() == second.tobytes()


@pytest.mark.parametrize(
    ("problem", "constraints", "message"),
    [
        ({"name": "powell", "m": 6}, None, "multiple of 4"),
        ({"name": "rosenbrock", "m": 3}, None, "even"),
        ({"name": "brown", "m": 3, "start": np.inf}, None, "start must be a finite number"),
        ({"name": "wood", "factor": "ten"}, None, "factor must be a finite number"),
        ({"name": "exponential", "m": 0}, None, "m must be"),
        ({"name": "chandrasekhar", "m": 5, "c": 2}, None, "c from 0 to 1"),
        ({"name": "powell", "m": 8}, {"name": "uniform", "k_c": 3, "xi": 2}, "xi must be"),
        ({"name": "powell", "m": 8}, {"name": "gaussian", "k_c": 3, "kind": "equal"}, 'mean "equality"'),
        ({"name": "broyden", "m": 8}, {"name": "gaussian", "k_c": 3}, "broyden states none"),
    ],
)
def test_impossible_values_are_refused_without_building(problem, constraints, message):
    with pytest.raises(dk.InputError, match=message):
        catalogue.check(problem, constraints)
