"""What every method promises, on every kind of system and every kind of set."""

import dataclasses

import numba
import numpy as np
import pytest
from fixtures.built_ins import METHODS
from scipy.optimize import Bounds, LinearConstraint
from scipy.sparse import csr_array

import distributed_kaczmarz as dk

M, N, TOL = 10, 5, 1e-9
_rng = np.random.default_rng(1)
A = _rng.standard_normal((M, N)) * (_rng.random((M, N)) < 0.6) + 2 * np.tile(np.eye(N), (2, 1))
C = _rng.standard_normal((3, N))
ROOT = np.array([0.0, 0.1, 0.2, 0.3, 0.4])  # on the edge of the box, the ball, the simplex and a halfspace
X0 = np.array([0.5, -0.4, 0.7, 0.9, -0.2])
b, d = A @ ROOT, C @ ROOT


def residual(i, x, A, b):
    z = np.sum(A[i] * x) - b[i]
    return z + 0.1 * np.sin(z)


def dense_gradient(i, x, A, b):
    return (1 + 0.1 * np.cos(np.sum(A[i] * x) - b[i])) * A[i]


def sparse_gradient(i, x, A, b):
    columns = np.flatnonzero(A[i])[::-1]
    return columns, (1 + 0.1 * np.cos(np.sum(A[i] * x) - b[i])) * A[i][columns]


def fun(x):
    return A @ x - b + 0.1 * np.sin(A @ x - b)


def jac(x):
    return (1 + 0.1 * np.cos(A @ x - b))[:, None] * A


def clip_below(x):
    x[x < 0] = 0
    return x


compiled_residual = numba.njit(residual)
SYSTEMS = {  # each with its residuals, worked out apart from the package
    "python dense": (dk.System(M, N, residual, dense_gradient, (A, b)), fun),
    "python sparse": (dk.System(M, N, residual, sparse_gradient, (A, b)), fun),
    "compiled dense": (dk.System(M, N, compiled_residual, numba.njit(dense_gradient), (A, b)), fun),
    "compiled sparse": (dk.System(M, N, compiled_residual, numba.njit(sparse_gradient), (A, b)), fun),
    "half compiled": (dk.System(M, N, compiled_residual, dense_gradient, (A, b)), fun),
    "vector dense": (dk.System.from_vector(M, N, fun, jac), fun),
    "vector sparse": (dk.System.from_vector(M, N, fun, lambda x: csr_array(jac(x))), fun),
    "linear dense": (dk.System.linear(A, b), lambda x: A @ x - b),
    "linear sparse": (dk.System.linear(csr_array(A), b), lambda x: A @ x - b),
    "inequalities": (
        dk.System.linear(A, b + 0.05, inequality=True),
        lambda x: np.maximum(A @ x - b - 0.05, 0),
    ),
}


def row_distances(x):
    return (C @ x - d) / np.linalg.norm(C, axis=1)


SETS = {  # each with a lower bound of the distance to it
    "none": (None, lambda x: 0),
    "hyperplanes": (dk.Hyperplanes(C, d), lambda x: np.abs(row_distances(x))),
    "sparse hyperplanes": (dk.Hyperplanes(csr_array(C), d), lambda x: np.abs(row_distances(x))),
    "halfspaces": (dk.Halfspaces(C, d), row_distances),
    "sparse halfspaces": (dk.Halfspaces(csr_array(C), d), row_distances),
    "box": (dk.Box(0, 1), lambda x: np.maximum(-x, x - 1)),
    "kept box": (dk.Box(0, 1, keep_feasible=True), lambda x: np.maximum(-x, x - 1)),
    "ball": (dk.Ball(0, np.linalg.norm(ROOT)), lambda x: np.linalg.norm(x) - np.linalg.norm(ROOT)),
    "simplex": (dk.Simplex(), lambda x: np.maximum(-x, abs(x.sum() - 1) / np.sqrt(N))),
    "own": (dk.ConvexSet(clip_below), lambda x: -x),
    "own compiled": (dk.ConvexSet(numba.njit(clip_below)), lambda x: -x),
    "bounds": (Bounds(0, np.ones(N)), lambda x: np.maximum(-x, x - 1)),
    "linear constraint": (LinearConstraint(C, d - 0.01, d), row_distances),
}
_EACH = tuple(SETS.values())
SETS["all"] = (
    [sets for sets, _ in _EACH if sets is not None],
    lambda x: max(np.max(distance(x)) for _, distance in _EACH),
)


ALIASES = {"mrnk": "max_residual", "rd_cnk": "greedy_random", "mrnabk": "averaged_block"}
ALIASES |= {"rk": "randomized", "rek": "extended"}
# These take only some kinds of set.
NARROW = ["nbk", "rnbk", "scipy_root", "scipy_least_squares", "scipy_lsqr"]
EQUATIONS = ["linear dense", "linear sparse"]
LINEAR = {  # they take only these systems
    "extended": EQUATIONS,
    "extended, sparse and robust": EQUATIONS,
    "kaczmarz_pp": EQUATIONS,
    **{name: [*EQUATIONS, "inequalities"] for name in ("randomized", "sirt", "cimmino")},
}
GENERAL = [name for name in METHODS if name not in (*ALIASES, *NARROW, *LINEAR)]
GENERAL += ["quantile, windowed", "sparse_bregman, exact"]
PARAMETERS = {"sgd": {"step": 0.1}, "psgd": {"step": 0.1}, "sketched_newton": {"size": 3}}
PARAMETERS |= {"quantile": {"beta": 2}, "sparse_bregman": {"weight": 0.1}, "scipy_root": {"solver": "lm"}}
PARAMETERS |= {"kaczmarz_pp": {"size": 3}, "tail_average": {"base": "nskm"}}
PARAMETERS |= {"extended, sparse and robust": {"weight": 0.1, "robust": True}}
PARAMETERS |= {"quantile, windowed": {"beta": 2, "window": True}}
PARAMETERS |= {"sparse_bregman, exact": {"weight": 0.1, "exact": True}}


def pairs(*systems):
    """Each method that takes any set, with those of the systems that it takes."""
    return [
        (name, each) for name in (*GENERAL, *LINEAR) for each in systems if each in LINEAR.get(name, SYSTEMS)
    ]


def method_named(name):
    method = METHODS[name.split(",")[0]](**PARAMETERS.get(name, {}))
    if name in NARROW or not isinstance(method, dk.Method):
        return method
    return dataclasses.replace(method, projection=method.projection or dk.PSKM().projection)


@pytest.mark.parametrize(("name", "system_name"), pairs(*SYSTEMS))
def test_success_means_that_x_solves_the_system_within_every_kind_of_set(name, system_name):
    system, f = SYSTEMS[system_name]
    for label, (sets, distance) in SETS.items():
        result = dk.solve(system, X0, method_named(name), sets, tol=TOL, max_iter=20_000)
        assert result.success, (label, result.message)
        assert np.abs(f(result.x)).max() <= TOL * 1.001, label
        assert np.max(distance(result.x)) <= result.violation + 1e-15 <= TOL * 1.001, label
        assert result.residual_norm == pytest.approx(np.linalg.norm(f(result.x)), abs=1e-14), label


@pytest.mark.parametrize(("name", "system_name"), pairs("linear dense", "compiled sparse"))
def test_the_rse_stop_is_the_first_iteration_that_meets_it_and_watching_changes_nothing(name, system_name):
    for label, (sets, _) in SETS.items():
        errors = []
        arguments = (SYSTEMS[system_name][0], X0, method_named(name), sets)
        options = {"solution": ROOT, "rse": 1e-8, "seed": 4}
        watched = dk.solve(
            *arguments, **options, callback=lambda _, x, e=errors: e.append(np.sum((x - ROOT) ** 2))
        )
        result = dk.solve(*arguments, **options)
        assert result.iterations == 1 + np.argmax(np.array(errors) <= 1e-8 * (ROOT @ ROOT)), label
        assert result.x.tobytes() == watched.x.tobytes(), label


@pytest.mark.parametrize("name", LINEAR)
def test_a_method_for_linear_systems_refuses_any_other_by_name(name):
    for other in SYSTEMS.keys() - LINEAR[name]:
        with pytest.raises(dk.InputError, match=f"^{name.split(',')[0]} .*needs .*linear"):
            dk.solve(SYSTEMS[other][0], X0, method_named(name))


@pytest.mark.parametrize("alias", ALIASES)
def test_an_alias_gives_the_bits_of_its_method_and_shares_its_revision(alias):
    first, second = (dk.solve(SYSTEMS["linear dense"][0], X0, METHODS[n]()) for n in (alias, ALIASES[alias]))
    assert first.x.tobytes() == second.x.tobytes()
    assert METHODS[alias].revision == METHODS[ALIASES[alias]].revision


@pytest.mark.parametrize("system_name", SYSTEMS)
@pytest.mark.parametrize("name", NARROW)
def test_a_method_for_some_sets_solves_within_those_and_refuses_the_others(name, system_name):
    """The root is on the edge of the simplex, which a mirror step nears only slowly."""
    (system, f), solved = SYSTEMS[system_name], set()
    for label, (sets, distance) in SETS.items():
        try:
            result = dk.solve(system, np.full(N, 0.2), method_named(name), sets, tol=0.01)
        except dk.InputError as refusal:
            assert "one Simplex" in str(refusal), label  # noqa: PT017
            continue
        if result.status != "unsupported":
            assert result.success, (label, result.message)
            assert max(np.abs(f(result.x)).max(), np.max(distance(result.x))) <= 0.01, label
            solved.add(label)
    assert solved == {
        "scipy_root": {"none"},
        "scipy_least_squares": {"none", "box", "kept box", "bounds"},
        "scipy_lsqr": {"none"} if system_name.startswith("linear") else set(),
    }.get(name, {"none", "simplex"})


@pytest.mark.parametrize("name", NARROW)
class TestMethodsForSomeSets:
    START = np.full(N, 0.2)

    def test_a_start_at_a_root_takes_no_iteration(self, name):
        result = dk.solve(dk.System.linear(A, A @ self.START), self.START, method_named(name))
        assert (result.status, result.iterations) == ("converged", 0)

    @pytest.mark.parametrize("limit", [0, 1])
    def test_tiny_limits_are_kept(self, name, limit):
        system = SYSTEMS["linear dense" if name == "scipy_lsqr" else "compiled dense"][0]
        result = dk.solve(system, self.START, method_named(name), max_iter=limit)
        assert (result.status, list(result.history.iterations)) == ("max_iter", list(range(limit + 1)))

    def test_the_rse_stop_is_the_first_iteration_that_meets_it(self, name):
        errors = []
        result = dk.solve(
            SYSTEMS["linear sparse"][0], self.START, method_named(name), solution=ROOT, rse=1e-3,
            callback=lambda _, x: errors.append(np.sum((x - ROOT) ** 2)),
        )  # fmt: skip
        assert result.iterations == 1 + np.argmax(np.array(errors) <= 1e-3 * (ROOT @ ROOT)) == len(errors)

    def test_without_a_root_there_is_no_success(self, name):
        system = dk.System.linear([[1, 0], [1, 0], [0, 0]], [0, 1, 1])
        assert dk.solve(system, [0.9, 0.1], method_named(name), max_iter=300).status in (
            "max_iter",
            "stalled",
        )


@pytest.mark.parametrize(("name", "system_name"), pairs(*SYSTEMS))
def test_a_start_at_a_root_takes_no_iteration(name, system_name):
    result = dk.solve(SYSTEMS[system_name][0], ROOT, method_named(name), SETS["all"][0])
    assert (result.status, result.iterations) == ("converged", 0)


@pytest.mark.parametrize("name", [*GENERAL, *LINEAR])
class TestEveryMethod:
    def test_with_no_equations_it_finds_a_point_of_the_sets(self, name):
        assert dk.solve(dk.System.linear(np.empty((0, N)), []), X0, method_named(name), dk.Simplex()).success

    @pytest.mark.parametrize("limit", [0, 1])
    def test_tiny_limits_are_kept(self, name, limit):
        system = SYSTEMS["linear dense" if name in LINEAR else "compiled dense"][0]
        result = dk.solve(system, X0, method_named(name), dk.Simplex(), tol=0, max_iter=limit)
        assert (result.status, result.success, result.iterations) == ("max_iter", False, limit)
        assert list(result.history.iterations) == list(range(limit + 1))
        assert np.array_equal(result.x, X0) == (limit == 0)

    @pytest.mark.parametrize("layout", [np.asarray, csr_array])
    @pytest.mark.parametrize("right_side", [0, 1])
    def test_a_zero_row_is_solved_only_if_its_right_side_is_zero(self, name, layout, right_side):
        system = dk.System.linear(layout(np.array([[0.0, 0], [2, 0], [0, 2]])), [right_side, 1, 1])
        result = dk.solve(system, [0, 0], method_named(name), max_iter=5000)
        assert result.success == (right_side == 0)
        np.testing.assert_allclose(result.x, [0.5, 0.5], atol=1e-7)

    def test_without_a_root_there_is_no_success(self, name):
        result = dk.solve(dk.System.linear([[1], [1]], [0, 1]), [3], method_named(name), max_iter=300)
        assert result.status in ("max_iter", "stalled")
        assert result.residual_norm >= 0.5**0.5 - 1e-15  # the least there is, but for rounding


@pytest.mark.parametrize("name", GENERAL)
class TestMethodsForNonlinearSystems:
    def test_a_zero_gradient_at_a_root_is_passed_over(self, name):
        system = dk.System(
            2, 2, lambda i, x: (x[0] ** 2, x[1] - 1)[i], lambda i, x: ([2 * x[0], 0], [0, 1])[i]
        )
        np.testing.assert_allclose(dk.solve(system, [0, 0], method_named(name)).x, [0, 1], atol=1e-8)

    def test_a_zero_gradient_away_from_a_root_waits_for_other_rows_to_move_x(self, name):
        system = dk.System(
            2, 2, lambda i, x: (x[0] * x[1] - 2, x[1] - 1)[i], lambda i, x: (x[::-1], [0, 1])[i]
        )
        np.testing.assert_allclose(dk.solve(system, [0, 0], method_named(name)).x, [2, 1], atol=1e-6)

    def test_it_stalls_when_no_row_can_move(self, name):
        result = dk.solve(
            dk.System(1, 1, lambda i, x: x[0] ** 2 + 1, lambda i, x: 2 * x), [0], method_named(name)
        )
        assert (result.status, result.success) == ("stalled", False)
        assert result.iterations < (1000 if name == "auto" else 10)  # which tries other ways first


@pytest.mark.parametrize("name", GENERAL + NARROW[:-1])
@pytest.mark.parametrize("bad", [np.nan, np.inf])
@pytest.mark.parametrize("part", ["residual", "gradient"])
def test_a_value_that_is_not_finite_is_divergence_and_names_its_row(name, part, bad):
    system = dk.System(
        3, 1,
        lambda i, x: bad if (i, part) == (1, "residual") else float(i == 1),
        lambda i, x: [bad if (i, part) == (1, "gradient") else 1.0],
    )  # fmt: skip
    result = dk.solve(system, [1], method_named(name))
    assert result.status == "diverged"
    assert f"{part} of row 1" in result.message
    assert np.isfinite(result.x).all()
