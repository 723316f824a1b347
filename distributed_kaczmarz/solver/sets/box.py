"""Bounds on each unknown. The nearest point is x, clipped."""

import math
from typing import Any

import numpy as np

from ...errors import InputError
from ..engine.state import NEAREST, Family, Patch, Run
from ..inputs import checks
from ..linalg.vectors import Array
from ..native import Hook, kernel
from ..recipe import Recipe
from .base import Sets, crossed_bounds, put


class Box(Sets):
    """lower ≤ x ≤ upper.

    lower, upper: each a number, a vector, or None for no bound.
    keep_feasible: clip x to the box at the start and in every move, so that the system is never
        evaluated outside it. Such a box works with every method, also one that has no projection rule.

    >>> dk.solve(dk.System.linear([[1, 1]], [3]), [0, 0], constraints=dk.Box(0, [1, 9], True)).x.round(6)
    array([1., 2.])
    """

    def __init__(self, lower: Any = None, upper: Any = None, keep_feasible: bool = False) -> None:
        for name, bound, none in ("lower", lower, "-np.inf"), ("upper", upper, "np.inf"):
            if isinstance(bound, list | tuple) and any(entry is None for entry in bound):
                raise InputError(f"An entry of {name} is missing (None). For no bound, write {none}.")
        self._lower = checks.vector("lower", -math.inf if lower is None else lower, None, True, False)
        self._upper = checks.vector("upper", math.inf if upper is None else upper, None, True, False)
        self._unknowns = checks.labels(upper if checks.labels(lower) is None else lower)
        checks.same_order("upper", checks.labels(upper), "lower", self._unknowns)
        lengths = {len(self._lower), len(self._upper)} - {1}
        if len(lengths) > 1:
            raise InputError(f"A box has {len(self._lower)} lower bounds, but {len(self._upper)} upper ones.")
        if (crossed := crossed_bounds(self._lower, self._upper)).any():
            raise InputError(
                f"The box is empty: no number lies between its bounds for entry {crossed.argmax()}."
            )
        self._dimension, self._kept = next(iter(lengths), None), checks.flag("keep_feasible", keep_feasible)
        self._count = 0 if self._kept else 1

    def _recipe(self) -> Recipe:
        bounds = (checks.labelled(bound, self._unknowns) for bound in (self._lower, self._upper))
        return Recipe(Box, *bounds, self._kept)

    def _family(self, run: Run) -> Family:
        bounds = (np.full(run.n, self._lower), np.full(run.n, self._upper))
        return Family(nearest=Hook(NEAREST, in_box, bounds))

    def __repr__(self) -> str:
        return "<Box, kept at every step>" if self._kept else "<Box>"


@kernel
def in_box(j: int, x: Array, out: Patch, lower: Array, upper: Array) -> None:
    outside = False
    for k in range(len(x)):  # without a branch, so that it is vectorised
        outside |= (x[k] < lower[k]) | (x[k] > upper[k])
    for k in range(len(x) if outside else 0):
        if not lower[k] <= x[k] <= upper[k]:
            put(out, k, lower[k] if x[k] < lower[k] else upper[k])
