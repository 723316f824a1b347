"""The Bregman methods, against their formulas and the problems that they are known to solve."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import brentq, linprog
from scipy.sparse import csr_array
from scipy.special import softmax

import distributed_kaczmarz as dk

X0, G = np.array([0.1, 0.2, 0.3, 0.4]), np.array([2.0, 0.0, -3.0, 1.0])


def first_step(method, g, b, x0=X0, sets=None):
    return dk.solve(dk.System.linear(csr_array([g]), [b]), x0, method, sets, tol=0, max_iter=1).x


@given(st.floats(1e-9, 1 - 1e-9), st.sampled_from([1e-200, -1.0, 1e200]), st.sampled_from([1, 30]))
def test_nbk_lands_on_the_hyperplane_along_the_entropys_path(place, scale, total):
    level = -3 + 5 * place
    x = first_step(dk.methods.nbk(), scale * G, scale * level * total, sets=dk.Simplex(total)) / total
    assert (G @ x, x.sum()) == pytest.approx((level, 1), abs=1e-9)
    t = np.log(x[1] / X0[1]) - np.log(x[3] / X0[3])
    np.testing.assert_allclose(x, softmax(np.log(X0) - t * G), rtol=1e-9)


@pytest.mark.parametrize(("name", "b"), [("rnbk", 1.0), ("nbk", 2.5), ("nbk", -7.0)])
def test_the_relaxed_step_is_also_nbks_where_the_hyperplane_misses_the_simplex(name, b):
    expected = softmax(np.log(X0) - (G @ X0 - b) / 9 * G)
    np.testing.assert_allclose(first_step(getattr(dk.methods, name)(), G, b), expected)


def test_an_entry_that_a_huge_step_wipes_out_can_come_back():
    x = first_step(dk.methods.rnbk(), G, 1e9)
    assert x.min() > 0
    assert G @ first_step(dk.methods.nbk(), G, -2, x) == pytest.approx(-2)


@pytest.mark.parametrize("x0", [[0, 0, 0, 0], [1, 0, 0, 0], [2, -1, 1, 1]])
def test_a_start_that_is_not_positive_is_refused(x0):
    with pytest.raises(dk.InputError, match="centre"):
        first_step(dk.methods.nbk(), G, 1, x0)


def test_sparse_bregman_shrinks_the_sum_of_its_steps(rng):
    A, b, points = rng.standard_normal((5, 12)), rng.standard_normal(5), []
    method = dk.Method(dk.methods.cyclic().rows, step=dk.methods.sparse_bregman(0.3).step)
    dk.solve(
        dk.System.linear(A, b), np.zeros(12), method, max_iter=40, callback=lambda _, x: points.append(x)
    )
    x = z = np.zeros(12)
    for k in range(40):
        a = A[k % 5]
        z = z - (a @ x - b[k % 5]) * a / (a @ a)
        x = np.sign(z) * np.maximum(np.abs(z) - 0.3, 0)
        np.testing.assert_allclose(points[k], x, rtol=1e-9, atol=0)


def test_sparse_bregman_finds_the_root_of_least_1_norm(rng):
    A = rng.standard_normal((30, 80))
    b = A[:, :4] @ [1, -2, 1.5, 1]
    parts = linprog(np.ones(160), A_eq=np.c_[A, -A], b_eq=b).x
    x = dk.solve(dk.System.linear(A, b), np.zeros(80), dk.methods.sparse_bregman(10)).x
    np.testing.assert_allclose(x, parts[:80] - parts[80:], atol=1e-7)
    assert np.count_nonzero(np.abs(x) > 1e-7) == 4


@pytest.mark.parametrize("weight", [0, 0.01, 1, 100])
@pytest.mark.parametrize("layout", [np.asarray, csr_array])
def test_the_exact_sparse_step_lands_on_each_row_s_hyperplane(rng, weight, layout):
    A, b, points = rng.integers(-3, 4, (9, 30)) * 10.0 ** rng.integers(-2, 1, 30), rng.standard_normal(9), []
    method = dk.Method(dk.methods.cyclic().rows, step=dk.methods.sparse_bregman(weight, exact=True).step)
    system, z = dk.System.linear(layout(A), b), np.zeros(30)
    dk.solve(system, z, method, tol=0, max_iter=60, callback=lambda _, x: points.append(x))

    def shrink(z):
        return np.sign(z) * np.maximum(np.abs(z) - weight, 0)

    for k, x in enumerate(points):
        a, level = A[k % 9], b[k % 9]
        z = z - a * brentq(
            lambda t, a=a, z=z, level=level: a @ shrink(z - t * a) - level, -1e6, 1e6, xtol=1e-15
        )
        np.testing.assert_allclose(x, shrink(z), atol=1e-9)
