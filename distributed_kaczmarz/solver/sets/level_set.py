"""The set g(x) ≤ 0 of a convex function, which has no formula for its nearest point.

With s a gradient or subgradient of g at x, convexity puts the whole set in the halfspace

    g(x) + ⟨s, y − x⟩ ≤ 0.

The *subgradient projection* is the nearest point of that halfspace, x − g(x) s / ‖s‖² (Polyak, 1969; Censor
and Lent, 1982). It is nearer than x to every point of the set, which is all that the methods need. Its length
g(x) / ‖s‖ stands in for the distance. That is a lower bound, and is exact to first order near the boundary.

g is evaluated as a system of one row, on an inner run that shares the outer one's x. So it may be compiled or
not, and its gradient dense, sparse or left to finite differences, just as for any system.
"""

import math
import weakref
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import numba
import numpy as np
from numba import types
from numba.core.errors import TypingError
from numba.extending import overload

from ...errors import InputError
from ..engine.equations import current_direction, evaluate_row, load_gradient
from ..engine.faults import Fault
from ..engine.run import NEAREST, Family, Patch, Run, new_run
from ..inputs import checks
from ..linalg.vectors import Array
from ..native import Hook, kernel
from ..native.arguments import is_jitted
from ..recipe import Recipe
from ..systems.function_hooks import Function, UserFunctions, attach_row_functions
from .base import Sets, append_entry

# Read as 0 and 1, a condition would be met just where it is false.
_IS_A_CONDITION = (
    "Expected a number from a LevelSet's function, but got True or False. The set is where g(x) is at most "
    "0: for x @ x <= 1, return x @ x - 1."
)


class LevelSet(Sets):
    """The constraint g(x) ≤ 0, for a convex function g.

    Its projection is the subgradient projection x − g(x) ∇g / ‖∇g‖², which moves towards the set but need not
    reach it. The length of that move counts as the distance to the set, and is never above the true one.

    Parameters
    ----------
    g : callable
        `g(x, *args)` returns a number, and must not change x. A function decorated with `numba.njit` runs
        compiled.
    gradient : callable, optional
        `gradient(x, *args)` returns ∇g(x), as n numbers or as (columns, values). Where g has a kink, any
        subgradient will do. Without it, finite differences are taken.
    args : tuple, optional
        Further arguments of both functions.

    Attributes
    ----------
    g, gradient, args
        As given.

    Raises
    ------
    InputError
        If `g` or `gradient` is not a function, or `args` is not a tuple.

    Examples
    --------
    >>> disc = dk.LevelSet(lambda x: x @ x - 4, lambda x: 2 * x)
    >>> dk.solve(dk.System.linear([[0, 1]], [0]), [5, 0], constraints=disc).x.round(6)
    array([2., 0.])
    """

    def __init__(
        self, g: Callable[..., Any], gradient: Callable[..., Any] | None = None, args: Sequence[Any] = ()
    ) -> None:
        self._g = checks.function("g", g)
        self._gradient = None if gradient is None else checks.function("gradient", gradient)
        self._args = checks.arguments(args)

    @property
    def g(self) -> Callable[..., Any]:
        """The convex function."""
        return self._g

    @property
    def gradient(self) -> Callable[..., Any] | None:
        """Its gradient, or None."""
        return self._gradient

    @property
    def args(self) -> tuple[Any, ...]:
        """The further arguments of both."""
        return self._args

    def _recipe(self) -> Recipe:
        return Recipe(LevelSet, self._g, self._gradient, self._args)

    def _family(self, run: Run) -> Family:
        inner = new_run(1, run.x)
        inner.row_name = "a LevelSet"
        inner.x = run.x
        inner.writable_x = run.writable_x
        if len(run.lower_bounds):  # so that differences stay in the kept box
            inner.lower_bounds = run.lower_bounds
            inner.upper_bounds = run.upper_bounds

        gradient = None if self._gradient is None else _as_row_function(self._gradient, is_g=False)
        functions = UserFunctions(_as_row_function(self._g, is_g=True), gradient)
        attach_row_functions(weakref.proxy(inner), functions, self._args, None)
        inner.evaluate = inner.evaluate_noiseless
        run.calls_python |= inner.calls_python
        nearest = Hook(NEAREST, _project_by_subgradient, (weakref.proxy(run), inner))
        return Family(nearest=nearest, is_approximate=True)


def _as_row_function(function: Function, is_g: bool) -> Function:
    """Return g or its gradient as a function of a row and x, compiled if it was. g must be no condition."""
    if is_jitted(function):
        return _as_compiled_row_function(function, is_g)
    return _with_row(function, is_g)


def _with_row(function: Function, is_g: bool) -> Function:
    def value_of_row(i: int, x: Array, *args: object) -> object:
        return _refuse_condition(function(x, *args))

    def gradient_of_row(i: int, x: Array, *args: object) -> object:
        return function(x, *args)

    return value_of_row if is_g else gradient_of_row


@cache  # so that many sets with one function, and many solves, compile it once
def _as_compiled_row_function(function: Function, is_g: bool) -> Function:
    of_row = _with_row(function, is_g)
    of_row.__name__ = function.__name__  # for messages
    return numba.njit(of_row)


def _refuse_condition(value: object) -> object:
    if isinstance(value, bool) or getattr(value, "dtype", None) == np.bool_:
        raise InputError(_IS_A_CONDITION)
    return value


@overload(_refuse_condition, strict=False)
def _implement_refuse_condition(value: types.Type) -> Function:
    if getattr(value, "dtype", value) == types.boolean:
        raise TypingError(_IS_A_CONDITION)
    return lambda value: value


@kernel
def _project_by_subgradient(j: int, x: Array, out: Patch, run: Run, inner: Run) -> None:
    """Append the entries of the subgradient projection to `out`, unless x is in the set."""
    inner.version += 1  # x is the outer run's, and may have moved
    value = evaluate_row(inner, 0)
    if value <= 0.0:
        return

    # If the gradient has the wrong shape, the inner run halts. It is the outer one that is asked why.
    run.fault = Fault.BAD_LEVEL_GRADIENT.value
    load_gradient(inner, 0)
    norm = inner.direction_norm
    if not (value < math.inf and norm < math.inf):
        append_entry(out, 0, math.nan)  # which ends a solve as diverged, and is no distance of 0
        return
    if norm == 0.0:
        raise InputError(
            "A LevelSet's g is above 0 at a point where its gradient is 0. If g is convex and the gradient "
            "is right, that point is its minimum, and the set is empty."
        )
    columns, values = current_direction(inner)
    t = -value / norm / norm
    for k in range(len(columns)):
        append_entry(out, columns[k], x[columns[k]] + t * values[k])
