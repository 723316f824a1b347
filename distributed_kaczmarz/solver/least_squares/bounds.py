"""The box, lower ≤ x ≤ upper, within which a least-squares method keeps its iterates."""

import math
from typing import NamedTuple

import numpy as np

from ..linalg.vectors import Array
from ..problem import Problem
from ..sets import Box, Simplex


class Bounds(NamedTuple):
    """A lower and an upper bound for each unknown, which may be infinite.

    `exist` is False if the problem has no bounds at all. Steps then skip all the work on active bounds.
    """

    lower: Array
    upper: Array
    exist: bool

    def clip(self, x: Array) -> Array:
        """Return the nearest point of the box, always as a new array."""
        if not self.exist:
            return x.copy()
        return np.minimum(np.maximum(x, self.lower), self.upper)

    def blocked(self, x: Array, direction: Array) -> Array:
        """Return a mask of the unknowns that are on a bound, and that `direction` would take beyond it."""
        at_lower = (x <= self.lower) & (direction < 0)
        at_upper = (x >= self.upper) & (direction > 0)
        return at_lower | at_upper

    def narrowed_by(self, distance: Array | float) -> "Bounds":
        """Return the box with each bound moved inwards by `distance`."""
        return Bounds(self.lower + distance, self.upper - distance, self.exist)

    def shrunk_towards(self, x: Array, fraction: float) -> "Bounds":
        """Return the box with each finite bound moved this fraction of the way to x."""
        if not (fraction and self.exist):
            return self
        lower = np.where(self.lower > -math.inf, self.lower + fraction * (x - self.lower), self.lower)
        upper = np.where(self.upper < math.inf, self.upper + fraction * (x - self.upper), self.upper)
        return Bounds(lower, upper, exist=True)


def bounds_of(problem: Problem) -> Bounds:
    """Return the intersection of the problem's boxes, and of x ≥ 0 if it has a simplex. It may be empty."""
    lower = np.full(problem.system.n, -math.inf)
    upper = np.full(problem.system.n, math.inf)
    exist = False
    for sets in problem.constraints:
        if isinstance(sets, Box):
            lower = np.maximum(lower, sets._lower)
            upper = np.minimum(upper, sets._upper)
            exist = True
        elif isinstance(sets, Simplex):
            lower = np.maximum(lower, 0.0)
            exist = True
    return Bounds(lower, upper, exist)
