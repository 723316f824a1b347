"""A Jacobian that is known only by its products: those of a `LinearOperator`, or differences of f."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ..linalg.compressed import inner, length_of
from ..linalg.gcr import Product
from ..linalg.vectors import Array

_STEP = 2.0**-26  # of a forward difference: the root of the machine's precision
_PROBES = 8  # random products, which give each column's norm to about a quarter (Hutchinson, 1989)
_TRIED_COLUMNS, _TRIED_MOVE = 4, 1e-3  # to see how dense a Jacobian is, and by what share each is moved
MANY = 128  # evaluations of f, or products. Fewer are better spent on forming the matrix

Evaluate = Callable[[Array], Array]


class Products:
    """`times(v)` is J v. `transposed_times(y)` is Jᵀ y, or that is None.

    One random product gives a typical row's norm, and whether J is nearer to I or to −I if it is square.
    """

    def __init__(self, n: int, times: Product, transposed_times: Product | None) -> None:
        self.times, self.transposed_times = times, transposed_times
        image = times(signs := _signs(0, n))
        self.row_norm = length_of(image) / math.sqrt(len(image))
        self.sign = math.copysign(1.0, inner(signs, image)) if len(image) == n else 1.0

    def column_squares(self, weights: Array) -> Array:
        """About those of diag(weights) · J."""
        assert self.transposed_times
        images = (self.transposed_times(weights * _signs(k, len(weights))) for k in range(_PROBES))
        return np.asarray(sum(image * image for image in images)) / _PROBES


def _signs(seed: int, count: int) -> Array:
    return np.random.default_rng(seed).integers(2, size=count) * 2.0 - 1.0


def has_transpose(operator: Any) -> bool:
    try:
        operator.rmatvec(np.zeros(operator.shape[0]))
    except NotImplementedError:
        return False
    return True


def of_operator(operator: Any) -> Products:
    return Products(operator.shape[1], operator.matvec, operator.rmatvec if has_transpose(operator) else None)


def by_differences(f: Evaluate, x: Array, values: Array, floor: Array, ceiling: Array) -> Products:
    """f is evaluated within the box alone: what would leave it is differenced backwards."""
    size = _STEP * (1 + length_of(x))

    def times(v: Array) -> Array:
        if not (length := length_of(v)):
            return np.zeros(len(values))
        step = v * (size / length)
        outside = (x + step < floor) | (x + step > ceiling)
        if not outside.any():
            return (f(x + step) - values) * (length / size)
        return (f(x + step * ~outside) - f(np.clip(x - step * outside, floor, ceiling))) * (length / size)

    return Products(len(x), times, None)


def entries_if_dear(f: Evaluate, x: Array, floor: Array, ceiling: Array) -> int:
    """About the Jacobian's entries, if a column or a row is so full that differences need `MANY` evaluations.

    A few unknowns are moved in turn, from a point beside x, as entries may vanish at x itself by chance.
    """
    if (n := len(x)) < 2 * MANY:
        return 0
    rng, reach = np.random.default_rng(0), _TRIED_MOVE * np.maximum(np.abs(x), 1.0)
    reach = np.where(ceiling - x >= x - floor, reach, -reach)
    point = np.clip(x + reach * rng.uniform(0.5, 1, n), floor, ceiling)
    before, changed = f(point), []
    for j in (np.arange(_TRIED_COLUMNS) * n + rng.integers(n, size=_TRIED_COLUMNS)) // _TRIED_COLUMNS:
        point[j], last = x[j], before
        changed.append((before := f(point)) != last)
    in_a_column = int(np.count_nonzero(changed)) // _TRIED_COLUMNS
    dear = in_a_column >= MANY or np.all(changed, axis=0).any()
    return n * in_a_column if dear and np.isfinite(before).all() else 0
