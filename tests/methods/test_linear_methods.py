"""The baselines for linear systems, against their formulas in NumPy and the solutions that they tend to."""

import numpy as np
import pytest
from fixtures.built_ins import METHODS
from scipy.optimize import linprog
from scipy.sparse import csr_array
from scipy.stats import chisquare

import distributed_kaczmarz as dk
from distributed_kaczmarz.methods import (
    cimmino,
    cyclic,
    extended,
    heavy_ball,
    kaczmarz_pp,
    quantile,
    randomized,
    sirt,
    tail_average,
)

LAYOUTS = pytest.mark.parametrize("layout", [np.asarray, csr_array])


def path(system, method, iterations, sets=None):
    points = []
    dk.solve(
        system, np.zeros(system.n), method, sets, tol=0, max_iter=iterations,
        callback=lambda _, x: points.append(x),
    )  # fmt: skip
    return np.array(points)


def last(A, b, method, iterations):
    return dk.solve(dk.System.linear(A, b), np.zeros(A.shape[1]), method, tol=0, max_iter=iterations).x


def uneven(rng, m, n):
    """A matrix with zeros and rows of unlike lengths, and a right side outside its range."""
    A = rng.standard_normal((m, n)) * (rng.random((m, n)) < 0.7) * rng.uniform(0.3, 3, (m, 1))
    return A, rng.standard_normal(m)


def tally(run, i, residual):
    run.move(1.0, ((i,), (1.0,)))


@pytest.mark.parametrize("scale", [1e-200, 1, 1e200])
def test_randomized_draws_rows_in_proportion_to_their_squared_lengths(rng, scale):
    lengths = np.r_[0.0, rng.uniform(0.2, 1, 20), 0, 3, 2, 0]
    counts = last(np.diag(lengths * scale), -scale, dk.Method(randomized().rows, step=tally), 10**6)
    assert not counts[lengths == 0].any()
    assert (
        chisquare(counts[lengths > 0], 10**6 * lengths[lengths > 0] ** 2 / (lengths @ lengths)).pvalue > 1e-3
    )


@LAYOUTS
def test_extended_finds_the_least_squares_solution_of_least_norm(rng, layout):
    A, b = uneven(rng, 40, 9)
    A = np.c_[A, A[:, :2], np.zeros(40)]
    np.testing.assert_allclose(last(layout(A), b, extended(), 20_000), np.linalg.pinv(A) @ b, atol=1e-10)


def test_sparse_extended_finds_the_sparse_one_among_the_least_squares_solutions(rng):
    A, truth = rng.standard_normal((60, 25)) @ rng.standard_normal((25, 50)), np.r_[2, -1, 1.5, np.zeros(47)]
    noise = 10 * rng.standard_normal(60)
    b = A @ truth + noise - A @ np.linalg.lstsq(A, noise)[0]
    np.testing.assert_allclose(last(A, b, extended(5), 100_000), truth, atol=1e-8)


@LAYOUTS
def test_robust_extended_comes_near_the_fit_of_least_1_norm(rng, layout):
    A, _ = uneven(rng, 60, 4)
    b = A @ [1, 2, 3, 4] + 20 * (np.arange(60) % 10 == 0)
    bounds = [(None, None)] * 4 + [(0, None)] * 120
    best = linprog(
        np.r_[np.zeros(4), np.ones(120)], A_eq=np.c_[A, np.eye(60), -np.eye(60)], b_eq=b, bounds=bounds
    )
    np.testing.assert_allclose(last(layout(A), b, extended(robust=True), 50_000), best.x[:4], atol=0.01)
    assert np.abs(np.linalg.lstsq(A, b)[0] - best.x[:4]).max() > 0.3


@LAYOUTS
@pytest.mark.parametrize("builder", [sirt, cimmino])
def test_a_simultaneous_method_takes_its_weighted_step(rng, layout, builder):
    (A, b), x = uneven(rng, 30, 19), np.zeros(19)
    T, M = (1 / abs(A).sum(0), 1 / abs(A).sum(1)) if builder is sirt else (1, 1 / 30 / (A * A).sum(1))
    for point in path(dk.System.linear(layout(A), b), builder(1.5), 5):
        x = x + 1.5 * T * (A.T @ (M * (b - A @ x)))
        np.testing.assert_allclose(point, x, atol=1e-13)


@LAYOUTS
def test_kaczmarz_pp_without_its_store_and_momentum_projects_onto_its_block(rng, layout):
    A, b = uneven(rng, 11, 37)
    x = last(layout(A), b, kaczmarz_pp(11, momentum=False, store=False), 1)
    np.testing.assert_allclose(x, np.linalg.pinv(A) @ b, atol=1e-7)


def test_kaczmarz_pp_adapts_its_momentum_as_its_authors_do(rng):
    """Its blocks are read back from a run with no momentum, in which each step solves its own rows."""
    n, k, p, (A, _) = 24, 6, 5, uneven(rng, 60, 24)
    A /= np.linalg.norm(A, axis=1)[:, None]
    system = dk.System.linear(A, b := A @ rng.standard_normal(n))
    blocks = [np.argsort(abs(A @ x - b))[:k] for x in path(system, kaczmarz_pp(k, False, False), 45)]
    x, z, kappa, eta, q, E = np.zeros(n), 0, 1, 0, 0, [0, 0]
    for t, (S, point) in enumerate(
        zip(blocks, path(system, kaczmarz_pp(k, store=False), 45), strict=True), 1
    ):
        r = A[S] @ x - b[S]
        w = A[S].T @ np.linalg.solve(A[S] @ A[S].T + 1e-8 * np.eye(k), r)
        z = kappa * (z + w)
        x = x - w - eta * z
        E[t % (2 * p) > p] += r @ r
        if t % (2 * p) == 0:
            g = np.exp(np.log(t / (2 * p)) ** 2 - np.log(t / (2 * p) + 1) ** 2)
            q = g * q + (1 - g) * min(1, E[1] / E[0])
            rho = max(0, 1 - q ** (1 / p))
            kappa, eta, E = (1 - rho) / (1 + rho), k / (2 * n), [0, 0]
        np.testing.assert_allclose(point, x, atol=1e-11)


def test_kaczmarz_pp_factors_a_number_of_blocks_that_grows_as_the_logarithm(rng):
    A, b = uneven(rng, 400, 100)
    result = dk.solve(dk.System.linear(A, b), np.zeros(100), kaczmarz_pp(4), max_iter=10_000)
    at_first = 100 * np.log(100) / 4
    new = result.gradient_count / 4 - 10_000
    assert new == pytest.approx(at_first * (1 + np.log(10_000 / at_first)), rel=0.15)


def test_kaczmarz_pp_finds_a_rare_row_that_its_stored_blocks_left_out():
    A = np.r_[np.tile([1.0, 0], (999, 1)), [[0, 1]]]
    assert dk.solve(dk.System.linear(A, 1), [0, 0], kaczmarz_pp(10), max_iter=5000).success


@pytest.mark.parametrize("name", ["randomized", "extended", "kaczmarz_pp", "sirt", "cimmino"])
@pytest.mark.parametrize("scale", [2.0**-300, 2.0**300])
def test_the_units_of_the_equations_do_not_matter(rng, name, scale):
    A, _ = uneven(rng, 30, 6)
    method = METHODS[name](**{"size": 3} if name == "kaczmarz_pp" else {})
    plain, scaled = (last(A * each, A.sum(1) * each, method, 20) for each in (1, scale))
    np.testing.assert_allclose(scaled, plain, rtol=1e-10)


@pytest.mark.parametrize("sets", [None, dk.Ball(0, 0.2)])
@pytest.mark.parametrize("base", [dk.PSKM(3), heavy_ball(dk.PSKM(3))])
def test_a_tail_average_is_the_mean_of_its_base_s_iterates_after_the_burn_in(rng, base, sets):
    system = dk.System.linear(*uneven(rng, 20, 5))
    iterates, fixed, growing = (
        path(system, m, 40, sets) for m in (base, tail_average(base, 7), tail_average(base))
    )
    for t in range(1, 41):
        np.testing.assert_allclose(fixed[t - 1], iterates[min(7, t - 1) : t].mean(0), atol=1e-14)
        np.testing.assert_allclose(growing[t - 1], iterates[2 ** t.bit_length() // 4 : t].mean(0), atol=1e-14)


def test_the_tail_average_of_randomized_nears_the_least_squares_solution(rng):
    A, b = uneven(rng, 200, 5)
    best, of_unit_rows = np.linalg.lstsq(A, b)[0], last(A, b, tail_average("nurk"), 400_000)
    assert (
        np.linalg.norm(last(A, b, tail_average(), 400_000) - best)
        < 0.01
        < np.linalg.norm(of_unit_rows - best)
    )


def test_a_tail_average_is_named_by_its_base_and_refuses_one_that_it_cannot_wrap():
    assert tail_average(dk.NURK(), 5).origin == (
        "tail_average",
        {"base": "nurk", "burn_in": 5, "relaxation": 1},
    )
    for base in ("nbk", "auto", tail_average()):
        with pytest.raises(dk.InputError, match="base"):
            tail_average(base)


def test_a_new_parameter_at_its_default_stays_out_of_a_wrapper_s_name():
    """These are the names that were released, from which trials get their ids and seeds."""
    assert heavy_ball(quantile()).origin[1] == {"base": "quantile", "omega": 0.3, "q": 0.7, "beta": 50}
    assert list(heavy_ball(cyclic()).origin[1]) == ["base", "omega", "relaxation", "shuffle", "decay"]
    assert heavy_ball(quantile(window=True)).origin[1]["window"]


def test_the_windowed_quantile_passes_over_corrupt_rows_for_one_residual_an_iteration(rng):
    problem = dk.problems.linear(rng, 2000, 20, corrupt=0.2)
    result = dk.solve(problem, method=quantile(window=True), rse=1e-16)
    assert (result.success, result.residual_count) == (True, result.iterations + 50)
