"""The glue that lets this package's stop rule watch and end SciPy's solvers, for `scipy_solvers.py`.

An outside solver must call `watch(x)` after each iteration, and end when that returns True. SciPy's solvers
have no common way to do either. So their iterates are taken from a callback where there is one, and otherwise
from their evaluations of f, or from their local variables. They are ended by an exception, which is raised
from inside that callback or evaluation, and caught by `handle_early_exit`.
"""

import math
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import FrameType
from typing import TYPE_CHECKING, TypeVar, cast

from ..solver.linalg.vectors import Array
from ..solver.outside import Monitor
from ..status import Status

if TYPE_CHECKING:
    from scipy.sparse import sparray

Value = TypeVar("Value", bound="Array | sparray")


class _StopSolver(Exception):
    """Unwinds SciPy's solver when `watch` has asked for the end."""


def report_iterate(watch: Monitor, x: Array) -> None:
    """Show an iterate to `watch`, and interrupt the solver if it asks for the end."""
    should_stop = watch(x)
    if should_stop:
        raise _StopSolver


@contextmanager
def handle_early_exit(watch: Monitor) -> Iterator[None]:
    """Run a SciPy solver without its warnings, and absorb the exceptions that merely end it.

    Those are the interruption from `report_iterate`, and the errors that SciPy raises where its arithmetic
    breaks down, which count as divergence. In both cases execution goes on after the `with` block. An
    exception from the user's own functions propagates.
    """
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except _StopSolver:
        pass
    except (ValueError, ArithmeticError) as error:
        if watch.system._failed:  # it came from the user's functions
            raise
        message = str(error).rstrip(".")
        watch.status = Status.DIVERGED
        watch.cause = f'SciPy says "{message}"'


def record_exit_message(watch: Monitor, message: str) -> None:
    """Record why SciPy has returned of its own accord, for the message of the result."""
    one_line = " ".join(message.split()).rstrip(".")
    watch.cause = f'SciPy has ended with "{one_line}"'


class WatchedResiduals:
    """The function f, for a solver that has no callback.

    A point that lowers ‖f‖ below all earlier values is reported as an iterate. The others are taken to be
    rejected trial points. The first point is the start, and is not reported.
    """

    def __init__(self, residuals: Callable[[Array], Array], watch: Monitor) -> None:
        self._residuals = cache_first_call(residuals)
        self._watch = watch
        self._min_squared_norm = math.nan  # until the first evaluation

    def __call__(self, x: Array) -> Array:
        values = self._residuals(x)
        # This counts as the solver's time, since stopping the clock would take longer than the product.
        squared_norm = values.dot(values)
        if math.isnan(self._min_squared_norm):
            self._min_squared_norm = squared_norm
        elif squared_norm < self._min_squared_norm:
            self._min_squared_norm = squared_norm
            report_iterate(self._watch, x)
        return values


def cache_first_call(function: Callable[[Array], Value]) -> Callable[[Array], Value]:
    """Wrap a function of x, so that it is evaluated only once at the first x that it gets.

    SciPy evaluates at x₀ to check shapes, and then again to start. It should be charged for only one of them.
    """
    cache: dict[bytes, Value] = {}

    def evaluate(x: Array) -> Value:
        key = x.tobytes()
        if not cache:
            cache[key] = function(x)
        cached = cache.get(key)
        if cached is None:
            return function(x)
        return cast(Value, cached.copy())  # which SciPy is free to overwrite

    return evaluate


def peek_at_lsqr_iterate(lsqr: Callable[..., object]) -> Array | None:
    """Return the current x of SciPy's `lsqr`, which is running further up the call stack.

    `lsqr` has no callback, so x is read from its local variables. The result is None until it has completed
    an iteration. It is also None if a release of SciPy hides those variables: then only the last x is judged.
    """
    lsqr_code = getattr(lsqr, "__code__", None)
    frame: FrameType | None = sys._getframe()
    while frame is not None and frame.f_code is not lsqr_code:
        frame = frame.f_back
    if frame is None:
        return None
    variables = frame.f_locals
    if variables.get("itn", 0) <= 1:  # the number of the iteration in progress
        return None
    return variables.get("x")
