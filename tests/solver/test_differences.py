"""Systems with no gradient. The expected slopes are worked out by hand."""

import gc
import math
import signal
import time

import numba
import numpy as np
import pytest
from scipy.sparse import csr_array, diags_array

import distributed_kaczmarz as dk


def both(m, n, residual, **options):
    """By rows, and as a whole vector."""
    whole = dk.System.from_vector(m, n, lambda x: np.array([residual(i, x) for i in range(m)]), **options)
    return [dk.System(m, n, residual, **options), whole]


@pytest.mark.parametrize(
    ("f", "x", "slope"),
    [
        (lambda x: math.exp(x) - 2, 1e-30, 1),
        (lambda x: math.exp(x) - 1, 0, 1),
        (math.log, 1e-12, 1e12),
        (math.log, 1e12, 1e-12),
        (lambda x: math.exp(1e9 * x), 0, 1e9),
        (lambda x: 1e-12 * x - 1, 0, 1e-12),
        (lambda x: x + 1e9, 1, 1),
        (lambda x: math.sin(x), 1e5, math.cos(1e5)),
        (lambda x: math.sqrt(1 - x), 1 - 1e-7, -0.5 / math.sqrt(1e-7)),
        (lambda x: max(x - 1, 0) + 5, 0.999, 0),
        (lambda x: max(x - 1, 0), 1 + 1e-7, 1),
        (lambda x: x * x + 1, 0, 0),
        (lambda x: x**3 - 8, 0, 0),
    ],
)
def test_the_step_suits_the_unknown_and_the_function(f, x, slope):
    for system in both(1, 1, lambda i, x: f(x[0])):
        assert system.jacobian(x)[0, 0] == pytest.approx(slope, rel=1e-6, abs=0 if slope else 1e-9)


@pytest.mark.parametrize("offset", np.geomspace(1e3, 1e10, 15))
def test_a_narrow_feature_far_from_zero_is_resolved(offset):
    s = np.linspace(-40, 60, 21)
    system = dk.System.from_vector(21, 1, lambda x: np.tanh((s + offset - x[0]) / 10))
    np.testing.assert_allclose(system.jacobian(offset).toarray().T[0], -0.1 / np.cosh(s / 10) ** 2, atol=1e-5)


def test_a_function_in_single_precision_gets_longer_steps():
    system = dk.System.from_vector(2, 2, lambda x: np.exp(np.float32(x)))
    np.testing.assert_allclose(system.jacobian([1, 2]).diagonal(), np.exp([1, 2]), rtol=1e-4)


@pytest.mark.parametrize("method", [dk.NSKM(3), dk.NRK(), dk.methods.cyclic(), dk.methods.averaged_block()])
def test_differences_stay_in_a_kept_box_and_are_counted(method):
    lower, upper, calls = np.r_[np.zeros(11), 0.25], np.r_[np.full(10, 1.0), 1e-9, 0.25], []
    root = np.r_[0, 1, np.full(8, 0.5), 1e-9, 0.25]

    def residual(i, x):
        calls.append(((lower <= x) & (x <= upper)).all())
        return math.expm1(x[i] - root[i]) + 0.1 * (x[i - 1] - root[i - 1])

    by_rows, whole = both(12, 12, residual)
    for system in by_rows, whole:
        calls.clear()
        result = dk.solve(system, np.zeros(12), method, dk.Box(lower, upper, True), solution=root, rse=1e-12)
        assert result.success
        assert all(calls)
        if system is by_rows:
            assert len(calls) - 3 * 12 <= result.residual_count <= len(calls)  # the result's own are free
        else:
            assert result.residual_count == pytest.approx(len(calls), rel=0.2)


def test_columns_that_share_no_row_move_together():
    n, calls = 2000, []
    band = diags_array([1.0, 2, 3], offsets=[-1, 0, 1], shape=(n, n))
    for sparsity, most in (band, 7), (band.toarray() != 0, 7), (None, 100):
        system = dk.System.from_vector(n, n, lambda x: calls.append(1) or band @ x**2, sparsity=sparsity)
        calls.clear()
        assert abs(system.jacobian(np.ones(n)) - 2 * band).max() < 1e-8
        assert len(calls) <= most


def jacobians_along(system, points):
    """As one solve finds them, which keeps its pattern from each point to the next."""
    found = []

    def visit(problem, watch):
        found.extend(problem.system.jacobian(x) for x in points)
        return problem.x0

    dk.solve(system, points[0], dk.Solver(visit), solution=np.ones(system.n), rse=0)
    return found


def test_an_entry_that_is_zero_at_the_start_is_not_lost():
    n = 40
    for system in both(n, n, lambda i, x: x[i] * x[(i + 17) % n] * x[i - 9] + x[i] - 2):
        first, second = jacobians_along(system, [np.zeros(n), np.ones(n)])
        assert abs(first - np.eye(n)).max() < 1e-9
        assert (
            abs(second - 2 * np.eye(n) - np.roll(np.eye(n), 17, 1) - np.roll(np.eye(n), -9, 1)).max() < 1e-8
        )


def branching(i, x):
    return x[i] + (3 * x[(7 * i + 3) % len(x)] if x[i - 1] > 1 else 0.0) + max(x[i - 20] - 1, 0.0) ** 2


def branching_jacobian(x):
    rows, expected = np.arange(len(x)), np.eye(len(x))
    expected[rows, (7 * rows + 3) % len(x)] += 3 * (x[rows - 1] > 1)
    expected[rows, rows - 20] += 2 * np.maximum(x[rows - 20] - 1, 0)
    return expected


def visit_rows(run, points, expected):
    run.move_to(points[run.iteration])
    for i in range(run.m):
        columns, values = run.gradient(i)
        for k in range(len(columns)):
            expected[run.iteration, i, columns[k]] -= values[k]
    if np.abs(expected[run.iteration]).max() > 1e-7:
        raise AssertionError("a gradient is wrong")
    return 0, 0.0


def test_a_branch_taken_later_adds_its_entries(rng):
    n = 60
    points = np.array([np.zeros(n), *rng.uniform(0, 2, (3, n))])
    expected = np.array([branching_jacobian(x) for x in points])
    for system in [*both(n, n, branching), dk.System(n, n, numba.njit(branching))]:
        assert abs([J.toarray() for J in jacobians_along(system, points)] - expected).max() < 1e-7
        by_rows = dk.Method(dk.Rule(visit_rows, points, expected))
        assert (
            dk.solve(system, np.ones(n), by_rows, max_iter=4, solution=np.ones(n) * 9, rse=0).iterations == 4
        )


def test_dense_rows_and_dense_systems_are_found_so(rng):
    n = 50
    for A in rng.normal(size=(n, n)), np.vstack([np.ones(n), np.eye(n)[1:]]):
        for system in both(n, n, lambda i, x, A=A: A[i] @ x - 1):
            assert abs(system.jacobian(rng.normal(size=n)) - A).max() < 1e-7


def test_a_given_pattern_is_checked_for_its_shape_and_by_check_gradient():
    stored_zero = csr_array(([1.0, 0, 1], [0, 1, 1], [0, 2, 3]))
    dk.check_gradient(dk.System(2, 2, lambda i, x: x[i] * x[1], sparsity=stored_zero), [1, 2])
    with pytest.raises(dk.InputError, match="row 0 is wrong: at column 1"):
        dk.check_gradient(dk.System(2, 2, lambda i, x: x[i] * x[1], sparsity=np.eye(2)), [1, 2])
    with pytest.raises(dk.InputError, match="a 2 by 3 matrix"):
        dk.System.from_vector(2, 3, print, sparsity=np.eye(2))
    with pytest.raises(dk.InputError, match="leave it out"):
        dk.System(2, 2, print, print, sparsity=np.eye(2))


def test_a_solve_does_not_depend_on_the_ones_before_it():
    system = dk.System(60, 60, branching)
    first, _, again = (dk.solve(system, np.full(60, start), max_iter=200) for start in (0.5, 2, 0.5))
    assert (first.x.tobytes(), first.residual_count) == (again.x.tobytes(), again.residual_count)


@pytest.mark.parametrize("method", [dk.Auto(), dk.methods.cyclic(), dk.methods.scipy_root()], ids=repr)
def test_the_time_limit_acts_inside_differences_and_leaves_x_in_place(monkeypatch, method):
    n, calls = 40, []
    monkeypatch.setattr(time, "monotonic", lambda: len(calls))  # a second for each call of f
    system = dk.System.from_vector(
        n, n, lambda x: calls.append(1) or np.r_[x.mean() - 2, x[1:] - 2], sparsity=np.ones((n, n))
    )
    result = dk.solve(system, np.ones(n), method, seconds=20)
    assert (result.status, list(result.x)) == ("time_limit", [1] * n)
    assert len(calls) < 40


def test_a_signal_is_handled_inside_compiled_differences():
    n, heard = 4000, []
    system = dk.System(n, n, numba.njit(lambda i, x: x.sum() if i == 0 else x[i]))
    system.jacobian(np.ones(n))
    before = signal.signal(signal.SIGPROF, lambda _, frame: heard.append(frame.f_code.co_name))
    signal.setitimer(signal.ITIMER_PROF, 0.001, 0.001)
    try:
        while len(heard) < 50:
            system.jacobian(np.ones(n))
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
        signal.signal(signal.SIGPROF, before)
    assert "poll" in heard


@pytest.mark.parametrize(
    "method", [dk.PSKM(), dk.Auto(), dk.Solver(lambda problem, watch: problem.x0)], ids=repr
)
def test_a_finished_solve_frees_its_memory_without_the_collector(method):
    n, sets = 300, dk.ConvexSet(np.abs)
    for system in (
        dk.System(n, n, lambda i, x: x[i] ** 3 - 2),
        dk.System.from_vector(n, n, lambda x: x**3 - 2),
    ):
        dk.solve(system, np.ones(n), method, sets, max_iter=2)
        gc.collect()
        gc.set_debug(gc.DEBUG_SAVEALL)
        try:
            dk.solve(system, np.ones(n), method, sets, max_iter=2)
            gc.collect()
            assert not [each for each in gc.garbage if type(each).__module__.startswith(dk.__name__)]
        finally:
            gc.set_debug(0)
            gc.garbage.clear()


def test_a_complex_power_away_from_the_start_counts_as_nan():
    for system in both(1, 1, lambda i, x: (float(x[0]) - 0.2) ** 0.2 - 0.3):
        assert dk.solve(system, [0.5], dk.Auto()).x == pytest.approx(0.2 + 0.3**5)
        assert system.jacobian(0.2 + 1e-7)[0, 0] == pytest.approx(0.2 * 1e-7**-0.8, rel=1e-4)
        overshot = dk.solve(system, [0.5], dk.NURK())
        assert overshot.status == "diverged"
        assert "power of a negative number" in overshot.message
        with pytest.raises(dk.InputError, match="complex"):
            dk.solve(system, [0.1], dk.Auto())
