"""The front door: checks everything, and assembles a run."""

import hashlib
import inspect
import math
import struct
from collections.abc import Callable
from typing import Any

import numpy as np

from ..errors import InputError
from . import rules
from .driver.history import distance_squared
from .driver.supervisor import Limits, Supervisor
from .engine.state import Run
from .engine.stopping import residual_norm as norm_at
from .inputs import checks
from .linalg.vectors import Array
from .method import ONE_RANDOM_SET, Algorithm, Method, Rule
from .problem import Problem
from .result import Result
from .sets.base import Sets
from .sets.gather import attach, gather
from .systems import System

_PSKM = Method(Rule(rules.largest_in_sample, 50), projection=ONE_RANDOM_SET)  # without sets, it is NSKM
_TOL = 1e-8
_MAX_SWEEPS, _LEAST_MAX_ITER = 200, 500_000  # the default max_iter, as `solve` documents it
_NO_LIMIT = 2**62


def solve(
    system: System | Problem,
    x0: Any = None,
    method: Algorithm | None = None,
    constraints: Any = None,
    *,
    tol: float | None = None,
    residual_norm: float | None = None,
    relative_residual: float | None = None,
    solution: Any = None,
    rse: float | None = None,
    max_iter: int | None = None,
    seconds: float | None = None,
    seed: int = 0,
    callback: Callable[[int, Array], Any] | None = None,
    callback_every: int = 1,
    verbose: bool = False,
) -> Result:
    """Find an x that solves f(x) = 0 and meets the constraints, starting from `x0`.

    system: a `System`, or a `Problem`, which brings its own x0, solution and constraints.
    x0: where to start.
    method: such as `Auto()`, which needs no tuning. The default is `NSKM()`, the nonlinear sampling
        Kaczmarz-Motzkin method, or with constraints `PSKM()`, which also projects onto them.
    constraints: a convex set, such as a `Box`, or a list of them.
    tol: stop when every |fᵢ| and the distance to every set are at most this. The default is 1e-8,
        unless one of the next three rules is given. All the rules that are given must hold.
    residual_norm: stop when ‖f(x)‖₂ is at most this, and x is within `tol`, or else 1e-8, of every set.
    relative_residual: the same, but stop when ‖f(x)‖₂ is at most this times ‖f(x0)‖₂.
    solution, rse: stop at the first iteration where ‖x − solution‖² / ‖solution‖² ≤ rse. That ratio is
        the relative squared error, RSE.
    max_iter: by default 200 for each equation and set, and at least 500,000. With `seconds`, there is no
        default limit.
    seconds: a limit on the wall time of the iterations. The history and its metrics do not count.
    seed: for the method's random choices. The same seed gives exactly the same result, on any processor.
    callback, callback_every: `callback(iteration, x)` is called every so many iterations, with a copy of
        x. If it returns True, the solve stops.
    verbose: print a line for each step of `Auto`, with its phase, ‖f‖, damping and linear solver. Other
        methods get a line at iterations that are about 10% apart.

    >>> circle = dk.System(1, 2, lambda i, x: x @ x - 25, lambda i, x: 2 * x)
    >>> dk.solve(circle, [1, 1], constraints=dk.Hyperplanes([[1, -1]], [1])).x.round(6)
    array([4., 3.])
    """
    problem = as_problem(system, x0, solution, constraints)
    run = start(problem)
    _set_stop_rule(run, problem.solution, rse, tol, residual_norm, relative_residual)
    digest = hashlib.sha256(b"%d" % checks.whole_number("seed", seed, 0, 2**128)).digest()
    run.stream, run.set_stream = struct.unpack_from("<2q", digest)
    limits = checked_limits(run, max_iter, seconds, callback, callback_every)
    if method is not None and not isinstance(method, Algorithm):
        raise InputError(f"method must be a Method, such as PSKM(beta=50), not {method!r}.{_hint(method)}")
    return (method or _PSKM)._solve(Supervisor(run, problem, limits, checks.flag("verbose", verbose)))


def _hint(method: Any) -> str:
    if isinstance(method, Sets | list | tuple):
        return " Give convex sets as constraints=..."
    if isinstance(method, str):
        return " Only jobs take names. Write the method itself, as in dk.Auto()."
    return f" Call it, as in {method.__name__}()." if inspect.isfunction(method) else ""


def compile_rules(method: Method) -> None:
    """Have a method's rules compiled, without the loop that runs them."""
    method._attach(Run(sets=method.projection is not None))


def start(problem: Problem) -> Run:
    """A run at the problem's start, with no stop rule."""
    run = problem.system._run_at(problem.x0)
    if problem.constraints:
        attach(run, problem.constraints)
    if problem.solution is not None:
        # The error is absolute if the solution is 0.
        run.error_scale = distance_squared(problem.solution, np.zeros(run.n)) or 1.0
        if run.error_scale == math.inf:
            raise InputError("The solution is too large for the square of its norm. Rescale the unknowns.")
    return run


def checked_limits(run: Run, max_iter: Any, seconds: Any, callback: Any, every: Any) -> Limits:
    default = max(_LEAST_MAX_ITER, _MAX_SWEEPS * (run.m + run.sets)) if seconds is None else _NO_LIMIT
    return Limits(
        max_iter=default if max_iter is None else checks.whole_number("max_iter", max_iter, 0),
        seconds=math.inf if seconds is None else checks.real_number("seconds", seconds),
        callback=None if callback is None else checks.function("callback", callback),
        callback_every=checks.whole_number("callback_every", every, 1),
    )


def as_problem(given: System | Problem, x0: Any, solution: Any, constraints: Any) -> Problem:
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
        (*given.constraints, *gather(constraints, given.system.n)),
        metrics=given.metrics,
    )


def _set_stop_rule(
    run: Run,
    solution: Array | None,
    rse: float | None,
    tol: float | None,
    norm: float | None,
    relative: float | None,
) -> None:
    if norm is not None:
        run.norm_limit, run.set_tol = checks.real_number("residual_norm", norm), _TOL
    if relative is not None:
        share, start = checks.real_number("relative_residual", relative), norm_at(run)
        limit = share * start if start < math.inf else 0.0  # the method then says what is not finite
        run.norm_limit, run.set_tol = limit if norm is None else min(limit, run.norm_limit), _TOL
    if tol is not None or (rse is None and run.norm_limit < 0):
        run.tol = run.set_tol = _TOL if tol is None else checks.real_number("tol", tol)
    if rse is not None:
        run.rse = checks.real_number("rse", rse)
        if solution is None:
            raise InputError("rse is the error relative to a known solution. Give solution=, or stop on tol.")
        run.solution = solution
