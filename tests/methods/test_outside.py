"""Outside solvers get our terms, and SciPy does as well here as when it is called directly."""

import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import optimize
from scipy.sparse.linalg import lsqr
from threadpoolctl import threadpool_info, threadpool_limits

import distributed_kaczmarz as dk
from distributed_kaczmarz.methods import scipy_least_squares, scipy_lsqr, scipy_root

LINE = dk.Problem(dk.System.linear(np.eye(3), 0), np.ones(3), np.zeros(3))


def halving(problem, watch, obedient=True):
    x = problem.x0
    while True:
        x -= problem.system.jacobian(x) @ problem.system.residuals(x) / 2
        if watch(x) and obedient:
            return x


def solve(function, problem=LINE, **options):
    return dk.solve(problem, method=dk.Solver(function), **options)


@pytest.mark.parametrize("obedient", [True, False])
@pytest.mark.parametrize(
    ("stop", "status", "iterations"),
    [
        ({"tol": 2**-10}, "converged", 10),
        ({"rse": 3 * 4**-7}, "converged", 7),
        ({"max_iter": 4}, "max_iter", 4),
        ({"callback": lambda k, x: k == 6, "callback_every": 3}, "stopped", 6),
    ],
)
def test_a_solver_ends_at_our_stop_rule_whether_or_not_it_listens(stop, status, iterations, obedient):
    result = dk.solve(LINE, method=dk.Solver(halving, obedient=obedient), **stop)
    assert (result.status, result.iterations, result.x[0]) == (status, iterations, 2.0**-iterations)
    assert list(result.history.error) == list(3 * 4.0**-result.history.iterations)
    assert list(result.history.gradient_count[:-1]) == list(3 * result.history.iterations[:-1])
    assert result.residual_count == 3 * (iterations + (not obedient))
    assert list(LINE.x0) == [1, 1, 1]


def test_the_returned_x_is_judged_and_not_what_was_shown_or_known():
    def liar(problem, watch):
        assert problem.solution is None
        assert watch(np.zeros(3))
        return np.ones(3)

    assert solve(liar).status == "stalled"
    assert solve(lambda problem, watch: [0, 0, 0]).success
    assert not solve(lambda problem, watch: [0, 0, 0], constraints=dk.Box(1, 2)).success
    assert not solve(lambda problem, watch: [0, 0, 0], constraints=dk.Box(1, 2, keep_feasible=True)).success
    lost = solve(lambda problem, watch: [0, np.nan, 0])
    assert (lost.status, list(lost.x)) == ("diverged", [1, 1, 1])


def test_a_solver_that_never_calls_watch_meets_the_time_limit_even_through_its_own_except():
    def stubborn(problem, watch):
        while True:
            try:  # noqa: SIM105
                problem.system.residuals(problem.x0)
            except Exception:
                pass

    assert solve(stubborn, seconds=0.02).status == "time_limit"


def test_watching_is_charged_neither_to_the_time_nor_to_its_limit(monkeypatch):
    now = [0.0]
    for clock in ("monotonic", "thread_time"):
        monkeypatch.setattr(time, clock, lambda: now[0])

    def spend(seconds):
        now[0] += seconds

    def ticking(problem, watch):
        while not (spend(1) or watch(problem.x0)):
            pass
        return problem.x0

    result = solve(ticking, seconds=4.5, callback=lambda k, x: spend(100))
    assert (result.status, result.iterations, result.cpu_seconds) == ("time_limit", 5, pytest.approx(5))


def test_a_solver_has_one_thread_and_a_seeded_generator():
    def guess(problem, watch, rng):
        assert {pool["num_threads"] for pool in threadpool_info()} <= {1}
        return rng.random(3)

    first, again, other = (solve(guess, seed=seed).x[0] for seed in (1, 1, 2))
    assert first == again != other


def test_the_work_of_a_solve_inside_a_solver_counts():
    direct = dk.solve(LINE, method=dk.NURK())
    inside = solve(lambda problem, watch: dk.solve(problem, method=dk.NURK()).x)
    assert (inside.residual_count, inside.gradient_count) == (direct.residual_count, direct.gradient_count)


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda problem: 0, r"function\(problem, watch"),
        (lambda problem, watch: None, "must return x"),
        (lambda problem, watch: optimize.root(problem.system.residuals, problem.x0), "return result.x"),
        (lambda problem, watch: [0, 0], "3 entries"),
    ],
)
def test_a_mistaken_solver_is_told_what_to_do(function, message):
    with pytest.raises(dk.InputError, match=message):
        solve(function)


@pytest.mark.parametrize("error", [ValueError, NotImplementedError])
@pytest.mark.parametrize("method", [scipy_root(), scipy_least_squares()], ids=repr)
def test_what_the_users_system_raises_is_not_taken_for_scipys_failure(method, error):
    def fun(x):
        if x[0] != 1:
            raise error("mine")
        return x

    with pytest.raises(error, match="mine"):
        dk.solve(dk.System.from_vector(1, 1, fun, lambda x: [[1]]), [1], method)


@pytest.mark.parametrize(
    ("method", "problem", "reason"),
    [
        (scipy_root(), dk.problems.serpentine(None, 5), "as many equations as unknowns"),
        (scipy_root(), dk.problems.broyden(None, 6000), "dense Jacobian"),
        (scipy_least_squares("lm"), dk.Problem(dk.System.linear([[1, 1]], 1), [0, 0]), "at least as many"),
        (scipy_least_squares(), dk.Problem(LINE.system, LINE.x0, None, dk.Ball(0, 1)), "but bounds"),
        (scipy_lsqr(), dk.problems.wood(None), "only linear"),
    ],
)
def test_a_problem_that_scipy_cannot_take_is_unsupported_with_the_reason(method, problem, reason):
    result = dk.solve(problem, method=method)
    assert (result.status, result.iterations) == ("unsupported", 0)
    assert reason in result.message


SCIPY = [
    scipy_root(solver) for solver in ("hybr", "lm", "krylov", "df-sane", "broyden1", "broyden2", "anderson")
]
SCIPY += [scipy_least_squares(solver) for solver in ("trf", "dogbox", "lm")]


@pytest.mark.parametrize("method", SCIPY, ids=repr)
def test_scipys_own_tolerances_never_end_it_before_ours(method):
    problem = dk.problems.integral_equation(None, 10)
    loose, tight = (dk.solve(problem, method=method, tol=tol) for tol in (1e-2, 1e-14))
    assert loose.success
    assert tight.success
    assert 0 < loose.residual_count < tight.residual_count


def test_hybr_takes_no_more_evaluations_than_when_called_directly():
    problem = dk.problems.helical_valley(None)
    system = problem.system
    direct = optimize.root(
        system.residuals, problem.x0, jac=lambda x: system.jacobian(x).toarray(), options={"diag": np.ones(3)}
    )
    result = dk.solve(problem, method=scipy_root(), residual_norm=np.linalg.norm(direct.fun))
    assert result.x.tobytes() == direct.x.tobytes()
    assert 0 < result.residual_count <= 3 * direct.nfev
    assert 0 < result.gradient_count <= 3 * direct.njev


def test_least_squares_keeps_a_large_jacobian_sparse():
    assert dk.solve(dk.problems.broyden(None, 20_000), method=scipy_least_squares()).success


@pytest.mark.parametrize("start", [0, 2])
def test_lsqr_is_watched_at_each_of_its_iterates(rng, start):
    problem, points = dk.problems.linear(rng, 40, 12, start), []
    result = dk.solve(problem, method=scipy_lsqr(), max_iter=5, callback=lambda _, x: points.append(x))
    A, b = problem.system.jacobian(problem.x0), -problem.system.residuals(np.zeros(12))
    np.testing.assert_allclose(points, [lsqr(A, b, iter_lim=k, x0=problem.x0)[0] for k in range(1, 6)])
    assert (result.residual_count, result.gradient_count) == (40 * (5 + bool(start)), 40 * 6)


def test_evaluations_that_overlap_in_threads_are_each_right_and_counted():
    together, points, found = threading.Barrier(4, timeout=30), np.arange(8.0).reshape(4, 2), []

    def residual(i, x):
        if threading.current_thread() is not threading.main_thread():
            together.wait()
        return x[i] ** 3 - 1

    def survey(problem, watch):
        with ThreadPoolExecutor(4) as pool:
            found.extend(pool.map(problem.system.residuals, points))
        return np.ones(2)

    assert solve(survey, dk.Problem(dk.System(2, 2, residual), [0, 0])).residual_count == 8
    np.testing.assert_array_equal(found, points**3 - 1)


@pytest.mark.parametrize("solver", ["trf", "dogbox"])
@pytest.mark.parametrize("tr_solver", ["exact", "lsmr"])
def test_least_squares_takes_the_steps_of_the_tr_solver_that_is_asked_for(solver, tr_solver):
    problem = dk.problems.chandrasekhar(None, 120)
    system, options = (
        problem.system,
        {"method": solver, "tr_solver": tr_solver, "x_scale": 1.0, "max_nfev": 3},
    )
    with threadpool_limits(1):
        direct = optimize.least_squares(
            system.residuals, problem.x0, lambda x: system.jacobian(x).toarray(), **options
        )
    result = dk.solve(problem, method=scipy_least_squares(solver, tr_solver), max_iter=2)
    assert result.x.tobytes() == direct.x.tobytes()


def test_by_default_least_squares_factorises_no_large_jacobian_that_lsmr_solves_quickly(monkeypatch):
    monkeypatch.setattr("scipy.optimize._lsq.trf.svd", None)
    assert dk.solve(dk.problems.chandrasekhar(None, 300), method=scipy_least_squares()).success


@pytest.mark.parametrize("kind", ["sparse", "dense", "scaled"])
def test_by_default_least_squares_needs_few_iterations_also_where_lsmr_crawls(rng, kind):
    A = rng.standard_normal((150, 150))
    units = np.where(np.arange(150) < 3, 1e7, 1) if kind == "scaled" else 1
    problem = dk.Problem(dk.System.linear(A * units, A @ rng.standard_normal(150)), np.zeros(150))
    problem = dk.problems.boundary_value(None, 150) if kind == "sparse" else problem
    exact, chosen = (dk.solve(problem, method=scipy_least_squares("trf", each)) for each in ("exact", "auto"))
    assert chosen.success
    assert chosen.iterations <= exact.iterations + 5
