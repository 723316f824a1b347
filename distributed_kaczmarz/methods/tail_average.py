"""Tail averaging (Epperly, Goldshlager and Webber, arXiv 2411.19877): the mean of a method's later iterates.

Between two iterations x is the mean, so that the stop rule, the history and the callback all see it. Each
iteration first goes back to the method's own last iterate.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import InputError
from ..solver import System
from ..solver.engine.state import PROJECTION_RULE, ROW_RULE, STEP, Run
from ..solver.inputs import checks
from ..solver.method import Method
from ..solver.native import INT, REALS, Hook, Struct, call, inline
from ..solver.rules import Choice
from .catalogue import as_base, method, wrapping

_GROWING = -1  # in place of a fixed burn-in


@method(revision=1)
def tail_average(base: Any = "randomized", burn_in: int | None = None, **parameters: Any) -> Method:
    """Run any method, and give the mean of its iterates after a burn-in. That costs a few passes over x.

    With noisy data the iterates wander about the solution, and their mean nears it as 1/√t. For `randomized`
    that is the least-squares solution. For uniform draws it is that of the rows scaled to unit length.

    base: a `Method`, or the name of a built-in one, as a job needs. Give it any projection rule beforehand.
    burn_in: how many iterations to leave out. By default it grows with the run: it is the largest power of 2
        that is at most half of the iterations done.
    parameters: those of the named method, as in {name: tail_average, base: nskm, beta: 10}.

    >>> two_readings = dk.System.linear([[1], [1]], [3, 5])
    >>> dk.solve(two_readings, [0], dk.methods.tail_average("cyclic", burn_in=10), max_iter=100).x.round(6)
    array([4.])
    """
    start = _GROWING if burn_in is None else checks.whole_number("burn_in", burn_in, 0)
    if type(base := as_base(base, parameters, "burn_in")) is not Method:
        raise InputError("tail_average cannot have nbk, rnbk or another tail_average as its base.")
    built = TailAverage(base.rows, step=base.step, projection=base.projection, burn_in=start)
    return wrapping(base, built, "tail_average", burn_in=burn_in)


@dataclass(frozen=True, kw_only=True)
class TailAverage(Method):
    """Its three rules are those of its base. They are wrapped when a solve starts."""

    burn_in: int

    def _attach(self, run: Run, system: System | None = None) -> None:
        super()._attach(run, system)
        tail = Tail(burn_in=self.burn_in, iterate=run.x.copy(), mean=np.zeros(run.n), recent=np.zeros(run.n))
        run.row_rule = Hook(ROW_RULE, _resume_then_choose, [run.row_rule, tail])
        if run.sets:
            run.projection_rule = Hook(PROJECTION_RULE, _project_then_average, [run.projection_rule, tail])
        else:
            run.step = Hook(STEP, _step_then_average, [run.step, tail])


class Tail(Struct):
    fields = {  # noqa: RUF012
        "burn_in": INT,
        "iterate": REALS,
        "mean": REALS,
        "count": INT,  # of the iterates in the mean
        "recent": REALS,  # with a growing burn-in, the mean since the last power of 2
        "recent_count": INT,
    }


@inline
def _resume_then_choose(run: Run, rule: Any, tail: Tail) -> Choice:
    _resume(run, tail)
    return call(rule, (run,))


@inline
def _step_then_average(run: Run, i: int, residual: float, step: Any, tail: Tail) -> None:
    call(step, (run, i, residual))
    _average(run, tail)


@inline
def _project_then_average(run: Run, rule: Any, tail: Tail) -> None:
    if not run.m:  # so no row rule has run
        _resume(run, tail)
    call(rule, (run,))
    _average(run, tail)


@inline
def _resume(run: Run, tail: Tail) -> None:
    if tail.count:
        run.move_to(tail.iterate)


@inline
def _average(run: Run, tail: Tail) -> None:
    done, x, iterate, mean, recent = run.iteration + 1, run.x, tail.iterate, tail.mean, tail.recent
    if done <= tail.burn_in:
        return
    tail.count += 1
    for j in range(run.n):
        iterate[j] = x[j]
        mean[j] += (x[j] - mean[j]) / tail.count
    if tail.burn_in == _GROWING:
        tail.recent_count += 1
        for j in range(run.n):
            recent[j] += (x[j] - recent[j]) / tail.recent_count
        if done & (done - 1) == 0:  # a power of 2
            for j in range(run.n):
                mean[j], recent[j] = recent[j], 0.0
            tail.count, tail.recent_count = tail.recent_count, 0
    run.move_to(mean)
