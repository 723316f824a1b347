"""SciPy's `root`, `least_squares` and `lsqr`, as outside solvers to compare with.

They are set up to do their best. They get the exact Jacobian, from compiled code. Their tolerances are as
tight as they allow, and their limits as high, so that this package's stop rule alone decides when they end.
The unknowns are not scaled by the Jacobian's columns, since every solver then solves more of MINPACK's runs.

Each builder `scipy_NAME` returns a `Solver` for the function `NAME(problem, watch, ...)` below. That function

- prepares under `watch.paused()`, so that imports and checks do not count as the solver's time;
- raises NotImplementedError for a problem that SciPy cannot take, which gives the status `unsupported`;
- returns SciPy's x if SciPy ends by itself, and otherwise `watch.x`, the last iterate that was reported.

`scipy_monitoring.py` has the means by which the iterates are reported and SciPy is interrupted.
"""

import math
from functools import partial
from typing import TYPE_CHECKING, Any, Literal, get_args

import numpy as np

from ..errors import InputError, suggestion
from ..solver import Box, Problem, Solver
from ..solver.linalg.vectors import Array
from ..solver.outside import Monitor
from .catalogue import method
from .scipy_lsmr import lsmr_then_exact
from .scipy_monitoring import (
    WatchedResiduals,
    cache_first_call,
    handle_early_exit,
    peek_at_lsqr_iterate,
    record_exit_message,
    report_iterate,
)

if TYPE_CHECKING:
    from scipy.sparse import sparray

RootSolver = Literal["hybr", "lm", "krylov", "df-sane", "broyden1", "broyden2", "anderson"]
LeastSquaresSolver = Literal["trf", "dogbox", "lm"]
TrustRegionSolver = Literal["auto", "exact", "lsmr"]

_NO_LIMIT = 2**31 - 1  # the largest count that fits a C int
_TIGHTEST_TOLERANCE = 1e-15  # for where SciPy refuses 0

# Sizes of the Jacobian, as m · n.
_MAX_DENSE_ENTRIES = 25_000_000  # above this, one factorisation takes minutes and cannot be interrupted
_MAX_ENTRIES_WITHOUT_LSMR = 10_000  # up to this, tr_solver="auto" factorises from the start
_MAX_SPARSE_DENSITY = 0.25  # LSMR gets a sparse matrix if less than this fraction of the entries is stored


@method(revision=1, is_row_method=False)
def scipy_root(solver: RootSolver = "hybr") -> Solver:
    """Solve a square system with no constraints, by `scipy.optimize.root`.

    A problem that the solver cannot take ends with the status `unsupported`.

    Parameters
    ----------
    solver : {"hybr", "lm", "krylov", "df-sane", "broyden1", "broyden2", "anderson"}
        SciPy's `method`. "hybr" and "lm" get the Jacobian as a dense matrix, and "lm" also takes more
        equations than unknowns. The others use f alone.

    Returns
    -------
    Solver
        The solver, to be given to `solve` as its method.

    Raises
    ------
    InputError
        If `solver` is none of those names.

    References
    ----------
    SciPy's documentation of `scipy.optimize.root` gives the source of each solver.

    Examples
    --------
    >>> dk.solve(dk.problems.rosenbrock(None), method=dk.methods.scipy_root()).x.round(6)
    array([1., 1.])
    """
    return Solver(root, solver=_check_choice("solver", solver, get_args(RootSolver)))


@method(revision=2, later=("tr_solver",), is_row_method=False)
def scipy_least_squares(solver: LeastSquaresSolver = "trf", tr_solver: TrustRegionSolver = "auto") -> Solver:
    """Solve any number of equations by `scipy.optimize.least_squares`, with a `Box` as its bounds.

    A problem that the solver cannot take, such as one with another set, ends with the status `unsupported`.

    Parameters
    ----------
    solver : {"trf", "dogbox", "lm"}
        SciPy's `method`. "lm" needs a dense Jacobian and at least as many equations as unknowns, and takes
        no box.
    tr_solver : {"auto", "exact", "lsmr"}
        How "trf" and "dogbox" find a step. "exact" factorises the dense Jacobian. "lsmr" iterates, and keeps
        a sparse Jacobian sparse. "auto" is "exact" for a small Jacobian. For a large one it starts with
        "lsmr", and changes to "exact" if LSMR costs as much as factorising, or gets no further.

    Returns
    -------
    Solver
        The solver, to be given to `solve` as its method.

    Raises
    ------
    InputError
        If a parameter is none of its names, or if "lm" is combined with "lsmr".

    References
    ----------
    SciPy's documentation of `scipy.optimize.least_squares` gives the source of each solver.

    Examples
    --------
    >>> dk.solve(dk.problems.rosenbrock(None), method=dk.methods.scipy_least_squares()).x.round(6)
    array([1., 1.])
    """
    outer = _check_choice("solver", solver, get_args(LeastSquaresSolver))
    inner = _check_choice("tr_solver", tr_solver, get_args(TrustRegionSolver))
    if outer == "lm" and inner == "lsmr":
        raise InputError('"lm" always factorises. For tr_solver "lsmr", take the solver "trf" or "dogbox".')
    return Solver(least_squares, solver=outer, tr_solver=inner)


@method(revision=1, is_row_method=False)
def scipy_lsqr() -> Solver:
    """Solve a `System.linear` with no constraints, by `scipy.sparse.linalg.lsqr`.

    A product with A counts as m residuals, and one with Aᵀ as m gradients. Any other problem ends with the
    status `unsupported`.

    Returns
    -------
    Solver
        The solver, to be given to `solve` as its method.

    References
    ----------
    SciPy's documentation of `scipy.sparse.linalg.lsqr` gives the source.

    Examples
    --------
    >>> dk.solve(dk.System.linear([[2, 1], [1, 3]], [4, 7]), [0, 0], dk.methods.scipy_lsqr()).iterations
    2
    """
    return Solver(lsqr)


def root(problem: Problem, watch: Monitor, solver: str) -> Array:
    """Run `scipy.optimize.root` with the method `solver`, and return x."""
    uses_jacobian = solver in ("hybr", "lm")
    with watch.paused():
        from scipy import optimize

        _require_supported(
            f"SciPy's {solver}", problem, shape="tall" if solver == "lm" else "square", dense=uses_jacobian
        )
    options = _root_options(solver, problem.system.n)

    def callback(x: Array, residuals: Array) -> None:
        if not np.array_equal(x, problem.x0):  # the start is not an iteration
            report_iterate(watch, x)

    with handle_early_exit(watch):
        if uses_jacobian:  # these two ignore a callback
            fun = WatchedResiduals(problem.system.residuals, watch)
            jac = cache_first_call(watch.system._dense_jacobian)
            result = optimize.root(fun, problem.x0, method=solver, jac=jac, options=options)
        else:
            result = optimize.root(
                problem.system.residuals, problem.x0, method=solver, callback=callback, options=options
            )
        record_exit_message(watch, result.message)
        return result.x
    return watch.x


def _root_options(solver: str, n: int) -> dict[str, Any]:
    """Return the options of `root` that turn off a solver's own tolerances, limits and scaling."""
    if solver == "hybr":
        return {"xtol": 0.0, "diag": np.ones(n), "maxfev": _NO_LIMIT}
    if solver == "lm":
        return {"xtol": 0.0, "diag": np.ones(n), "ftol": 0.0, "maxiter": _NO_LIMIT}
    if solver == "df-sane":
        return {"fatol": 0.0, "ftol": 0.0, "maxfev": _NO_LIMIT}
    return {"fatol": 0.0, "maxiter": _NO_LIMIT}


def least_squares(problem: Problem, watch: Monitor, solver: str, tr_solver: str = "auto") -> Array:
    """Run `scipy.optimize.least_squares` with the method `solver`, and return x."""
    system = watch.system
    is_lm = solver == "lm"
    with watch.paused():
        from scipy import optimize

        must_factorise = is_lm or tr_solver == "exact"
        _require_supported(
            f"SciPy's {solver}",
            problem,
            shape="tall" if is_lm else "any",
            dense=must_factorise,
            takes_boxes=not is_lm,
        )
        lower, upper = _intersect_boxes(problem)
        x0 = np.clip(problem.x0, lower, upper)

        entries = problem.system.m * problem.system.n
        factorises = must_factorise or (tr_solver == "auto" and entries <= _MAX_ENTRIES_WITHOUT_LSMR)
        is_sparse = not factorises and system._entries_at(x0) < _MAX_SPARSE_DENSITY * entries
        jac = cache_first_call(system.jacobian if is_sparse else system._dense_jacobian)

    tolerance = _TIGHTEST_TOLERANCE if is_lm else None  # None turns a test off, which "lm" does not allow
    solve = partial(
        optimize.least_squares,
        WatchedResiduals(problem.system.residuals, watch),
        bounds=(lower, upper),
        method=solver,
        ftol=tolerance,
        xtol=_TIGHTEST_TOLERANCE,
        gtol=tolerance,
        x_scale=1.0,
        max_nfev=_NO_LIMIT,
    )
    with handle_early_exit(watch):
        if factorises:
            result = solve(x0, jac, tr_solver=None)  # for a dense Jacobian, SciPy then factorises
        elif tr_solver == "auto" and entries <= _MAX_DENSE_ENTRIES:
            result = lsmr_then_exact(solve, x0, jac, system._dense_jacobian)
        else:
            result = solve(x0, jac, tr_solver="lsmr")
        record_exit_message(watch, result.message)
        return result.x
    return watch.x


def _intersect_boxes(problem: Problem) -> tuple[Array, Array]:
    """Return the lower and upper bounds that all the problem's boxes together put on x."""
    lower = np.full(problem.system.n, -math.inf)
    upper = np.full(problem.system.n, math.inf)
    for constraint in problem.constraints:
        if isinstance(constraint, Box):
            lower = np.maximum(lower, constraint._lower)
            upper = np.minimum(upper, constraint._upper)
    if (lower >= upper).any():
        raise NotImplementedError("SciPy's least_squares needs each lower bound to be below its upper one.")
    return lower, upper


def lsqr(problem: Problem, watch: Monitor) -> Array:
    """Run `scipy.sparse.linalg.lsqr` on the matrix of a linear system, and return x."""
    with watch.paused():
        from scipy.sparse import linalg

        A, b = _linear_equations(problem, watch)
        transpose = A.T
        counters = watch.system._run
        counters.gradient_count = 0  # the matrix is given with a linear system, so fetching it is not work

    def matvec(v: Array) -> Array:
        # `lsqr` multiplies by A once in each iteration, so this stands in for a callback.
        with watch.paused():
            iterate = peek_at_lsqr_iterate(linalg.lsqr)
        if iterate is not None:
            report_iterate(watch, iterate)
        counters.residual_count += len(b)
        return np.asarray(A @ v)

    def rmatvec(u: Array) -> Array:
        watch.mind_the_time()
        counters.gradient_count += len(b)
        return np.asarray(transpose @ u)

    operator = linalg.LinearOperator(A.shape, matvec, rmatvec, dtype=float)
    x0 = problem.x0 if problem.x0.any() else None  # None stands for zeros, and saves a product
    with handle_early_exit(watch):
        x, _, iterations, *_ = linalg.lsqr(operator, b, atol=0, btol=0, conlim=0, iter_lim=_NO_LIMIT, x0=x0)
        if iterations > 0:  # no product follows the last iteration, so it has not been reported
            report_iterate(watch, x)
        record_exit_message(watch, "x solves the least-squares problem to within rounding")
        return x
    return watch.x


def _linear_equations(problem: Problem, watch: Monitor) -> tuple["Array | sparray", Array]:
    """Return A, dense or sparse as it was given, and b. Refuse a problem that `lsqr` cannot take."""
    system = problem.system
    if system._linear_part is None or system._has_inequalities:
        raise NotImplementedError("SciPy's lsqr takes only linear equations, as System.linear makes them.")
    matrix, b = system._linear_part
    _require_supported("SciPy's lsqr", problem, shape="any", dense=False)
    return watch.system.jacobian(problem.x0, dense=not matrix.sparse), b


def _check_choice(name: str, value: object, choices: tuple[str, ...]) -> str:
    """Return the parameter `name` in lower case, or raise InputError unless it is one of `choices`."""
    if not isinstance(value, str) or value.lower() not in choices:
        raise InputError(f'There is no {name} "{value}" here. {suggestion(value, choices)}')
    return value.lower()


def _require_supported(
    name: str,
    problem: Problem,
    *,
    shape: Literal["square", "tall", "any"],
    dense: bool,
    takes_boxes: bool = False,
) -> None:
    """Raise NotImplementedError, with the reason, if the solver `name` cannot take the problem.

    The solver needs m = n if `shape` is "square", m ≥ n if it is "tall", and otherwise at least one equation.
    `dense` says whether it needs the Jacobian as a dense matrix.
    """
    if takes_boxes:
        if not all(isinstance(constraint, Box) for constraint in problem.constraints):
            raise NotImplementedError(f"{name} takes no constraints but bounds.")
    elif problem.constraints:
        raise NotImplementedError(f"{name} takes no constraints.")

    m = problem.system.m
    n = problem.system.n
    if shape == "square" and m != n:
        raise NotImplementedError(f"{name} needs as many equations as unknowns.")
    min_equations = n if shape == "tall" else 1
    if m < min_equations:
        raise NotImplementedError(f"{name} needs at least as many equations as unknowns.")
    if dense and m * n > _MAX_DENSE_ENTRIES:
        raise NotImplementedError(
            f"{name} needs a dense Jacobian. Above {_MAX_DENSE_ENTRIES:,} entries, one factorisation takes "
            "minutes, and no time limit can end it."
        )
