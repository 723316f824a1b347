"""The public function `fit`: least squares in a box, for systems that have no root.

This module checks the arguments and completes the result. The search itself is in `fitting/`.
"""

import dataclasses
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..status import Status
from .driver.messages import advice_on_failed_fit, advice_on_minimum, fit_outcome
from .driver.python_loop import follow
from .driver.supervisor import Supervisor
from .fitting.attempts import search
from .fitting.descent import Descents
from .fitting.losses import checked_loss
from .fitting.minimum_check import MinimumCheck
from .fitting.objective import Objective, Settings
from .fitting.sigma import checked_sigma
from .fitting.uncertainty import Uncertainty
from .inputs import checks
from .linalg.vectors import Array
from .method import Algorithm
from .problem import Problem
from .result import Result
from .sets import Box
from .solve import as_problem, checked_limits, start_run
from .systems import System

_MAX_ITER = 10_000
# After these, a fit words its own message. After any other status, that of a solve serves.
_STATUSES_WITH_OWN_MESSAGE = Status.CONVERGED, Status.STALLED, Status.MAX_ITER


def fit(
    system: System | Problem,
    x0: ArrayLike | None = None,
    constraints: object = None,
    *,
    ridge: float = 0.0,
    sigma: ArrayLike | None = None,
    loss: str | Callable[[Array], ArrayLike] = "linear",
    f_scale: float = 1.0,
    max_iter: int = _MAX_ITER,
    seconds: float | None = None,
    callback: Callable[[int, Array], object] | None = None,
    verbose: bool = False,
) -> Result:
    """Find a local minimiser of ‖f(x)‖² + ridge · ‖x − x0‖² in a box, by damped Gauss-Newton steps.

    The fit ends `converged` only where the gradient of that sum vanishes, but for unknowns that a bound
    holds. If an unknown runs off to where it no longer matters, or a descent crawls, the fit also tries
    shorter steps from the start.

    Parameters
    ----------
    system : System or Problem
        The residuals f. A `Problem` brings its own x0 and constraints.
    x0 : array_like, optional
        Where to start.
    constraints : Box, SciPy's Bounds, or a list of them, optional
        Bounds on x. f is never evaluated outside them.
    ridge : float, default 0
        The weight of the pull towards x0, which steadies an ill-posed fit.
    sigma : float or array_like, optional
        The errors of the data, as for SciPy's `curve_fit`: a standard deviation for each equation, by which
        its residual is divided, one for all of them, or their covariance matrix.
    loss : str or callable, default "linear"
        As for SciPy's `least_squares`. With "soft_l1", "huber", "cauchy" or "arctan", a residual beyond
        `f_scale` counts for less than its square, so that outliers matter less. A function is given the m
        squares z of the scaled residuals, and returns ρ(z), ρ′(z) and ρ″(z) as a 3 by m array.
    f_scale : float, default 1
        The size of residual from which a robust loss takes effect.
    max_iter : int, default 10,000
        A limit on the steps.
    seconds : float, optional
        A limit on their wall time.
    callback : callable, optional
        `callback(iteration, x)` is called after each step. If it returns True, the fit stops.
    verbose : bool, default False
        Whether to print a line for each step.

    Returns
    -------
    Result
        If the fit has converged, it has `standard_errors()` and `covariance()`, and its message names any
        unknowns that a bound holds, or that the data do not determine.

    Raises
    ------
    InputError
        If an argument cannot be used, such as a constraint that is not a box.

    References
    ----------
    Levenberg (1944) and Marquardt (1963), with the column scales of Moré (1978).

    Examples
    --------
    >>> dk.fit(dk.System.linear([[1, 0], [1, 1], [1, 2]], [0, 2, 1]), [0, 0]).x
    array([0.5, 0.5])
    """
    if isinstance(constraints, Algorithm):
        raise InputError(f"fit takes no method, such as {constraints!r}. Its third argument is the bounds.")
    problem = as_problem(system, x0, None, constraints)
    ridge = checks.real_number("ridge", ridge)
    problem = _with_strict_bounds(problem)
    data_errors = checked_sigma(sigma, problem.system.m)
    f_scale = checks.real_number("f_scale", f_scale, True)
    settings = Settings(ridge, data_errors, checked_loss(loss), f_scale)

    run = start_run(problem)
    # An exact root is a minimiser, unless there is a ridge. No ‖f‖ meets a limit of NaN.
    run.norm_tol = np.nan if ridge else 0.0
    limits = checked_limits(run, max_iter, seconds, None, callback, 1)
    supervisor = Supervisor(run, problem, limits, checks.flag("verbose", verbose))
    model = Objective(run, problem, settings, supervisor.check_time)
    descents = Descents(model)
    minimum = MinimumCheck(descents)
    result = follow(supervisor, search(descents, minimum), descents.best, stop_rule=False)

    ending = supervisor.ending
    if ending is None or ending.status not in _STATUSES_WITH_OWN_MESSAGE:
        return result
    uncertainty = None
    advice = ""
    if result.success:
        with np.errstate(all="ignore"), model.exploring():  # if the Jacobian fails here, x still stands
            candidate = minimum.candidate_at(result.x)
            uncertainty = Uncertainty(model, candidate, problem, settings)
            held = candidate.on_bound & (model.bounds.lower < model.bounds.upper)
            advice = advice_on_minimum(np.flatnonzero(held), np.flatnonzero(candidate.undetermined))
    else:
        advice = advice_on_failed_fit(ending, problem.system._has_gradient)
    message = fit_outcome(ending, result.iterations, result.residual_norm, advice)
    vars(result).update(message=message, _uncertainty=uncertainty)  # a result is frozen
    return result


def _with_strict_bounds(problem: Problem) -> Problem:
    """Return the problem with boxes that no evaluation of f may leave. Refuse any other kind of set."""
    boxes = []
    for sets in problem.constraints:
        if not isinstance(sets, Box):
            raise InputError(
                f"fit takes only bounds, as a Box, not {sets!r}. Write the others as heavily weighted "
                "equations, or use solve with Auto() and residual_norm."
            )
        boxes.append(Box(sets._lower, sets._upper, keep_feasible=True))
    return dataclasses.replace(problem, constraints=tuple(boxes))
