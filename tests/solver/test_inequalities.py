"""Rows that mean f ≤ 0."""

import numba
import numpy as np
import pytest
from scipy.sparse import csr_array

import distributed_kaczmarz as dk

MASK = [False, True, True]


def row(i, x):
    """On the line x₀ = x₁, in the unit disc, and left of x₀ = 100."""
    return x[0] - x[1] if i == 0 else x[0] ** 2 + x[1] ** 2 - 1 if i == 1 else x[0] - 100


def gradient(i, x):
    return (1.0, -1.0) if i == 0 else (2 * x[0], 2 * x[1]) if i == 1 else (1.0, 0.0)


def fun(x):
    return [row(i, x) for i in range(3)]


def jac(x):
    return np.array([gradient(i, x) for i in range(3)])


SYSTEMS = {
    "rows": dk.System(3, 2, row, gradient, inequality=MASK),
    "compiled": dk.System(3, 2, numba.njit(row), numba.njit(gradient), inequality=MASK),
    "differences": dk.System(3, 2, row, inequality=MASK),
    "vector": dk.System.from_vector(3, 2, fun, jac, inequality=MASK),
    "sparse": dk.System.from_vector(3, 2, fun, lambda x: csr_array(jac(x)), inequality=MASK),
    "vector differences": dk.System.from_vector(3, 2, fun, inequality=MASK),
}
each_system = pytest.mark.parametrize("system", SYSTEMS.values(), ids=SYSTEMS)


@each_system
def test_an_inequality_that_holds_has_no_residual_and_no_gradient(system):
    assert list(system.residuals([3, 4])) == [-1, 24, 0]
    np.testing.assert_allclose(system.jacobian([3, 4]).toarray(), [[1, -1], [6, 8], [0, 0]], atol=1e-8)
    just_outside = system.jacobian([1 + 1e-12, 0]).toarray()  # differences do not feel the kink
    np.testing.assert_allclose(just_outside[1], [2, 0], atol=1e-8)


@each_system
@pytest.mark.parametrize(
    "method", [dk.NSKM(2), dk.NRK(), dk.methods.averaged_block(), dk.Auto(), dk.methods.scipy_least_squares()]
)
def test_every_kind_of_method_finds_a_feasible_point_and_stays_at_one(system, method):
    result = dk.solve(system, [3, 4], method)
    assert result.success
    assert max(abs(result.x[0] - result.x[1]), result.x @ result.x - 1) <= 1e-8
    assert dk.solve(system, [0.1, 0.1], method).iterations == 0


def test_a_block_step_is_not_held_by_an_inequality_that_holds():
    def newton(run):
        run.newton_step(np.arange(run.m), run.all_residuals(), 0.0)

    result = dk.solve(SYSTEMS["rows"], [0.5, 0.1], dk.Method(step=newton), max_iter=1)
    np.testing.assert_allclose(result.x, [0.3, 0.3])


def test_a_linear_system_can_mix_equations_and_inequalities():
    system = dk.System.linear([[1, 1], [1, 0], [0, 1]], [4, 1, 9], inequality=MASK)
    np.testing.assert_allclose(dk.solve(system, [0, 0], dk.NRK()).x, [1, 3], atol=1e-7)


def test_inequalities_that_contradict_each_other_are_named():
    system = dk.System(2, 1, lambda i, x: x[0] if i else 1 - x[0], inequality=True)
    assert "each means f ≤ 0" in dk.solve(system, [0.3], dk.NURK(), max_iter=2000).message


def test_a_wrong_gradient_is_found_even_where_its_inequality_holds():
    with pytest.raises(dk.InputError, match="row 0 is wrong"):
        dk.check_gradient(dk.System(1, 1, lambda i, x: x[0] - 5, lambda i, x: [2], inequality=True), [1])


@pytest.mark.parametrize("mask", [[True], [1, 2], [0, 1, 2], [0, 0.5, 1], "yes"])
def test_what_is_not_a_flag_for_each_row_is_refused(mask):
    with pytest.raises(dk.InputError, match="inequality must"):
        dk.System(3, 2, row, inequality=mask)


def test_fit_finds_the_least_violation():
    system = dk.System(3, 1, lambda i, x: (x[0], 1 - x[0], x[0] - 7)[i], inequality=True)
    assert dk.fit(system, [3]).x == pytest.approx(0.5)


def test_auto_solves_many_nonconvex_inequalities(rng):
    """Thirty points in a square, each at least 1 from every other."""
    first, second = np.triu_indices(30, 1)

    def overlap(x):
        points = x.reshape(-1, 2)
        return 1 - ((points[first] - points[second]) ** 2).sum(axis=1)

    system = dk.System.from_vector(len(first), 60, overlap, inequality=True)
    result = dk.solve(system, rng.uniform(0, 5, 60), dk.Auto(), dk.Box(0, 5))
    assert result.success
    assert overlap(result.x).max() <= 1e-8


@pytest.mark.parametrize(
    ("inequality", "rows"),
    [
        (False, "2 equations"),
        ([True, False], "1 equations and 1 inequalities"),
        (True, "0 equations and 2 inequalities"),
    ],
)
def test_the_repr_of_a_linear_system_counts_its_inequalities(inequality, rows):
    assert repr(dk.System.linear(np.eye(2), 1, inequality)) == f"<System of {rows} in 2 unknowns>"
