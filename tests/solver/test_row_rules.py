"""Which rows the rules choose. On a diagonal system, the entry that moves shows the row."""

from collections import Counter
from itertools import combinations
from math import comb

import numpy as np
import pytest
from scipy.stats import binom, chisquare

import distributed_kaczmarz as dk

RESIDUALS = np.array([3.0, -1.0, 2.0, -6.0, 5.8, 5.5])
SLOPES = np.array([0.1, 1.0, 1.0, 4.0, 2.0, 1.0])
MILD_SLOPES = np.array([0.5, 1.0, 0.35, 4.0, 2.0, 1.0])
SYSTEM = dk.System.linear(np.diag(SLOPES), -RESIDUALS)


def shares_of_best_in_sample(scores, beta):
    return np.array([comb(rank, beta - 1) for rank in scores.argsort().argsort()]) / comb(len(scores), beta)


def greedy_random_shares():
    squares = RESIDUALS**2
    weights = (squares >= (squares.max() + squares.mean()) / 2) * squares / SLOPES**2
    return weights / weights.sum()


def far_random_shares():
    distances = (RESIDUALS / MILD_SLOPES) ** 2
    typical = np.sum(RESIDUALS**2) / np.sum(MILD_SLOPES**2)
    weights = (distances >= (distances.max() + typical) / 2) * RESIDUALS**2
    return weights / weights.sum()


def assert_distributed(counts, shares):
    assert not counts[shares == 0].any()
    if np.count_nonzero(shares) > 1:
        assert chisquare(counts[shares > 0], counts.sum() * shares[shares > 0]).pvalue > 1e-4


@pytest.mark.parametrize(
    ("method", "shares"),
    [
        (dk.NURK(), np.full(6, 1 / 6)),
        (dk.NSKM(1), np.full(6, 1 / 6)),
        (dk.NSKM(3), shares_of_best_in_sample(np.abs(RESIDUALS), 3)),
        (dk.NSKM(100), np.eye(6)[3]),
        (dk.NRK(), RESIDUALS**2 / np.sum(RESIDUALS**2)),
        (dk.methods.max_residual(), np.eye(6)[3]),
        (dk.methods.max_distance(2), shares_of_best_in_sample(np.abs(RESIDUALS / SLOPES), 2)),
        (dk.methods.greedy_random(), greedy_random_shares()),
    ],
    ids=lambda value: repr(getattr(value, "rows", "")),
)
def test_rows_are_chosen_with_their_stated_probabilities(method, shares):
    moved = sum(dk.solve(SYSTEM, np.zeros(6), method, max_iter=1, seed=seed).x != 0 for seed in range(1200))
    assert_distributed(moved, shares)


def test_dr_cnk_draws_among_the_far_rows_in_proportion_to_their_squared_residuals():
    system, method = dk.System.linear(np.diag(MILD_SLOPES), -RESIDUALS), dk.methods.dr_cnk()
    moved = sum(dk.solve(system, np.zeros(6), method, max_iter=1, seed=seed).x != 0 for seed in range(600))
    assert np.count_nonzero(far_random_shares()) == 3
    assert_distributed(moved, far_random_shares())


def test_quantile_steps_on_a_row_as_often_as_it_is_within_the_quantile_of_the_others():
    method = dk.methods.quantile(q=0.6, beta=5)
    moved = sum(dk.solve(SYSTEM, np.zeros(6), method, max_iter=1, seed=seed).x != 0 for seed in range(1200))
    below = np.abs(RESIDUALS).argsort().argsort() / 6
    shares = binom.cdf(2, 5, below) / 6  # at most two of five are smaller, so the third smallest is not
    assert_distributed(np.r_[moved, 1200 - moved.sum()], np.r_[shares, 1 - shares.sum()])


def test_nrk_weights_hold_across_its_blocks():
    residuals = np.zeros(700)
    residuals[[0, 255, 256, 511, 512, 699]] = RESIDUALS
    system = dk.System.linear(np.eye(700), -residuals)
    moved = sum(
        dk.solve(system, np.zeros(700), dk.NRK(), max_iter=1, seed=seed).x != 0 for seed in range(600)
    )
    assert_distributed(moved, residuals**2 / np.sum(residuals**2))


def test_successive_samples_are_independent_uniform_subsets():
    asked = []

    def residual(i, x):
        asked.append(i)
        return 1.0

    system = dk.System(5, 1, residual, lambda i, x: [1e3])
    dk.solve(system, [0.0], dk.NSKM(2), solution=[1e6], rse=0, max_iter=8000)
    samples = [frozenset(pair) for pair in np.reshape(asked[:16000], (-1, 2)).tolist()]
    subsets = [frozenset(pair) for pair in combinations(range(5), 2)]
    assert set(samples) == set(subsets)
    counts = Counter(zip(samples[::2], samples[1::2], strict=True))
    assert chisquare([counts[first, second] for first in subsets for second in subsets]).pvalue > 1e-4


def test_every_set_is_equally_likely_whatever_its_family():
    drawn = []
    own = dk.ConvexSet(lambda x: drawn.append(0) or x)
    system = dk.System(1, 2, lambda i, x: 1.0, lambda i, x: [1.0, 0.0])
    dk.solve(system, [0, 0], dk.PSKM(), [dk.Halfspaces([[0, 1]] * 3, 1), own], max_iter=4000)
    assert chisquare([len(drawn), 4000 - len(drawn)], [1000, 3000]).pvalue > 1e-4


def test_cyclic_takes_the_rows_in_turn():
    x = dk.solve(SYSTEM, np.zeros(6), dk.methods.cyclic(), max_iter=4).x
    np.testing.assert_allclose(x, [*(-RESIDUALS / SLOPES)[:4], 0, 0])


def test_averaged_block_takes_the_step_of_its_formula(rng):
    A, b = rng.standard_normal((30, 5)), rng.standard_normal(30)
    block = b**2 >= 0.1 * np.max(b**2)
    v = A[block].T @ -b[block]
    result = dk.solve(dk.System.linear(A, b), np.zeros(5), dk.methods.averaged_block(), max_iter=1)
    np.testing.assert_allclose(result.x, -(b[block] @ b[block]) * v / (v @ v))
    assert (result.residual_count, result.gradient_count) == (30, block.sum())


@pytest.mark.parametrize(
    ("method", "expected"),
    [(dk.NSKM(relaxation=1.5), 1.5 * 10 / 25), (dk.methods.sgd(0.01), 0.01 * 10)],
    ids=["relaxation", "sgd"],
)
def test_steps_have_their_stated_lengths(method, expected):
    x = dk.solve(dk.System.linear([[3, 4]], [10]), [0, 0], method, max_iter=1).x
    np.testing.assert_allclose(x, expected * np.array([3, 4]))
