"""The front door: checks everything, and assembles a run."""

import hashlib
import math
import struct
from collections.abc import Callable
from typing import Any

import numpy as np

from ..errors import InputError
from . import checks
from .adapters import with_residual
from .constraints import attach, gather
from .driver import Driver, distance_squared
from .methods import NSKM, PSKM, Method, Rule
from .native import Hook, HookType
from .problem import Problem
from .result import Result
from .state import PROJECTION_RULE, ROW_RULE, STEP, Run
from .system import System
from .vectors import Array


def solve(
    system: System | Problem,
    x0: Any = None,
    method: Method | None = None,
    constraints: Any = None,
    *,
    tol: float | None = None,
    solution: Any = None,
    rse: float | None = None,
    max_iter: int | None = None,
    seconds: float | None = None,
    seed: int = 0,
    callback: Callable[[int, Array], Any] | None = None,
    callback_every: int = 1,
) -> Result:
    """Find x with f(x) = 0 in all the sets, starting from `x0`.

    system: a `System`, or a `Problem`, which brings its own x0, solution and constraints.
    method: by default NSKM, or PSKM if there are sets to project onto.
    constraints: one constraint or a list of them.
    tol: stop when every |fᵢ| and the distance to every set are at most this. The default is 1e-8,
        unless `rse` is given. Given both, both must hold.
    solution, rse: stop at the first iteration where ‖x − solution‖² / ‖solution‖² ≤ rse.
    max_iter: by default 200 for each equation and set, and at least 500,000.
    seconds: a limit on the wall time of the iterations.
    seed: the same seed gives the same bits.
    callback: called as `callback(iteration, x)` every `callback_every` iterations. True stops the solve.
    """
    problem = _problem(system, x0, solution, constraints)
    run = problem.system._run_at(problem.x0)
    attach(run, problem.constraints)
    _set_stop_rule(run, problem.solution, rse, tol)
    digest = hashlib.sha256(b"%d" % checks.whole_number("seed", seed, 0, 2**128)).digest()
    run.stream, run.set_stream = struct.unpack_from("<2q", digest)
    default_limit = max(500_000, 200 * (run.m + run.sets))
    limits = (
        default_limit if max_iter is None else checks.whole_number("max_iter", max_iter, 0),
        math.inf if seconds is None else checks.real_number("seconds", seconds),
        None if callback is None else checks.function("callback", callback),
        checks.whole_number("callback_every", callback_every, 1),
    )
    _set_method(run, (PSKM() if run.sets else NSKM()) if method is None else method)
    return Driver(run, problem.solution).solve(*limits)


def compile_rules(method: Method) -> None:
    """Have a method's rules compiled, without the loop that runs them."""
    _set_method(Run(sets=method.projection is not None), method)


def _problem(given: System | Problem, x0: Any, solution: Any, constraints: Any) -> Problem:
    if isinstance(x0, Method):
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
    )


def _set_stop_rule(run: Run, solution: Array | None, rse: float | None, tol: float | None) -> None:
    run.tol = checks.real_number("tol", tol) if tol is not None else 1e-8 if rse is None else -1.0
    run.rse = -1.0 if rse is None else checks.real_number("rse", rse)
    if solution is not None:
        run.error_scale = distance_squared(solution, np.zeros(run.n)) or 1.0  # absolute, if the solution is 0
        if run.error_scale == math.inf:
            raise InputError("The solution is too large for the square of its norm. Rescale the unknowns.")
    if rse is not None:
        if solution is None:
            raise InputError("Stopping on rse needs the known solution. Give one, or stop on tol.")
        run.solution = solution


def _set_method(run: Run, method: Method) -> None:
    if not isinstance(method, Method):
        raise InputError(f"method must be a Method, such as PSKM(beta=50), not {method!r}.")

    def hook(kind: HookType, rule: Rule, **options: Any) -> Hook:
        values = [value(run.m, run.n) if callable(value) else value for value in rule.parameters]
        return Hook(kind, rule.function, values, own_arrays=True, **options)

    run.row_rule = hook(ROW_RULE, method.rows, adapter=with_residual)
    run.step = hook(STEP, method.step)
    if run.sets:
        if (rule := method.projection) is None:
            raise InputError(
                "This method has no projection rule, so it would ignore the constraints. "
                "Use PSKM, APSKM or PSGD, or give it one, such as PSKM().projection."
            )
        run.projection_rule = hook(PROJECTION_RULE, rule)
