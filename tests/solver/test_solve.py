"""The front door: what it takes, what it refuses, and what it leaves alone."""

import math
import time

import numba
import numpy as np
import pytest
from scipy.sparse import csr_array, csr_matrix

import distributed_kaczmarz as dk

A = np.array([[4.0, 1, 0], [1, 5, 2], [0, 2, 6], [1, 1, 1]])
ROOT = np.array([1.0, 2, 3])
SYSTEM = dk.System.linear(A, A @ ROOT)
ENDLESS = dk.System.linear([[1], [1]], [0, 1])


def read_only(array):
    array = np.array(array)
    array.flags.writeable = False
    return array


@pytest.mark.parametrize(
    "form",
    [
        lambda a: a.tolist(),
        lambda a: a.astype(int),
        lambda a: a.astype(np.float32),
        lambda a: a.astype(">f8"),
        lambda a: np.repeat(a, 2, axis=-1)[..., ::2],
        lambda a: np.repeat(a, 2, axis=0)[::2],
        lambda a: a[::-1].copy()[::-1],
        np.asfortranarray,
        read_only,
    ],
)
def test_arrays_in_any_form_give_the_same_bits_and_are_left_unchanged(form):
    def run(arrays):
        matrix, b, x0, root, upper = arrays
        sets = [dk.Halfspaces(matrix, b), dk.Box(0, upper, keep_feasible=True), dk.Ball(root, 1)]
        return dk.solve(dk.System.linear(matrix, b), x0, dk.APSKM(2), sets, solution=root, tol=1e-9).x

    plain = [A, A @ ROOT, np.array([-1.0, 9, 0]), ROOT, ROOT + 1]
    formed = [form(array.copy()) for array in plain]
    assert run(formed).tobytes() == run(plain).tobytes()
    for given, original in zip(formed, plain, strict=True):
        np.testing.assert_array_equal(given, original)


def test_a_sparse_matrix_with_repeated_entries_is_summed_but_not_changed():
    matrix = csr_matrix(([1, 1, 3], [1, 0, 1], [0, 3]), shape=(1, 2))
    x = dk.solve(dk.System.linear(matrix, [17]), [0, 0]).x
    np.testing.assert_allclose(x, [1, 4])
    assert (list(matrix.data), list(matrix.indices)) == ([1, 1, 3], [1, 0, 1])


def test_numpys_global_random_state_is_left_alone():
    before = np.random.get_state()  # noqa: NPY002
    dk.solve(SYSTEM, np.zeros(3), dk.NRK())
    np.testing.assert_equal(np.random.get_state(), before)  # noqa: NPY002


def test_the_seed_decides_the_path():
    first, again, other = (
        dk.solve(SYSTEM, np.zeros(3), dk.NURK(), seed=seed).x.tobytes() for seed in (1, 1, 2)
    )
    assert first == again != other


def test_functions_may_reuse_their_buffers():
    row, values, matrix, point = np.empty(3), np.empty(4), np.empty((4, 3)), np.empty(3)
    by_rows = dk.System(4, 3, lambda i, x: A[i] @ (x - ROOT), lambda i, x: np.add(A[i], 0, out=row))
    whole = dk.System.from_vector(
        4, 3, lambda x: np.matmul(A, x - ROOT, out=values), lambda x: np.add(A, 0, out=matrix)
    )
    reusing = [
        dk.ConvexSet(lambda x: np.clip(x, 0, 3, out=point)),
        dk.ConvexSet(lambda x: np.clip(x, 1, 9, out=point)),
    ]
    expected = dk.solve(SYSTEM, [-5, 9, 0], dk.APSKM(2), [dk.Box(0, 3), dk.Box(1, 9)], max_iter=6).x
    for system in (by_rows, whole):
        np.testing.assert_allclose(dk.solve(system, [-5, 9, 0], dk.APSKM(2), reusing, max_iter=6).x, expected)


def test_whole_vector_functions_are_called_once_for_each_x():
    points = []
    system = dk.System.from_vector(4, 3, lambda x: points.append(x.tobytes()) or A @ (x - ROOT), lambda x: A)
    assert dk.solve(system, np.zeros(3)).success
    assert len(points) == len(set(points))


def test_checking_tol_costs_a_small_share_of_the_work(rng):
    calls, target = [], rng.standard_normal(2000)
    system = dk.System(2000, 2000, lambda i, x: calls.append(i) or x[i] - target[i], lambda i, x: ([i], [1]))
    result = dk.solve(system, np.zeros(2000), dk.NSKM(50), solution=target, tol=1e-8)
    assert result.success
    assert len(calls) <= 1.2 * result.residual_count


def test_given_both_tolerances_both_must_hold():
    result = dk.solve(SYSTEM, np.zeros(3), solution=ROOT, rse=1e-2, tol=1e-10)
    assert np.abs(A @ (result.x - ROOT)).max() <= 1.001e-10
    assert dk.solve(SYSTEM, np.zeros(3), solution=ROOT, rse=1e-20, tol=1).rse <= 1e-20


def test_another_root_than_the_stated_one_is_no_success():
    system = dk.System(1, 1, lambda i, x: x[0] ** 2 - 4, lambda i, x: 2 * x)
    result = dk.solve(system, [-3], solution=[2], rse=1e-6)
    assert result.status == "stalled"
    assert "another root" in result.message


def test_the_error_is_absolute_when_the_solution_is_zero():
    result = dk.solve(dk.System.linear(A, 0), [3, 4, 0], solution=np.zeros(3), rse=1e-6)
    assert result.history.error[0] == 25
    assert result.x @ result.x <= 1e-6


@pytest.mark.parametrize("scale", [1e-170, 1e170])
@pytest.mark.parametrize("layout", [np.asarray, csr_array])
def test_gradients_whose_squares_are_out_of_range_still_solve(scale, layout):
    system = dk.System.linear(layout(A * scale), A @ ROOT * scale)
    assert dk.solve(system, np.zeros(3), solution=ROOT, rse=1e-20).success


@pytest.mark.parametrize("layout", [np.asarray, csr_array])
def test_overflow_is_divergence_and_x_stays_finite(layout):
    result = dk.solve(
        dk.System.linear(layout(A), A @ ROOT), np.zeros(3), dk.PSGD(10), solution=ROOT, rse=1e-6
    )
    assert result.status == "diverged"
    assert np.isfinite(result.x).all()


def test_the_history_is_thin_and_true(rng):
    problem, errors = dk.problems.exponential(rng, 3000), {0: 0.25}
    result = dk.solve(
        problem.system, problem.x0, solution=problem.solution, rse=1e-6,
        callback=lambda k, x: errors.update({k: np.mean((x - 1) ** 2)}),
    )  # fmt: skip
    history = result.history
    assert len(history.iterations) < 120 < result.iterations == history.iterations[-1]
    np.testing.assert_allclose(history.error, [errors[k] for k in history.iterations])
    assert (np.diff(history.cpu_seconds) >= 0).all()
    assert (history.metric, history.cpu_seconds[-1]) == ("rse", result.cpu_seconds)


def test_a_time_limit_ends_a_solve_that_would_not():
    assert dk.solve(ENDLESS, [0], max_iter=10**15, seconds=0.05).status == "time_limit"


def test_a_time_limit_is_seen_between_slow_iterations(monkeypatch):
    gradients = []
    monkeypatch.setattr(time, "monotonic", lambda: len(gradients))  # each takes a second
    slow = dk.System(1, 1, lambda i, x: 1.0, lambda i, x: gradients.append(x) or [1.0])
    assert dk.solve(slow, [0], seconds=2.5).iterations == 3


def test_a_callback_sees_every_so_many_iterations_and_can_stop_the_solve():
    seen = []
    result = dk.solve(ENDLESS, [0], callback=lambda k, x: seen.append(k) or k == 30, callback_every=10)
    assert (seen, result.status, result.success, result.iterations) == ([10, 20, 30], "stopped", False, 30)


def test_the_default_method_heeds_constraints():
    result = dk.solve(dk.System.linear([1, 1], 2), [0, 0], constraints=dk.Box(upper=[0.5, 9]))
    np.testing.assert_allclose(result.x, [0.5, 1.5], atol=1e-7)


class Trouble(Exception):
    pass


def fail(*arguments):
    raise Trouble("mine")


@pytest.mark.parametrize(
    "arguments",
    [
        {"system": dk.System(1, 1, fail, lambda i, x: [1])},
        {"system": dk.System(1, 1, lambda i, x: 1, fail)},
        {"system": dk.System.from_vector(1, 1, lambda x: x + 1, fail)},
        {"system": ENDLESS, "constraints": dk.ConvexSet(fail)},
        {"system": ENDLESS, "callback": fail},
    ],
)
def test_a_users_exception_reaches_the_caller_with_its_traceback(arguments):
    with pytest.raises(Trouble, match="mine") as caught:
        dk.solve(x0=[0], **arguments)
    assert caught.traceback[-1].name == "fail"


def test_an_exception_in_compiled_code_reaches_the_caller():
    @numba.njit
    def residual(i, x):
        if x[0] == 0:
            raise LookupError("off the table")
        return x[0]

    system = dk.System(1, 1, residual, lambda i, x: [1])
    with pytest.raises(LookupError, match="off the table"):
        dk.solve(system, [0])


def test_compiled_functions_may_have_signatures_and_return_tuples():
    residual = numba.njit("float64(int64, float64[:])")(lambda i, x: math.exp(x[i]) - 2)
    gradient = numba.njit(lambda i, x: ((i, i), (math.exp(x[i]) - 1, 1.0)))
    np.testing.assert_allclose(dk.solve(dk.System(2, 2, residual, gradient), [0, 1]).x, math.log(2))


@pytest.mark.parametrize("compiled", [False, True])
@pytest.mark.parametrize(
    ("columns", "values", "message"),
    [
        ([0, 2], [1.0, 1], "row 0 has column 2, out of range"),
        ([-1], [1.0], "row 0 has column -1, out of range"),
        ([0, 1], [1.0], "row 0 has 1 values"),
        (None, [1.0, 1, 1], "row 0 has 3 entries, but there are n = 2"),
    ],
)
def test_a_gradient_that_does_not_fit_is_a_clear_error(compiled, columns, values, message):
    sparse, dense = _GIVEN[compiled]
    args = (np.array(columns or [0]), np.array(values))
    with pytest.raises(dk.InputError, match=message):
        dk.solve(dk.System(1, 2, lambda i, x, *_: 1.0, sparse if columns else dense, args), [0, 0])


_GIVEN = {False: (lambda i, x, columns, values: (columns, values), lambda i, x, columns, values: values)}
_GIVEN[True] = tuple(map(numba.njit, _GIVEN[False]))


def writes_to_x(i, x):
    x[0] = 1
    return 0.0


def test_x_cannot_be_changed_behind_the_solvers_back():
    with pytest.raises(ValueError, match="read-only"):
        dk.solve(dk.System(1, 1, writes_to_x, lambda i, x: [1]), [0])
    with pytest.raises(dk.InputError, match=r"(?s)cannot compile writes_to_x.*readonly"):
        dk.solve(dk.System(1, 1, numba.njit(writes_to_x), lambda i, x: [1]), [0])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"x0": [0, 0]}, r"x0 must be a vector of 3 entries, but has shape \(2,\)"),
        ({"x0": np.zeros((3, 2))}, r"shape \(3, 2\)"),
        ({"x0": [0, np.nan, 0]}, "Entry 1 of x0 is nan"),
        ({"x0": "abc"}, "real numbers"),
        ({"system": A}, "must be a System"),
        ({"method": "pskm"}, "must be a Method"),
        ({"method": dk.NSKM(), "constraints": dk.Box(0, 1)}, "would ignore the constraints"),
        ({"rse": 1e-3}, "relative to a known solution"),
        ({"tol": -1}, "tol must be"),
        ({"tol": np.nan}, "tol must be"),
        ({"max_iter": 1.5}, "max_iter must be a whole number"),
        ({"seed": -1}, "seed must be"),
        ({"callback": 3}, "callback must be a function"),
        ({"system": dk.System(1, 3, lambda i, x: x, lambda i, x: x)}, "residual of row 0 must be one number"),
        ({"system": dk.System(1, 3, lambda i, x: None, lambda i, x: x)}, "residual of row 0.*NoneType"),
        ({"system": dk.System(1, 3, lambda i, x: 1, lambda i, x: ([0.5], [1]))}, "vector of integers"),
        ({"system": dk.System(1, 3, lambda i, x: 1, lambda i, x: A)}, r"has shape \(4, 3\)"),
        ({"system": dk.System(1, 3, numba.njit(lambda i, x: x), lambda i, x: x)}, "must return one number"),
        ({"system": dk.System(1, 3, lambda i, x: 1, numba.njit(lambda i, x: None))}, "Expected numbers"),
        ({"system": dk.System.from_vector(4, 3, lambda x: x, lambda x: A)}, "fun must return m = 4"),
        (
            {"system": dk.System.from_vector(4, 3, lambda x: A @ x + 1, lambda x: A.T)},
            "jac must return a 4 by 3",
        ),
    ],
)
def test_bad_input_is_refused_with_its_cause(arguments, message):
    with pytest.raises(dk.InputError, match=message):
        dk.solve(**{"system": SYSTEM, "x0": np.zeros(3)} | arguments)


@pytest.mark.parametrize(
    "make",
    [
        lambda: dk.NSKM(0),
        lambda: dk.PSKM(2.5),
        lambda: dk.PSGD(0),
        lambda: dk.APSKM(delta=-1),
        lambda: dk.NSKM(True),
    ],
)
def test_impossible_parameters_are_refused(make):
    with pytest.raises(dk.InputError, match="must be"):
        make()
