"""What helps to write a rule: plain Python, the trace, and the further parts of `run`."""

import numba
import numpy as np
import pytest
from numpy.random import default_rng
from scipy.sparse import csr_array
from scipy.stats import chisquare

import distributed_kaczmarz as dk

A = default_rng(0).standard_normal((12, 5))
ROOT = np.arange(5.0)
TALL = dk.Problem(dk.System.linear(A, A @ ROOT), np.zeros(5), ROOT)


def in_python(step, problem=TALL, iterations=1, *parameters, **options):
    method = dk.Method(step=dk.Rule(step, *parameters))
    return dk.solve(problem, method=method, max_iter=iterations, compiled=False, **options)


def recording_row(run, beta):
    rows = run.sample(beta)
    residuals = run.residuals(rows)
    k = run.random_choice(np.abs(residuals))
    run.record("largest", np.abs(residuals).max())
    return rows[k]


def damped(run, i, residual, uses):
    uses[i] += 1
    run.newton_step(np.array([i]), np.array([residual]), damping=1 / uses[i])


def nearer_set(run):
    j = run.random_set()
    if run.distance(j) > 0:
        run.project(j)


@numba.njit
def compiled_helper(run):
    return run.random_row()


def with_a_helper(run):
    return compiled_helper(run)


@pytest.mark.parametrize("rows", [dk.Rule(recording_row, 4), dk.Rule(with_a_helper)], ids=["plain", "helper"])
def test_plain_python_takes_the_compiled_steps(rows):
    own = dk.Method(rows, step=dk.Rule(damped, lambda m, n: np.zeros(m)), projection=nearer_set)
    method = dk.methods.heavy_ball(own, 0.2)
    sets = dk.Halfspaces(A[:3], A[:3] @ ROOT)
    compiled, plain = (
        dk.solve(TALL, None, method, sets, max_iter=50, compiled=flag) for flag in (True, False)
    )
    assert plain.x.tolist() == compiled.x.tolist()
    assert (plain.metrics, plain.projection_count) == (compiled.metrics, compiled.projection_count)


def test_a_rule_that_cannot_be_compiled_is_told_of_plain_python(capsys):
    def talking(run):
        print(f"{run.residual(0):.1f}", {"any": object()}.keys())

    with pytest.raises(dk.InputError, match="compiled=False"):
        dk.solve(TALL, method=dk.Method(step=talking))
    in_python(talking)
    assert capsys.readouterr().out.startswith(f"{-A[0] @ ROOT:.1f}")


def test_arrays_from_a_plain_run_outlive_the_solve():
    kept = []
    in_python(lambda run: kept.append(run.residuals([0, 1])), TALL, 2)
    np.testing.assert_allclose(kept, [-A[:2] @ ROOT] * 2)


@pytest.mark.parametrize(
    ("step", "error", "words"),
    [
        (lambda run: run.travel, AttributeError, "What run offers"),
        (lambda run: run.residual(12), dk.InputError, "row 12"),
        (lambda run: run.residual("one"), dk.InputError, "cannot take these arguments"),
        (lambda run: 3, dk.InputError, "return nothing"),
        (lambda run: run.x.fill(0), ValueError, "read-only"),
        (lambda run: run.accelerated_pair(0, 0), dk.InputError, "set 0"),
        (lambda run: run.random_choice([1.0, -1.0]), dk.InputError, "negative"),
        (lambda run: run.dot(np.ones(2), np.ones(3)), dk.InputError, "same length"),
        (lambda run: run.column_norm(5), dk.InputError, "column 5"),
        (lambda run: run.add_row(0, 1.0, np.ones(4)), dk.InputError, "each unknown"),
        (lambda run: run.add_column(0, 1.0, np.ones(5)), dk.InputError, "each row"),
        (lambda run: run.factor_rows([0, 1], 0.0, np.ones(2)), dk.InputError, "k + 1"),
    ],
)
def test_a_mistake_is_named(step, error, words):
    with pytest.raises(error) as raised:
        in_python(step)
    assert words in str(raised.value)


def test_the_matrix_is_refused_on_a_nonlinear_system():
    with pytest.raises(dk.InputError, match=r"System\.linear"):
        in_python(lambda run: run.column_norm(0), dk.problems.broyden(None, 4))


@pytest.mark.parametrize("form", [np.array, csr_array])
def test_rows_and_columns_are_those_of_the_matrix(form):
    def check(run):
        row_sum, column_sum, factor, y = np.ones(5), np.ones(12), np.empty(6), np.arange(3.0)
        run.add_row(2, 3.0, row_sum)
        run.add_column(1, -2.0, column_sum)
        run.factor_rows([4, 0, 7], 0.5, factor)
        run.solve_factored(factor, y)
        B = A[[4, 0, 7]] / np.linalg.norm(A[[4, 0, 7]], axis=1, keepdims=True)
        np.testing.assert_allclose((B @ B.T + 0.5 * np.eye(3)) @ y, np.arange(3.0), atol=1e-14)
        np.testing.assert_allclose(row_sum, 1 + 3 * A[2])
        np.testing.assert_allclose(column_sum, 1 - 2 * A[:, 1])
        np.testing.assert_allclose(run.column(3)[1], A[:, 3])
        assert run.column_dot(1, column_sum) == pytest.approx(A[:, 1] @ column_sum)
        assert run.row_norm(2) == pytest.approx(np.linalg.norm(A[2]))
        assert run.column_norm(2) == pytest.approx(np.linalg.norm(A[:, 2]))

    result = in_python(check, dk.Problem(dk.System.linear(form(A), 1), np.zeros(5)))
    assert (result.residual_count, result.gradient_count) == (1, 5)


def test_a_choice_follows_its_weights():
    weights = np.zeros(700)
    weights[[0, 255, 256, 400, 698]] = 1, 2, 3, 4, 10
    drawn = []
    in_python(lambda run: drawn.extend(run.random_choice(weights) for _ in range(4000)))
    counts = np.bincount(drawn, minlength=700)
    assert not counts[weights == 0].any()
    assert chisquare(counts[weights > 0], 200 * weights[weights > 0]).pvalue > 0.001


def test_rules_share_what_one_from_system_makes_and_each_solve_makes_it_anew():
    def note_row(run, memory):
        b, counts = memory
        counts[0]["calls"] += 1
        return run.argmax_abs(b)

    def report(run, i, residual, memory):
        run.record("calls", memory[1][0]["calls"])

    memory = dk.FromSystem(lambda system: (system.b, np.zeros(1, [("calls", np.int64)])))
    method = dk.Method(dk.Rule(note_row, memory), step=dk.Rule(report, memory))
    assert [dk.solve(TALL, method=method, max_iter=3).metrics for _ in range(2)] == [{"calls": 3}] * 2


def test_a_rule_changes_only_its_copy_of_what_is_made_from_the_system():
    def spoil(run, memory):
        for array in memory:
            array[0] = 7.0

    kept = np.zeros(12)
    memory = dk.FromSystem(lambda system: (system.b, kept))
    dk.solve(TALL, method=dk.Method(step=dk.Rule(spoil, memory)), max_iter=1)
    assert TALL.system.b[0] == (A @ ROOT)[0]
    assert kept[0] == 0


def test_the_trace_has_every_iteration_of_kaczmarzs_method():
    result = dk.solve(TALL, method=dk.methods.cyclic(), max_iter=30, trace=True)
    x, expected = np.zeros(5), []
    for k in range(30):
        a = A[k % 12]
        residual = a @ (x - ROOT)
        x = x - residual * a / (a @ a)
        expected.append([k + 1, k % 12, residual, np.sum((x - ROOT) ** 2) / (ROOT @ ROOT)])
    assert list(result.trace) == ["iteration", "row", "residual", "error"]
    np.testing.assert_allclose(result.trace, expected, rtol=1e-9)


@pytest.mark.parametrize("method", [dk.Method(dk.Rule(recording_row, 4)), dk.NRK(), dk.Auto()])
def test_a_trace_changes_no_result(method):
    problem = dk.problems.broyden(None, 12)
    plain, traced = (dk.solve(problem, method=method, tol=1e-6, trace=flag) for flag in (False, True))
    assert plain.trace is None
    assert (traced.x.tolist(), traced.residual_count) == (plain.x.tolist(), plain.residual_count)
    assert traced.trace["iteration"].tolist() == list(range(1, plain.iterations + 1))
    assert traced.trace["error"].iloc[-1] == plain.history.error[-1]
    assert dict(traced.trace.iloc[-1, 4:]) == plain.metrics


def test_a_method_without_a_row_rule_has_no_rows_in_its_trace():
    trace = dk.solve(TALL, method=dk.methods.sketched_newton(2), max_iter=3, trace=True).trace
    assert trace[["row", "residual"]].isna().all(axis=None)
    assert dk.solve(TALL, max_iter=0, trace=True).trace.shape == (0, 4)


def test_a_list_that_would_not_be_changed_is_refused():
    with pytest.raises(dk.InputError, match="must be a NumPy array"):
        in_python(lambda run: run.add_row(0, 1.0, [0.0] * 5))


@pytest.mark.parametrize(
    ("parameter", "words"),
    [
        (dk.APSKM().projection, "rule for another part"),
        (lambda run: 0, "another rule in dk.Rule"),
    ],
)
def test_a_parameter_of_the_wrong_kind_is_explained(parameter, words):
    method = dk.Method(dk.Rule(lambda run, rule: run.apply(rule), parameter))
    with pytest.raises(dk.InputError, match=words):
        dk.solve(TALL, method=method, compiled=False)
