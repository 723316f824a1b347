import numba
import numpy as np
import pytest

import distributed_kaczmarz as dk

A = np.array([[4.0, 1, 0], [1, 5, 2], [0, 2, 6]])
b = A @ np.sqrt([2, 3, 5])  # so that no two residuals tie
SYSTEM = dk.System.linear(A, b)


def test_an_own_row_rule_gives_the_bits_of_its_built_in_twin():
    @numba.njit
    def worst(run, beta):
        rows = run.sample(beta)
        residuals = run.residuals(rows)
        k = np.argmax(np.abs(residuals))
        return rows[k], residuals[k]

    own = dk.Method(rows=dk.Rule(worst, 2), projection=dk.APSKM().projection)
    mine, theirs = (
        dk.solve(SYSTEM, np.zeros(3), method, dk.Halfspaces(A, b)) for method in (own, dk.APSKM(2))
    )
    assert mine.x.tobytes() == theirs.x.tobytes()


def test_an_own_step_has_a_fresh_memory_in_each_solve():
    def heavy_ball(run, i, residual, momentum, velocity):
        columns, values = run.gradient(i)
        for k in range(run.n):
            velocity[k] *= momentum
        for k in range(len(columns)):
            velocity[columns[k]] -= residual * values[k] / run.gradient_norm(i) ** 2
        run.move(1, velocity)

    x, velocity = np.zeros(3), np.zeros(3)
    for _ in range(5):
        i = np.abs(A @ x - b).argmax()
        velocity = 0.3 * velocity - (A[i] @ x - b[i]) * A[i] / (A[i] @ A[i])
        x += velocity
    memory = np.zeros(3)
    method = dk.Method(rows=dk.NSKM(3).rows, step=dk.Rule(heavy_ball, 0.3, memory))
    for _ in range(2):
        np.testing.assert_allclose(dk.solve(SYSTEM, np.zeros(3), method, max_iter=5).x, x)
    assert not memory.any()


def test_an_own_projection_rule_can_weigh_the_sets():
    def farthest_set(run):
        best = 0
        for j in range(run.sets):
            if run.distance(j) > run.distance(best):
                best = j
        run.project(best)

    method = dk.Method(rows=dk.NURK().rows, projection=farthest_set)
    sets = [dk.Halfspaces(np.eye(2), [2, 1]), dk.Ball(0, 4)]
    assert list(dk.solve(dk.System.linear([0, 0], 0), [3, 4], method, sets, max_iter=1).x) == [3, 1]


def misbehave(run, case):
    if case == 0:
        return run.m, 1.0
    if case == 1:
        run.residual(-1)
    if case == 2:
        run.residuals(np.array([0, 7]))
    if case == 3:
        run.residuals(np.zeros(99, np.int64))
    if case == 4:
        run.gradient_norm(3)
    if case == 5:
        run.move(1.0, ((3,), (1.0,)))
    if case == 6:
        run.distance(0)
    return 0, 1.0


@pytest.mark.parametrize(
    ("case", "message"),
    list(enumerate(["row 3", "row -1", "row 7", "99 residuals", "row 3", "move has column 3", "set 0"])),
)
def test_a_rule_that_reaches_out_of_range_is_a_clear_error(case, message):
    with pytest.raises(dk.InputError, match=message):
        dk.solve(SYSTEM, np.zeros(3), dk.Method(rows=dk.Rule(misbehave, case)))


def squares_in_place(run):
    residuals = run.all_residuals()
    residuals *= residuals
    return residuals.argmax()


def writes_x(run):
    run.x[0] = 1.0
    return 0


@pytest.mark.parametrize(
    ("rule", "message"),
    [
        (lambda run: (run.no_such_thing(), 1.0), "no_such_thing"),
        (lambda run: 0.5, "must return i or"),
        (lambda run, beta: (0, 1.0), "missing a required argument: 'beta'"),
        (lambda run: misbehave(run, 9), "Decorate the functions that it calls"),
        (squares_in_place, "cannot be written to"),
        (writes_x, "change x with run.move"),
    ],
)
def test_a_rule_that_cannot_be_compiled_says_why(rule, message):
    with pytest.raises(dk.InputError, match=message):
        dk.solve(SYSTEM, np.zeros(3), dk.Method(rows=rule))


def test_a_rule_in_another_rules_place_is_refused():
    with pytest.raises(dk.InputError, match="As a method's step, one_random_set gets run, i, residual"):
        dk.Method(dk.NSKM().rows, step=dk.PSKM().projection)


def test_a_row_rule_may_leave_the_residual_to_the_solver():
    rule = dk.Rule(lambda run, stride, start: (start + stride * run.iteration) % run.m, start=0, stride=1)
    mine, theirs = (
        dk.solve(SYSTEM, np.zeros(3), method) for method in (dk.Method(rule), dk.methods.cyclic())
    )
    assert (mine.x.tobytes(), mine.residual_count) == (theirs.x.tobytes(), theirs.residual_count)


def test_a_memory_can_follow_the_system_and_its_indexing_is_checked():
    def count_visits(run, i, residual, visits):
        visits[i] += 1

    def solve(memory):
        method = dk.Method(dk.methods.cyclic().rows, step=dk.Rule(count_visits, memory))
        return dk.solve(SYSTEM, np.zeros(3), method, max_iter=3)

    assert solve(lambda m, n: np.zeros(m)).status == "max_iter"
    with pytest.raises(IndexError):
        solve(np.zeros(2))


def test_a_compiled_division_by_zero_diverges_as_a_plain_one_does():
    functions = numba.njit(lambda i, x: 1 / x[0] - 1), numba.njit(lambda i, x: -1 / x**2)
    assert dk.solve(dk.System(1, 1, *functions), [2]).status == "diverged"


def test_a_callback_that_is_an_empty_list_is_still_called():
    class Recorder(list):
        def __call__(self, iteration, x):
            self.append(iteration)

    dk.solve(SYSTEM, np.zeros(3), max_iter=3, callback=(seen := Recorder()))
    assert seen == [1, 2, 3]


def above_the_mean(run, share):
    f = run.all_residuals()
    rows = np.flatnonzero(f * f >= share * np.mean(f * f))
    run.record("block size", len(rows))
    run.record("‖f‖²", np.sum(f * f))
    run.newton_step(rows, f[rows], 0.0)


def test_a_block_step_needs_no_row_rule_and_its_records_are_reported_like_metrics():
    x, sizes, squares = np.zeros(3), [np.nan], [np.nan]
    for _ in range(4):
        f = A @ x - b
        block = f**2 >= 0.6 * np.mean(f**2)
        x, sizes, squares = x - np.linalg.pinv(A[block]) @ f[block], [*sizes, block.sum()], [*squares, f @ f]
    problem = dk.Problem(SYSTEM, np.zeros(3), metrics={"peak": np.max})
    result = dk.solve(problem, method=dk.Method(step=dk.Rule(above_the_mean, 0.6)), max_iter=4)
    np.testing.assert_allclose(result.x, x)
    assert result.residual_count == 3 * 4
    np.testing.assert_array_equal(result.history.metrics["block size"], sizes)
    np.testing.assert_allclose(result.history.metrics["‖f‖²"], squares)
    assert result.metrics == pytest.approx({"block size": sizes[-1], "‖f‖²": squares[-1], "peak": x.max()})


def test_a_block_step_can_be_given_momentum():
    block = dk.Method(step=dk.Rule(above_the_mean, 0.6))
    first, second = (dk.solve(SYSTEM, np.zeros(3), block, max_iter=k).x for k in (1, 2))
    with_momentum = dk.solve(SYSTEM, np.zeros(3), dk.methods.heavy_ball(block, 0.25), max_iter=2)
    np.testing.assert_allclose(with_momentum.x, second + 0.25 * first)


def test_a_record_may_not_take_the_name_of_a_metric():
    problem = dk.Problem(SYSTEM, np.zeros(3), metrics={"block size": np.max})
    with pytest.raises(dk.InputError, match='records "block size"'):
        dk.solve(problem, method=dk.Method(step=dk.Rule(above_the_mean, 0.6)))


def test_without_a_row_rule_a_step_may_not_declare_a_row():
    def shift(run, i, residual, by):
        run.move(by, np.ones(run.n))

    with pytest.raises(dk.InputError, match="leave out its parameters i and residual"):
        dk.Method(step=dk.Rule(shift, 2.0))
    with pytest.raises(dk.InputError, match="If it needs a row, the method needs a row rule"):
        dk.Method(step=lambda run, row, value: None)
    with pytest.raises(dk.InputError, match="needs a row"):
        dk.Method(step=dk.NSKM().step)
    with pytest.raises(dk.InputError, match=r"block step, above_the_mean gets run and .* 'share'"):
        dk.Method(step=above_the_mean)


def shift_by(run, by, sign=1.0, times=1):
    run.move(by * sign * times, np.ones(run.n))


def test_a_block_step_gets_its_own_values_however_its_method_is_put_together():
    block = dk.Method(step=dk.Rule(shift_by, 2.0))
    for method in [
        block,
        dk.Method(dk.NURK().rows, step=block.step),
        dk.Method(block.rows, step=dk.Rule(shift_by, 2.0)),
        dk.Method(step=dk.Rule(shift_by, 1.0, times=2, sign=1.0)),
    ]:
        assert list(dk.solve(SYSTEM, np.zeros(3), method, max_iter=3).x) == [6] * 3


def test_a_job_varies_the_numbers_of_a_block_step_by_their_names(tmp_path):
    problem = dk.Problem(SYSTEM, np.zeros(3), metrics={"first": lambda x: x[0]})
    methods = [dk.Method(step=dk.Rule(shift_by, by)) for by in (2.0, 5.0)]
    rows = dk.run({"problem": problem, "methods": methods, "stop": {"max_iter": 3}}, tmp_path, serial=True)
    assert dict(zip(rows["by"], rows["metrics.first"], strict=True)) == {2: 6, 5: 15}


def test_values_that_could_reach_the_wrong_parameters_are_refused():
    with pytest.raises(dk.InputError, match="would get the row as by and its residual as sign"):
        dk.Method(dk.NURK().rows, step=dk.Rule(shift_by, 2.0))
    with pytest.raises(dk.InputError, match="give all of by, sign, times"):
        dk.Method(step=dk.Rule(shift_by, 2.0, times=3))


def test_a_built_in_step_that_chooses_its_own_rows_is_borrowed_without_a_row_rule():
    lender = dk.methods.sketched_newton(size=2)
    mine, theirs = (dk.solve(SYSTEM, np.zeros(3), method) for method in (dk.Method(step=lender.step), lender))
    assert mine.x.tobytes() == theirs.x.tobytes()


def test_a_record_needs_a_name_in_quotes():
    def unnamed(run):
        run.record(run.iteration, 1.0)

    with pytest.raises(dk.InputError, match=r"^run.record takes a name in quotes"):
        dk.solve(SYSTEM, np.zeros(3), dk.Method(step=unnamed))
