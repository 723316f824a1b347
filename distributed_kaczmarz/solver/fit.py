"""Least squares in a box, for systems that have no root."""

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np

from ..errors import InputError, listed
from ..status import Status
from .driver.phases import follow
from .driver.supervisor import Supervisor
from .fitting.losses import checked_loss
from .fitting.objective import Objective, Settings
from .fitting.search import Search
from .fitting.sigma import checked_sigma
from .fitting.uncertainty import Uncertainty
from .inputs import checks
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
_UNDETERMINED = " The data do not determine {}, so other values may fit as well. A ridge would choose."


def fit(
    system: System | Problem,
    x0: Any = None,
    constraints: Any = None,
    *,
    ridge: float = 0.0,
    sigma: Any = None,
    loss: str | Callable[[Array], Any] = "linear",
    f_scale: float = 1.0,
    max_iter: int = _MAX_ITER,
    seconds: float | None = None,
    callback: Callable[[int, Array], Any] | None = None,
    verbose: bool = False,
) -> Result:
    """A local minimiser of ‖f(x)‖² + ridge · ‖x − x0‖² in a box, by damped Gauss-Newton steps.

    It ends `converged` only where the gradient of that sum vanishes, but for unknowns that a bound holds.
    The result then has `standard_errors()` and `covariance()`.

    system: a `System`, or a `Problem`, which brings its own x0 and constraints.
    x0: where to start.
    constraints: a `Box` or SciPy's `Bounds`, or several. f is never evaluated outside them.
    ridge: the weight of the pull towards x0, which steadies an ill-posed fit.
    sigma: the errors of the data, as for SciPy's `curve_fit`: one standard deviation for each equation, by
        which its residual is divided, or their covariance matrix.
    loss, f_scale: as for SciPy's `least_squares`. With "soft_l1", "huber", "cauchy" or "arctan", a residual
        beyond `f_scale` counts for less than its square, so that outliers matter less.
    max_iter, seconds: limits on the steps and on their wall time.
    callback: `callback(iteration, x)` is called after each step. True stops the fit.
    verbose: print a line for each step.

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
    deviations, f_scale = checked_sigma(sigma, problem.system.m), checks.real_number("f_scale", f_scale, True)
    settings, run = Settings(ridge, deviations, checked_loss(loss), f_scale), start(problem)
    run.norm_limit = np.nan if ridge else 0.0  # a root is a minimiser, unless there is a ridge
    limits = checked_limits(run, max_iter, seconds, callback, 1)
    search = Search(model := Objective(run, problem, settings))
    supervisor = Supervisor(run, problem, limits, checks.flag("verbose", verbose))
    result = follow(supervisor, search.events(), search.best, stop_rule=False)
    if result.status not in _ENDINGS:
        return result
    where = f"after {run.iteration:,} iteration{'s' * (run.iteration != 1)} (‖f‖ {result.residual_norm:.6g})"
    ending = _FLAT if search.is_flat and result.status is Status.STALLED else _ENDINGS[result.status]
    message = ending.format(where=where, check=" Try check_gradient too." * problem.system._has_gradient)
    uncertainty = None
    if result.success:
        with np.errstate(all="ignore"), model.exploring():
            end = search.end_at(result.x)
            uncertainty = Uncertainty(model, end, problem, settings)
            if len(held := np.flatnonzero(end.on_bound & (model.floor < model.ceiling))):
                message += f" A bound holds {listed('unknown', held)}."
            if len(loose := np.flatnonzero(end.loose)):
                message += _UNDETERMINED.format(listed("unknown", loose))
    vars(result).update(message=message, _uncertainty=uncertainty)
    return result
