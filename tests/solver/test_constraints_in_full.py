"""Sets from Python, level sets, a simplex in blocks, and the history of projections and violations."""

import gc
import weakref

import numba
import numpy as np
import pytest
from numpy.random import default_rng
from scipy.optimize import brentq, minimize
from scipy.sparse import csr_array

import distributed_kaczmarz as dk

NO_EQUATIONS = dk.System.linear(np.empty((0, 2)), [])
X = np.array([3.0, -4.0])


def ellipse(x, weights, centre):
    return np.sum(weights * (x - centre) ** 2) - 1


def ellipse_gradient(x, weights, centre):
    return 2 * weights * (x - centre)


def sparse_ellipse_gradient(x, weights, centre):
    return np.arange(len(x)), 2 * weights * (x - centre)


@pytest.mark.parametrize(
    ("constraint", "j", "nearest"),
    [
        (dk.Box(0, 1), 0, [1, 0]),
        (dk.Box(0, 1, keep_feasible=True), 0, [1, 0]),
        (dk.Ball(0, 1), 0, [0.6, -0.8]),
        (dk.Simplex(), 0, [1, 0]),
        (dk.Simplex(2, blocks=2), 0, [2, 2]),
        (dk.Hyperplanes([[1, 0], [0, 2]], [1, 2]), 1, [3, 1]),
        (dk.Halfspaces(csr_array([[1, 0], [0, 2]]), [1, 2]), 1, [3, -4]),
        (dk.ConvexSet(np.maximum, (0,)), 0, [3, 0]),
        (dk.LevelSet(lambda x: x @ x - 5, lambda x: 2 * x), 0, [1.8, -2.4]),
    ],
    ids=repr,
)
def test_a_set_is_projected_onto_and_measured_from_python(constraint, j, nearest):
    x = X.copy()
    np.testing.assert_allclose(constraint.project(x, j), nearest)
    distances = constraint.distances(x)
    assert distances.shape == (constraint.count,)
    assert distances[j] == pytest.approx(np.linalg.norm(X - nearest))
    assert x.tolist() == X.tolist()
    with pytest.raises(dk.InputError, match="no set"):
        constraint.project(x, constraint.count)


@pytest.mark.parametrize("form", [np.array, csr_array])
def test_sets_and_systems_show_their_data_and_keep_it_safe(form):
    A = np.array([[1.0, 0], [3, 4]])
    for holder in (
        dk.Hyperplanes(form(A), [5, 6]),
        dk.Halfspaces(form(A), [5, 6]),
        dk.System.linear(form(A), [5, 6]),
    ):
        assert (holder.A @ np.eye(2)).tolist() == A.tolist()
        assert holder.b.tolist() == [5, 6]
        for array in holder.b, holder.A if form is np.array else holder.A.data:
            assert not array.flags.writeable
    box, ball = dk.Box(upper=[1, 2]), dk.Ball([1, 2], 3)
    assert (box.lower.tolist(), box.upper.tolist(), box.keep_feasible) == ([-np.inf], [1, 2], False)
    assert (ball.center.tolist(), ball.radius) == ([1, 2], 3)


def test_an_outside_solvers_projections_are_counted():
    def alternating(problem, watch):
        (planes,) = problem.constraints
        x = problem.x0
        while not watch(x := planes.project(x, planes.distances(x).argmax())):
            pass
        return x

    planes = dk.Hyperplanes([[1, 0], [1, 1]], [1, 3])
    result = dk.solve(NO_EQUATIONS, X, dk.Solver(alternating), planes)
    np.testing.assert_allclose(result.x, [1, 2], atol=1e-7)
    assert result.projection_count == 3 * result.iterations


FORMS = {
    "python": (ellipse, ellipse_gradient),
    "sparse": (ellipse, sparse_ellipse_gradient),
    "differences": (ellipse, None),
    "compiled": (numba.njit(ellipse), numba.njit(ellipse_gradient)),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("method", [dk.PSKM(), dk.APSKM(), dk.Auto()], ids=["pskm", "apskm", "auto"])
def test_level_sets_are_met_with_the_equations(form, method):
    rng = default_rng(1)
    inside = rng.standard_normal(12)
    data = []
    for weights in rng.uniform(0.1, 10, (6, 12)):
        offset = rng.standard_normal(12)
        data.append((weights, inside + 0.95 * offset / np.sqrt(np.sum(weights * offset**2))))
    A = rng.standard_normal((3, 12))
    sets = [dk.LevelSet(*FORMS[form], args) for args in data]
    result = dk.solve(dk.System.linear(A, A @ inside), np.full(12, 20.0), method, sets)
    assert result.success, result.message
    assert max(ellipse(result.x, *args) for args in data) < 1e-6
    np.testing.assert_allclose(A @ result.x, A @ inside, atol=1e-8)


def test_the_accelerated_pair_on_level_sets_goes_no_farther_from_their_common_point():
    rng = default_rng(2)
    for _ in range(60):
        sets = []
        for weights in 10 ** rng.uniform(-2, 2, (2, 2)):
            offset = rng.standard_normal(2)
            centre = offset / np.sqrt(np.sum(weights * offset**2))  # so that 0 is on the boundary
            sets.append(dk.LevelSet(*FORMS["compiled"], (weights, centre)))
        problem = dk.Problem(NO_EQUATIONS, 10 * rng.standard_normal(2), np.zeros(2), sets)
        errors = dk.solve(problem, method=dk.APSKM(), max_iter=10, rse=0).history.error
        assert np.all(errors[1:] <= errors[:-1] * (1 + 1e-9))


def test_the_distance_to_a_level_set_is_a_lower_bound_that_is_sharp_nearby():
    args = (np.array([1.0, 9.0]), np.zeros(2))
    level_set = dk.LevelSet(ellipse, ellipse_gradient, args)
    inside = {"type": "ineq", "fun": lambda y: -ellipse(y, *args)}
    for x, least_fraction in ([3.0, 2.0], 0.3), ([0.601, 0.2675], 0.99):
        true = minimize(lambda y, x=x: np.sum((y - x) ** 2), [0, 0], constraints=inside, tol=1e-15).fun ** 0.5
        assert least_fraction * true < level_set.distances(x)[0] <= true


@pytest.mark.parametrize("method", [dk.PSKM(), dk.Auto()], ids=["pskm", "auto"])
def test_a_level_set_that_cannot_be_met_is_never_a_success(method):
    def solve(*functions):
        return dk.solve(NO_EQUATIONS, [0, 0], method, dk.LevelSet(*functions), max_iter=200)

    assert not solve(lambda x: np.nan, lambda x: x).success
    assert not solve(lambda x: (x - 1) @ (x - 1) + 1e-3, lambda x: 2 * (x - 1)).success
    with pytest.raises(dk.InputError, match="empty"):
        solve(lambda x: x @ x + 1, lambda x: 2 * x)
    with pytest.raises(dk.InputError, match="LevelSet's gradient"):
        solve(lambda x: 1.0, lambda x: np.ones(3))
    with pytest.raises(dk.InputError, match="LevelSet"):
        solve(lambda x: x)


def test_a_solve_with_a_level_set_frees_its_memory_at_once():
    seen = []

    def g(x):
        seen.append(weakref.ref(x.base))
        return x[0]

    gc.disable()
    try:
        dk.solve(NO_EQUATIONS, X, constraints=dk.LevelSet(g, lambda x: [1, 0]))
        assert seen[0]() is None
    finally:
        gc.enable()


def test_a_simplex_in_blocks_projects_each_block():
    x = default_rng(3).standard_normal((4, 5))
    x[2] = 0.4
    thresholds = [brentq(lambda t, row=row: np.maximum(row - t, 0).sum() - 2, -9, 9, xtol=1e-15) for row in x]
    expected = np.maximum(x - np.c_[thresholds], 0)
    np.testing.assert_allclose(dk.Simplex(2, blocks=4).project(x.ravel()), expected.ravel(), atol=1e-14)
    with pytest.raises(dk.InputError, match="equal blocks"):
        dk.Simplex(blocks=3).project(x.ravel())


@pytest.mark.parametrize("exact", [False, True])
def test_a_mirror_step_on_blocks_is_the_papers(exact):
    rng = default_rng(4)
    X0 = rng.dirichlet(np.ones(4), 3)
    G = rng.standard_normal((3, 4))
    G[1] = 0
    f = 0.1

    def stepped(t):
        weights = X0 * np.exp(-t * G)
        return weights / weights.sum(axis=1, keepdims=True)

    t = f / np.sum(np.abs(G).max(axis=1) ** 2)
    if exact:
        t = brentq(lambda t: np.sum(G * (stepped(t) - X0)) + f, 0, 50, xtol=1e-14)
    system = dk.System.linear(csr_array(G.reshape(1, -1)), np.sum(G * X0) - f)
    method = dk.methods.nbk() if exact else dk.methods.rnbk()
    result = dk.solve(system, X0.ravel(), method, dk.Simplex(blocks=3), max_iter=1)
    np.testing.assert_allclose(result.x, stepped(t).ravel(), rtol=1e-8)


def test_the_left_stochastic_problem_has_the_stated_equations_and_auto_solves_it():
    problem = dk.problems.left_stochastic(default_rng(5), rows=4, columns=3)
    X0, Y = problem.x0.reshape(3, 4), default_rng(6).random((3, 4))
    change = problem.system.residuals(Y.ravel()) - problem.system.residuals(problem.x0)
    np.testing.assert_allclose(change, (Y @ Y.T - X0 @ X0.T).ravel(), atol=1e-15)
    result = dk.solve(problem, method=dk.Auto())
    assert result.success
    np.testing.assert_allclose(result.x.reshape(3, 4).sum(axis=1), 1)


@pytest.mark.parametrize("stop", ["tol", "residual_norm"])
def test_the_history_has_the_projections_the_violation_and_what_is_stopped_on(stop):
    problem = dk.problems.exponential(None, 20)
    sets = dk.problems.uniform(default_rng(0), problem, 5, 0.5)
    points = {0: problem.x0}
    result = dk.solve(problem, None, dk.PSKM(), sets, **{stop: 1e-4}, callback=points.__setitem__)
    history = result.history
    xs = [points[k] for k in history.iterations]
    assert history.projection_count.tolist() == history.iterations.tolist()
    distances = [np.max(np.abs(sets.A @ x - sets.b) / np.linalg.norm(sets.A, axis=1)) for x in xs]
    np.testing.assert_allclose(history.violation, distances, atol=1e-14)

    stopped_on, other = history.max_residual, history.residual_norm
    if stop == "residual_norm":
        stopped_on, other = other, stopped_on
    sizes = [np.linalg.norm(problem.system.residuals(x), np.inf if stop == "tol" else 2) for x in xs]
    np.testing.assert_allclose(stopped_on, sizes)
    assert other is None


def test_many_sets_are_read_at_few_points_but_always_at_both_ends():
    problem = dk.problems.exponential(None, 1000)
    sets = dk.problems.uniform(default_rng(0), problem, 200, 0.5)
    result = dk.solve(problem, None, dk.PSKM(), sets, rse=0, max_iter=5000)
    is_measured = ~np.isnan(result.history.violation)
    assert is_measured[[0, -1]].all()
    assert 4 < is_measured.sum() <= 2 + 2 * 5000 / (5 * 200)
    assert result.history.violation[-1] == result.violation


@pytest.mark.parametrize("method", [dk.PSKM(), dk.Auto()])
@pytest.mark.parametrize("prepare", [lambda g: g, numba.njit])
def test_a_condition_is_refused_as_a_level_set(method, prepare):
    disc = dk.LevelSet(prepare(lambda x: (x * x).sum() <= 1))
    with pytest.raises(dk.InputError, match="True or False"):
        dk.solve(dk.System.linear([[1, 1]], [10]), [3, 3], method, disc)


@pytest.mark.parametrize("seed", range(4))
def test_auto_finds_a_corner_of_many_faces_of_a_level_set(seed):
    rng = default_rng(seed)
    A = rng.normal(size=(50, 100))
    b = A @ np.clip(3 * rng.normal(size=100), -1, 1)
    cube = dk.LevelSet(lambda x: abs(x).max() - 1.001, lambda x: np.sign(x) * np.eye(100)[abs(x).argmax()])
    x = dk.solve(dk.System.linear(A, b), rng.normal(size=100), dk.Auto(), cube).x
    assert A @ x == pytest.approx(b, abs=1e-6)
    assert abs(x).max() <= 1.001 + 1e-6


@pytest.mark.parametrize("prepare", [lambda g: g, numba.njit])
def test_a_mask_serves_as_a_subgradient(prepare):
    positive_part = dk.LevelSet(prepare(lambda x: np.maximum(x, 0).sum() - 1), prepare(lambda x: x > 0))
    assert positive_part.project([2, -1, 3]) == pytest.approx([0, -1, 1])
