"""`solve`: check the arguments, set up a run, and hand it to the method.

A `Run` is the state of one solve that compiled code sees: x, the system, the sets, the stop rule and the
random streams. The method iterates on it, under a `Supervisor` that enforces the limits and makes the result.
`fit` sets up its run with the same functions.
"""

import hashlib
import inspect
import math
import struct
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..status import DEFAULT_MAX_ITER, DEFAULT_TOL
from . import rules
from .bound_rules import Rule
from .driver.history import distance_squared
from .driver.supervisor import Limits, Supervisor
from .engine.run import Run
from .engine.stopping import residual_norm as residual_norm_at
from .inputs import checks
from .linalg.vectors import Array
from .method import ONE_RANDOM_SET, Algorithm, Method
from .problem import Problem
from .result import Result
from .sets.base import Sets
from .sets.gather import attach_constraints, gather_constraints
from .systems import System

# This is PSKM(), and so NSKM() if there are no sets. It is spelt out, as the solver may not import `methods`.
_DEFAULT_METHOD = Method(Rule(rules.largest_in_sample, 50), projection=ONE_RANDOM_SET)
_DEFAULT_SWEEPS = (
    200  # the default max_iter is this many for each equation and set, and at least DEFAULT_MAX_ITER
)
_UNLIMITED_ITERATIONS = 2**62


def solve(
    system: System | Problem,
    x0: ArrayLike | None = None,
    method: Algorithm | None = None,
    constraints: object = None,
    *,
    tol: float | None = None,
    residual_norm: float | None = None,
    relative_residual: float | None = None,
    solution: ArrayLike | None = None,
    rse: float | None = None,
    max_iter: int | None = None,
    seconds: float | None = None,
    seed: int = 0,
    callback: Callable[[int, Array], object] | None = None,
    callback_every: int = 1,
    verbose: bool = False,
    cpu_seconds: float | None = None,
    compiled: bool = True,
    trace: bool = False,
) -> Result:
    """Find an x that solves f(x) = 0 and meets the constraints, starting from `x0`.

    There are four stop rules: `tol`, `residual_norm`, `relative_residual` and `rse`. The solve has converged
    when all that are given hold, and with none given it uses `tol=1e-8`. A solve that does not converge
    raises no error: its result says why, and what to try. If the system has no root, as with noisy data, use
    `fit`.

    Parameters
    ----------
    system : System or Problem
        The equations. A `Problem` brings its own x0, solution and constraints. An `x0` or a `solution` that
        is given here replaces the problem's, and `constraints` are added to its own.
    x0 : array_like, shape (n,), optional
        The starting point. A `System` needs one.
    method : Method, Solver or Auto, optional
        `Auto()` needs no tuning. The default is `NSKM()`, the nonlinear sampling Kaczmarz-Motzkin method, or
        with constraints `PSKM()`, which also projects onto them.
    constraints : convex set or list of them, optional
        The sets in which x must lie, such as a `Box`.
    tol : float, optional
        Stop when every |fᵢ(x)|, and the distance to every set, is at most this.
    residual_norm : float, optional
        Stop when ‖f(x)‖₂ is at most this, and x is within `tol`, or else 1e-8, of every set.
    relative_residual : float, optional
        The same, but stop when ‖f(x)‖₂ is at most this times ‖f(x0)‖₂.
    solution : array_like, shape (n,), optional
        A known root, against which the error is measured.
    rse : float, optional
        Stop at the first iteration where the relative squared error, ‖x − solution‖² / ‖solution‖², is at
        most this.
    max_iter : int, optional
        The limit on the iterations. The default is 200 for each equation and set, and at least 500,000. With
        `seconds` or `cpu_seconds`, there is no default limit.
    seconds : float, optional
        A limit on the wall time of the iterations. The history and its metrics do not count.
    seed : int, optional
        The seed of the method's random choices. The same seed gives exactly the same result, on any
        processor.
    callback : callable, optional
        `callback(iteration, x)` is called with a copy of x. If it returns True, the solve stops.
    callback_every : int, optional
        The number of iterations between calls of `callback`.
    verbose : bool, optional
        Print a line for each step of `Auto`, with its phase, ‖f‖, damping and linear solver. Other methods
        get a line at iterations that are about 10% apart.
    cpu_seconds : float, optional
        A limit on the CPU time that the result reports. Unlike `seconds`, it allows the same work on a busy
        machine as on an idle one.
    compiled : bool, optional
        If False, your own rules run as plain Python, so that `print` and a debugger work in them. The draws
        are the same.
    trace : bool, optional
        Keep a row for every iteration in the result's `trace`. That takes an error after each, and is slow.

    Returns
    -------
    Result
        The final `x`, with `success`, a `message`, the work done and a `history` of the error.

    Raises
    ------
    InputError
        If an argument cannot be used, or one of your functions cannot be compiled or returns the wrong thing.
        An exception that your own function raises is passed on as it is.

    References
    ----------
    Feiyu Zhang, Wendi Bao, Weiguo Li and Qin Wang, "On sampling Kaczmarz-Motzkin methods for solving
    large-scale nonlinear systems" (2022).

    Examples
    --------
    Find where a circle of radius 5 meets the line x₀ − x₁ = 1:

    >>> circle = dk.System(1, 2, lambda i, x: x @ x - 25, lambda i, x: 2 * x)
    >>> dk.solve(circle, [1, 1], constraints=dk.Hyperplanes([[1, -1]], [1])).x.round(6)
    array([4., 3.])
    """
    problem = as_problem(system, x0, solution, constraints)
    run = start_run(problem)
    _set_residual_stop_rule(run, residual_norm, relative_residual)
    if tol is not None or (residual_norm is None and relative_residual is None and rse is None):
        run.tol = DEFAULT_TOL if tol is None else checks.real_number("tol", tol)
        run.set_tol = run.tol
    if rse is not None:
        _set_error_stop_rule(run, rse, problem.solution)
    _seed_streams(run, seed)
    limits = checked_limits(run, max_iter, seconds, cpu_seconds, callback, callback_every)

    if method is None:
        method = _DEFAULT_METHOD
    elif not isinstance(method, Algorithm):
        raise InputError(f"method must be a Method, such as PSKM(beta=50), not {method!r}.{_hint(method)}")
    if not checks.flag("compiled", compiled):
        run.compiles_rules = False
    supervisor = Supervisor(
        run, problem, limits, checks.flag("verbose", verbose), checks.flag("trace", trace)
    )
    return method._solve(supervisor)


def as_problem(given: System | Problem, x0: object, solution: object, constraints: object) -> Problem:
    """Combine the first arguments of `solve` or `fit` into one checked `Problem`."""
    if isinstance(x0, Algorithm):
        raise InputError("The second argument is the starting point. Give the method as method=...")
    if not isinstance(given, Problem):
        if x0 is None:
            raise InputError("A system needs a starting point, x0.")
        return Problem(given, x0, solution, constraints)

    if x0 is None and solution is None and constraints is None:
        return given
    return Problem(
        given.system,
        given.x0 if x0 is None else x0,
        given.solution if solution is None else solution,
        (*given.constraints, *gather_constraints(constraints, given.system.n)),
        metrics=given.metrics,
    )


def start_run(problem: Problem) -> Run:
    """Return a run at the problem's starting point, with its sets but with no stop rule."""
    run = problem.system._run_at(problem.x0)
    if problem.constraints:
        attach_constraints(run, problem.constraints)
    if problem.solution is not None:
        squared_norm = distance_squared(problem.solution, np.zeros(run.n))
        if squared_norm == math.inf:
            raise InputError("The solution is too large for the square of its norm. Rescale the unknowns.")
        # The RSE is divided by this. If the solution is 0, it is the absolute error instead.
        run.error_scale = squared_norm if squared_norm > 0 else 1.0
    return run


def checked_limits(
    run: Run,
    max_iter: int | None,
    seconds: float | None,
    cpu_seconds: float | None,
    callback: Callable[[int, Array], object] | None,
    callback_every: int,
) -> Limits:
    """Check the limits and the callback, and fill in their defaults."""
    if max_iter is not None:
        max_iter = checks.whole_number("max_iter", max_iter, 0)
    elif seconds is not None or cpu_seconds is not None:
        max_iter = _UNLIMITED_ITERATIONS
    else:
        max_iter = max(DEFAULT_MAX_ITER, _DEFAULT_SWEEPS * (run.m + run.sets))
    return Limits(
        max_iter=max_iter,
        seconds=math.inf if seconds is None else checks.real_number("seconds", seconds),
        cpu_seconds=math.inf if cpu_seconds is None else checks.real_number("cpu_seconds", cpu_seconds),
        callback=None if callback is None else checks.function("callback", callback),
        callback_every=checks.whole_number("callback_every", callback_every, 1),
    )


def compile_rules(method: Method) -> None:
    """Compile a method's rules ahead of its first solve, without the loop that runs them."""
    method._attach(Run(sets=method.projection is not None))


def _set_residual_stop_rule(run: Run, absolute: float | None, relative: float | None) -> None:
    """Set the run's limit on ‖f‖ to the stricter of those that are given, if any is."""
    limit = None
    if absolute is not None:
        limit = checks.real_number("residual_norm", absolute)
    if relative is not None:
        fraction = checks.real_number("relative_residual", relative)
        initial_norm = residual_norm_at(run)
        # If f is not finite at the start, 0 cannot be met, and the method will report the row.
        relative_limit = fraction * initial_norm if initial_norm < math.inf else 0.0
        limit = relative_limit if limit is None else min(relative_limit, limit)
    if limit is not None:
        run.norm_tol = limit
        run.set_tol = DEFAULT_TOL
        run.summed_weights = np.zeros(run.m)


def _set_error_stop_rule(run: Run, rse: float, solution: Array | None) -> None:
    run.rse = checks.real_number("rse", rse)
    if solution is None:
        raise InputError("rse is the error relative to a known solution. Give solution=, or stop on tol.")
    run.solution = solution


def _seed_streams(run: Run, seed: int) -> None:
    """Derive from the seed the 64-bit states of two random streams: one for rows, and one for sets."""
    seed = checks.whole_number("seed", seed, 0, 2**128)
    digest = hashlib.sha256(b"%d" % seed).digest()
    run.rng_state, run.set_rng_state = struct.unpack_from("<2q", digest)


def _hint(not_a_method: object) -> str:
    """Return a sentence on what the user probably meant to pass, after a space, or an empty string."""
    if isinstance(not_a_method, Sets | list | tuple):
        return " Give convex sets as constraints=..."
    if isinstance(not_a_method, str):
        return " Only jobs take names. Write the method itself, as in dk.Auto()."
    if inspect.isfunction(not_a_method):
        return f" Call it, as in {not_a_method.__name__}()."
    return ""
