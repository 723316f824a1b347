"""A ball. From outside, the nearest point is center + radius (x − center) / ‖x − center‖."""

from typing import Any

import numpy as np

from ..engine.state import NEAREST, Family, Patch, Run
from ..inputs import checks
from ..linalg.vectors import Array, norm
from ..native import Hook, kernel
from ..recipe import Recipe
from .base import Sets, put


class Ball(Sets):
    """‖x − center‖ ≤ radius.

    center: a vector, or one number for all its entries.
    radius: a number, at least 0.

    >>> dk.solve(dk.System.linear([[0, 1]], [0]), [5, 0], constraints=dk.Ball(0, 2)).x
    array([2., 0.])
    """

    def __init__(self, center: Any, radius: float) -> None:
        self._center = checks.vector("center", center, None, spread=True)
        self._unknowns = checks.labels(center)
        self._radius = checks.real_number("radius", radius)
        self._dimension = None if len(self._center) == 1 else len(self._center)

    def _recipe(self) -> Recipe:
        return Recipe(Ball, checks.labelled(self._center, self._unknowns), self._radius)

    def _family(self, run: Run) -> Family:
        return Family(nearest=Hook(NEAREST, in_ball, (np.full(run.n, self._center), self._radius)))


@kernel
def in_ball(j: int, x: Array, out: Patch, center: Array, radius: float) -> None:
    offset = out.values
    for k in range(len(x)):
        offset[k] = x[k] - center[k]
    distance = norm(offset)
    if distance > radius:
        for k in range(len(x)):
            put(out, k, center[k] + radius / distance * offset[k])
