"""Numbers in any form with one meaning give the bits of the clean input. The rest is refused."""

import io
from decimal import Decimal
from fractions import Fraction

import numba
import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.sparse as sp
import sympy
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint
from scipy.sparse.linalg import aslinearoperator

import distributed_kaczmarz as dk

pytestmark = pytest.mark.filterwarnings("ignore:the matrix subclass")


def through_matlab(a):
    scipy.io.savemat(file := io.BytesIO(), {"a": a}, oned_as="column")
    file.seek(0)
    return scipy.io.loadmat(file)["a"]


def in_a_cell(a):
    cell = np.empty((1, 1), object)
    cell[0, 0] = a
    return through_matlab(cell)


def each(kind):
    return lambda a: np.vectorize(lambda v: kind(int(v)), otypes=[object])(a).tolist()


def frame(a):
    return pd.DataFrame(np.atleast_1d(a))


TYPES = [np.uint8, np.int32, np.uint64, np.float16, np.float32, np.longdouble, ">f8", ">i2", complex, object]
SPARSE = [
    getattr(sp, f"{f}_{k}")
    for f in ("csr", "csc", "coo", "lil", "dok", "dia", "bsr")
    for k in ("array", "matrix")
]
ANY_SHAPE = [
    *(lambda a, kind=kind: np.asarray(a).astype(kind) for kind in TYPES),
    *map(each, [int, float, np.float32, Decimal, Fraction, sympy.Integer, sympy.Float]),
    np.matrix,
    np.ma.array,
    through_matlab,
    in_a_cell,
    lambda a: through_matlab(np.uint8(a)),
    lambda a: sympy.Matrix(np.atleast_1d(a).astype(int)),
    lambda a: sympy.Array(np.atleast_1d(a)),
    lambda a: frame(a).convert_dtypes(),
    lambda a: frame(a).astype({0: "category"}),
    lambda a: frame(a).astype({0: "int64[pyarrow]"}),
    lambda a: frame(a).astype(pd.SparseDtype(float, 1.0)),
    lambda a: pd.Series(list(np.atleast_1d(a))),
    lambda a: iter(np.atleast_1d(a)),
]
AS_SPARSE = [lambda a, kind=kind: kind(np.atleast_2d(a).astype(np.uint8)) for kind in SPARSE]
VECTORS = [
    lambda a: a[:, None],
    lambda a: a[None, :],
    lambda a: pd.Series(a).astype("Int64"),
    lambda a: pd.Categorical(a, categories=sorted(set(a), reverse=True)),
    lambda a: [a[0], *a[1:, None]],
    sp.coo_array,
]


@numba.njit
def compiled_residual(i, x, A, b):
    return A[i, 0] * x[0] + A[i, 1] * x[1] + A[i, 2] * x[2] - b[i]


def solve_everywhere(rng, scalar, vector, matrix, sparse):
    """Every entry point, on small whole numbers, which all types hold exactly."""
    A, C = rng.integers(1, 5, (4, 3)).astype(float), rng.integers(1, 5, (2, 3)).astype(float)
    root, x0 = rng.integers(1, 5, 3).astype(float), rng.integers(0, 9, 3).astype(float)
    b, d = A @ root, C @ root
    sets = [
        dk.Hyperplanes(sparse(C), vector(d)),
        dk.Halfspaces(matrix(C), vector(d + 1)),
        dk.Box(scalar(0), vector(root + 2), keep_feasible=scalar(1)),
        dk.Box(vector(root - 1), scalar(9)),
        dk.Ball(vector(root), scalar(2)),
        dk.Simplex(scalar(root.sum())),
        dk.ConvexSet(lambda x: vector(root) if x[0] > root[0] + 1 else x),
    ]
    systems = [
        dk.System.linear(sparse(A), vector(b), scalar(0)),
        dk.System(scalar(4), scalar(3), lambda i, x: scalar(abs(x[i % 3]) // 1), lambda i, x: vector(A[i])),
        dk.System(4, 3, lambda i, x: x[1], lambda i, x: (vector(np.array([2, 1, 0])), vector(A[i]))),
        dk.System.from_vector(scalar(4), 3, lambda x: vector(abs(A @ x - b) // 1), lambda x: sparse(A)),
    ]
    found = [systems[0].residuals(vector(x0)), systems[0].jacobian(vector(x0)).toarray()]
    dk.check_gradient(systems[0], vector(x0))
    found.append(dk.System(4, 3, compiled_residual, print, (matrix(A), b)).residuals(x0))
    for system in systems:
        problem = dk.Problem(system, vector(x0), vector(root), sets, metrics={"one": lambda x: scalar(1)})
        stop = {"tol": scalar(0), "max_iter": scalar(12), "seed": scalar(7), "seconds": scalar(99)}
        result = dk.solve(problem, method=dk.APSKM(scalar(2), scalar(0), scalar(1)), **stop)
        found += [result.x, result.history.error, result.history.metrics["one"]]
    return b"".join(part.tobytes() for part in found)


@pytest.mark.parametrize("seed", range(len(ANY_SHAPE)))
def test_any_form_gives_the_bits_of_the_clean_input_at_every_entry_point(seed):
    form, draws = ANY_SHAPE[seed], np.random.default_rng(seed)
    shapes = VECTORS + AS_SPARSE
    clean, mixed = (float, np.asarray, np.asarray), (form, lambda a: draws.choice(shapes)(a), form)
    for forms, matrices in [
        ((form, form, form), (np.asarray, form)),
        (mixed, (sp.csr_array, AS_SPARSE[seed % len(AS_SPARSE)])),
    ]:
        expected = solve_everywhere(np.random.default_rng(seed), *clean, matrices[0])
        assert solve_everywhere(np.random.default_rng(seed), *forms, matrices[1]) == expected


LINE, EYE = dk.System.linear(np.eye(2), [1, 2]), np.eye(2)
ENTRY_POINTS = [
    lambda v: dk.solve(LINE, v),
    lambda v: dk.solve(LINE, [0, 0], solution=v),
    lambda v: dk.System.linear(EYE, v),
    lambda v: dk.System.linear([v, v], 1),
    lambda v: dk.Halfspaces(EYE, v),
    lambda v: dk.Box(v),
    lambda v: dk.Ball(v, 1),
    lambda v: dk.solve(LINE, [0, 0], constraints=dk.ConvexSet(lambda x: v)),
    lambda v: dk.solve(dk.System(1, 2, lambda i, x: 1, lambda i, x: v), [0, 0]),
    lambda v: dk.solve(dk.System.from_vector(2, 2, lambda x: v, lambda x: EYE), [0, 0]),
    lambda v: dk.solve(dk.System.from_vector(1, 2, lambda x: 1, lambda x: v), [0, 0]),
]


@pytest.mark.parametrize(
    ("value", "cause"),
    [
        (np.ma.masked_equal([1, -999], -999), "Entry 1 of .* is masked"),
        ([1.0, np.ma.masked], "masked"),
        ([1, None], "missing"),
        (pd.Series([1, None], dtype="Int64"), "Entry 1 of .* is missing"),
        (pd.array([True, None]), "missing"),
        (pd.Series([1, None], dtype="category"), "missing"),
        (["1", "2"], "text"),
        (pd.Series(["1", "2"]), "text"),
        (np.array([1, 2], "m8[s]"), "durations"),
        (pd.to_datetime(["2020", "2021"]), "dates"),
        ([1, 2j], "complex"),
        (sympy.Matrix([1, sympy.I]), "complex"),
        (sympy.Matrix([1, sympy.Symbol("k")]), "symbols k"),
        ([0.5, 2**53 + 1], "would round"),
        (np.array([1, 2**63 + 1], np.uint64), "would round"),
        (pd.DataFrame({"a": [0.5], "b": [2**53 + 1]}), "would round"),
        ([1, 10**400], "beyond the range"),
        ([1, Decimal("1e-400")], "beyond the range"),
        ([1, Fraction(10**400, 3)], "beyond the range"),
        ({1.0, 2.0}, "order is in doubt"),
        (np.zeros(2, [("a", float), ("b", float)]), "fields a, b"),
        (aslinearoperator(EYE), "need its rows"),
    ],
)
def test_what_is_missing_or_in_doubt_is_refused_at_every_entry_point(value, cause):
    for enter in ENTRY_POINTS[: -1 if hasattr(value, "matvec") else None]:  # jac may return an operator
        with pytest.raises(dk.InputError, match=cause):
            enter(value)


def test_large_integers_are_taken_where_they_lose_nothing():
    assert list(dk.System.linear(EYE, [10**30, 2**60]).residuals([0, 0])) == [-1e30, -(2.0**60)]
    paths = [
        dk.solve(dk.System.linear(np.eye(50), 1), np.zeros(50), dk.NURK(), max_iter=9, seed=seed).x.tobytes()
        for seed in (2**63 + 1, np.array([[2**63 + 1]], np.uint64), Decimal(2**63 + 1), 2**63)
    ]
    assert paths[0] == paths[1] == paths[2] != paths[3]


def test_labels_in_another_order_are_refused():
    A = pd.DataFrame([[1, 2], [3, 4]], ["p", "q"], ["u", "v"])
    b, x = pd.Series({"p": 1, "q": 2}), pd.Series({"u": 0, "v": 1})
    assert dk.solve(dk.System.linear(A, b), x, constraints=dk.Box(x - 9, x + 9)).success
    for attempt in [
        lambda: dk.System.linear(A, b[::-1]),
        lambda: dk.Halfspaces(A, b[::-1]),
        lambda: dk.solve(dk.System.linear(A, b), x[::-1]),
        lambda: dk.solve(LINE, x, constraints=dk.Ball(x[::-1], 1)),
        lambda: dk.Box(x, x[::-1] + 9),
    ]:
        with pytest.raises(dk.InputError, match="another order"):
            attempt()


@pytest.mark.parametrize(
    ("attempt", "cause"),
    [
        (lambda: dk.solve(dk.System.linear(np.eye(4), 1), EYE), "Flatten it"),
        (lambda: dk.solve(LINE, 0), r"np.full\(2, 0\)"),
        (lambda: dk.Box(0, 1, keep_feasible="False"), "True or False"),
        (lambda: dk.Box(0, 1, keep_feasible=[True, False]), "True or False"),
        (lambda: dk.solve(LINE, [0, 0], max_iter=np.True_), "whole number"),
        (lambda: dk.solve(LINE, [0, 0], tol=np.ma.masked), "masked"),
        (lambda: dk.System.linear(sp.coo_array((np.uint8([200, 99]), ([0, 0], [0, 0]))), 1), "overflow"),
        (lambda: dk.solve(LINE, [0, 0], constraints=NonlinearConstraint(sum, 0, 1)), "write LevelSet"),
        (lambda: dk.solve(LINE, [0, 0], constraints={"type": "eq", "fun": sum}), "write LevelSet"),
        (lambda: dk.solve(LINE, [0, 0], constraints=[(0, 1), (0, None)]), r"Box\(lower, upper\)"),
        (lambda: dk.solve(dk.System(1, 2, lambda i, x: 1, lambda i, x: ([1.0], [2])), [0, 0]), "could be"),
    ],
)
def test_a_refusal_says_what_to_write(attempt, cause):
    with pytest.raises(dk.InputError, match=cause):
        attempt()


def test_scipys_constraints_take_columns_too():
    sets = [Bounds([[0], [0]], [[9], [1]], True), LinearConstraint(sp.csc_matrix([[1, -1]]), 1, 1)]
    np.testing.assert_allclose(dk.solve(dk.System.linear([1, 1], 3), [0, 0], None, sets).x, [2, 1], atol=1e-7)


def test_compiled_code_sees_args_as_a_direct_call_would():
    @numba.njit
    def residual(i, x, flag, law, nothing, z, picks, data):
        return law(x[0]) - (4.0 if flag is True and nothing is None else 9.0) * z.imag * data[picks[0]]

    square, picks = numba.njit(lambda t: t * t), pd.Series([1], dtype="Int64")
    for flag, data in (True, np.longdouble([0, 1])), (np.array(True), [Decimal(0), Fraction(1)]):
        assert dk.System(1, 1, residual, print, (flag, square, None, 1j, picks, data)).residuals(3) == [5]
    for law, cause in (abs, "Decorate that one"), (sp.eye(2), "indptr"), (np.ma.masked_all(2), "masked"):
        with pytest.raises(dk.InputError, match=cause):
            dk.System(1, 1, residual, print, (True, law, None, 1j, picks, data)).residuals(3)
    assert dk.System(1, 1, numba.njit(lambda i, x, k: (1.0, 2.0)[k]), print, (True,)).residuals(0) == [2]


def test_compiled_functions_may_return_any_shape_with_one_meaning():
    residual = numba.njit(lambda i, x: np.full((1, 1), x[0] + 2 * x[1] - 5 + 0j))
    at_least_one = dk.ConvexSet(numba.njit(lambda x: np.maximum(x, 1).reshape(2, 1)))
    for gradient in lambda i, x: (1, 2.0), lambda i, x: ((np.int32(0), 1), np.array([[1], [2]])):
        result = dk.solve(dk.System(1, 2, residual, numba.njit(gradient)), [0, 0], None, at_least_one)
        assert list(result.x) == [1, 2]
    with pytest.raises(dk.InputError, match="complex"):
        dk.System(1, 1, numba.njit(lambda i, x: x[0] + 1j), print).residuals(0)


def test_a_sparse_matrix_is_copied_unless_it_is_read_only():
    A = sp.csr_array(EYE)
    system = dk.System.linear(A, 0)
    A.data *= 2
    assert list(system.residuals([1, 1])) == [1, 1]
    A.data.flags.writeable = A.indices.flags.writeable = False
    kept = dk.System.linear(A, 0)._linear_part.matrix
    assert np.shares_memory(kept.data, A.data)
    assert np.shares_memory(kept.indices, A.indices)


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        (1.5e308, "norm of row 1 of A overflows"),
        (np.inf, "Row 1 of A holds NaN"),
        (np.nan, "Row 1 of A holds NaN"),
    ],
)
def test_a_row_that_is_too_long_is_told_from_one_that_is_not_finite(entry, message):
    with pytest.raises(dk.InputError, match=message):
        dk.System.linear([[1, 1], [entry, 1.5e308]], 0)
