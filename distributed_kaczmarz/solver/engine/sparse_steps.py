"""The fast path for Kaczmarz steps on sparse linear equations, whose speed is limited by memory.

The gradient of such an equation is a row of `run.matrix`, and its norm is known. So it is not copied to
`run.direction`: `point_at_row` only notes which row it is, and `move_along_row` reads it in the matrix. Code
that needs the direction's entries must first call `copy_pending_row`.

Computing the residual has just brought the row into the cache. So the move does not wait for memory, and uses
the time to prefetch the next row, if the row rule has announced one with `run.expect_row`.
"""

import math

import numpy as np

from ..native import inline, kernel, prefetch
from .run import Run

EPSILON_BOUND = 2.3e-16  # a little above machine epsilon, for bounds on rounding errors


@inline
def point_at_row(run: Run, i: int) -> None:
    """Make row i of the matrix the current gradient and direction, without copying its entries."""
    indptr = run.matrix.indptr
    run.gradient_row = i
    run.gradient_version = run.version
    run.direction_norm = run.gradient_norms[i]
    run.direction.size = indptr[i + 1] - indptr[i]
    run.direction_is_dense = 0
    run.direction_in_matrix = 1


@inline
def copy_pending_row(run: Run) -> None:
    """Copy the direction's entries to `run.direction`, if so far they are only in the matrix."""
    if run.direction_in_matrix:
        run.direction_in_matrix = 0
        direction = run.direction
        matrix = run.matrix
        start = matrix.indptr[run.gradient_row]
        columns = matrix.indices[start:]
        values = matrix.data[start:]
        for k in range(direction.size):
            direction.columns[k], direction.values[k] = columns[k], values[k]


@inline
def can_move_along_row(run: Run) -> bool:
    """Return True if the direction is still in the matrix, and `move_along_row` may be used.

    That function does not correct the products that `dense_projections.py` caches. There are none in a run
    with no sets, or with a kept box.
    """
    return bool(run.direction_in_matrix and (len(run.lower_bounds) > 0 or run.sets == 0))


@kernel
def move_along_row(run: Run, t: float, length: float) -> None:
    """Set x ← x + t · row, clipped to the kept box, given the `length` of the unclipped move.

    This does the work of `advance_by` and `apply_patch` in `moves.py`, but in a single pass.
    """
    if run.bounds_vary or len(run.solution):
        _add_row_to_x(run, t, run.bounds_vary != 0, len(run.solution) > 0)
    else:  # the usual case: with constant flags, the inlined loop has no branches
        _add_row_to_x(run, t, False, False)
    run.travel += length


@inline
def _add_row_to_x(run: Run, t: float, bounds_vary: bool, tracks_error: bool) -> None:
    # The arrays are read from the structs once, since the compiler must assume that a store changes those.
    x = run.writable_x
    solution = run.solution
    lower_bounds = run.lower_bounds
    upper_bounds = run.upper_bounds
    indptr = run.matrix.indptr
    indices = run.matrix.indices
    data = run.matrix.data

    lower = -math.inf
    upper = math.inf
    if len(lower_bounds):
        lower = lower_bounds[0]
        upper = upper_bounds[0]
    begin = indptr[run.gradient_row]
    end = indptr[run.gradient_row + 1]
    to_next_row = indptr[run.next_row_hint] - begin if run.next_row_hint >= 0 else 0

    has_changed = False
    error_before = error_after = 0.0  # the squared distance to the solution, in this row's columns
    for k in range(np.uint64(begin), np.uint64(end)):
        prefetch(data, np.int64(k) + to_next_row)
        prefetch(indices, np.int64(k) + to_next_row)
        j = indices[k]
        if bounds_vary:
            lower = lower_bounds[j]
            upper = upper_bounds[j]
        old = x[j]
        new = min(max(old + t * data[k], lower), upper)
        x[j] = new
        has_changed |= new != old
        if tracks_error:
            error_before += (old - solution[j]) * (old - solution[j])
            error_after += (new - solution[j]) * (new - solution[j])

    # Subtract the most that rounding can have added, so that the result is still a lower bound.
    rounding = EPSILON_BOUND * (end - begin + 4) * (abs(run.min_squared_error) + error_before + error_after)
    run.min_squared_error += error_after - error_before - rounding
    run.version += has_changed
