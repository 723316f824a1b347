"""The paper's inequalities, as properties."""

from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse import csr_array

import distributed_kaczmarz as dk

seeds = st.integers(0, 2**32)


def no_equations(n):
    return dk.System.linear(np.empty((0, n)), [])


@pytest.mark.parametrize("method", [dk.NSKM(3), dk.PSKM(3), dk.APSKM(3)], ids=["nskm", "pskm", "apskm"])
@given(seed=seeds)
def test_on_convex_nonnegative_rows_an_iteration_gains_the_square_of_its_step(method, seed):
    rng = np.random.default_rng(seed)
    A, C, solution = rng.standard_normal((9, 6)), rng.standard_normal((4, 6)), rng.standard_normal(6)
    steps, path = [], [solution + rng.standard_normal(6)]

    def residual(i, x):
        return (A[i] @ (x - solution)) ** 2

    def gradient(i, x):
        row = 2 * (A[i] @ (x - solution)) * A[i]
        steps.append(residual(i, x) ** 2 / (row @ row))
        return row

    sets = [dk.Halfspaces(C, C @ solution), dk.Ball(solution + 0.1, 0.3)] if method.projection else None
    system = dk.System(9, 6, residual, gradient)
    result = dk.solve(
        system, path[0], method, sets, tol=0, max_iter=15, seed=seed, callback=lambda _, x: path.append(x)
    )
    errors = [np.sum((x - solution) ** 2) for x in path]
    for (before, after), step in zip(pairwise(errors), steps[: result.gradient_count], strict=True):
        assert after <= before - step + 1e-12 * errors[0]


@given(seed=seeds)
def test_under_the_tangential_cone_condition_it_gains_a_share_of_that(seed):
    # fᵢ = h(⟨aᵢ, x⟩) with h′ between 0.9 and 1.1, so that η = 0.2 / 0.9.
    rng = np.random.default_rng(seed)
    A, steps = rng.standard_normal((9, 6)), []
    path = [3 * rng.standard_normal(6)]

    def residual(i, x):
        return A[i] @ x + 0.1 * np.sin(A[i] @ x)

    def gradient(i, x):
        row = (1 + 0.1 * np.cos(A[i] @ x)) * A[i]
        steps.append(residual(i, x) ** 2 / (row @ row))
        return row

    system = dk.System(9, 6, residual, gradient)
    result = dk.solve(
        system, path[0], dk.NSKM(3), tol=0, max_iter=15, seed=seed, callback=lambda _, x: path.append(x)
    )
    for (before, after), step in zip(pairwise(path), steps[: result.gradient_count], strict=True):
        assert after @ after <= before @ before - (1 - 2 * 0.2 / 0.9) * step + 1e-12


@pytest.mark.parametrize("method", [dk.NSKM(4), dk.NURK(), dk.NRK()], ids=["nskm", "nurk", "nrk"])
def test_the_expected_error_of_a_linear_system_shrinks_at_the_proven_rate(rng, method):
    A, solution = rng.standard_normal((12, 4)), rng.standard_normal(4)
    rate = 1 - np.linalg.svd(A, compute_uv=False)[-1] ** 2 / (12 * np.sum(A**2))
    system = dk.System.linear(A, A @ solution)
    errors = [
        dk.solve(system, np.zeros(4), method, solution=solution, rse=0, max_iter=10, seed=seed).rse
        for seed in range(200)
    ]
    assert np.mean(errors) <= rate**10


@pytest.mark.parametrize("layout", [np.asarray, csr_array])
def test_accelerated_pair_lands_on_both_hyperplanes(rng, layout):
    A, b, x0 = rng.uniform(0.8, 1, (2, 30)), rng.standard_normal(2), rng.standard_normal(30)
    nearest = x0 + np.linalg.pinv(A) @ (b - A @ x0)
    results = [
        dk.solve(no_equations(30), x0, dk.APSKM(), dk.Hyperplanes(layout(A), b), max_iter=1, seed=seed)
        for seed in range(20)
    ]
    # A run with fewer projections drew one set twice.
    accelerated = [result for result in results if result.projection_count == 3]
    assert accelerated
    for result in accelerated:
        np.testing.assert_allclose(result.x, nearest, atol=1e-10)


@given(seed=seeds)
def test_accelerated_pair_on_any_two_sets_is_the_papers_formula_and_comes_no_farther(seed):
    rng = np.random.default_rng(seed)
    common, a = rng.uniform(0, 1, 5), rng.standard_normal(5)
    center, x0 = common + rng.standard_normal(5), 4 * rng.standard_normal(5)
    radius = 1.01 * np.linalg.norm(center - common)
    kinds = [
        (dk.Box(0, 1), lambda x: np.clip(x, 0, 1)),
        (
            dk.Ball(center, radius),
            lambda x: center + (x - center) * min(1, radius / np.linalg.norm(x - center)),
        ),
        (dk.Halfspaces(a, a @ common), lambda x: x - max(a @ (x - common), 0) / (a @ a) * a),
    ]
    pair = [kinds[k] for k in rng.choice(3, 2, replace=False)]
    x = dk.solve(no_equations(5), x0, dk.APSKM(), [sets for sets, _ in pair], max_iter=1, seed=seed).x

    outcomes = []
    for _, first in pair:
        for _, second in pair:
            u = first(x0)
            v = second(u)
            if np.abs(v - u).max() < 1e-10:
                outcomes.append(v)
                continue
            w = first(v)
            factor = (u - v) @ (u - v) / ((u - w) @ (u - v))
            outcomes.append(u + factor * (w - u))
            assert factor >= 1 - 1e-9
            assert (outcomes[-1] - v) @ (u - v) == pytest.approx(0, abs=1e-8)
    assert any(np.allclose(x, outcome, atol=1e-8) for outcome in outcomes)
    assert np.linalg.norm(x - common) <= np.linalg.norm(x0 - common) + 1e-12
