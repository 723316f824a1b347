"""SciPy's solvers, at their best: with the exact Jacobian from compiled code, and no stop of their own.

Their tolerances are as tight as they allow, and their limits as high, so that our stop rule alone decides.
The unknowns are not rescaled by the Jacobian's columns, as every solver then solves more of MINPACK's runs.
"""

import math
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any, Literal, get_args

import numpy as np

from ..errors import InputError, suggestion
from ..solver import Box, Problem, Solver
from ..solver.linalg.vectors import Array
from ..solver.outside import Monitor
from ..status import Status
from .catalogue import method
from .scipy_lsmr import lsmr_then_exact

RootSolver = Literal["hybr", "lm", "krylov", "df-sane", "broyden1", "broyden2", "anderson"]
SquaresSolver = Literal["trf", "dogbox", "lm"]
InnerSolver = Literal["auto", "exact", "lsmr"]
_ENDLESS, _TIGHT = 2**31 - 1, 1e-15
_MOST_DENSE_ENTRIES = 25_000_000
_SMALL_ENOUGH_TO_FACTORISE = 10_000  # entries of a Jacobian, zeros included


@method(revision=1)
def scipy_root(solver: RootSolver = "hybr") -> Solver:
    """`scipy.optimize.root`, for square systems with no constraints.

    solver: SciPy's `method`. "hybr" and "lm" get the Jacobian as a dense matrix, and "lm" also takes more
        equations than unknowns. "krylov", "df-sane", "broyden1", "broyden2" and "anderson" use f alone.

    >>> dk.solve(dk.problems.rosenbrock(None), method=dk.methods.scipy_root()).x.round(6)
    array([1., 1.])
    """
    return Solver(root, solver=_one_of(RootSolver, solver))


@method(revision=2, later=("tr_solver",))
def scipy_least_squares(solver: SquaresSolver = "trf", tr_solver: InnerSolver = "auto") -> Solver:
    """`scipy.optimize.least_squares`, for any number of equations. It takes a `Box`, as its bounds.

    solver: SciPy's `method`: "trf", "dogbox" or "lm". "lm" needs the Jacobian dense, takes no box, and no
        fewer equations than unknowns.
    tr_solver: how "trf" and "dogbox" find a step. "exact" factorises the dense Jacobian. "lsmr" iterates, and
        keeps a sparse one sparse. "auto" is "exact" for a small Jacobian. For a large one it starts with
        "lsmr", and changes to "exact" if LSMR costs as much as factorising, or gets no further.

    >>> dk.solve(dk.problems.rosenbrock(None), method=dk.methods.scipy_least_squares()).x.round(6)
    array([1., 1.])
    """
    solver, tr_solver = _one_of(SquaresSolver, solver), _one_of(InnerSolver, tr_solver, "tr_solver")
    if (solver, tr_solver) == ("lm", "lsmr"):
        raise InputError('"lm" always factorises. For tr_solver "lsmr", take the solver "trf" or "dogbox".')
    return Solver(least_squares, solver=solver, tr_solver=tr_solver)


@method(revision=1)
def scipy_lsqr() -> Solver:
    """`scipy.sparse.linalg.lsqr`, for a `System.linear` with no constraints.

    A product with A counts as m residuals, and one with Aᵀ as m gradients.

    >>> dk.solve(dk.System.linear([[2, 1], [1, 3]], [4, 7]), [0, 0], dk.methods.scipy_lsqr()).iterations
    2
    """
    return Solver(lsqr)


def _one_of(kind: Any, solver: Any, noun: str = "solver") -> Any:
    if not isinstance(solver, str) or solver.lower() not in get_args(kind):
        raise InputError(f'There is no {noun} "{solver}" here. {suggestion(solver, get_args(kind))}')
    return solver.lower()


def root(problem: Problem, watch: Monitor, solver: str) -> Array:
    with watch.paused():
        from scipy import optimize

        _require_fit(
            f"SciPy's {solver}", problem, "lm" if solver == "lm" else "square", solver in ("hybr", "lm")
        )
    fun, jac = _Descent(problem, watch), _remembering(watch.system._dense_jacobian)
    with _ending(watch):
        if solver in ("hybr", "lm"):
            limits = {"maxfev": _ENDLESS} if solver == "hybr" else {"ftol": 0.0, "maxiter": _ENDLESS}
            options = {"xtol": 0.0, "diag": np.ones(problem.system.n), **limits}
            found = optimize.root(fun, problem.x0, method=solver, jac=jac, options=options)
        else:
            limits = {"ftol": 0.0, "maxfev": _ENDLESS} if solver == "df-sane" else {"maxiter": _ENDLESS}
            found = optimize.root(
                problem.system.residuals, problem.x0, method=solver, options={"fatol": 0.0, **limits},
                callback=lambda x, f: None if np.array_equal(x, problem.x0) else _show(watch, x),
            )  # fmt: skip
        return _said(watch, found.message, found.x)
    return watch.x


def least_squares(problem: Problem, watch: Monitor, solver: str, tr_solver: str = "auto") -> Array:
    with watch.paused():
        from scipy import optimize

        system, size = watch.system, problem.system.m * problem.system.n
        exact = solver == "lm" or tr_solver == "exact"
        _require_fit(f"SciPy's {solver}", problem, "lm" if solver == "lm" else "boxes", exact)
        bounds = _bounds(problem)
        x0, dense = np.clip(problem.x0, *bounds), _remembering(system._dense_jacobian)
        exact |= tr_solver == "auto" and size <= _SMALL_ENOUGH_TO_FACTORISE
        is_sparse = not exact and system._entries_at(x0) < size / 4
        jac = _remembering(system.jacobian) if is_sparse else dense
    fun = _Descent(problem, watch)
    loose = _TIGHT if solver == "lm" else None  # "lm" insists on its tolerances
    options = {"ftol": loose, "xtol": _TIGHT, "gtol": loose, "x_scale": 1.0, "max_nfev": _ENDLESS}
    solve = partial(optimize.least_squares, fun, bounds=bounds, method=solver, **options)
    with _ending(watch):
        if tr_solver == "auto" and not exact and size <= _MOST_DENSE_ENTRIES:
            found = lsmr_then_exact(solve, x0, jac, system._dense_jacobian)
        else:
            found = solve(x0, jac, tr_solver=None if exact else "lsmr")
        return _said(watch, found.message, found.x)
    return watch.x


def _bounds(problem: Problem) -> tuple[Array, Array]:
    n, boxes = problem.system.n, [sets for sets in problem.constraints if isinstance(sets, Box)]
    lower = np.max([np.full(n, -math.inf), *(np.full(n, box._lower) for box in boxes)], 0)
    upper = np.min([np.full(n, math.inf), *(np.full(n, box._upper) for box in boxes)], 0)
    if (lower >= upper).any():
        raise NotImplementedError("SciPy's least_squares needs each lower bound to be below its upper one.")
    return lower, upper


def lsqr(problem: Problem, watch: Monitor) -> Array:
    with watch.paused():
        from scipy.sparse import linalg

        if problem.system._linear is None or problem.system._linear[2]:
            raise NotImplementedError(
                "SciPy's lsqr takes only linear equations, as System.linear makes them."
            )
        _require_fit("SciPy's lsqr", problem, "any", dense=False)
        (matrix, b, _), run = problem.system._linear, watch.system._run
        A = watch.system.jacobian(problem.x0) if matrix.sparse else watch.system._dense_jacobian(problem.x0)
        transposed, run.gradient_count = A.T, 0  # one who has a linear system has its matrix

    def times(v: Array) -> Array:
        with watch.paused():
            x = _lsqr_iterate(linalg.lsqr)
        if x is not None:
            _show(watch, x)
        run.residual_count += len(b)
        return np.asarray(A @ v)

    def transposed_times(u: Array) -> Array:
        watch.mind_the_time()
        run.gradient_count += len(b)
        return np.asarray(transposed @ u)

    operator = linalg.LinearOperator(A.shape, times, transposed_times, dtype=float)
    with _ending(watch):
        x0 = problem.x0 if problem.x0.any() else None
        x, _, iterations, *_ = linalg.lsqr(operator, b, atol=0, btol=0, conlim=0, iter_lim=_ENDLESS, x0=x0)
        if iterations:
            _show(watch, x)
        return _said(watch, "x solves the least-squares problem to within rounding", x)
    return watch.x


def _lsqr_iterate(function: Any) -> Any:
    """It has no callback, so its x is read from its frame. Were that to fail, only the last x is judged."""
    frame: Any = sys._getframe()
    while frame and frame.f_code is not getattr(function, "__code__", None):
        frame = frame.f_back
    return frame.f_locals.get("x") if frame and frame.f_locals.get("itn", 0) > 1 else None


def _require_fit(name: str, problem: Problem, takes: str, dense: bool) -> None:
    m, n = problem.system.m, problem.system.n
    if not all(takes == "boxes" and isinstance(sets, Box) for sets in problem.constraints):
        raise NotImplementedError(f"{name} takes no constraints{' but bounds' * (takes == 'boxes')}.")
    if takes == "square" and m != n:
        raise NotImplementedError(f"{name} needs as many equations as unknowns.")
    if m < (n if takes == "lm" else 1):
        raise NotImplementedError(f"{name} needs at least as many equations as unknowns.")
    if dense and m * n > _MOST_DENSE_ENTRIES:
        raise NotImplementedError(
            f"{name} needs a dense Jacobian. Above {_MOST_DENSE_ENTRIES:,} entries, one factorisation takes "
            "minutes, and no time limit can end it."
        )


class _Stop(Exception):
    """The watch has said so."""


def _show(watch: Monitor, x: Array) -> None:
    if watch(x):
        raise _Stop


class _Descent:
    """f, for a solver with no callback. A point that lowers ‖f‖ is an iterate, and the others are trials."""

    def __init__(self, problem: Problem, watch: Monitor) -> None:
        self._residuals, self._watch, self._least = _remembering(problem.system.residuals), watch, math.nan

    def __call__(self, x: Array) -> Array:
        values = self._residuals(x)
        square, least = values.dot(values), self._least  # quicker than stopping the clock for it
        if math.isnan(least) or square < least:
            self._least = square
        if square < least:
            _show(self._watch, x)
        return values


def _remembering(function: Callable[[Array], Any]) -> Callable[[Array], Any]:
    """SciPy evaluates at x₀ to check shapes, and then again. It pays for that once."""
    first: dict[bytes, Any] = {}

    def evaluate(x: Array) -> Any:
        if not first:
            first[x.tobytes()] = function(x)
        known = first.get(x.tobytes())
        return function(x) if known is None else known.copy()

    return evaluate


@contextmanager
def _ending(watch: Monitor) -> Iterator[None]:
    """SciPy raises where its numbers break down. What the user's functions raise goes through."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except _Stop:
        pass
    except (ValueError, ArithmeticError) as error:
        if watch.system._failed:
            raise
        watch.status, watch.cause = Status.DIVERGED, f'SciPy says "{str(error).rstrip(".")}"'


def _said(watch: Monitor, message: str, x: Array) -> Array:
    watch.cause = f'SciPy has ended with "{" ".join(message.split()).rstrip(".")}"'
    return x
