"""Tail averaging: run another method, the base, and report the mean of its iterates after a burn-in.

On noisy data the iterates of a row method never converge, but wander about the solution. Their mean does
converge. The source is Epperly, Goldshlager and Webber, arXiv 2411.19877.

Between two iterations `run.x` holds the mean, so that the stop rule, the history and the callback all see it.
The base must not see it. So the rules of the base are wrapped, and an iteration becomes:

1. Restore x to the base's own last iterate.
2. Apply the base's row rule, step and projection rule.
3. Save the new iterate, add it to the mean, and set x to the mean.

The burn-in is either fixed, or grows with the run. A growing one needs no stored iterates, only a second
mean, of the iterates since the last power of 2. At the next power of 2, that replaces the first. So the mean
always covers the last half to three quarters of the iterations.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import InputError
from ..solver import System
from ..solver.bound_rules import Rule, Workspace
from ..solver.engine.run import Run
from ..solver.inputs import checks
from ..solver.linalg.vectors import Array
from ..solver.method import Method
from ..solver.native import Hook, inline
from ..solver.rules import Choice
from .catalogue import method, record_wrapper_origin, resolve_base

_GROWING_BURN_IN = -1  # stands in for a number of iterations
_COUNT_FIELDS = [("in_mean", np.int64), ("in_recent_mean", np.int64)]  # how many iterates each holds

# The burn-in; the base's own last iterate; the mean; with a growing burn-in, the mean since the last power of
# 2; and one record of `_COUNT_FIELDS`.
Tail = tuple[int, Array, Array, Array, Array]


@method(revision=1, iteration="as base")
def tail_average(base: Any = "randomized", burn_in: int | None = None, **parameters: Any) -> Method:
    """Run any method, and give the mean of its iterates after a burn-in.

    With noisy data the iterates wander about the solution, and after t iterations their mean has an error of
    order 1/√t. For `randomized`, the limit is the least-squares solution. For uniform draws, it is that of
    the rows scaled to unit length. The averaging costs a few passes over x in each iteration.

    Parameters
    ----------
    base : Method, str or function
        The method to wrap, the name of a built-in one, or a function that builds one. In a job, name your own
        as in `base: mine.py:build`. Give it any projection rule before you wrap it.
    burn_in : int, optional
        How many iterations to leave out of the mean. By default this grows with the run: it is the largest
        power of 2 that is at most half of the iterations done.
    **parameters : object
        The parameters of a base that is still to be built, as `beta` is in the job entry
        `{name: tail_average, base: nskm, beta: 10}`.

    Returns
    -------
    Method
        The method, to be given to `solve`.

    Raises
    ------
    InputError
        If `burn_in` is not a whole number from 0, if `base` is not a `Method` or the name of one, or if
        `parameters` do not suit it. The base cannot be `nbk`, `rnbk` or another `tail_average`.

    References
    ----------
    Epperly, Goldshlager and Webber, arXiv 2411.19877.

    Examples
    --------
    >>> two_readings = dk.System.linear([[1], [1]], [3, 5])
    >>> dk.solve(two_readings, [0], dk.methods.tail_average("cyclic", burn_in=10), max_iter=100).x.round(6)
    array([4.])
    """
    skipped = _GROWING_BURN_IN if burn_in is None else checks.whole_number("burn_in", burn_in, 0)
    base = resolve_base(base, parameters, "burn_in")
    if type(base) is not Method:  # only the rules are taken over, so what a subclass adds would be lost
        raise InputError("tail_average cannot have nbk, rnbk or another tail_average as its base.")
    wrapper = TailAverage(base.rows, step=base.step, projection=base.projection, burn_in=skipped)
    record_wrapper_origin(wrapper, "tail_average", base, burn_in=burn_in)
    return wrapper


@dataclass(frozen=True, kw_only=True)
class TailAverage(Method):
    """A method that holds the three rules of its base, and wraps them when a solve starts."""

    burn_in: int  # a number of iterations, or _GROWING_BURN_IN

    def _attach(self, run: Run, system: System | None = None) -> None:
        self._with_averaging()._attach(run, system)

    def _with_averaging(self) -> Method:
        """Return the method of the base's rules, wrapped in rules that share one `Tail`."""
        tail = Workspace(_empty_tail, self.burn_in)
        projection = None
        if self.projection is not None:
            projection = Rule(project_then_average, self.projection, tail)
        rows = Rule(restore_then_choose, self.rows, tail)
        step = Rule(step_then_average, self.step, tail)
        return Method(rows, step=step, projection=projection)


def _empty_tail(burn_in: int, system: System) -> Tail:
    iterate, mean, recent_mean = np.zeros((3, system.n))
    return burn_in, iterate, mean, recent_mean, np.zeros(1, _COUNT_FIELDS)


@inline
def restore_then_choose(run: Run, row_rule: Hook, tail: Tail) -> Choice:
    """Choose a row as the base does, at its own last iterate."""
    _restore_iterate(run, tail)
    return run.apply(row_rule)


@inline
def step_then_average(run: Run, i: int, residual: float, step: Hook, tail: Tail) -> None:
    """Take the base's step, and then the mean, unless a projection is still to come."""
    run.apply(step, i, residual)
    if run.sets == 0:
        _update_mean(run, tail)


@inline
def project_then_average(run: Run, projection_rule: Hook, tail: Tail) -> None:
    """Project as the base does, and then take the mean."""
    if run.m == 0:  # with no equations, the row rule has not run
        _restore_iterate(run, tail)
    run.apply(projection_rule)
    _update_mean(run, tail)


@inline
def _restore_iterate(run: Run, tail: Tail) -> None:
    """Set x to the base's last iterate. During the burn-in it is there already."""
    _, iterate, _, _, counts = tail
    if counts[0]["in_mean"] > 0:
        run.move_to(iterate)


@inline
def _update_mean(run: Run, tail: Tail) -> None:
    """Save x as the base's iterate, add it to the mean, and set x to that. Do nothing during the burn-in."""
    burn_in, iterate, mean, recent_mean, counts = tail
    iterations_done = run.iteration + 1
    if iterations_done <= burn_in:
        return
    x = run.x

    count = counts[0]["in_mean"] + 1
    for j in range(run.n):
        iterate[j] = x[j]
        mean[j] += (x[j] - mean[j]) / count

    if burn_in == _GROWING_BURN_IN:
        recent_count = counts[0]["in_recent_mean"] + 1
        for j in range(run.n):
            recent_mean[j] += (x[j] - recent_mean[j]) / recent_count
        is_power_of_two = (iterations_done & (iterations_done - 1)) == 0
        if is_power_of_two:
            for j in range(run.n):
                mean[j] = recent_mean[j]
                recent_mean[j] = 0.0
            count = recent_count
            recent_count = 0
        counts[0]["in_recent_mean"] = recent_count
    counts[0]["in_mean"] = count
    run.move_to(mean)
