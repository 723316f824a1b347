"""Least squares in a box, for systems that have no root."""

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np

from ..errors import InputError
from ..status import Status
from .driver.phases import follow
from .driver.supervisor import Supervisor
from .inputs import checks
from .least_squares.fitting import Fitting
from .least_squares.model import Model
from .linalg.vectors import Array
from .method import Algorithm
from .problem import Problem
from .result import Result
from .sets import Box
from .solve import as_problem, checked_limits, start
from .systems import System

_MAX_ITER = 10_000
_ENDINGS = {
    Status.CONVERGED: "Converged {where}.",
    Status.STALLED: "Stalled {where}: no step lowers it, though the gradient says that one should. "
    "The residuals may be too rough, or not finite nearby.{check}",
    Status.MAX_ITER: "Reached max_iter {where}. Raise it, or try another start or a ridge.",
}
_FLAT = "Stalled {where}: f does not change near x, beyond its rounding. Try another start, or rescale."
_UNDETERMINED = " The data do not determine all the unknowns here, so others may fit as well. A ridge would."


def fit(
    system: System | Problem,
    x0: Any = None,
    constraints: Any = None,
    *,
    ridge: float = 0.0,
    max_iter: int = _MAX_ITER,
    seconds: float | None = None,
    callback: Callable[[int, Array], Any] | None = None,
) -> Result:
    """A local minimiser of ‖f(x)‖² + ridge · ‖x − x0‖² in a box, by damped Gauss-Newton steps.

    It ends `converged` only where the gradient of that sum vanishes, but for unknowns that a bound holds.

    system: a `System`, or a `Problem`, which brings its own x0 and constraints.
    x0: where to start.
    constraints: a `Box` or SciPy's `Bounds`, or several. f is never evaluated outside them.
    ridge: the weight of the pull towards x0, which steadies an ill-posed fit.
    max_iter, seconds: limits on the steps and on their wall time.
    callback: `callback(iteration, x)` is called after each step. True stops the fit.

    >>> dk.fit(dk.System.linear([[1, 0], [1, 1], [1, 2]], [0, 2, 1]), [0, 0]).x
    array([0.5, 0.5])
    """
    if isinstance(constraints, Algorithm):
        raise InputError(f"fit takes no method, such as {constraints!r}. Its third argument is the bounds.")
    problem, ridge = as_problem(system, x0, None, constraints), checks.real_number("ridge", ridge)
    for sets in problem.constraints:
        if not isinstance(sets, Box):
            raise InputError(
                f"fit takes only bounds, as a Box, not {sets!r}. Write the others as heavily weighted "
                "equations, or use solve with Auto() and residual_norm."
            )
    problem = dataclasses.replace(
        problem, constraints=[Box(b._lower, b._upper, True) for b in problem.constraints]
    )
    run = start(problem)
    run.norm_limit = np.nan if ridge else 0.0  # a root is a minimiser, unless there is a ridge
    limits = checked_limits(run, max_iter, seconds, callback, 1)
    fitting = Fitting(Model(run, problem, 2**62, ridge))
    result = follow(Supervisor(run, problem, limits), fitting.events(), fitting.best, stop_rule=False)
    if result.status not in _ENDINGS:
        return result
    where = f"after {run.iteration:,} iteration{'s' * (run.iteration != 1)} (‖f‖ {result.residual_norm:.6g})"
    remark = _UNDETERMINED * (result.success and fitting.undetermined)
    ending = _FLAT if fitting.flat and result.status is Status.STALLED else _ENDINGS[result.status]
    check = " Try check_gradient too." * problem.system._has_gradient
    return dataclasses.replace(result, message=ending.format(where=where, check=check) + remark)
