import numba
import numpy as np
import pytest

from distributed_kaczmarz.solver.linalg.dense_qr import damped_least_squares

solved = numba.njit(lambda J, r, damping: damped_least_squares(J, r, damping))


@pytest.mark.parametrize("damping", [0.0, 1e-15, 1e-3, 1e4])
@pytest.mark.parametrize("scale", [1.0, 1e-120, 1e120])
def test_the_dense_solution_is_that_of_the_singular_value_decomposition(rng, damping, scale):
    for m, n, rank in (1, 1, 1), (30, 7, 7), (7, 30, 7), (20, 20, 20), (30, 9, 4), (9, 30, 4), (3, 3, 0):
        J, r = rng.standard_normal((m, rank)) @ rng.standard_normal((rank, n)), rng.standard_normal(m)
        U, s, Vt = np.linalg.svd(J)
        expected = Vt[:rank].T @ (s[:rank] / (s[:rank] ** 2 + damping) * (U[:, :rank].T @ r))
        found = solved(scale * J, scale * r, damping * scale**2)
        np.testing.assert_allclose(found, expected, rtol=0, atol=1e-9 * np.abs(expected).max())
