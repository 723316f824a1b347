"""Block steps and mirror steps, as parts that `run` offers to any rule."""

import math

import numpy as np

from ...errors import InputError
from ..elementary import exp
from ..linalg.cgls import least_squares
from ..linalg.dense_qr import damped_least_squares
from ..linalg.vectors import Array, largest, norm
from ..native import entry, inline, kernel, lanewise
from .faults import Fault, require
from .gradients import gradients
from .moves import accumulate, apply, kept
from .state import Run

_LEAST_SHARE = 1e-150  # of an entry on the simplex. From 0, no factor could bring it back
_MOST_DENSE_ENTRIES = 25_000_000
_MOST_SPARSE_STEPS = 10_000


@Run.method
def move_to(run: Run, point: Array) -> None:
    """x ← point. Unlike a move by the difference, it loses no digit of a tiny entry."""
    require(run, len(point) == run.n, Fault.WRONG_LENGTH, len(point))
    patch, finite = run.patch, True
    columns, values = patch.columns, patch.values
    for k in range(run.n):
        finite &= abs(point[k]) < 1e300
        columns[k], values[k] = k, kept(run, k, np.float64(point[k]))
    require(run, finite, Fault.MOVE_NOT_FINITE, 0)
    patch.size = run.n
    apply(run, patch)


@Run.method
def averaged_step(run: Run, rows: Array, residuals: Array) -> bool:
    """With v = J_Iᵀ r_I: x ← x − ‖r_I‖² v / ‖v‖². False if v is 0."""
    v, reach = summed_gradients(run, rows, residuals)
    length = norm(v)
    if length > 0.0:
        run.move(-reach / length / length, v)
    return bool(length > 0.0)


@kernel
def summed_gradients(run: Run, rows: Array, residuals: Array) -> tuple[Array, float]:
    """J_Iᵀ r_I and ‖r_I‖², both divided by the largest residual, so that no square overflows."""
    v, square, peak = np.zeros(run.n), 0.0, _checked_peak(run, rows, residuals)
    for k in range(len(rows) if peak != 0.0 else 0):
        if run.gradient_norm(rows[k]) > 0.0:
            share, (columns, values) = residuals[k] / peak, run.gradient(rows[k])
            for j in range(len(columns)):
                v[np.uint64(columns[j])] += share * values[j]
            square += share * share
    return v, peak * square


@inline
def _checked_peak(run: Run, rows: Array, residuals: Array) -> float:
    if len(rows) != len(residuals):
        raise InputError("A block step needs one residual for each of its rows, as in residuals[rows].")
    if not len(rows):
        return 0.0
    k = largest(residuals)
    require(run, abs(residuals[k]) < math.inf, Fault.RESIDUAL_NOT_FINITE, rows[k])
    return float(residuals[k])


@Run.method
def newton_step(run: Run, rows: Array, residuals: Array, damping: float = 0.0) -> bool:
    """x ← x − J_Iᵀ (J_I J_Iᵀ + damping)⁻¹ r_I, which is x − J_I⁺ r_I without damping. False if that is x."""
    return bool(_newton_step(run, rows, residuals, float(damping)))


@entry  # so that it is kept on disk, and a user's rule need not wait for all of it
def _newton_step(run: Run, rows: Array, residuals: Array, damping: float) -> bool:
    peak = _checked_peak(run, rows, residuals)
    if peak == 0.0:
        return False
    right = np.empty(len(rows))
    for k in range(len(rows)):
        right[k] = residuals[k] / peak
    entries, starts, columns = gradients(run, rows)
    slope = abs(entries[largest(entries)]) if len(entries) else 0.0
    if slope == 0.0:
        return False
    touched = run.second_patch  # only the unknowns that these rows hold get a column
    touched.size = 0
    for k in range(len(entries)):
        entries[k], columns[k] = entries[k] / slope, accumulate(touched, run.places, columns[k], 0.0)
    d = _solution(entries, starts, columns, touched.size, right, damping / slope / slope)
    run.next_check_work -= 8 * len(rows) * min(len(rows), touched.size)  # such a step pays for a check
    version = run.version
    run.move(-peak / slope, (touched.columns[: touched.size], d))
    return bool(run.version != version)


@inline
def _solution(entries: Array, starts: Array, columns: Array, n: int, right: Array, damping: float) -> Array:
    """A sparse block gets conjugate gradients, for about as long as a factorisation would take."""
    m = len(right)
    if damping == math.inf:
        return np.zeros(n)
    too_large = m * n > max(_MOST_DENSE_ENTRIES, 4 * len(entries))
    steps = _MOST_SPARSE_STEPS if too_large else m * n * min(m, n) // (8 * (len(entries) + m + n))
    if m * n > 4 * len(entries) and steps >= 20:
        d, done = least_squares(entries, starts, columns, n, right, damping, min(steps, _MOST_SPARSE_STEPS))
        if done or too_large:
            return d
    J = np.zeros((m, n))
    for i in range(m):
        for k in range(starts[i], starts[i + 1]):
            J[i, columns[k]] = entries[k]
    return damped_least_squares(J, right, damping)


@Run.method
def mirror_step(run: Run, i: int, t: float) -> None:
    """x ← x · exp(−t ∇fᵢ), scaled to keep its sum."""
    exponents = dense_gradient(run, i)
    for k in range(run.n):
        exponents[k] *= t
    point, whole = np.empty(run.n), simplex_total(run)
    reweigh(run.x, whole, exponents, 1.0, least(exponents), point)
    scale = whole / total(point)
    for k in range(run.n):
        point[k] *= scale
    run.move_to(point)


@inline
def dense_gradient(run: Run, i: int) -> Array:
    row, (columns, values) = np.zeros(run.n), run.gradient(i)
    for k in range(len(columns)):
        row[np.uint64(columns[k])] = values[k]
    return row


@inline
def simplex_total(run: Run) -> float:
    whole = total(run.x)
    if not whole > 0.0:
        raise InputError("A mirror step multiplies the entries of x, so start with positive ones.")
    return float(whole)


@kernel
def reweigh(x: Array, whole: float, g: Array, t: float, lowest: float, out: Array) -> None:
    """out = x · exp(−t (g − lowest)) / whole. No factor is above 1, for t ≥ 0 and g ≥ lowest."""
    for k in range(len(x)):
        out[k] = max(x[k] / whole, _LEAST_SHARE) * exp(max(t * (lowest - g[k]), -350.0))


@inline
def least(values: Array) -> float:
    lowest = math.inf
    for value in values:
        lowest = value if value < lowest else lowest
    return lowest


@lanewise(sums=1)
def total(values: Array) -> Array:
    return values
