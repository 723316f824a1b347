"""The simplex."""

import math

from ..engine.state import NEAREST, Family, Patch, Run
from ..inputs import checks
from ..linalg.vectors import Array
from ..native import Hook, kernel
from ..recipe import Recipe
from .base import Sets, put


class Simplex(Sets):
    """x ≥ 0, with entries of a given sum.

    total: that sum.

    >>> dk.solve(dk.System.linear([[1, -1]], [0]), [0, 0], constraints=dk.Simplex()).x
    array([0.5, 0.5])
    """

    def __init__(self, total: float = 1.0) -> None:
        self._total = checks.real_number("total", total, positive=True)

    def _recipe(self) -> Recipe:
        return Recipe(Simplex, self._total)

    def _family(self, run: Run) -> Family:
        return Family(nearest=Hook(NEAREST, in_simplex, (self._total,)))


@kernel
def in_simplex(j: int, x: Array, out: Patch, total: float) -> None:
    """max(x − τ, 0), with Michelot's (1986) iteration for the τ that makes it sum to `total`."""
    top = -math.inf
    for value in x:
        top = max(top, value)
    level, count = -2 * total, len(x) + 1  # τ − top, which keeps huge entries from swamping `total`
    while True:
        above, remaining = 0.0, 0
        for value in x:
            if value - top > level:
                above, remaining = above + (value - top), remaining + 1
        if remaining >= count:
            break
        level, count = (above - total) / remaining, remaining
    for k in range(len(x)):
        put(out, k, max(x[k] - top - level, 0.0))
