"""The mirror step on the simplex, and its length, which a run offers to any rule.

Where a gradient step adds to x, this one multiplies it, entry by entry. With g = ∇fᵢ(x),

    x ← c · x · exp(−t g)

The constant c keeps the sum of the entries, so a positive x stays on its simplex with no projection. Since c
absorbs any common factor, the exponents are shifted so that the largest is 0, and `exp` cannot overflow.

If the run's `Simplex` has several blocks, each has a constant of its own. A block in which the gradient has
no entry stays as it is, and costs nothing. Write x_b and g_b for the parts in block b.

There are two lengths t. The exact one puts x on the hyperplane ⟨g, y⟩ = ⟨g, x⟩ − fᵢ, where the row's
linearisation is zero. The relaxed one is shorter, and needs no search:

    t = fᵢ / Σ_b (‖g_b‖∞² Σ x_b)

The source is Gower, Lorenz and Winkler, arXiv 2303.08549.
"""

import math
from typing import NamedTuple

import numpy as np

from ...errors import InputError
from ..elementary import exp
from ..linalg.vectors import Array, dot, max_abs, sum_of
from ..native import entry, inline, kernel, lanewise
from ..native.lanes import Lanes
from .faults import Fault, require
from .moves import MAX_MAGNITUDE, accumulate, apply_patch, clip_to_box
from .run import Run

# No factor could bring an entry back from 0. With these two limits, a product stays above 1e-303.
_MIN_FRACTION = 1e-150  # of an entry in the sum of all
_MIN_EXPONENT = -350.0

# The search for the exact length, which drives a weighted mean to 0.
_MAX_NEWTON_ITERATIONS = 200
_RELATIVE_TOLERANCE = 1e-10  # of the mean at t = 0
_ROUNDING_ERROR = 4e-16  # of a mean, relative to the root mean square of its terms
# Where the variance is tiny, a Newton step is huge. So t stays below
# _MAX_GROWTH · (its lower bound) + _MAX_EXPONENT / |min g|.
_MAX_GROWTH = 4.0
_MAX_EXPONENT = 20.0


class _Blocks(NamedTuple):
    """The blocks of x in which a gradient has entries."""

    numbers: Array  # of those blocks
    gradients: Array  # g_b, as a dense row for each
    totals: Array  # Σ x_b


@Run.method
def mirror_step(run: Run, i: int, t: float) -> None:
    """Set x ← x · exp(−t ∇fᵢ), scaled to keep the sum of each block."""
    _mirror_step(run, np.int64(i), float(t))


@Run.method
def mirror_length(run: Run, i: int, residual: float, exact: bool = False) -> float:
    """Return the t of a mirror step on row i: the relaxed one, or the `exact` one if there is any."""
    return _mirror_length(run, np.int64(i), float(residual), bool(exact))


@entry  # so that it is cached on disk, and a user's rule need not wait for it to compile
def _mirror_step(run: Run, i: int, t: float) -> None:
    blocks = _gather_blocks(run, i)
    length = run.simplex_length
    patch = run.patch
    is_finite = True
    for b in range(len(blocks.numbers)):
        exponents = blocks.gradients[b]
        for k in range(length):
            exponents[k] *= t
        point = patch.values[b * length : (b + 1) * length]
        columns = patch.columns[b * length : (b + 1) * length]
        _reweigh(_block_of_x(run, blocks, b), blocks.totals[b], exponents, 1.0, _minimum(exponents), point)

        scale = blocks.totals[b] / sum_of(point)
        first = blocks.numbers[b] * length
        for k in range(length):
            value = point[k] * scale
            is_finite &= abs(value) < MAX_MAGNITUDE
            columns[k] = first + k
            point[k] = clip_to_box(run, first + k, value)
    require(run, is_finite, Fault.MOVE_NOT_FINITE, 0)
    patch.size = len(blocks.numbers) * length
    apply_patch(run, patch)


@entry
def _mirror_length(run: Run, i: int, residual: float, exact: bool) -> float:
    if residual == 0.0 or run.gradient_norm(i) == 0.0:
        return 0.0
    blocks = _gather_blocks(run, i)
    count = len(blocks.numbers)
    largest = 0.0
    block_largest = np.empty(count)  # ‖g_b‖∞
    for b in range(count):
        block_largest[b] = max_abs(blocks.gradients[b])
        largest = max(largest, block_largest[b])

    if exact:
        t = _exact_length(run, blocks, residual, largest)
        if not math.isnan(t):
            return t
    divisor = 0.0  # relative to the largest entry, so that no square overflows
    for b in range(count):
        divisor += (block_largest[b] / largest) ** 2 * blocks.totals[b]
    return residual / largest / largest / divisor


@kernel
def _gather_blocks(run: Run, i: int) -> _Blocks:
    """Return the blocks in which the gradient of row i has entries. A lone block is always among them."""
    columns, values = run.gradient(i)
    length = run.simplex_length
    if length == run.n:
        numbers = np.zeros(1, np.int64)
        gradients = np.zeros((1, length))
        for k in range(len(columns)):
            gradients[0, np.uint64(columns[k])] = values[k]
    else:
        found = run.second_patch
        found.size = 0
        for column in columns:
            accumulate(found, run.column_slots, column // length, 0.0)
        numbers = found.columns[: found.size]
        gradients = np.zeros((found.size, length))
        for k in range(len(columns)):
            number, offset = divmod(columns[k], length)
            gradients[run.column_slots[number], offset] = values[k]

    blocks = _Blocks(numbers, gradients, np.empty(len(numbers)))
    for b in range(len(numbers)):
        blocks.totals[b] = sum_of(_block_of_x(run, blocks, b))
        if not blocks.totals[b] > 0.0:
            raise InputError("A mirror step multiplies the entries of x, so start with positive ones.")
    return blocks


@inline
def _block_of_x(run: Run, blocks: _Blocks, b: int) -> Array:
    first = blocks.numbers[b] * run.simplex_length
    return run.x[first : first + run.simplex_length]


@kernel
def _exact_length(run: Run, blocks: _Blocks, residual: float, largest: float) -> float:
    """Return the t that puts x on the row's hyperplane, or NaN if that misses the simplex.

    `largest` is ‖g‖∞. The gradients in `blocks` are overwritten.
    """
    count = len(blocks.numbers)
    total = sum_of(blocks.totals)
    product = 0.0
    for b in range(count):
        product += dot(blocks.gradients[b], _block_of_x(run, blocks, b))

    # A point y is on the hyperplane if the mean of g, weighted by y, is `target_mean`. Shift g so that the
    # target is 0. Scale it to entries of order 1, with the sign that makes the present mean, and t, positive.
    scale = math.copysign(largest, residual)
    target_mean = (product - residual) / total
    minima = np.empty(count)
    least_mean = 0.0  # which the mean tends to as t grows
    for b in range(count):
        g = blocks.gradients[b]
        for k in range(len(g)):
            g[k] = (g[k] - target_mean) / scale
        minima[b] = _minimum(g)
        least_mean += blocks.totals[b] / total * minima[b]
    if not least_mean < 0.0:
        return math.nan
    return _find_zero_of_mean(run, blocks, minima, least_mean) / scale


@kernel
def _find_zero_of_mean(run: Run, blocks: _Blocks, minima: Array, least_mean: float) -> float:
    """Return the t ≥ 0 at which g has the mean 0 under the weights that a mirror step of length t gives.

    `minima` are the least entries of g in each block. As t grows from 0, the mean decreases from a positive
    value towards `least_mean`, which is negative. Its derivative is minus the variance of g within the
    blocks. The root is found by Newton's method, safeguarded by bisection.
    """
    total = sum_of(blocks.totals)
    weights = np.empty(run.simplex_length)
    t = 0.0
    lower = 0.0
    upper = math.inf
    tolerance = 0.0  # set in the first iteration
    for _ in range(_MAX_NEWTON_ITERATIONS):
        mean = mean_square = variance = 0.0
        for b in range(len(minima)):
            g = blocks.gradients[b]
            _reweigh(_block_of_x(run, blocks, b), blocks.totals[b], g, t, minima[b], weights)
            weight_sum, first_moment, second_moment = _weighted_moments(weights, g)
            block_mean = first_moment / weight_sum
            block_mean_square = second_moment / weight_sum
            fraction = blocks.totals[b] / total
            mean += fraction * block_mean
            mean_square += fraction * block_mean_square
            variance += fraction * (block_mean_square - block_mean * block_mean)

        if tolerance == 0.0:
            tolerance = _RELATIVE_TOLERANCE * abs(mean)
        if abs(mean) <= max(tolerance, _ROUNDING_ERROR * math.sqrt(mean_square)):
            break

        if mean > 0.0:
            lower = t
        else:
            upper = t
        t += mean / variance
        max_t = min(upper, _MAX_GROWTH * lower + _MAX_EXPONENT / -least_mean)
        if not lower < t < max_t:
            t = (lower + max_t) / 2
    return t


@kernel
def _reweigh(x: Array, total: float, g: Array, t: float, shift: float, out: Array) -> None:
    """Write (x / total) · exp(−t (g − shift)) to `out`. No factor is above 1, if t ≥ 0 and shift ≤ min(g)."""
    for k in range(len(x)):
        fraction = max(x[k] / total, _MIN_FRACTION)
        exponent = max(t * (shift - g[k]), _MIN_EXPONENT)
        out[k] = fraction * exp(exponent)


@inline
def _minimum(values: Array) -> float:
    """Return the smallest entry, ignoring NaN."""
    smallest = math.inf
    for value in values:
        smallest = value if value < smallest else smallest
    return smallest


@lanewise(sums=3)
def _weighted_moments(weights: Lanes, g: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """Return Σw, Σwg and Σwg². The body gives the terms, and `lanewise` sums them over the two arrays."""
    return weights, weights * g, weights * g * g
