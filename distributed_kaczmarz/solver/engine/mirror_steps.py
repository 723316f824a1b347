"""The mirror step on the simplex, which a run offers to any rule, and its parts for `methods/bregman.py`.

Where a gradient step adds to x, this one multiplies it, entry by entry:

    x ← c · x · exp(−t ∇fᵢ(x))

The constant c keeps the sum of the entries, so a positive x stays on its simplex with no projection. Since c
absorbs any common factor, the exponents are shifted so that the largest is 0, and `exp` cannot overflow.
"""

import math

import numpy as np

from ...errors import InputError
from ..elementary import exp
from ..linalg.vectors import Array
from ..native import inline, kernel, lanewise
from ..native.lanes import Lanes
from .run import Run

# No factor could bring an entry back from 0. With these two limits, a product stays above 1e-303.
_MIN_FRACTION = 1e-150  # of an entry in the sum of all
_MIN_EXPONENT = -350.0


@Run.method
def mirror_step(run: Run, i: int, t: float) -> None:
    """Set x ← x · exp(−t ∇fᵢ), scaled to keep its sum."""
    scaled_gradient = dense_gradient(run, i)
    for k in range(run.n):
        scaled_gradient[k] *= t
    point = np.empty(run.n)
    total = simplex_total(run)
    reweigh(run.x, total, scaled_gradient, 1.0, minimum_entry(scaled_gradient), point)
    scale = total / _sum(point)
    for k in range(run.n):
        point[k] *= scale
    run.move_to(point)


@inline
def dense_gradient(run: Run, i: int) -> Array:
    """Return the gradient of row i as a new array of n entries."""
    gradient = np.zeros(run.n)
    columns, values = run.gradient(i)
    for k in range(len(columns)):
        gradient[np.uint64(columns[k])] = values[k]
    return gradient


@inline
def simplex_total(run: Run) -> float:
    """Return the sum of the entries of x, and raise an `InputError` unless it is positive."""
    total = _sum(run.x)
    if not total > 0.0:
        raise InputError("A mirror step multiplies the entries of x, so start with positive ones.")
    return float(total)


@kernel
def reweigh(x: Array, total: float, g: Array, t: float, shift: float, out: Array) -> None:
    """Write (x / total) · exp(−t (g − shift)) to `out`. No factor is above 1, if t ≥ 0 and shift ≤ min(g)."""
    for k in range(len(x)):
        fraction = max(x[k] / total, _MIN_FRACTION)
        exponent = max(t * (shift - g[k]), _MIN_EXPONENT)
        out[k] = fraction * exp(exponent)


@inline
def minimum_entry(values: Array) -> float:
    """Return the smallest entry, ignoring NaN."""
    smallest = math.inf
    for value in values:
        smallest = value if value < smallest else smallest
    return smallest


@lanewise(sums=1)
def _sum(values: Lanes) -> Lanes:
    """Return the sum of an array's entries, in the fixed order of `linalg/vectors.py`."""
    return values
