"""A `jac` that returns a LinearOperator."""

import numpy as np
import pytest
from scipy.sparse.linalg import LinearOperator

import distributed_kaczmarz as dk

A = np.array([[4.0, 1, 0], [2, 5, 2], [0, -1, 6]])
ROOT = np.array([1.0, 2, 3])


def matrix(x):
    return A + np.diag(3 * x**2)


def system(forward=matrix, backward=lambda x: matrix(x).T):
    def jac(x):
        return LinearOperator((3, 3), lambda v: forward(x) @ v, backward and (lambda u: backward(x) @ u))

    return dk.System.from_vector(3, 3, lambda x: A @ (x - ROOT) + x**3 - ROOT**3, jac)


@pytest.mark.parametrize("method", [dk.NSKM(2), dk.methods.scipy_root(), dk.methods.scipy_least_squares()])
def test_row_methods_and_scipy_solve_with_it(method):
    np.testing.assert_allclose(dk.solve(system(), np.ones(3), method).x, ROOT)


def test_without_rmatvec_it_gives_its_matrix_but_no_rows():
    np.testing.assert_array_equal(system(backward=None).jacobian(ROOT).toarray(), matrix(ROOT))
    with pytest.raises(dk.InputError, match="has no rmatvec"):
        dk.solve(system(backward=None), np.ones(3))


def test_check_gradient_checks_both_products():
    dk.check_gradient(system(), ROOT)
    dk.check_gradient(system(backward=None), ROOT)
    with pytest.raises(dk.InputError, match=r"row 0 is wrong: at column 1 it is 2, but .* give 1"):
        dk.check_gradient(system(forward=lambda x: matrix(x).T), ROOT)
    with pytest.raises(dk.InputError, match="not the transpose"):
        dk.check_gradient(system(backward=matrix), ROOT)


def test_one_of_the_wrong_shape_is_refused():
    wide = dk.System.from_vector(2, 2, np.exp, lambda x: LinearOperator((2, 3), lambda v: v[:2]))
    with pytest.raises(dk.InputError, match="2 by 2 operator"):
        wide.jacobian([0, 0])
