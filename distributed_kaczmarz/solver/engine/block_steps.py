"""Steps on a block of rows at once, which a run offers to any rule.

For a set I of rows, let r be their residuals and J their part of the Jacobian.

The averaged step is the Kaczmarz step onto one combined equation, ⟨r, f_I(x)⟩ = 0, whose gradient is Jᵀr:

    x ← x − ‖r‖² Jᵀr / ‖Jᵀr‖²

The Newton step goes to the nearest point that satisfies all the linearised rows, or a damped version of it:

    x ← x − Jᵀ (J Jᵀ + damping)⁻¹ r

Both divide r by its entry of largest magnitude first, so that no square overflows.
"""

import math

import numpy as np

from ...errors import InputError
from ..linalg.cgls import cgls_to_full_accuracy
from ..linalg.dense_qr import damped_least_squares
from ..linalg.vectors import Array, argmax_abs, norm
from ..native import entry, inline
from .faults import Fault, require
from .jacobian_rows import gather_gradients
from .moves import accumulate
from .run import Run

_MAX_DENSE_ENTRIES = 25_000_000  # a sparse block that would be larger as a dense array is never factored
_MIN_CG_ITERATIONS = 20  # if a factorisation costs less than so many, conjugate gradients are not tried
_MAX_CG_ITERATIONS = 10_000


@Run.method
def averaged_step(run: Run, rows: Array, residuals: Array) -> bool:
    """Take the averaged step on some rows. Return False if there is no direction to move in."""
    direction, combined_residual = run.summed_gradients(rows, residuals)
    length = norm(direction)
    if length > 0.0:
        run.move(-combined_residual / length / length, direction)
    return bool(length > 0.0)


@Run.method
def summed_gradients(run: Run, rows: Array, residuals: Array) -> tuple[Array, float]:
    """Return Jᵀr and ‖r‖², both divided by the largest residual. Rows whose gradient is 0 are left out."""
    total = np.zeros(run.n)
    sum_of_squares = 0.0
    scale = _largest_residual(run, rows, residuals)
    if scale != 0.0:
        for k in range(len(rows)):
            if run.gradient_norm(rows[k]) > 0.0:
                weight = residuals[k] / scale
                columns, values = run.gradient(rows[k])
                for j in range(len(columns)):
                    total[np.uint64(columns[j])] += weight * values[j]
                sum_of_squares += weight * weight
    return total, scale * sum_of_squares


@inline
def _largest_residual(run: Run, rows: Array, residuals: Array) -> float:
    """Check a block's residuals, and return the one of largest magnitude, with its sign, or 0 if none."""
    if len(rows) != len(residuals):
        raise InputError("A block step needs one residual for each of its rows, as in residuals[rows].")
    if not len(rows):
        return 0.0
    k = argmax_abs(residuals)
    require(run, abs(residuals[k]) < math.inf, Fault.RESIDUAL_NOT_FINITE, rows[k])
    return float(residuals[k])


@Run.method
def newton_step(run: Run, rows: Array, residuals: Array, damping: float = 0.0) -> bool:
    """Take the Newton step on some rows, which is x − J⁺r without damping. Return False if x is unchanged."""
    return bool(_newton_step(run, rows, residuals, float(damping)))


@entry  # so that it is cached on disk, and a user's rule need not wait for it to compile
def _newton_step(run: Run, rows: Array, residuals: Array, damping: float) -> bool:
    residual_scale = _largest_residual(run, rows, residuals)
    if residual_scale == 0.0:
        return False
    rhs = np.empty(len(rows))
    for k in range(len(rows)):
        rhs[k] = residuals[k] / residual_scale

    indptr, indices, data = gather_gradients(run, rows)
    jacobian_scale = abs(data[argmax_abs(data)]) if len(data) else 0.0
    if jacobian_scale == 0.0:
        return False
    # Scale J too, and renumber its columns so that it has only those of the unknowns in these rows.
    unknowns = run.second_patch
    unknowns.size = 0
    for k in range(len(data)):
        data[k] /= jacobian_scale
        indices[k] = accumulate(unknowns, run.column_slots, indices[k], 0.0)
    scaled_damping = damping / jacobian_scale / jacobian_scale
    step = _solve_block(indptr, indices, data, unknowns.size, rhs, scaled_damping)

    old_version = run.version
    run.move(-residual_scale / jacobian_scale, (unknowns.columns[: unknowns.size], step))
    return bool(run.version != old_version)


@inline
def _solve_block(indptr: Array, indices: Array, data: Array, n: int, rhs: Array, damping: float) -> Array:
    """Return the d that minimises ‖J d − rhs‖² + damping ‖d‖², for a CSR matrix J of n columns.

    A sparse J first gets conjugate gradients, for about as long as a dense QR factorisation would take.
    """
    m = len(rhs)
    if damping == math.inf:
        return np.zeros(n)

    is_sparse = m * n > 4 * len(data)
    is_too_large = is_sparse and m * n > _MAX_DENSE_ENTRIES
    if is_too_large:
        iterations = _MAX_CG_ITERATIONS
    else:
        factorisation_cost = m * n * min(m, n)
        iteration_cost = 8 * (len(data) + m + n)
        iterations = min(factorisation_cost // iteration_cost, _MAX_CG_ITERATIONS)
    if is_sparse and iterations >= _MIN_CG_ITERATIONS:
        step, has_converged = cgls_to_full_accuracy(indptr, indices, data, n, rhs, damping, iterations)
        if has_converged or is_too_large:
            return step

    J = np.zeros((m, n))
    for i in range(m):
        for k in range(indptr[i], indptr[i + 1]):
            J[i, indices[k]] = data[k]
    return damped_least_squares(J, rhs, damping)
