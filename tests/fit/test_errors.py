"""`sigma`, the robust losses, standard errors and covariance."""

import gc
import pickle
import tracemalloc

import numpy as np
import pytest
from scipy import optimize, sparse

import distributed_kaczmarz as dk

T = np.linspace(0, 10, 60)
DEVIATIONS = np.random.default_rng(0).uniform(0.05, 0.2, 60)
CORRELATED = np.outer(DEVIATIONS, DEVIATIONS) * 0.6 ** np.abs(np.subtract.outer(range(60), range(60)))
Y = 3 * np.exp(-0.4 * T) + 1 + DEVIATIONS * np.random.default_rng(1).standard_normal(60)
TIGHT = {"xtol": 1e-15, "ftol": 1e-15, "gtol": 1e-15, "method": "trf", "jac": "3-point"}


def curve(t, a, b, c):
    return a * np.exp(-b * t) + c


def system_of(model, n=3, y=Y):
    return dk.System.from_vector(60, n, lambda p: model(T, *p) - y)


def fair(z):
    root = np.sqrt(z)
    return [2 * (root - np.log1p(root)), 1 / (1 + root), -0.5 / (root * (1 + root) ** 2)]


def differences_on_a_grid(k, rng):
    """Heights on a k by k grid, of which only the differences between neighbours are measured."""
    line, eye = sparse.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(k - 1, k)), sparse.eye_array(k)
    A = sparse.vstack([sparse.kron(line, eye), sparse.kron(eye, line)], format="csr")
    return sparse.diags_array(rng.uniform(0.5, 2, A.shape[0])) @ A


@pytest.mark.parametrize("sigma", [None, 0.1, DEVIATIONS, np.diag(DEVIATIONS**2), CORRELATED])
@pytest.mark.parametrize("absolute", [False, True])
def test_sigma_and_the_covariance_are_curve_fits(sigma, absolute):
    x, covariance = optimize.curve_fit(curve, T, Y, [2, 1, 0], sigma, absolute, **TIGHT)
    result = dk.fit(system_of(curve), [2, 1, 0], sigma=sigma)
    assert result.x == pytest.approx(x, rel=1e-6)
    assert result.covariance(absolute_sigma=absolute) == pytest.approx(covariance, rel=1e-5)
    assert result.standard_errors(absolute) == pytest.approx(np.sqrt(covariance.diagonal()), rel=1e-5)
    assert result.residual_norm == pytest.approx(np.linalg.norm(curve(T, *x) - Y))


@pytest.mark.parametrize("loss", ["huber", "soft_l1", "cauchy", "arctan", lambda z: np.array(fair(z))])
@pytest.mark.parametrize(("sigma", "f_scale"), [(None, 0.3), (DEVIATIONS, 2)])
def test_robust_losses_are_scipys(loss, sigma, f_scale):
    y, options = Y + 4 * (np.arange(60) % 9 == 4), {"sigma": sigma, "loss": loss, "f_scale": f_scale}
    x, covariance = optimize.curve_fit(curve, T, y, [2.5, 0.5, 1], **options, **TIGHT)
    result = dk.fit(system_of(curve, y=y), [2.5, 0.5, 1], **options)
    assert result.x == pytest.approx(x, rel=1e-6)
    assert result.covariance() == pytest.approx(covariance, rel=1e-4)


@pytest.mark.parametrize("ridge", [0, 30])
@pytest.mark.parametrize("form", [np.array, sparse.csr_array])
def test_a_linear_fit_is_generalised_least_squares_with_the_ridge_as_a_prior(ridge, form):
    A, x0 = np.vander(T, 3), np.array([0, 0, 1])
    covariance = np.linalg.inv(A.T @ np.linalg.solve(CORRELATED, A) + ridge * np.eye(3))
    result = dk.fit(dk.System.linear(form(A), Y), x0, sigma=CORRELATED, ridge=ridge)
    assert result.x == pytest.approx(x0 + covariance @ A.T @ np.linalg.solve(CORRELATED, Y - A @ x0))
    assert result.covariance(absolute_sigma=True) == pytest.approx(covariance)


def test_a_loss_that_is_not_convex_does_not_rest_between_two_groups_of_data():
    result = dk.fit(dk.System.linear([[1], [1]], [-5, 5]), [0], loss="cauchy")
    assert np.abs(result.x) == pytest.approx([24**0.5])  # where (1 + (x − 5)²) (1 + (x + 5)²) is least


def test_a_loss_leaves_the_ridge_alone():
    result = dk.fit(dk.System.linear([[1]], [100]), [0], loss="huber", ridge=0.1)
    assert result.x == pytest.approx([10])  # the least of 2 |x − 100| − 1 + 0.1 x²


@pytest.mark.parametrize(
    ("model", "loose", "named"),
    [
        (lambda t, a, b, c, d: curve(t, a * d, b, c), [0, 3], "unknowns 0, 3"),
        (lambda t, a, b, c, d: curve(t, a, b, c + 1e3 * d), [2, 3], "unknowns 2, 3"),
        (lambda t, a, b, c, d: curve(t, a, b, c), [3], "unknown 3"),
    ],
)
def test_an_undetermined_unknown_is_named_and_the_others_keep_their_errors(model, loose, named):
    expected = np.r_[np.sqrt(optimize.curve_fit(curve, T, Y, [2, 1, 0], **TIGHT)[1].diagonal()), 0]
    expected[loose] = np.inf
    result = dk.fit(system_of(model, 4), [2, 1, 0.5, 1])
    assert f"do not determine {named}," in result.message
    with pytest.warns(RuntimeWarning, match=f"do not determine {named},"):
        errors, covariance = result.standard_errors(), result.covariance()
    assert errors == pytest.approx(expected, rel=1e-5)
    assert (np.isfinite(covariance) == np.outer(errors < np.inf, errors < np.inf)).all()


def test_an_unknown_on_a_bound_is_named_and_the_others_have_the_errors_with_it_fixed():
    _, covariance = optimize.curve_fit(lambda t, a, b: curve(t, a, b, 0.5), T, Y, [2, 1], **TIGHT)
    result = dk.fit(system_of(curve), [2, 1, 0], dk.Box(0, [9, 9, 0.5]))
    assert "A bound holds unknown 2." in result.message
    with pytest.warns(RuntimeWarning, match="A bound holds unknown 2,"):
        errors = result.standard_errors()
    assert errors == pytest.approx([*np.sqrt(covariance.diagonal()), np.nan], rel=1e-5, nan_ok=True)


def test_without_spare_equations_only_absolute_errors_are_known():
    result = dk.fit(dk.System.linear([[2, 0], [0, 4]], [1, 1]), [0, 0], sigma=0.1)
    assert result.standard_errors(absolute_sigma=True) == pytest.approx([0.05, 0.025])
    with pytest.warns(RuntimeWarning, match="absolute_sigma=True"):
        assert np.isinf(result.standard_errors()).all()


def test_a_large_sparse_fit_has_errors_for_all_that_its_data_determine(rng):
    A = differences_on_a_grid(24, rng)
    anchored = sparse.vstack([A, sparse.eye_array(1, 576)]) @ sparse.diags_array(
        10 ** rng.uniform(-3, 3, 576)
    )
    both = sparse.block_diag([anchored, A], format="csr")  # the second grid may rise as a whole
    result = dk.fit(dk.System.linear(both, rng.standard_normal(both.shape[0])), np.zeros(1152))
    root = np.linalg.inv(np.linalg.qr(anchored.toarray(), mode="r"))
    expected = root @ root.T * result.residual_norm**2 / (both.shape[0] - 1151)
    with pytest.warns(RuntimeWarning, match="unknowns 576, 577, 578, 579, 580 and 571 more"):
        errors, covariance = result.standard_errors(), result.covariance()
    assert errors == pytest.approx(np.r_[np.sqrt(expected.diagonal()), np.full(576, np.inf)])
    assert np.allclose(covariance[:576, :576], expected, rtol=1e-6, atol=0)


def test_a_large_fit_holds_no_jacobian_and_its_errors_need_no_dense_matrix(rng):
    A = sparse.vstack([differences_on_a_grid(110, rng), sparse.eye_array(110**2)], format="csr")
    system = dk.System.linear(A, rng.standard_normal(A.shape[0]))
    dk.fit(system, np.zeros(system.n)).standard_errors()  # compile
    tracemalloc.start()
    result = dk.fit(system, np.zeros(system.n))
    gc.collect()
    held = tracemalloc.get_traced_memory()[0]
    errors, peak = result.standard_errors(), tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (held < 5 * result.x.nbytes, peak < 50e6, np.isfinite(errors).all()) == (True, True, True)
    with pytest.raises(dk.InputError, match=r"1\.2 GB\. standard_errors"):
        result.covariance()


def test_a_small_fit_keeps_its_errors_through_a_pickle_and_a_change_of_its_data():
    result = dk.fit(system_of(curve, y=(y := Y.copy())), [2, 1, 0])
    y += 1
    expected = optimize.curve_fit(curve, T, Y, [2, 1, 0], **TIGHT)[1]
    assert pickle.loads(pickle.dumps(result)).covariance() == pytest.approx(expected, rel=1e-5)


def test_a_large_fit_says_when_its_errors_can_no_longer_be_had(rng):
    y = rng.standard_normal(600)
    system = dk.System.from_vector(600, 300, lambda x: np.tile(x, 2) - y)
    asked, unasked = (dk.fit(system, np.zeros(300), sigma=2) for _ in range(2))
    asked.standard_errors()
    assert pickle.loads(pickle.dumps(asked)).standard_errors(True) == pytest.approx(np.full(300, 2**0.5))
    with pytest.raises(dk.InputError, match=r"Call standard_errors\(\) before"):
        pickle.loads(pickle.dumps(unasked)).standard_errors()
    y += 1
    with pytest.raises(dk.InputError, match="data may have changed"):
        unasked.standard_errors()


def test_only_a_fit_that_converged_has_errors():
    with pytest.raises(dk.InputError, match=r"only at a minimum.*max_iter"):
        dk.fit(system_of(curve), [2, 1, 0], max_iter=1).standard_errors()
    with pytest.raises(dk.InputError, match=r"come from dk\.fit"):
        dk.solve(dk.System.linear([[1]], [1]), [0]).covariance()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"sigma": [1, 2, 3]}, r"each of the 2 equations.*shape \(3,\)"),
        ({"sigma": [1, 0]}, "Entry 1 of sigma is 0"),
        ({"sigma": [np.nan, 1]}, "Entry 0 of sigma is nan"),
        ({"sigma": [[1, 0], [0, -1]]}, r"Entry \(1, 1\) of sigma is -1"),
        ({"sigma": [[1, 0.5], [0, 1]]}, r"symmetric.*entry \(0, 1\)"),
        ({"sigma": [[1, 2], [2, 1]]}, "positive definite.*row 1"),
        ({"loss": "hubert"}, 'Did you mean "huber"'),
        ({"loss": np.sqrt}, "3 by 2 array"),
        ({"f_scale": 0}, "f_scale must be a finite number, above 0"),
    ],
)
def test_bad_options_are_named(options, words):
    with pytest.raises(dk.InputError, match=words):
        dk.fit(dk.System.linear([[1], [1]], [1, 2]), [0], **options)
