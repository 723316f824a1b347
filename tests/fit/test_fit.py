import numpy as np
import pytest
from scipy import optimize, sparse

import distributed_kaczmarz as dk

T = np.linspace(0, 10, 30)


def saturation(rng):
    y = 200 * (1 - np.exp(-0.5 * T)) + 5 * rng.standard_normal(30)

    def jac(b):
        return np.c_[1 - np.exp(-b[1] * T), b[0] * T * np.exp(-b[1] * T)]

    return lambda b: b[0] * (1 - np.exp(-b[1] * T)) - y, jac


@pytest.mark.parametrize("start", [[100, 0.75], [1, 1], [1e4, 5]])
@pytest.mark.parametrize("gradient", [True, False])
def test_a_curve_is_fitted_to_six_digits_even_from_where_an_unknown_would_run_away(rng, start, gradient):
    fun, jac = saturation(rng)
    expected = optimize.least_squares(fun, [200, 0.5], jac, xtol=1e-15, ftol=1e-15, gtol=1e-15).x
    result = dk.fit(dk.System.from_vector(30, 2, fun, *[jac] * gradient), start)
    assert result.success, result.message
    assert result.x == pytest.approx(expected, rel=1e-6)
    assert result.residual_norm == pytest.approx(np.linalg.norm(fun(expected)))


@pytest.mark.parametrize("shape", [(40, 10), (10, 40), (3000, 1500)])
@pytest.mark.parametrize("ridge", [0.01, 5])
def test_a_ridge_pulls_towards_the_start(rng, shape, ridge):
    A = sparse.random_array(shape, density=5 / shape[1], rng=rng)
    b, x0 = rng.standard_normal(shape[0]), rng.standard_normal(shape[1])
    expected = x0 + np.linalg.solve((A.T @ A).toarray() + ridge * np.eye(shape[1]), A.T @ (b - A @ x0))
    result = dk.fit(dk.System.linear(A, b), x0, ridge=ridge)
    assert result.success, result.message
    assert result.x == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("linear", [True, False])
def test_in_a_box_it_finds_what_bounded_least_squares_does_and_never_leaves_the_box(seed, linear):
    rng, seen = np.random.default_rng(seed), []
    A, b = rng.standard_normal((30, 20)) * 10 ** rng.uniform(-2, 2, 20), 3 * rng.standard_normal(30)
    system = dk.System.from_vector(30, 20, lambda x: seen.append(x) or A @ x - b, lambda x: A)
    result = dk.fit(dk.System.linear(A, b) if linear else system, np.full(20, 3), optimize.Bounds(0, 1))
    assert result.success, result.message
    assert result.x == pytest.approx(optimize.lsq_linear(A, b, (0, 1), "bvls", tol=1e-14).x, abs=1e-7)
    assert all(x.min() >= 0 and x.max() <= 1 for x in [*seen, result.x])


@pytest.mark.parametrize(
    ("fun", "start", "least"),
    [
        (lambda b: b[0] * np.cos(b[1] * T) - 2 * np.cos(0.1 * T), [1, 0], 0),
        (lambda b: b[0] ** 2 * T + b[1] - 2 * T, [0, 0], 0),
        (lambda b: b[0] * (1 - np.exp(-b[1] * T)) - 2 * (1 - np.exp(-0.5 * T)), [0, 0], 0),
        (lambda b: b**2 - 4, [0], 0),
        (lambda b: b**3 + 8, [0], 0),
        (lambda b: b**2 + 4, [0], 4),
        (lambda b: [b[0] - 1, b[1], b[1] ** 2 - 4], [0, 0], 3.75**0.5),  # at b[1]² = 3.5
        (lambda b: [b[0] - b[1], (b[0] - b[1]) ** 2 - 4, b[0] + b[1] - 1], [0, 0], 3.75**0.5),
    ],
)
def test_a_saddle_or_a_maximum_is_left_and_a_flat_minimum_is_not(fun, start, least):
    result = dk.fit(dk.System.from_vector(len(fun(np.array(start))), len(start), fun), start)
    assert (result.status, result.residual_norm) == ("converged", pytest.approx(least, abs=1e-8))


@pytest.mark.parametrize("n", [1, 2, 20])
@pytest.mark.parametrize("slope", [1, 1e-14])
def test_a_slope_that_rounding_hides_from_the_usual_step_is_found(n, slope):
    root, slopes = np.r_[1e14, np.full(n - 1, 2)], np.r_[slope, np.ones(n - 1)]
    result = dk.fit(dk.System.from_vector(n, n, lambda x: slopes * x - slopes * root), np.ones(n))
    assert result.x == pytest.approx(root)


def test_a_plateau_is_no_success():
    result = dk.fit(dk.System.from_vector(1, 1, lambda x: 1e-30 * x - 1), [1])
    assert (result.status, "does not change" in result.message) == ("stalled", True)
    assert "check_gradient" not in result.message


def test_a_wrong_jacobian_is_no_success(rng):
    fun, jac = saturation(rng)
    result = dk.fit(dk.System.from_vector(30, 2, fun, lambda b: -jac(b)), [100, 0.75])
    assert (result.status, "check_gradient" in result.message) == ("stalled", True)


def test_unknowns_that_the_data_leave_open_are_remarked_on():
    result = dk.fit(dk.System.linear([[1, 1], [1, 1]], [1, 3]), [0, 0])
    assert result.x == pytest.approx([1, 1])
    assert "do not determine" in result.message


def test_a_root_is_a_minimum_unless_a_ridge_pulls_away_from_it():
    system = dk.System.linear([[1]], [1], inequality=True)
    assert (dk.fit(system, [0]).iterations, dk.fit(system, [0], ridge=1).success) == (0, True)
    assert dk.fit(system, [3], ridge=1).x == pytest.approx([2])


def test_limits_and_a_callback_end_it(rng):
    system = dk.System.from_vector(30, 2, *saturation(rng))
    assert dk.fit(system, [100, 3], max_iter=2).status == "max_iter"
    assert dk.fit(system, [100, 3], seconds=0).status == "time_limit"
    assert dk.fit(system, [100, 3], callback=lambda k, x: k == 2).iterations == 2


def test_bad_input_is_named():
    line = dk.System.linear([[1]], [1])
    with pytest.raises(dk.InputError, match="only bounds"):
        dk.fit(line, [0], dk.Ball(0, 1))
    with pytest.raises(dk.InputError, match="ridge must be"):
        dk.fit(line, [0], ridge=-1)
    result = dk.fit(dk.System(2, 1, lambda i, x: [0, np.nan][i], lambda i, x: [1]), [0])
    assert (result.status, "residual of row 1" in result.message) == ("diverged", True)
    assert "NaN in the data" in result.message
