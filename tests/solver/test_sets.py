import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, brentq
from scipy.sparse import coo_array, csr_array

import distributed_kaczmarz as dk


def find_point(sets, x0, method=None, **options):
    return dk.solve(dk.System.linear(np.empty((0, len(x0))), []), x0, method, sets, **options)


def projection(sets, x0):
    return find_point(sets, x0, tol=0, max_iter=1).x


@pytest.mark.parametrize(
    ("sets", "expected"),
    [
        (dk.Hyperplanes([3, 4], 50), [6, 8]),
        (dk.Hyperplanes(csr_array([[3, 4]]), [0]), [0, 0]),
        (dk.Hyperplanes(coo_array(([1, 2, 4], ([0, 0, 0], [0, 0, 1]))), [0]), [0, 0]),
        (dk.Hyperplanes([3e-200, 4e-200], 50e-200), [6, 8]),
        (dk.Hyperplanes([3e200, 4e200], 50e200), [6, 8]),
        (dk.Halfspaces([3, 4], 50), [3, 4]),
        (dk.Halfspaces([0, 2], 2), [3, 1]),
        (dk.Halfspaces([0, 0], 0), [3, 4]),
        (dk.Halfspaces([1, 1], np.inf), [3, 4]),
        (dk.Box([0, 5], None), [3, 5]),
        (dk.Box(upper=1), [1, 1]),
        (dk.Ball(0, 1), [0.6, 0.8]),
        (dk.Ball([3, 0], 0), [3, 0]),
        (dk.Ball(0, 6), [3, 4]),
        (dk.Simplex(3), [1, 2]),
        (dk.Simplex(0.5), [0, 0.5]),
        (dk.ConvexSet(lambda x, top: np.minimum(x, top), args=(3.5,)), [3, 3.5]),
        (Bounds([0, 0], [1, np.inf]), [1, 4]),
        (Bounds([0, 0], [1, 2], keep_feasible=[True, False]), [1, 2]),
        (LinearConstraint([[1, 0]], 5, 7), [5, 4]),
        (LinearConstraint(csr_array([[1, 0]]), -1, 2), [2, 4]),
    ],
)
def test_the_projection_of_3_4_is_the_one_worked_by_hand(sets, expected):
    np.testing.assert_allclose(projection(sets, [3, 4]), expected, atol=1e-14)


@given(st.lists(st.floats(-100, 100), min_size=1, max_size=40), st.floats(0.01, 10))
def test_the_simplex_projection_has_the_threshold_that_bisection_finds(x, total):
    x = np.array(x)
    level = brentq(lambda t: np.maximum(x - t, 0).sum() - total, x.min() - 2 * total, x.max(), xtol=1e-13)
    np.testing.assert_allclose(projection(dk.Simplex(total), x), np.maximum(x - level, 0), atol=1e-10)


def test_the_simplex_projection_survives_huge_entries():
    np.testing.assert_allclose(projection(dk.Simplex(), [1e30, 1e30, 0]), [0.5, 0.5, 0])


@pytest.mark.parametrize("n", [1, 15, 16, 17, 47])
def test_a_dense_projection_is_right_for_every_length_of_tail(rng, n):
    a, x = rng.standard_normal((2, n))
    np.testing.assert_allclose(projection(dk.Hyperplanes(a, 1), x), x + (1 - a @ x) / (a @ a) * a)


@pytest.mark.parametrize(
    "method", [dk.PSKM(), dk.APSKM(), dk.APSKM(delta=0)], ids=["pskm", "apskm", "delta 0"]
)
@pytest.mark.parametrize(
    "sets",
    [
        dk.Hyperplanes([[0.1, 0.7], [0.3, 2.1]], [0, 5]),
        dk.Hyperplanes(csr_array([[0.1, 0.7], [0.3, 2.1]]), [0, 5]),
        dk.Halfspaces([[1, 0], [-1, 0]], [0, -2]),
        [dk.Ball(0, 1), dk.Ball([5, 0], 1)],
        [dk.Box(2, 3), dk.Simplex()],
        [dk.Box(0, 1, keep_feasible=True), dk.Hyperplanes([1, 1], 9)],
    ],
)
def test_sets_that_do_not_meet_never_give_success(sets, method):
    result = find_point(sets, [0.3, 0.9], method, max_iter=500)
    assert not result.success
    assert result.violation > 0.5
    assert np.isfinite(result.x).all()


@pytest.mark.parametrize("layout", [np.asarray, csr_array])
def test_parallel_hyperplanes_do_not_throw_the_accelerated_pair_away(layout):
    sets = dk.Hyperplanes(layout([[0.1, 0.7], [0.3, 2.1]]), [0, 5])
    assert np.abs(find_point(sets, [0.3, 0.9], dk.APSKM(), max_iter=500).x).max() < 3


@pytest.mark.parametrize("method", [dk.PSKM(), dk.APSKM(), dk.PSGD(0.05)], ids=["pskm", "apskm", "psgd"])
@pytest.mark.parametrize("dense", [True, False])
def test_a_kept_box_shields_residuals_that_are_undefined_outside_it(method, dense):
    target, seen = np.array([0.2, 0.3, 0.5]), []

    def residual(i, x):
        seen.append(x.min())
        return np.log(x[i] / target[i])

    def gradient(i, x):
        return np.eye(3)[i] / x[i] if dense else ([i], [1 / x[i]])

    sets = [dk.Box(0.05, keep_feasible=True), dk.Hyperplanes([[1, 1, 1], [1, 1, -1]], [1, 0]), dk.Ball(0, 1)]
    result = dk.solve(dk.System(3, 3, residual, gradient), [9, -1, 4], method, sets)
    np.testing.assert_allclose(result.x, target, atol=1e-7)
    assert min(seen) == 0.05


def test_a_kept_box_alone_needs_no_projection_rule():
    system = dk.System(1, 1, lambda i, x: np.log(x[0]), lambda i, x: 1 / x)
    assert dk.solve(system, [50], dk.NSKM(), dk.Box(0.01, keep_feasible=True)).x == pytest.approx(1)


def test_halfspaces_that_are_skipped_as_safe_change_no_result(rng):
    A, C = rng.standard_normal((10, 40)), rng.standard_normal((60, 40))
    system, limits = dk.System.linear(A, A.sum(axis=1)), C.sum(axis=1) + rng.uniform(0, 8, 60)
    skipping, reading = (
        dk.solve(system, np.zeros(40), dk.PSKM(3), dk.Halfspaces(layout(C), limits), tol=0, max_iter=400).x
        for layout in (np.asarray, csr_array)
    )
    np.testing.assert_allclose(skipping, reading, atol=1e-10)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: dk.Hyperplanes([[1, 1], [0, 0]], [1, 1]), "Row 1 of A is zero"),
        (lambda: dk.Hyperplanes([[1, 1]], [np.inf]), "its set is empty"),
        (lambda: dk.Hyperplanes([[1, 1], [np.nan, 0]], [1, 1]), "Row 1 of A holds NaN"),
        (lambda: dk.Hyperplanes([[1, 1]], [1, 2]), r"b must be a vector of 1 entries, but has shape \(2,\)"),
        (lambda: dk.Hyperplanes([[1, 1], [1]], 0), "rows differ in length"),
        (lambda: dk.Halfspaces([[1j, 1]], 0), "real numbers"),
        (lambda: dk.Halfspaces([[1, 1, 1]], 0), "is for 3 unknowns, but there are 2"),
        (
            lambda: dk.Halfspaces(csr_array(([1.0], [7], [0, 1]), shape=(1, 2)), 0),
            "not a valid sparse matrix",
        ),
        (lambda: dk.Box([0, 2], 1), "empty.*entry 1"),
        (lambda: dk.Box([0, 0], [1, 1, 1]), "2 lower bounds, but 3 upper"),
        (lambda: dk.Box(np.nan), "lower is nan"),
        (lambda: [dk.Box(0, 1, True), dk.Box(2, 3, True)], "no common value"),
        (lambda: dk.Ball([0, 0, 0], 1), "is for 3 unknowns"),
        (lambda: dk.Ball(0, -1), "radius must be"),
        (lambda: dk.Simplex(0), "total must be"),
        (lambda: dk.ConvexSet(lambda x: x[:1]), r"must return 2 entries, but returned shape \(1,\)"),
        (lambda: dk.ConvexSet(lambda x: None), "real numbers, not NoneType"),
        (lambda: NonlinearConstraint(sum, 0, 1), "write LevelSet"),
        (lambda: LinearConstraint([[1, 1]], 0, 1, keep_feasible=True), "Only bounds"),
    ],
)
def test_a_bad_set_is_refused_with_its_cause(make, message):
    with pytest.raises(dk.InputError, match=message):
        find_point(make(), [3, 4])


def test_a_projection_that_returns_nan_is_divergence():
    result = find_point(dk.ConvexSet(lambda x: x * np.nan), [3, 4])
    assert (result.status, list(result.x)) == ("diverged", [3, 4])


def test_meeting_the_rse_is_no_success_if_the_solution_is_outside_the_sets():
    system = dk.System.linear(np.eye(2), [1, 1])
    result = dk.solve(system, [1, 1], constraints=dk.Box(5, 6), solution=[1, 1], rse=1e-4)
    assert (result.status, result.violation) == ("stalled", pytest.approx(32**0.5))
    assert "does not meet the constraints" in result.message


def test_a_problem_brings_its_own_sets_and_takes_more():
    problem = dk.Problem(dk.System.linear([[1, 1]], [2]), [9, 0], [1, 1], dk.Box(-9, [1, 9]))
    result = dk.solve(problem, constraints=dk.Box(-9, [9, 1]), rse=1e-12)
    assert (result.status, list(result.x)) == ("converged", pytest.approx([1, 1], abs=1e-5))


@pytest.mark.parametrize("count", range(1, 10))
def test_the_violation_is_the_distance_to_the_farthest_row_wherever_that_stands(rng, count):
    A, x, system = (
        rng.standard_normal((count, 7)),
        rng.standard_normal(7),
        dk.System.linear(np.eye(7), np.ones(7)),
    )
    for farthest in range(count):
        gaps = np.where(np.arange(count) == farthest, 3.0, rng.uniform(-9, 2, count))
        halfspaces = dk.Halfspaces(A, A @ x - gaps * np.linalg.norm(A, axis=1))
        sets = [dk.Hyperplanes(A[:2], A[:2] @ x), halfspaces, dk.Ball(x, 1)]
        assert dk.solve(system, x, constraints=sets, max_iter=0).violation == pytest.approx(3)
