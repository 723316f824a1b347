"""Sweeps over a sparse matrix: the fast way gives the bits of the general one. Shuffling, and decay."""

import numpy as np
import pytest
from scipy.sparse import csr_array, random_array

import distributed_kaczmarz as dk


@pytest.mark.parametrize("method", [dk.methods.cyclic(1.5), dk.NSKM(7), dk.methods.max_distance()])
@pytest.mark.parametrize("upper", [None, 0.8, np.linspace(0.5, 1, 30)])
def test_a_sparse_matrix_gives_the_bits_of_its_rows_as_functions(rng, method, upper):
    A, root = random_array((50, 30), density=0.1, format="csr", rng=rng), rng.uniform(0, 0.5, 30)
    b, box = A @ root, None if upper is None else dk.Box(0, upper, keep_feasible=True)

    def gradient(i, x):
        return A.indices[A.indptr[i] : A.indptr[i + 1]], A.data[A.indptr[i] : A.indptr[i + 1]]

    def residual(i, x):
        return np.cumsum([0.0, *(value * x[j] for j, value in zip(*gradient(i, x), strict=True))])[-1] - b[i]

    for stop in {"tol": 1e-2}, {"solution": root, "rse": 0.1}:
        fast, general = (
            dk.solve(system, np.ones(30), method, box, max_iter=150, **stop)
            for system in (dk.System.linear(A, b), dk.System(50, 30, residual, gradient))
        )
        assert fast.x.tobytes() == general.x.tobytes()
        assert (fast.iterations, fast.gradient_count) == (general.iterations, general.gradient_count)


def test_a_shuffled_sweep_takes_each_row_once_in_an_order_that_the_seed_decides():
    def sweeps(seed):
        rows = []
        system = dk.System(20, 1, lambda i, x: 1.0, lambda i, x: rows.append(i) or [1.0])
        dk.solve(system, [0], dk.methods.cyclic(shuffle=True), max_iter=40, seed=seed)
        return rows[:20], rows[20:40]

    first, second = sweeps(0)
    assert sorted(first) == sorted(second) == list(range(20))
    assert second != first != sweeps(1)[0]
    assert sweeps(0) == (first, second)


def test_with_decay_noisy_data_give_the_least_squares_fit_of_the_unit_rows(rng):
    A, b = rng.normal(size=(40, 5)), rng.normal(size=40)
    lengths = np.linalg.norm(A, axis=1)
    best = np.linalg.lstsq(A / lengths[:, None], b / lengths)[0]
    settled, restless = (
        dk.solve(dk.System.linear(A, b), np.zeros(5), dk.methods.cyclic(decay=decay), max_iter=80_000).x
        for decay in (1, 0)
    )
    assert np.abs(settled - best).max() < 1e-3 < 0.05 < np.abs(restless - best).max()


@pytest.mark.parametrize("inequality", [False, True])
@pytest.mark.parametrize("iterations", [0, 300, 3000, 20_000])
def test_the_history_of_a_large_sparse_matrix_has_the_norm_at_each_of_its_points(rng, inequality, iterations):
    A = csr_array(rng.normal(size=(500, 600)) * (rng.random((500, 600)) < 0.5))
    system, method = dk.System.linear(A, rng.normal(size=500), inequality), dk.methods.cyclic(0.01)
    history = dk.solve(system, np.zeros(600), method, max_iter=iterations).history
    assert history.iterations[-1] == iterations
    for k, error in zip(history.iterations, history.error, strict=True):
        assert error == dk.solve(system, np.zeros(600), method, max_iter=k).residual_norm


def test_a_sparse_matrix_with_more_columns_than_32_bits_can_number_is_refused():
    with pytest.raises(dk.InputError, match="4,294,967,297 columns"):
        dk.System.linear(csr_array((1, 2**32 + 1)), 0)
