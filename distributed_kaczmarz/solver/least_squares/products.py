"""The Jacobian J of the equations, known only by its products: those of a LinearOperator, or differences.

A descent also needs the norms of J's rows and columns. They are estimated from products with vectors z of
random signs, since the mean of (J z)ᵢ² is the square of the norm of row i (Hutchinson, 1989). The seeds are
fixed, so that results can be repeated. `jacobian_operator.py` joins these products to the other rows.
"""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from ..linalg.compressed import euclidean_norm, inner
from ..linalg.vectors import Array
from .bounds import Bounds

if TYPE_CHECKING:
    from scipy.sparse.linalg import LinearOperator

VectorFunction = Callable[[Array], Array]

# A matrix that takes fewer evaluations of f, or fewer products, than this is better formed at once.
MIN_COST_FOR_PRODUCTS = 128

_DIFFERENCE_STEP = 2.0**-26  # of a forward difference: the square root of the machine's precision
_NORM_SAMPLES = 8  # random products, which give each column's norm to about a quarter
_SAMPLED_COLUMNS = 4  # to see how dense a Jacobian is
_SAMPLING_STEP = 1e-3  # the relative move of an unknown for that


class Products:
    """The products with a Jacobian of n columns, and what one random product shows about it.

    Attributes
    ----------
    matvec : callable
        Returns J v.
    rmatvec : callable or None
        Returns Jᵀ y. It is None if that product is not available.
    row_norm : float
        An estimate of the root mean square of the rows' norms.
    sign : float
        −1 if J is square and seems nearer to −I than to I. Otherwise 1.
    """

    def __init__(self, n: int, matvec: VectorFunction, rmatvec: VectorFunction | None) -> None:
        self.matvec = matvec
        self.rmatvec = rmatvec
        z = _random_signs(0, n)
        image = matvec(z)
        self.row_norm = euclidean_norm(image) / math.sqrt(len(image))
        # zᵀ J z estimates the trace.
        self.sign = math.copysign(1.0, inner(z, image)) if len(image) == n else 1.0

    def squared_column_norms(self, weights: Array) -> Array:
        """Estimate the squared norms of the columns of diag(weights) · J. This needs the transpose."""
        assert self.rmatvec
        total: Array | float = 0.0
        for seed in range(_NORM_SAMPLES):
            image = self.rmatvec(weights * _random_signs(seed, len(weights)))
            total = total + image * image
        return np.asarray(total) / _NORM_SAMPLES


def _random_signs(seed: int, count: int) -> Array:
    return np.random.default_rng(seed).integers(2, size=count) * 2.0 - 1.0


def has_transpose(operator: "LinearOperator") -> bool:
    """Return whether the operator has an `rmatvec`, which shows only when that is called."""
    try:
        operator.rmatvec(np.zeros(operator.shape[0]))
    except NotImplementedError:
        return False
    return True


def products_of_operator(operator: "LinearOperator") -> Products:
    """Return the products of a LinearOperator that the user's `jac` has given."""
    return Products(operator.shape[1], operator.matvec, operator.rmatvec if has_transpose(operator) else None)


def products_by_differences(f: VectorFunction, x: Array, f_at_x: Array, bounds: Bounds) -> Products:
    """Return the products J v ≈ (f(x + h v) − f(x)) / h. They have no transpose.

    f is evaluated only within the bounds. The unknowns that would leave them are differenced backwards,
    which costs a second evaluation.
    """
    step_length = _DIFFERENCE_STEP * (1 + euclidean_norm(x))

    def matvec(v: Array) -> Array:
        length = euclidean_norm(v)
        if not length:
            return np.zeros(len(f_at_x))
        step = v * (step_length / length)
        outside = (x + step < bounds.lower) | (x + step > bounds.upper)
        if outside.any():
            forward = x + step * ~outside
            backward = np.clip(x - step * outside, bounds.lower, bounds.upper)
            difference = f(forward) - f(backward)
        else:
            difference = f(x + step) - f_at_x
        return difference * (length / step_length)

    return Products(len(x), matvec, None)


def estimate_entries_if_expensive(f: VectorFunction, x: Array, bounds: Bounds) -> int:
    """Estimate the nonzeros of f's Jacobian, if it is expensive to form by differences. Otherwise return 0.

    Differences can move several unknowns at once only if they share no row. So a Jacobian is taken to be
    expensive if a column has `MIN_COST_FOR_PRODUCTS` entries, or if some row depends on every unknown that is
    sampled. A few unknowns are moved in turn, to see which rows change.
    """
    n = len(x)
    if n < 2 * MIN_COST_FOR_PRODUCTS:
        return 0

    # Begin beside x, towards the farther bound, since entries may vanish at x itself by chance.
    rng = np.random.default_rng(0)
    move = _SAMPLING_STEP * np.maximum(np.abs(x), 1.0)
    move = np.where(bounds.upper - x >= x - bounds.lower, move, -move)
    point = np.clip(x + move * rng.uniform(0.5, 1, n), bounds.lower, bounds.upper)
    values = f(point)

    # One random column from each of several equal parts of the range.
    columns = (np.arange(_SAMPLED_COLUMNS) * n + rng.integers(n, size=_SAMPLED_COLUMNS)) // _SAMPLED_COLUMNS
    changed_rows = []
    for j in columns:
        point[j] = x[j]
        previous_values = values
        values = f(point)
        changed_rows.append(values != previous_values)

    entries_per_column = int(np.count_nonzero(changed_rows)) // _SAMPLED_COLUMNS
    has_full_row = np.all(changed_rows, axis=0).any()
    is_expensive = entries_per_column >= MIN_COST_FOR_PRODUCTS or has_full_row
    if is_expensive and np.isfinite(values).all():
        return n * entries_per_column
    return 0
