"""Each linear solver alone, beside NumPy."""

import numpy as np
import pytest
from scipy import sparse

from distributed_kaczmarz.solver.least_squares.row_buffer import RowBuffer
from distributed_kaczmarz.solver.linalg.banded_qr import BandedQR
from distributed_kaczmarz.solver.linalg.bicgstab import bicgstab
from distributed_kaczmarz.solver.linalg.cgls import cgls
from distributed_kaczmarz.solver.linalg.cgmn import cgmn
from distributed_kaczmarz.solver.linalg.choice import LinearSolver
from distributed_kaczmarz.solver.linalg.compressed import column_norms, csr_matvec, csr_rmatvec
from distributed_kaczmarz.solver.linalg.dense_qr import DenseQR
from distributed_kaczmarz.solver.linalg.interface import Subproblem, no_time_limit


def to_the_end(chunks):
    while True:
        try:
            next(chunks)
        except StopIteration as end:
            return end.value


def compressed(A):
    jacobian = RowBuffer(*A.shape, limit=10**6)
    jacobian.add(A)
    return jacobian.rows()


def subproblem(A, damping=0.0):
    return Subproblem(compressed(A), np.ones(A.shape[0]), np.ones(A.shape[1]), damping)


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
    assert csr_matvec(rows, x) == pytest.approx(A @ x)
    assert csr_rmatvec(rows, y, 90) == pytest.approx(y @ A)
    assert column_norms(rows, y, 90) == pytest.approx(np.linalg.norm(y[:, None] * A, axis=0))


@pytest.mark.parametrize("shape", [(30, 80), (80, 30)])
def test_cgmn_finds_the_shortest_root(rng, shape):
    A = mixed(rng, *shape)
    r = A @ rng.standard_normal(shape[1])
    r /= np.linalg.norm(r)
    d, _ = to_the_end(cgmn(subproblem(A), r, 1e-12, max_iterations=500, chunk_size=7))
    assert d == pytest.approx(damped(A, r, 0), abs=1e-9)


@pytest.mark.parametrize("damping", [0.0, 0.5])
def test_cgls_finds_least_squares(rng, damping):
    A, r = mixed(rng, 80, 30), rng.standard_normal(80) / 9
    d, _ = to_the_end(cgls(subproblem(A, damping), r, 1e-12, max_iterations=500, chunk_size=7))
    assert d == pytest.approx(damped(A, r, damping), abs=1e-9)


@pytest.mark.parametrize("damping", [0.0, 0.5])
@pytest.mark.parametrize("kind", [DenseQR, BandedQR])
def test_qr_factors_once_and_solves_many_times(rng, kind, damping):
    inside = np.abs(np.arange(120)[:, None] // 2 - np.arange(60)) <= 9
    A = rng.permutation(rng.standard_normal((120, 60)) * inside)
    problem, solver = subproblem(A, damping), kind()
    assert 0 < solver.cost(problem) < np.inf
    solve = solver.factor(problem, no_time_limit)
    for r in rng.standard_normal((3, 120)):
        assert solve(r) == pytest.approx(damped(A, r, damping))


@pytest.mark.parametrize("damping", [0.0, 1e-15, 1e-3, 1e4])
@pytest.mark.parametrize("scale", [1.0, 1e-120, 1e120])
def test_the_dense_solution_is_that_of_the_singular_value_decomposition(rng, damping, scale):
    for m, n, rank in (1, 1, 1), (30, 7, 7), (7, 30, 7), (20, 20, 20), (30, 9, 4), (9, 30, 4), (3, 3, 0):
        J, r = rng.standard_normal((m, rank)) @ rng.standard_normal((rank, n)), rng.standard_normal(m)
        U, s, Vt = np.linalg.svd(J)
        expected = Vt[:rank].T @ (s[:rank] / (s[:rank] ** 2 + damping) * (U[:, :rank].T @ r))
        found = DenseQR().factor(subproblem(scale * J, damping * scale**2), no_time_limit)(scale * r)
        np.testing.assert_allclose(found, expected, rtol=0, atol=1e-9 * np.abs(expected).max())


@pytest.mark.parametrize("shape", [(12, 8), (900, 300)])
def test_weights_and_scales_of_zero_leave_rows_and_unknowns_out(rng, shape):
    J, r = mixed(rng, *shape), rng.standard_normal(shape[0])
    weights, scales = (rng.uniform(1, 2, size) * (np.arange(size) % 4 > 0) for size in shape)
    d = LinearSolver(False).solve(Subproblem(compressed(J), weights, scales, 0.5), r, 1e-12)
    assert d == pytest.approx(scales * damped(weights[:, None] * J * scales, r, 0.5), abs=1e-9)


def test_bicgstab_finds_dominant_unknowns_in_any_order_and_only_where_they_exist(rng):
    A = rng.permutation(4 * np.eye(50) - 3 * np.eye(50, k=1) - np.eye(50, k=-7))
    r = rng.standard_normal(50) / 7
    d, _ = to_the_end(bicgstab(subproblem(A), r, 1e-12, max_iterations=100, chunk_size=3))
    assert d == pytest.approx(np.linalg.solve(A, r))
    assert to_the_end(bicgstab(subproblem(A + 1), r, 1e-12, max_iterations=100, chunk_size=3))[1] == 0
