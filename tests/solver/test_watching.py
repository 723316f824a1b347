"""The stop on the norm of f, a problem's own metrics, and the work along the history."""

import time

import numpy as np
import pytest
from fixtures.built_ins import METHODS

import distributed_kaczmarz as dk


def noisy(rng, m=300, n=20):
    A = rng.standard_normal((m, n))
    return A, A @ np.ones(n) + 0.01 * rng.standard_normal(m)


@pytest.mark.parametrize("method", [dk.NSKM(5), dk.NURK(), dk.methods.cyclic(), dk.NRK()])
def test_the_norm_stop_ends_at_the_noise_where_tol_never_would(rng, method):
    A, b = noisy(rng)
    result = dk.solve(dk.System.linear(A, b), np.zeros(20), method, residual_norm=0.4)
    assert result.success
    assert 0.1 < np.linalg.norm(A @ result.x - b) <= 0.4


@pytest.mark.parametrize("name", ["nrk", "max_residual", "averaged_block"])
def test_a_method_that_reads_all_of_f_stops_at_the_first_iteration_within_the_norm(rng, name):
    (A, b), norms = noisy(rng), []
    arguments = dk.System.linear(A, b), np.zeros(20), METHODS[name]()
    free = dk.solve(*arguments, max_iter=400, callback=lambda _, x: norms.append(np.linalg.norm(A @ x - b)))
    result = dk.solve(*arguments, residual_norm=0.5)
    assert result.iterations == 1 + np.argmax(np.array(norms) <= 0.5)
    assert result.residual_count / result.iterations == free.residual_count / free.iterations


def test_the_norm_stop_waits_for_the_sets_and_for_tol():
    system, plane = dk.System.linear([[1, 0]], [1]), dk.Hyperplanes([[1, 1]], [5])
    assert dk.solve(system, [1, 0], constraints=plane, residual_norm=10).violation <= 1e-8
    assert dk.solve(system, [0, 0], constraints=plane, residual_norm=10, tol=1e-3).residual_norm <= 1e-3


def test_metrics_and_counts_follow_the_history_and_change_nothing(rng):
    A, b = noisy(rng)
    system, seen = dk.System.linear(A, b), {0: 0.0}
    problem = dk.Problem(system, np.zeros(20), np.ones(20), metrics={"sum": np.sum})
    result = dk.solve(
        problem, method=dk.NSKM(5), max_iter=90, callback=lambda k, x: seen.update({k: x.sum()})
    )
    history = result.history
    assert list(history.metrics["sum"]) == [seen[k] for k in history.iterations]
    assert result.metrics == {"sum": result.x.sum()}
    assert list(history.residual_count) == list(5 * history.iterations)
    assert list(history.gradient_count) == list(history.iterations)
    assert np.array_equal(result.x, dk.solve(system, np.zeros(20), dk.NSKM(5), max_iter=90).x)


@pytest.mark.parametrize(
    ("metrics", "cause"), [([np.max], "map names"), ({"a": 1}, "a function"), ({"a": np.abs}, "one number")]
)
def test_a_bad_metric_is_refused(metrics, cause):
    with pytest.raises(dk.InputError, match=cause):
        dk.solve(dk.Problem(dk.System.linear([[1, 1]], [1]), [0, 0], metrics=metrics))


def test_the_default_method_is_pskm_with_sets_and_nskm_without(rng):
    problem = dk.problems.powell(rng, 200)
    for method, sets in (dk.NSKM(), None), (dk.PSKM(), dk.problems.gaussian(rng, problem, 5)):
        named, default = (dk.solve(problem, None, each, sets, max_iter=99).x for each in (method, None))
        assert np.array_equal(named, default)


@pytest.mark.parametrize("method", [dk.NRK(), dk.Auto(), dk.methods.scipy_lsqr()], ids=repr)
@pytest.mark.parametrize("scale", [1e-12, 1e12])
def test_the_relative_stop_is_the_norm_stop_at_a_share_of_the_start(rng, method, scale):
    A, b = noisy(rng)
    arguments = dk.System.linear(A, scale * b), np.zeros(20), method
    relative = dk.solve(*arguments, relative_residual=0.01)
    absolute = dk.solve(*arguments, residual_norm=0.01 * scale * np.linalg.norm(b))
    assert relative.success
    assert relative.iterations == absolute.iterations > 0


def test_a_start_that_is_not_finite_never_meets_the_relative_stop():
    assert dk.solve(dk.System(1, 1, lambda i, x: np.inf), [0], relative_residual=0.5).status == "diverged"


def test_seconds_lift_the_default_max_iter():
    arguments = dk.System.linear([[1], [1]], [0, 1]), [0], dk.NURK()
    stop = {"callback": lambda k, x: True, "callback_every": 600_000}
    assert dk.solve(*arguments, **stop).status == "max_iter"
    assert dk.solve(*arguments, **stop, seconds=1e6).iterations == 600_000


def test_metrics_take_nothing_from_the_time_limit(monkeypatch):
    now = [0.0]
    monkeypatch.setattr(time, "monotonic", lambda: now[0])

    def slow(x):
        now[0] += 100
        return 0

    problem = dk.Problem(dk.System.linear([[1], [1]], [0, 1]), [0], metrics={"slow": slow})
    assert dk.solve(problem, method=dk.NURK(), seconds=5, max_iter=1000).status == "max_iter"
