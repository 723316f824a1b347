"""Steps that know the Jacobian only by its products."""

import tracemalloc

import numpy as np
import pytest
from auto.test_linear_solvers import damped
from scipy.optimize import lsq_linear
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import distributed_kaczmarz as dk
from distributed_kaczmarz.solver.linalg.gcr import gcr
from distributed_kaczmarz.solver.linalg.interface import no_time_limit


def smoothed(u):
    return np.fft.irfft(np.fft.rfft(u) / (1 + np.arange(len(u) // 2 + 1) ** 2.0))


def spectral(n, sign=1.0):
    """A model with a dense Jacobian, and its root."""
    root = 1 + np.sin(np.arange(n) * 2 * np.pi / n) / 2
    return (lambda u: sign * (u - root + smoothed(u**3 - root**3))), root


@pytest.mark.parametrize("damping", [0.0, 0.5])
@pytest.mark.parametrize("shape", [(30, 30), (50, 20), (20, 50)])
def test_gcr_finds_least_squares_from_gradients(rng, shape, damping):
    A, r = rng.standard_normal(shape) + 9 * np.eye(*shape), np.ones(shape[0]) / shape[0] ** 0.5
    u, *_ = gcr(A.dot, A.T.dot, True, r, shape[1], damping, 1e-12, 500, no_time_limit)
    assert u == pytest.approx(damped(A, r, damping), abs=1e-9)


def test_gmres_ends_in_n_steps_even_where_the_first_gain_nothing():
    A, r = np.roll(np.eye(12), 1, 0), np.eye(12)[0]
    u, steps, _ = gcr(A.dot, np.copy, False, r, 12, 0.0, 1e-12, 500, no_time_limit)
    assert (A @ u, steps) == (pytest.approx(r), 12)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_large_dense_jacobian_is_never_formed_from_differences(sign):
    n, (fun, root) = 2**14, spectral(2**14, sign)
    dk.solve(dk.System.from_vector(512, 512, spectral(512)[0]), np.zeros(512), dk.Auto())  # compiles
    tracemalloc.start()
    result = dk.solve(dk.System.from_vector(n, n, fun), np.zeros(n), dk.Auto())
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert result.x == pytest.approx(root, abs=1e-7)
    assert result.residual_count < 300 * n
    assert peak < 200 * 8 * n


def test_products_keep_to_the_box_and_meet_the_other_sets():
    (fun, root), seen = spectral(512), []
    system = dk.System.from_vector(512, 512, lambda u: seen.append(u.min()) or fun(u))
    sets = [dk.Box(0, None, keep_feasible=True), dk.Hyperplanes(np.ones((1, 512)), [512])]
    assert dk.solve(system, np.zeros(512), dk.Auto(), sets).x == pytest.approx(root, abs=1e-7)
    assert (min(seen), len(seen) < 512) == (0, True)


def test_the_matrix_is_formed_where_products_fail(rng):
    Q, root = np.linalg.qr(rng.standard_normal((300, 300)))[0], rng.standard_normal(300)
    system = dk.System.from_vector(300, 300, lambda x: Q @ (x + x**3 / 9 - root - root**3 / 9))
    assert dk.solve(system, np.zeros(300), dk.Auto()).x == pytest.approx(root, abs=1e-6)


def test_products_without_a_root_stall_and_say_what_would_help():
    system = dk.System.from_vector(512, 512, lambda u: smoothed(u * u) + 1)
    result = dk.solve(system, np.ones(512), dk.Auto(max_nonzeros=10_000))
    assert (result.status, "rmatvec" in result.message) == ("stalled", True)


def operator_system(n, rows=1, transposed=True):
    """The spectral model, its rows repeated so many times, with a Jacobian that is only an operator."""
    fun, root = spectral(n)

    def jac(u):
        def rmatvec(y):
            y = y.reshape(rows, n).sum(axis=0)
            return y + 3 * u**2 * smoothed(y)

        return LinearOperator(
            (rows * n, n),
            lambda v: np.tile(v + smoothed(3 * u**2 * v), rows),
            rmatvec if transposed else None,
            dtype=float,
        )

    return dk.System.from_vector(rows * n, n, lambda u: np.tile(fun(u), rows), jac), root


@pytest.mark.parametrize("box", [None, dk.Box(0.5, 1.5)])
@pytest.mark.parametrize(("rows", "transposed"), [(1, False), (1, True), (2, True)])
def test_an_operator_too_large_to_form_is_solved_by_its_products(rows, transposed, box):
    system, root = operator_system(2**13, rows, transposed)
    assert dk.solve(system, np.zeros(2**13), dk.Auto(), box).x == pytest.approx(root, abs=1e-7)


def test_an_operator_is_fitted_within_bounds_as_its_matrix_is(rng):
    A, b = rng.standard_normal((400, 150)) * np.geomspace(1, 100, 150), rng.standard_normal(400)
    system = dk.System.from_vector(400, 150, lambda x: A @ x - b, lambda x: aslinearoperator(A))
    result = dk.fit(system, np.zeros(150), dk.Box(-0.01, None))
    assert result.success, result.message
    assert result.x == pytest.approx(lsq_linear(A, b, (-0.01, np.inf), "bvls").x, abs=1e-7)


def test_least_squares_without_a_transpose_is_refused_where_the_matrix_cannot_be_formed():
    with pytest.raises(dk.InputError, match="rmatvec"):
        dk.solve(operator_system(2**13, 2, transposed=False)[0], np.zeros(2**13), dk.Auto())
