"""A convex set that the user defines by its projection, which is either compiled or plain Python."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...errors import InputError
from ..engine.run import NEAREST, Family, Patch, Run
from ..inputs import checks
from ..linalg.vectors import Array
from ..native import Hook, as_vector, call_python, inline, kernel, unpack
from ..native.arguments import is_jitted
from ..recipe import Recipe
from .base import Sets, append_entry


class ConvexSet(Sets):
    """Your own closed convex set, given by its projection.

    Parameters
    ----------
    project : callable
        `project(x, *args)` returns the set's point nearest to x, and may overwrite x. A function decorated
        with `numba.njit` runs compiled.
    args : tuple, optional
        Its further arguments.

    Attributes
    ----------
    function, args
        The given `project`, and its further arguments.

    Raises
    ------
    InputError
        If `project` is not a function, or `args` is not a tuple.

    Examples
    --------
    >>> at_least = dk.ConvexSet(np.maximum, args=(2,))
    >>> dk.solve(dk.System.linear([[1, -1]], [0]), [0, 0], constraints=at_least).x
    array([2., 2.])
    """

    def __init__(self, project: Callable[..., "ArrayLike"], args: Sequence[Any] = ()) -> None:
        self._project = checks.function("project", project)
        self._args = checks.arguments(args)

    @property
    def function(self) -> Callable[..., "ArrayLike"]:
        """The function that projects."""
        return self._project

    @property
    def args(self) -> tuple[Any, ...]:
        """Its further arguments."""
        return self._args

    def _recipe(self) -> Recipe:
        return Recipe(ConvexSet, self._project, self._args)

    def _family(self, run: Run) -> Family:
        if is_jitted(self._project):
            return Family(nearest=Hook(NEAREST, self._project, self._args, _projection_adapter))

        run.calls_python = True
        # The callback must not hold the run, which would then be in a reference cycle with its own hook.
        x = run.x
        n = run.n
        nearest = np.empty(n)  # in which the callback hands its result to compiled code

        def callback(_: int) -> None:
            returned = self._project(x.copy(), *self._args)
            point = checks.flatten_vector(checks.real_array("A projection", returned))
            if point.shape != (n,):
                raise InputError(f"A projection must return {n} entries, but returned shape {point.shape}.")
            nearest[:] = point

        return Family(nearest=Hook(NEAREST, _call_python_projection, (callback, nearest)))


def _projection_adapter(project: Callable[..., ArrayLike]) -> Callable[..., None]:
    """Return the source of a `NEAREST` hook that calls a compiled `project(x, *args)`."""

    def nearest(hook: Hook, arguments: tuple[int, Array, Patch]) -> None:
        _, x, out = arguments
        point = as_vector(project(x.copy(), *unpack(hook)))
        _append_point(out, point)

    return nearest


@kernel
def _call_python_projection(j: int, x: Array, out: Patch, callback: int, nearest: Array) -> None:
    """Call the Python function at the address `callback`, and append what it has written to `nearest`."""
    call_python(callback, j)
    _append_point(out, nearest)


@inline
def _append_point(out: Patch, point: Array) -> None:
    """Append all n entries of a point to an empty patch."""
    if len(point) != len(out.values):
        raise InputError("A ConvexSet's projection must return as many entries as x has.")
    for k in range(len(point)):
        append_entry(out, k, np.float64(point[k]))
