"""Every method is stopped and timed alike."""

import subprocess
import sys
import threading
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import numba
import numpy as np
import pytest

import distributed_kaczmarz as dk

METHODS = {
    "nurk": dk.NURK(),
    "nskm": dk.NSKM(10),
    "nrk": dk.NRK(),
    "block": dk.methods.sketched_newton(size=4),
}
WORK_SECONDS = 0.2


def noisy_system(m, seed):
    rng = np.random.default_rng(seed)
    A = rng.standard_normal((m, 30))
    noise = 0.01 * rng.standard_normal(m)
    return A, A @ rng.standard_normal(30) + noise, np.linalg.norm(noise)


def assert_stops_within_one_percent(system, method, is_met, **stop):
    """A residual may dip between two checks, but the rule cannot hold for a whole 1% without a stop."""
    held = []
    arguments = system, np.zeros(system.n), method
    result = dk.solve(*arguments, **stop)
    steps = dk.solve(
        *arguments, tol=0, max_iter=result.iterations, callback=lambda k, x: held.append(is_met(x))
    )
    assert result.success
    assert held[-1]
    for k in range(1, result.iterations - result.iterations // 100):
        assert not all(held[k - 1 : k + k // 100])
    assert (result.x == steps.x).all()
    assert (result.residual_count, result.gradient_count) == (steps.residual_count, steps.gradient_count)


@pytest.mark.parametrize("name", METHODS)
@pytest.mark.parametrize("m", [200, 3000])
def test_a_stop_on_the_norm_comes_within_one_percent(name, m):
    A, b, noise = noisy_system(m, seed=m)
    limit = 2 * noise

    def is_met(x):
        return np.linalg.norm(A @ x - b) <= limit

    assert_stops_within_one_percent(dk.System.linear(A, b), METHODS[name], is_met, residual_norm=limit)


@pytest.mark.parametrize("name", METHODS)
def test_a_stop_on_tol_comes_within_one_percent(name):
    A, _, _ = noisy_system(500, seed=1)
    b = A.sum(axis=1)

    def is_met(x):
        return np.abs(A @ x - b).max() <= 1e-6

    assert_stops_within_one_percent(dk.System.linear(A, b), METHODS[name], is_met, tol=1e-6)


def test_a_stop_on_the_sets_comes_within_one_percent():
    A, _, _ = noisy_system(500, seed=2)
    planes = A / np.linalg.norm(A, axis=1, keepdims=True)
    d = planes.sum(axis=1)
    no_equations = dk.System.linear(np.empty((0, 30)), [])

    def is_met(x):
        return np.abs(planes @ x - d).max() <= 1e-6

    sets = dk.Hyperplanes(planes, d)
    problem = dk.Problem(no_equations, np.zeros(30), constraints=sets)
    held = []
    result = dk.solve(problem, tol=1e-6, callback=lambda k, x: held.append(is_met(x)))
    assert result.iterations <= 1.02 * (len(held) - held[::-1].index(False) + 1)


@pytest.mark.parametrize("pattern", ["even", "one large", "most equal"])
def test_a_norm_just_within_its_limit_is_not_missed_for_a_sample_of_rows(pattern):
    """After one step, the first unknown is right, and all the other residuals stay as they are."""
    m = 4000
    rest = {"even": np.ones(m), "one large": np.eye(1, m, 77)[0], "most equal": 1.0 * (np.arange(m) < 3600)}
    b = np.append(1000.0, rest[pattern])
    system = dk.System.linear(np.eye(m + 1, 1), b)
    limit = np.linalg.norm(b[1:]) * (1 + 1e-12)
    assert dk.solve(system, [0], dk.methods.cyclic(), residual_norm=limit).iterations == 1


@pytest.fixture
def spend(monkeypatch):
    """A function that moves the CPU clock on. No other time passes on it."""
    now = [0.0]
    monkeypatch.setattr(time, "thread_time", lambda: now[0])
    monkeypatch.setattr(time, "process_time", lambda: now[0])

    def spend(seconds):
        now[0] += seconds

    return spend


def burn(seconds):
    began = time.thread_time()
    while time.thread_time() - began < seconds:
        pass


def test_the_checks_are_not_charged_to_the_method():
    """The method reads only row 0. A check finds that met, and goes on to row 1, which is slow."""

    def residual(i, x):
        if i == 1:
            burn(WORK_SECONDS / 20)
        return float(i)

    @numba.njit
    def first_row(run):
        return 0

    system = dk.System(2, 1, residual, lambda i, x: [1.0])
    result = dk.solve(system, [0], dk.Method(first_row), max_iter=20)
    assert result.iterations >= 5
    assert result.cpu_seconds < WORK_SECONDS / 20


def test_a_check_whose_f_the_next_iteration_reuses_is_charged_to_the_method():
    def fun(x):
        burn(0.01)
        return x**2

    system = dk.System.from_vector(1, 1, fun, lambda x: [2 * x])
    result = dk.solve(system, [1], max_iter=10)
    assert result.cpu_seconds >= 0.09


def in_thread():
    with ThreadPoolExecutor(1) as pool:
        pool.submit(burn, WORK_SECONDS).result()


def in_program():
    program = f"import time\nwhile time.process_time() < {WORK_SECONDS}: pass"
    subprocess.run([sys.executable, "-c", program], check=True)


@pytest.fixture(params=["thread", "program", "standing pool"])
def delegate(request):
    if request.param != "standing pool":
        yield in_thread if request.param == "thread" else in_program
        return
    program = (
        f"import time\nbegan = time.process_time()\nwhile time.process_time() < began + {WORK_SECONDS}: pass"
    )
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        pool.submit(int).result()
        yield lambda: pool.submit(exec, program, {}).result()


def test_work_that_an_outside_solver_hands_to_others_counts(delegate):
    def solver(problem, watch):
        delegate()
        return [3.0]

    result = dk.solve(dk.System.linear([[2]], [6]), [0], dk.Solver(solver))
    assert result.cpu_seconds >= 0.8 * WORK_SECONDS  # the system counts a running process in ticks of 10 ms
    assert result.history.cpu_seconds[-1] == result.cpu_seconds


def test_work_that_a_gradient_hands_to_others_counts(delegate):
    def gradient(i, x):
        delegate()
        return [2.0]

    result = dk.solve(dk.System(1, 1, lambda i, x: 2 * x[0] - 6, gradient), [0])
    assert result.cpu_seconds >= 0.8 * WORK_SECONDS


def test_work_that_a_callback_hands_to_others_does_not_count(delegate):
    system = dk.System(1, 1, lambda i, x: x[0] ** 2, lambda i, x: 2 * x)
    result = dk.solve(system, [1], max_iter=3, callback=lambda k, x: delegate() and None)
    assert result.iterations == 3
    assert result.cpu_seconds < WORK_SECONDS / 2


def test_a_solver_that_runs_wholly_in_another_thread_is_timed_and_held_to_its_budget():
    def iterate(problem, watch):
        while not watch(problem.x0):
            burn(0.01)
        return problem.x0

    def solver(problem, watch):
        with ThreadPoolExecutor(1) as pool:
            return pool.submit(iterate, problem, watch).result()

    result = dk.solve(dk.System.linear([[2]], [6]), [0], dk.Solver(solver), cpu_seconds=WORK_SECONDS)
    assert result.status == "time_limit"
    assert result.cpu_seconds >= WORK_SECONDS
    assert 2 <= result.iterations <= 22


def test_an_unrelated_thread_is_not_charged_to_a_compiled_solve():
    A, b, _ = noisy_system(500, seed=3)
    done = threading.Event()

    def unrelated():
        while not done.is_set():
            np.sort(np.arange(1e6))

    neighbour = threading.Thread(target=unrelated)
    neighbour.start()
    began = time.thread_time()
    result = dk.solve(dk.System.linear(A, b), np.zeros(30), max_iter=200_000)
    own_seconds = time.thread_time() - began
    done.set()
    neighbour.join()
    assert result.cpu_seconds <= own_seconds


@pytest.mark.parametrize("method", [dk.NURK(), dk.Auto(), dk.methods.scipy_root()], ids=repr)
def test_a_budget_of_cpu_time_is_spent_whatever_the_wall_clock_does(method, spend, monkeypatch):
    wall = [0.0]
    monkeypatch.setattr(time, "monotonic", lambda: wall[0])

    def jac(x):
        spend(1)
        wall[0] += 1000  # as if the machine were very busy
        return [2 * x]

    def fun(x):
        spend(1)
        wall[0] += 1000
        return x**2

    result = dk.solve(dk.System.from_vector(1, 1, fun, jac), [1], method, tol=0, cpu_seconds=20)
    assert result.status == "time_limit"
    assert 19.9 <= result.cpu_seconds <= 23


def test_a_budget_of_cpu_time_lifts_the_default_limit_on_iterations():
    system = dk.System.linear([[1], [1]], [0, 1])
    result = dk.solve(system, [0], dk.NURK(), cpu_seconds=0.3)
    assert (result.status, result.cpu_seconds >= 0.3) == ("time_limit", True)


@pytest.mark.parametrize("value", [-1, "2", float("nan")])
def test_a_bad_budget_is_refused(value):
    with pytest.raises(dk.InputError, match="cpu_seconds"):
        dk.solve(dk.System.linear([[2]], [6]), [0], cpu_seconds=value)
