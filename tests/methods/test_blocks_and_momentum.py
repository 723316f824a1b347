"""The block and momentum methods, against their formulas in plain NumPy."""

import numpy as np
import pytest
from fixtures.built_ins import METHODS
from scipy.sparse import random_array

import distributed_kaczmarz as dk
from distributed_kaczmarz.methods import heavy_ball

NAMES = "ngabk", "mrnabk", "rb_cnk", "db_cnk", "mrnk"
COUNTS = [  # iterations until ‖f‖² < 1e-6, from a transcription in NumPy that shares no code with ours
    ("chandrasekhar", 50, [70, 21, 62, 54, 858]),
    ("chandrasekhar", 100, [66, 21, 66, 68, 1807]),
    ("chandrasekhar", 300, [72, 24, 76, 75]),
    ("brown", 50, [1, 1, 1]),
    ("brown", 400, [1, 1, 1]),
    ("singular_broyden", 50, [288, 33]),
    ("singular_broyden", 500, [4531, 33]),
    ("serpentine", 100, [33]),
    ("serpentine", 1000, [18]),
]


@pytest.mark.parametrize(("name", "n", "counts"), COUNTS)
def test_iterations_on_the_standard_problems(name, n, counts):
    problem = getattr(dk.problems, name)(None, n, **{"start": 0} if name == "chandrasekhar" else {})
    methods = [METHODS[each]() for each in NAMES[: len(counts)]]
    results = [dk.solve(problem, method=method, residual_norm=1e-3) for method in methods]
    for method, result, count in zip(methods, results, counts, strict=True):
        assert count <= result.iterations <= 1.01 * count
        before, at = (dk.solve(problem, method=method, tol=0, max_iter=k) for k in (count - 1, count))
        assert before.residual_norm > 1e-3 >= at.residual_norm


def first_step(A, b, method, **options):
    return dk.solve(dk.System.linear(A, b), np.zeros(A.shape[1]), method, tol=0, max_iter=1, **options)


@pytest.mark.parametrize("name", ["rb_cnk", "db_cnk"])
def test_a_block_of_deficient_rank_gets_the_pseudoinverse(rng, name):
    A = rng.standard_normal((12, 2)) @ rng.standard_normal((2, 7))
    A /= np.linalg.norm(A, axis=1, keepdims=True)
    b = np.r_[rng.uniform(0.95, 1, 5), np.zeros(7)]
    np.testing.assert_allclose(first_step(A, b, METHODS[name]()).x, np.linalg.pinv(A[:5], 1e-10) @ b[:5])


@pytest.mark.parametrize("damping", [0, 0.5])
@pytest.mark.parametrize(("m", "n", "density"), [(6, 9, 1), (9, 6, 1), (300, 400, 0.01), (400, 300, 0.01)])
@pytest.mark.parametrize("scale", [1, 1e-100])
def test_sketched_newton_on_all_rows_takes_the_damped_step(rng, m, n, density, damping, scale):
    A, b = random_array((m, n), density=density, random_state=rng).tocsr(), rng.standard_normal(m)
    expected = np.linalg.pinv(np.r_[A.toarray(), damping**0.5 * np.eye(n)], 1e-12)[:, :m] @ b
    result = first_step(scale * A, scale * b, dk.methods.sketched_newton(1000, damping * scale**2))
    np.testing.assert_allclose(result.x, expected, atol=1e-7 * np.abs(expected).max())


def test_sketched_newton_solves_just_the_rows_that_it_draws_and_counts_them(rng):
    A, b = rng.standard_normal((30, 10)), rng.standard_normal(30)
    result = first_step(A, b, dk.methods.sketched_newton(4))
    rows = np.abs(A @ result.x - b) < 1e-12
    assert rows.sum() == result.residual_count == result.gradient_count == 4
    np.testing.assert_allclose(result.x, np.linalg.pinv(A[rows]) @ b[rows])


def test_a_sparse_block_too_large_for_a_dense_matrix_is_solved():
    result = dk.solve(dk.problems.broyden(None, 50_000), method=dk.methods.sketched_newton(50_000))
    assert result.success
    assert result.iterations < 8  # as Newton's method


def test_adaptive_momentum_follows_its_formula():
    problem, points = dk.problems.chandrasekhar(None, 20, start=0), []
    dk.solve(
        problem, method=dk.methods.adaptive_momentum(0.2), max_iter=8, callback=lambda _, x: points.append(x)
    )
    x, p = problem.x0, None
    for point in points:
        r, J = problem.system.residuals(x), problem.system.jacobian(x).toarray()
        block = r**2 >= 0.2 * np.max(r**2)
        v, gamma = J[block].T @ r[block], r[block] @ r[block]
        p = -gamma * (
            v / (v @ v) if p is None else (p @ p * v - v @ p * p) / ((v @ v) * (p @ p) - (v @ p) ** 2)
        )
        x = x + p
        np.testing.assert_allclose(point, x, rtol=1e-8)
    assert len(points) == 8


def test_adaptive_momentum_on_all_rows_ends_in_n_steps_as_conjugate_gradients_do(rng):
    result = dk.solve(dk.problems.linear(rng, 30, 8), method=dk.methods.adaptive_momentum(0), rse=1e-20)
    assert result.iterations == 8


def halved(run, i, residual, factor):
    run.move_along_gradient(i, -factor * residual / run.gradient_norm(i) ** 2)


@pytest.mark.parametrize(
    "base",
    [
        dk.methods.max_residual(),
        dk.methods.ngabk(),
        dk.Method(dk.methods.mrnk().rows, step=dk.Rule(halved, 0.5)),
    ],
)
def test_heavy_ball_adds_the_last_move_to_any_step(rng, base):
    problem = dk.problems.linear(rng, 20, 6, start=1)
    x = before = problem.x0
    for _ in range(6):
        x, before = dk.solve(problem, x, base, max_iter=1).x + 0.4 * (x - before), x
    np.testing.assert_allclose(dk.solve(problem, method=heavy_ball(base, 0.4), max_iter=6).x, x)


def test_heavy_ball_takes_its_base_by_name_and_keeps_its_projection(rng):
    problem, sets = dk.problems.linear(rng, 20, 6), dk.Box(-9, 9)
    named, given = heavy_ball("PSKM", 0.2, beta=3), heavy_ball(dk.PSKM(3), 0.2)
    first, second = (dk.solve(problem, method=method, constraints=sets) for method in (named, given))
    assert first.success
    assert first.x.tobytes() == second.x.tobytes()
    assert given.origin == ("heavy_ball", {"base": "pskm", "omega": 0.2, "beta": 3, "relaxation": 1})


@pytest.mark.parametrize(
    ("name", "parameters", "message"),
    [
        ("heavy_ball", {"base": "nskn"}, 'mean "nskm"'),
        ("heavy_ball", {"betta": 3}, 'mean "beta"'),
        ("heavy_ball", {"base": "sgd"}, 'needs a value for "step"'),
        ("heavy_ball", {"base": "scipy_root"}, "must be a Method"),
        ("heavy_ball", {"base": dk.NSKM(), "beta": 3}, "to the base itself"),
        ("heavy_ball", {"omega": 1}, "below 1"),
        ("quantile", {"q": 0}, "above 0"),
        ("quantile", {"q": 70}, "at most 1"),
        ("sketched_newton", {"size": 0}, "size must be"),
        ("scipy_root", {"solver": "hybrd"}, 'mean "hybr"'),
    ],
)
def test_impossible_parameters_are_refused(name, parameters, message):
    with pytest.raises(dk.InputError, match=message):
        METHODS[name](**parameters)


def one_short(run, i, residual):
    run.averaged_step(np.arange(2), np.ones(1))


def test_a_block_step_refuses_residuals_that_do_not_match_its_rows():
    with pytest.raises(dk.InputError, match="one residual for each"):
        first_step(np.eye(2), [1, 1], dk.Method(dk.NURK().rows, step=one_short))
