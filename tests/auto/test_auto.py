"""What Auto solves, and how it ends where it cannot. Every x is checked apart from its status."""

import math
import tracemalloc

import numpy as np
import pytest
from scipy import optimize, sparse

import distributed_kaczmarz as dk
from distributed_kaczmarz.methods.auto.golden_sweep import GoldenSweep
from distributed_kaczmarz.problems.minpack import RUNS
from distributed_kaczmarz.solver.linalg.choice import LinearSolver
from distributed_kaczmarz.solver.solve import start_run


def nothing(n):
    return dk.System.linear(np.empty((0, n)), [])


def solve(system, x0=None, constraints=None, **options):
    return dk.solve(system, x0, dk.Auto(), constraints, **options)


def whole(fun, x0):
    return dk.Problem(dk.System.from_vector(len(fun(np.array(x0, float))), len(x0), fun), x0)


def test_minpacks_runs_are_solved_but_for_the_one_with_no_root_and_at_most_one_more():
    missed = []
    for name, parameters in RUNS:
        problem = getattr(dk.problems, name)(None, **parameters)
        result = solve(problem)
        assert result.success == (np.abs(problem.system.residuals(result.x)).max() <= 1e-8)
        missed += [] if result.success else [(name, parameters["m"], str(result.status))]
    assert ("chebyquad", 8, "stalled") in missed
    assert len(missed) <= 2


@pytest.mark.parametrize(
    ("fun", "x0", "size"),
    [
        (lambda x: x**2 - 4, [0], 2),  # no gradient at the start
        # Newton's method cycles, and ‖f‖ has a local minimum.
        (lambda x: x**3 - 2 * x + 2, [0], 1.7692923542),
        (lambda x: np.arctan(x - 1), [50], 1),  # Newton's method diverges
        (lambda x: np.sqrt(x) - 0.001, [100], 1e-6),  # the first step leaves the domain
        (lambda x: np.array([math.exp(x[0]) - 2]), [-9], math.log(2)),  # the first step raises OverflowError
        (
            lambda x: [
                -13 + x[0] + ((5 - x[1]) * x[1] - 2) * x[1],
                -29 + x[0] + ((x[1] + 1) * x[1] - 14) * x[1],
            ],
            [0.5, -2],
            5,
        ),
        (lambda x: [x[0] * 1e9 - x[1] * 1e-9, x[0] * x[1] - 4], [3e-9, 1e8], 2e-9),
    ],
)
def test_known_traps_are_left(fun, x0, size):
    result = solve(whole(fun, x0))
    assert result.success, result.message
    assert abs(result.x[0]) == pytest.approx(size, rel=1e-4)


def test_a_crawl_along_a_bound_takes_a_few_steps():
    result = solve(dk.System.linear([[1000, -1]], [-1]), [0, 0], dk.Box(0, None, keep_feasible=True))
    assert result.x == pytest.approx([0, 1])
    assert result.iterations < 5


@pytest.mark.parametrize("seed", range(12))
def test_a_badly_scaled_linear_program_is_solved_exactly_when_highs_finds_it_feasible(seed):
    rng = np.random.default_rng(seed)
    A = rng.standard_normal((50, 40)) * (rng.random((50, 40)) < 0.2) + np.tile(np.eye(40), (2, 1))[:50]
    A *= 10 ** rng.uniform(-1, 2, (50, 1)) * 10 ** rng.uniform(-1, 1, 40)
    b = A @ np.maximum(rng.standard_normal(40), -(seed % 2))
    feasible = optimize.linprog(np.zeros(40), A[20:], b[20:], A[:20], b[:20]).status == 0
    sets = [dk.Halfspaces(A[20:], b[20:]), dk.Box(0, None)]
    result = solve(dk.System.linear(A[:20], b[:20]), np.ones(40), sets, tol=1e-7)
    assert result.status == ("converged" if feasible else "stalled")
    if feasible:
        gaps = (A @ result.x - b) / np.r_[np.ones(20), np.linalg.norm(A[20:], axis=1)]
        assert max(np.abs(gaps[:20]).max(), gaps[20:].max(), -result.x.min()) <= 1.01e-7


@pytest.mark.parametrize("sides", [(3000,), (70, 70)])
def test_a_fine_mesh_is_solved_in_a_few_steps(sides):
    lines = [sparse.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(k, k)) for k in sides]
    A = sparse.csr_array(lines[0] if len(sides) == 1 else sparse.kronsum(*lines))
    n, load = A.shape[0], 3 / (sides[0] + 1) ** 2
    system = dk.System.from_vector(
        n, n, lambda u: A @ u - load * np.exp(u), lambda u: A - sparse.diags_array(load * np.exp(u))
    )
    result = solve(system, np.zeros(n), tol=1e-6 * load, max_iter=12)
    assert np.abs(A @ result.x - load * np.exp(result.x)).max() <= 1e-6 * load


def test_a_tall_system_is_solved_without_reading_every_row_many_times(rng):
    problem = dk.problems.linear(rng, 40_000, 50)
    result = solve(problem, rse=1e-12)
    assert result.x == pytest.approx(problem.solution, abs=1e-4)
    assert result.residual_count < 10_000


@pytest.mark.parametrize("m", [2000, 500])
def test_a_cell_of_the_paper_takes_few_projections(rng, m):
    problem, A = dk.problems.exponential(rng, 2000), rng.uniform(0.5, 1, (100, 2000))
    system = dk.System(m, 2000, *problem.system._functions)
    result = solve(system, problem.x0, dk.Hyperplanes(A, A.sum(axis=1)), tol=1e-6)
    assert np.abs(A @ (result.x - 1) / np.linalg.norm(A, axis=1)).max() <= 1.01e-6
    assert (np.expm1(result.x[:m] - 1) ** 2).max() <= 1.01e-6
    assert result.projection_count < result.residual_count / 4


@pytest.mark.parametrize("linear", [True, False])
@pytest.mark.parametrize("box", [None, dk.Box(0, None, keep_feasible=True)])
def test_a_stop_at_the_noise_deblurs_about_as_well_as_the_best_truncated_svd(rng, linear, box):
    t = np.linspace(0, 1, 60)
    A, truth = np.exp(-(((t[:, None] - t) / 0.06) ** 2)), np.sin(6 * t) ** 2 + (t > 0.5)
    noise = 0.03 * rng.standard_normal(60)
    b = A @ truth + noise
    system = dk.System.linear(A, b) if linear else dk.System.from_vector(60, 60, lambda x: A @ x - b)
    result = solve(system, np.zeros(60), box, residual_norm=1.1 * np.linalg.norm(noise))
    best = min(np.linalg.norm(np.linalg.pinv(A, rcond) @ b - truth) for rcond in np.geomspace(1e-6, 0.5))
    assert result.success
    assert np.linalg.norm(result.x - truth) < 1.5 * best


def test_a_loose_stop_does_not_hold_up_an_exact_but_ill_conditioned_system():
    A = sparse.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(3000, 3000))
    result = solve(dk.System.linear(A, np.ones(3000)), np.zeros(3000), residual_norm=0.1, max_iter=20)
    assert np.linalg.norm(A @ result.x - 1) <= 0.1


@pytest.mark.parametrize("reach", [0, 3, 60])
def test_a_batched_sweep_is_kaczmarzs_whatever_unknowns_its_rows_share(rng, reach):
    n = 400
    columns = (np.arange(n)[:, None] + rng.integers(-reach, reach + 1, (n, 3))) % n
    values, b = rng.uniform(1, 2, (n, 3)), rng.standard_normal(n)
    system = dk.System(
        n, n, lambda i, x: values[i] @ x[columns[i]] - b[i], lambda i, x: (columns[i], values[i])
    )
    A = system.jacobian(np.zeros(n)).toarray()
    x = np.zeros(n)
    run = start_run(dk.Problem(system, np.zeros(n)))
    sweep = GoldenSweep(run)
    sweep.take(n, 1.0)
    rows = (sweep._last_row + sweep._stride * np.arange(1, n + 1)) % n
    assert sorted(rows) == list(range(n))
    for i in rows:
        x -= (A[i] @ x - b[i]) / (A[i] @ A[i]) * A[i]
    assert run.x == pytest.approx(x, abs=1e-12)


def test_sets_alone_are_met_even_where_only_a_projection_is_known(rng):
    A, root = rng.standard_normal((30, 50)), np.maximum(rng.standard_normal(50), 0)
    sets = [dk.Hyperplanes(A, A @ root), dk.ConvexSet(np.maximum, (0,)), dk.Ball(0, np.linalg.norm(root))]
    x = solve(nothing(50), -np.ones(50), sets, max_iter=500).x
    assert max(np.abs(A @ (x - root)).max() / 10, -x.min(), np.linalg.norm(x) - np.linalg.norm(root)) <= 1e-8


@pytest.mark.parametrize("gradient", [True, False])
def test_kept_bounds_hold_wherever_f_is_evaluated_escapes_included(gradient):
    seen = []

    def residual(i, x):
        seen.append(x.copy())
        return np.sin(x[i]) / 4 + x[1 - i] - 5

    def slopes(i, x):
        seen.append(x.copy())
        return [i, 1 - i], [np.cos(x[i]) / 4, 1]

    result = solve(dk.System(2, 2, residual, *[slopes] * gradient), [-9, 9], dk.Box(0, [1, 2], True))
    assert result.status == "stalled"
    assert "bounds of unknowns 0, 1" in result.message
    assert np.all((np.array(seen) >= 0) & (np.array(seen) <= [1, 2]))


def test_without_a_root_it_stalls_at_least_squares_and_names_the_equations_that_disagree():
    A, b = np.array([[1.0, 0], [0, 1], [5, 0]]), [1, 7, 10]
    result = solve(dk.System.linear(A, b), [0, 0])
    assert (result.status, result.iterations < 20) == ("stalled", True)
    assert result.x == pytest.approx(np.linalg.lstsq(A, b)[0])
    assert "equations 0, 2 cannot be met together" in result.message


@pytest.mark.parametrize(
    ("sets", "words"),
    [
        ([dk.Box(-9, 9), dk.Halfspaces([[1, 0], [0, 1], [-1, 0]], [0, 5, -1])], "sets 1, 3"),
        ([dk.Ball([0, 0], 1), dk.Ball([3, 0], 1)], "cannot be met together"),
        ([dk.Box(0, 1), dk.Box([0, 2], 3)], "no value for unknown 1"),
    ],
)
def test_sets_that_do_not_meet_are_named(sets, words):
    result = solve(nothing(2), [0, 1], sets)
    assert result.status == "stalled"
    assert words in result.message.replace("3, 1", "1, 3")


def test_a_tolerance_below_rounding_is_called_that(rng):
    A = 1e12 * rng.standard_normal((40, 10))
    result = solve(dk.System.linear(A, A @ np.arange(10)), np.zeros(10))
    assert (result.status, "rounding" in result.message) == ("stalled", True)
    assert result.x == pytest.approx(np.arange(10), abs=1e-12)


@pytest.mark.parametrize("limit", [None, 25, 60])
def test_a_stall_or_a_limit_leaves_the_best_point_seen(limit):
    def fun(x):
        return np.cos(3 * x) + 0.1 * x**2 + 1.5

    seen = []
    result = solve(whole(fun, [4]), max_iter=limit, callback=lambda _, x: seen.append(fun(x)[0]))
    assert result.status == ("max_iter" if limit else "stalled")
    assert len(seen) == result.iterations
    assert fun(result.x)[0] == result.residual_norm == min(seen)


def test_a_callbacks_stop_leaves_the_best_point_seen():
    def fun(x):
        return np.cos(3 * x) + 0.1 * x**2 + 1.5

    seen = []
    result = solve(whole(fun, [4]), callback=lambda _, x: seen.append(fun(x)[0]) or seen[-1] > 2 * min(seen))
    assert (result.status, result.residual_norm) == ("stopped", min(seen))


def test_the_seed_alone_decides_the_bits_however_the_solve_is_watched():
    problem = dk.problems.chebyquad(None, 8)
    plain, other = solve(problem, seed=1), solve(problem, seed=2)
    watched = solve(problem, seed=1, seconds=1e6, callback=lambda *_: False)
    assert (plain.x.tobytes(), plain.iterations) == (watched.x.tobytes(), watched.iterations)
    assert plain.residual_count != other.residual_count


def test_a_time_limit_ends_a_long_block_before_its_iteration_does(rng):
    A = sparse.random_array((30_000, 30_000), density=2e-4, rng=rng) + 1e-3 * sparse.eye_array(30_000)
    result = solve(dk.System.linear(A, A @ np.ones(30_000)), np.zeros(30_000), tol=1e-12, seconds=0.1)
    assert (result.status, result.iterations) == ("time_limit", 0)


def test_it_keeps_to_rows_where_the_jacobian_may_not_be_held():
    problem, method = dk.problems.chandrasekhar(None, 400, c=0.999), dk.Auto(max_nonzeros=10_000)
    dk.solve(problem, method=method)  # so that no compiling is traced
    tracemalloc.start()
    result = dk.solve(problem, method=method)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert np.abs(problem.system.residuals(result.x)).max() <= 1e-8
    assert peak < 8 * 400**2 / 4


def test_it_keeps_to_rows_where_the_memory_runs_out_in_a_linear_solve(rng, monkeypatch):
    def run_out(*_):
        raise MemoryError

    monkeypatch.setattr(LinearSolver, "solve", run_out)
    A = rng.standard_normal((60, 5))
    result = solve(dk.System.linear(A, A @ np.arange(5)), np.zeros(5))
    assert result.x == pytest.approx(np.arange(5), abs=1e-6)


def test_rows_alone_stall_too(rng):
    A, b = rng.standard_normal((60, 5)), rng.standard_normal(60)
    result = dk.solve(dk.System.linear(A, b), np.zeros(5), dk.Auto(max_nonzeros=0))
    assert (result.status, "max_nonzeros" in result.message) == ("stalled", True)
    assert result.residual_norm < np.linalg.norm(b) * 1.0001


def test_a_users_own_exception_and_mistake_come_through():
    def residual(i, x):
        raise KeyError("mine")

    with pytest.raises(KeyError, match="mine"):
        solve(dk.System(1, 1, residual, lambda i, x: [1]), [0])
    with pytest.raises(dk.InputError, match="column 7"):
        solve(dk.System(1, 1, lambda i, x: x[0] - 1, lambda i, x: ([7], [1])), [0])


@pytest.mark.parametrize("kind", [StopIteration, RuntimeError, MemoryError])
@pytest.mark.parametrize("run", [solve, dk.fit])
def test_an_exception_that_auto_knows_from_elsewhere_comes_through_as_it_is(kind, run):
    def fun(x):
        if x[0] != 1:
            raise kind("mine")
        return x**2 - 4

    with pytest.raises(kind, match="mine"):
        run(dk.System.from_vector(1, 1, fun, lambda x: [2 * x]), [1])


def test_a_tall_system_of_inequalities_takes_a_few_passes_and_no_jacobian(rng):
    A = sparse.random_array((8000, 300), density=0.1, rng=rng, format="csr")
    dose = A @ rng.random(300)
    system = dk.System.linear(sparse.vstack([A, -A]), np.r_[1.05 * dose, -0.95 * dose], inequality=True)
    result = solve(system, np.zeros(300), dk.Box(0, None, keep_feasible=True))
    assert np.abs(A @ result.x / dose - 1).max() <= 0.05 + 1e-8
    assert result.gradient_count < system.m  # a single descent step would take as many


def test_a_tall_system_of_inequalities_that_disagree_ends_at_least_squares(rng):
    A, b = rng.standard_normal((3000, 40)), rng.standard_normal(3000)
    result = solve(dk.System.linear(A, b, inequality=True), np.zeros(40))
    assert result.status == "stalled"
    assert np.maximum(A @ result.x - b, 0) @ A == pytest.approx(0, abs=1e-4)


def test_a_root_that_undamped_steps_jump_over_is_found():
    def fun(v):  # YATP1 of the CUTEst collection
        X, y, z = v[:25].reshape(5, 5), v[25:30], v[30:]
        cubic, sinc = X**3 - 10 * X**2 - (y[:, None] + z) * (X * np.cos(X) - np.sin(X)), np.sin(X) / X
        return np.r_[cubic.ravel(), sinc.sum(0) - 1, sinc.sum(1) - 1]

    assert np.abs(fun(solve(whole(fun, np.r_[np.full(25, 6.0), np.zeros(10)])).x)).max() <= 1e-8


def test_a_tiny_easy_system_takes_newtons_steps_and_no_other_evaluation():
    seen, x = [], np.array([5.0, 2.0])

    def fun(x):
        return np.array([x @ x - 25, x[0] * x[1] - 12])

    def jac(x):
        return np.array([2 * x, x[::-1]])

    result = solve(dk.System.from_vector(2, 2, lambda x: seen.append(x) or fun(x), jac), x)
    assert (result.success, len(seen)) == (True, result.iterations + 1)
    for point in seen:
        assert point == pytest.approx(x)
        x = x - np.linalg.solve(jac(x), fun(x))


def test_hundreds_of_discs_are_packed_in_a_few_dozen_steps(rng):
    discs = 300
    (a, b), side = np.triu_indices(discs, 1), math.sqrt(discs * math.pi / 4 / 0.75) - 1
    columns, starts = np.c_[2 * a, 2 * a + 1, 2 * b, 2 * b + 1], 4 * np.arange(len(a) + 1)

    def gaps(x):
        return x[columns[:, 2:]] - x[columns[:, :2]]

    def jac(x):
        return sparse.csr_array((2 * np.c_[gaps(x), -gaps(x)].ravel(), columns.ravel(), starts))

    system = dk.System.from_vector(
        len(a), 2 * discs, lambda x: 1 - (gaps(x) ** 2).sum(1), jac, inequality=True
    )
    x = solve(system, rng.uniform(0, side, 2 * discs), dk.Box(0, side), max_iter=200).x
    assert np.linalg.norm(gaps(x), axis=1).min() >= 1 - 1e-8
