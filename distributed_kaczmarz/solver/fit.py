"""Least squares in a box, for systems that have no root."""

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np

from ..errors import InputError
from ..status import Status
from .driver.messages import advice_on_failed_fit, advice_on_minimum, fit_outcome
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
    supervisor = Supervisor(run, problem, limits, checks.flag("verbose", verbose))
    search = Search(model := Objective(run, problem, settings, supervisor.check_time))
    result = follow(supervisor, search.events(), search.best, stop_rule=False)
    ending = supervisor.ending
    if ending is None or ending.status not in (Status.CONVERGED, Status.STALLED, Status.MAX_ITER):
        return result
    uncertainty, advice = None, ""
    if result.success:
        with np.errstate(all="ignore"), model.exploring():
            end = search.end_at(result.x)
            uncertainty = Uncertainty(model, end, problem, settings)
            held = np.flatnonzero(end.on_bound & (model.floor < model.ceiling))
            advice = advice_on_minimum(held, np.flatnonzero(end.loose))
    else:
        advice = advice_on_failed_fit(ending, problem.system._has_gradient)
    message = fit_outcome(ending, result.iterations, result.residual_norm, advice)
    vars(result).update(message=message, _uncertainty=uncertainty)
    return result
