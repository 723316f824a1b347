"""`fit` says `converged` at every smooth minimum, and nowhere else."""

import math

import numpy as np
import pytest
from scipy import optimize, sparse
from scipy.sparse.linalg import aslinearoperator

import distributed_kaczmarz as dk

T = np.linspace(0, 5, 30)
Y = 2 * np.exp(-0.7 * T) - 0.05 + 0.01 * np.random.default_rng(0).standard_normal(30)


def decay(p):
    return p[0] * np.exp(-p[1] * T) - Y


def slopes(p):
    return np.c_[np.exp(-p[1] * T), -p[0] * T * np.exp(-p[1] * T)]


BEST = optimize.least_squares(decay, [1, 1], slopes, xtol=1e-15, ftol=1e-15, gtol=1e-15).x


def fit(fun, start, *box, jac=None, **options):
    start = np.array(start, float)
    return dk.fit(dk.System.from_vector(len(fun(start)), len(start), fun, jac), start, *box, **options)


@pytest.mark.parametrize(
    ("background", "start"),
    [
        (lambda p: p**2, 1),
        (lambda p: p**4, 1),
        (lambda p: (p - 100) ** 2, 101),
        (lambda p: (1e8 * p) ** 2, 1e-8),
        (lambda p: (1e-8 * p) ** 2, 1e8),
        (lambda p: 0.1 + 0.1 * np.sin(p), 1),
    ],
)
def test_a_minimum_at_which_a_column_vanishes_is_one(background, start):
    result = fit(lambda p: decay(p) + background(p[2]), [1, 1, start])  # the data would have it negative
    assert (result.status, "determine" in result.message) == ("converged", False)
    assert result.x[:2] == pytest.approx(BEST, rel=1e-5)


@pytest.mark.parametrize("root", [np.sqrt, math.sqrt])
def test_a_minimum_may_lie_on_a_bound_where_the_slope_is_infinite(root):
    box, jac = dk.Box([-9, -9, 0], 9), lambda p: np.c_[slopes(p), np.full(30, 0.5 / root(p[2]))]
    result = fit(lambda p: decay(p) + root(p[2]), [1, 1, 1], box, jac=jac)
    assert (result.status, "A bound holds unknown 2." in result.message) == ("converged", True)
    assert result.x == pytest.approx([*BEST, 0], rel=1e-5)


@pytest.mark.parametrize(
    ("fun", "root"),
    [
        (lambda x: np.array([np.exp(x[0]) - 1 + x[1], x[0] - 2 * x[1]]), [0, 0]),
        (lambda x: 0.49 * np.r_[0, x[:-1]] - x, [0] * 5),
        (
            lambda x: np.array([np.exp(x[0]) - 1 + x[1], x[0] - 2 * x[1], x[2] ** 2 - 2 + x[0]]),
            [0, 0, 2**0.5],
        ),
        (lambda x: x + x**3 - 0.3 * np.roll(np.sin(x), 1), [0] * 300),
        (lambda x: np.cos(x / 2 + np.pi / 2), [0]),
        (lambda x: x**3, [0]),
        (lambda x: (x - 2) ** 3, [2]),
    ],
)
def test_it_ends_at_a_root_that_has_zeros_or_is_multiple(fun, root):
    result = fit(fun, np.ones(len(root)), max_iter=200)
    assert (result.status, result.x) == ("converged", pytest.approx(root, abs=1e-7))


def test_a_tiny_unknown_is_not_taken_for_zero():
    assert fit(lambda x: x * x - [1e-20, 4], [1, 1]).x == pytest.approx([1e-10, 2], rel=1e-6, abs=0)


@pytest.mark.parametrize(
    ("fun", "start", "best"),
    [
        (decay, [1, -5], BEST),
        (decay, [1, -20], BEST),
        (decay, [1, 5000], BEST),
        (lambda p: decay(p * [1e22, 1]), [1, 1], BEST / [1e22, 1]),
        (
            lambda p: p[0] * np.exp(-(((T - p[1]) / p[2]) ** 2)) - np.exp(-((T - 2) ** 2)),
            [1, 100, 1],
            [1, 2, 1],
        ),
    ],
)
def test_from_a_far_start_or_a_plateau_it_finds_the_minimum_and_does_not_blame_the_data(fun, start, best):
    result = fit(fun, start)
    assert (result.status, "determine" in result.message) == ("converged", False)
    assert np.abs(result.x) == pytest.approx(best, rel=1e-6, abs=0)


@pytest.mark.parametrize("m", [10, 99])
def test_the_gulf_problem_is_solved_in_few_steps(m):
    t = np.arange(1, m + 1) / 100  # number 11 of Moré, Garbow and Hillstrom (1981)
    y = 25 + (-50 * np.log(t)) ** (2 / 3)
    result = fit(lambda x: np.exp(-(abs(y - x[1]) ** x[2]) / x[0]) - t, [5, 2.5, 0.15], max_iter=200)
    assert (result.status, result.x) == ("converged", pytest.approx([50, 25, 1.5]))


def test_a_singular_jacobian_alone_does_not_mean_that_the_data_are_too_few():
    i = np.arange(1, 11)  # Jennrich and Sampson's function, with the minimum that the same paper gives
    result = fit(lambda x: 2 + 2 * i - np.exp(i * x[0]) - np.exp(i * x[1]), [0.3, 0.4])
    assert (result.status, "determine" in result.message) == ("converged", False)
    assert result.residual_norm**2 == pytest.approx(124.362, rel=1e-5)


@pytest.mark.parametrize(
    "fun",
    [
        lambda p: p[0] * np.exp(-p[1] * T.astype("f4"), dtype="f4").astype(float) - Y,
        lambda p: decay(p.astype("f4")),
        lambda p: np.round(decay(p), 7),
        lambda p: (decay(p) + Y + 1e9) - (Y + 1e9),
    ],
)
def test_noise_in_f_is_no_obstacle(fun):
    result = fit(fun, [1, 1])
    assert (result.status, result.x) == ("converged", pytest.approx(BEST, rel=1e-4))


@pytest.mark.parametrize("error", [ValueError, RuntimeError])
def test_an_error_at_a_point_that_only_checks_the_answer_does_not_lose_it(error):
    def fun(p):
        if p[1] > BEST[1] * 1.0005:
            raise error
        return decay(p)

    result = fit(fun, BEST * 0.9999)
    assert (result.status, result.x) == ("converged", pytest.approx(BEST))


def test_an_error_in_the_first_descent_is_raised():
    with pytest.raises(ZeroDivisionError):
        fit(lambda p: decay(p) / float(p[0] == 1 or 1 / 0), [1, 1], jac=slopes)


@pytest.mark.parametrize(
    "jac",
    [lambda p: slopes(p) * [1, 0], lambda p: slopes(p) * [1, -1], lambda p: slopes(p) * T[:, None]],
)
def test_where_a_wrong_jacobian_leads_is_no_success(jac):
    assert fit(decay, [1, 1], jac=jac).status == "stalled"


def test_a_kink_or_noise_that_stops_the_steps_is_no_success(rng):
    assert fit(lambda p: decay(p) + 1e-3 * rng.standard_normal(30), [1, 1]).status == "stalled"
    result = fit(lambda x: np.array([10 * abs(x[0] - x[1]) + 1, x[0] + x[1] - 10]), [0, 1])
    assert not result.success or result.x == pytest.approx([5, 5])


@pytest.mark.parametrize("form", [sparse.csr_array, aslinearoperator])
def test_a_large_fit_takes_few_jacobians(rng, form):
    A, taken = sparse.random_array((1500, 500), density=0.02, rng=rng, format="csr"), []
    b = A @ np.ones(500) + 0.1 * rng.standard_normal(1500)

    def jac(x):
        taken.append(x)
        return form(A @ sparse.diags_array(np.cosh(x)))

    result = fit(lambda x: A @ np.sinh(x) - b, np.full(500, 0.5), jac=jac)
    assert (result.status, len(taken) <= 8) == ("converged", True)
    assert np.sinh(result.x) == pytest.approx(np.linalg.lstsq(A.toarray(), b)[0], abs=1e-5)


def test_auto_names_the_noise_of_a_model_in_float32():
    def fun(x):
        x = x.astype("f4")
        return x * x * x + 4 * x - np.roll(x, 1) - np.linspace(1, 3, 10)

    result = dk.solve(dk.System.from_vector(10, 10, fun), np.zeros(10), dk.Auto(), tol=1e-10)
    assert (result.status, "within the noise of f" in result.message) == ("stalled", True)
    result = dk.solve(dk.System.from_vector(10, 10, lambda x: fun(x) ** 2 + 0.1), np.zeros(10), dk.Auto())
    assert "cannot be met" in result.message
