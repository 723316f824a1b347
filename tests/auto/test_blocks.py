"""Each way of solving a block, beside NumPy's."""

import numpy as np
import pytest
from scipy import sparse

from distributed_kaczmarz.solver.least_squares.jacobian import Jacobian
from distributed_kaczmarz.solver.linalg.banded_qr import solve_banded
from distributed_kaczmarz.solver.linalg.bicgstab import on_own_unknowns
from distributed_kaczmarz.solver.linalg.cgmn import on_normal_equations, on_sweeps
from distributed_kaczmarz.solver.linalg.compressed import column_norms, times, transposed_times


def compressed(A):
    jacobian = Jacobian(*A.shape, limit=10**6)
    jacobian.add(A)
    return jacobian.rows()


def finished(generator):
    try:
        while True:
            next(generator)
    except StopIteration as end:
        return end.value


def mixed(rng, m, n):
    """Empty, sparse and dense rows."""
    return rng.standard_normal((m, n)) * (rng.random((m, n)) < np.linspace(0, 1, m)[:, None])


def damped(A, r, damping):
    n = A.shape[1]
    return np.linalg.lstsq(np.r_[A, damping**0.5 * np.eye(n)], np.r_[r, np.zeros(n)])[0]


@pytest.mark.parametrize("layout", [np.asarray, sparse.csr_array])
def test_compressed_rows_multiply_as_the_matrix_does(rng, layout):
    A, x, y = mixed(rng, 40, 90), rng.standard_normal(90), rng.standard_normal(40)
    rows = compressed(layout(A))
    assert times(rows, x) == pytest.approx(A @ x)
    assert transposed_times(rows, y, 90) == pytest.approx(y @ A)
    assert column_norms(rows, y, 90) == pytest.approx(np.linalg.norm(y[:, None] * A, axis=0))


@pytest.mark.parametrize("shape", [(30, 80), (80, 30)])
def test_sweeps_find_the_shortest_root(rng, shape):
    A = mixed(rng, *shape)
    r = A @ rng.standard_normal(shape[1])
    r /= np.linalg.norm(r)
    d, _ = finished(on_sweeps(compressed(A), r, shape[1], 1e-12, most=500, chunk=7))
    assert d == pytest.approx(damped(A, r, 0), abs=1e-9)


@pytest.mark.parametrize("damping", [0.0, 0.5])
def test_the_normal_equations_find_least_squares(rng, damping):
    A, r = mixed(rng, 80, 30), rng.standard_normal(80) / 9
    d, _ = finished(on_normal_equations(compressed(A), r, 30, damping, 1e-12, most=500, chunk=7))
    assert d == pytest.approx(damped(A, r, damping), abs=1e-9)


@pytest.mark.parametrize("damping", [0.0, 0.5])
def test_rotations_find_least_squares_in_a_band_whatever_the_order_of_rows(rng, damping):
    inside = np.abs(np.arange(120)[:, None] // 2 - np.arange(60)) <= 9
    A, r = rng.permutation(rng.standard_normal((120, 60)) * inside), rng.standard_normal(120)
    assert finished(solve_banded(compressed(A), r, 60, damping, 1000)) == pytest.approx(damped(A, r, damping))


def test_own_unknowns_are_found_in_any_order_and_only_where_they_exist(rng):
    A = rng.permutation(4 * np.eye(50) - 3 * np.eye(50, k=1) - np.eye(50, k=-7))
    r = rng.standard_normal(50) / 7
    d, _ = finished(on_own_unknowns(compressed(A), r, 50, 1e-12, most=100, chunk=3))
    assert d == pytest.approx(np.linalg.solve(A, r))
    assert finished(on_own_unknowns(compressed(A + 1), r, 50, 1e-12, most=100, chunk=3))[1] == 0
