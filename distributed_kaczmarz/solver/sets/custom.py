"""A set that the user gives by its projection."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ...errors import InputError
from ..engine.state import NEAREST, Family, Patch, Run
from ..inputs import checks
from ..linalg.vectors import Array
from ..native import Hook, as_vector, call_python, inline, kernel, unpack
from ..native.arguments import is_jitted
from ..recipe import Recipe
from .base import Sets, put


class ConvexSet(Sets):
    """Your own closed convex set.

    project: `project(x, *args)` returns the set's point nearest to x, and may overwrite x. A function
        decorated with `numba.njit` runs compiled.
    args: its further arguments.

    >>> at_least = dk.ConvexSet(np.maximum, args=(2,))
    >>> dk.solve(dk.System.linear([[1, -1]], [0]), [0, 0], constraints=at_least).x
    array([2., 2.])
    """

    def __init__(self, project: Callable[..., Any], args: Sequence[Any] = ()) -> None:
        self._project, self._args = checks.function("project", project), checks.arguments(args)

    def _recipe(self) -> Recipe:
        return Recipe(ConvexSet, self._project, self._args)

    def _family(self, run: Run) -> Family:
        if is_jitted(self._project):
            return Family(nearest=Hook(NEAREST, self._project, self._args, compiled_projection))

        x, n = run.x, run.n  # not the run, which would then be in a cycle with its hook

        def answer(_: int) -> None:
            point = checks.flattened(checks.real_array("A projection", self._project(x.copy(), *self._args)))
            if point.shape != (n,):
                raise InputError(f"A projection must return {n} entries, but returned shape {point.shape}.")
            nearest[:] = point

        nearest = np.empty(n)
        return Family(nearest=Hook(NEAREST, ask_python, (answer, nearest)))


@inline
def _put_all(out: Patch, point: Any) -> None:
    if len(point) != len(out.values):
        raise InputError("A ConvexSet's projection must return as many entries as x has.")
    for k in range(len(point)):
        put(out, k, np.float64(point[k]))


def compiled_projection(project: Callable[..., Any]) -> Callable[..., Any]:
    def nearest(bound: Any, arguments: Any) -> None:
        _, x, out = arguments
        _put_all(out, as_vector(project(x.copy(), *unpack(bound))))

    return nearest


@kernel
def ask_python(j: int, x: Array, out: Patch, answer: int, point: Array) -> None:
    call_python(answer, j)
    _put_all(out, point)
