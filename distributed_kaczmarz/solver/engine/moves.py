"""Changes to x, and the bookkeeping that goes with them.

A sparse step must cost no more than its own entries, so nothing may be recomputed from all of x after it.
Instead, every move brings these fields of the run up to date, at a cost that follows its size:

    version             rises, which invalidates cached residuals and gradients
    travel              grows by at least the length of the move
    min_squared_error   stays a lower bound on ‖x − solution‖², so that the stop rule seldom computes that
    cached_dot_i, _j    the products of x with two dense rows of sets are corrected, or else dropped

A move also clips x to the kept box, if there is one. It usually has two parts: `set_direction` copies a
vector into `run.direction`, and `advance_by` adds a multiple of that to x.

The fast paths in `sparse_steps.py` and `dense_projections.py` write to x themselves, and keep the same rules.
Columns are made unsigned in the inner loops, because numba tests a signed index for being negative.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numba import types
from numba.extending import overload

from ..linalg.vectors import ROUND_OFF, Array, add, copy_then_square, norm_from_square
from ..native import INLINE, REAL, as_vector, entry, inline, is_vector, kernel
from .faults import Fault, require
from .run import Patch, Run
from .sparse_steps import EPSILON_BOUND, can_move_along_row, copy_pending_row, move_along_row

MAX_MAGNITUDE = 1e300  # no entry of x may be as large, so that sums of entries stay finite


@Run.method
def move(run: Run, t: float, direction: Array | tuple[Array, Array]) -> None:
    """Set x ← x + t · direction, which is a dense vector or (columns, values)."""
    run.gradient_row = -1
    set_direction(run, direction)
    advance_by(run, float(t))


@Run.method
def move_to(run: Run, point: Array) -> None:
    """Set x ← point. Unlike a move by the difference, this loses no digit of a tiny entry."""
    require(run, len(point) == run.n, Fault.WRONG_LENGTH, len(point))
    patch = run.patch
    columns = patch.columns
    values = patch.values
    is_finite = True
    for k in range(run.n):
        is_finite &= abs(point[k]) < MAX_MAGNITUDE
        columns[k] = k
        values[k] = clip_to_box(run, k, np.float64(point[k]))
    require(run, is_finite, Fault.MOVE_NOT_FINITE, 0)
    patch.size = run.n
    apply_patch(run, patch)


@entry
def try_move_to(run: Run, point: Array) -> bool:
    """Move to a point, clipped to the kept box. If it is NaN or too large, stay and return False."""
    for value in point:
        if not abs(value) < MAX_MAGNITUDE:
            return False
    run.move_to(point)
    return True


# Setting the direction.


def set_direction(run: Run, vector: object) -> None:
    """Check a dense vector, or (columns, values), and copy it as the direction of the next move."""
    raise NotImplementedError("Only for compiled code.")


@overload(set_direction, strict=False, jit_options=INLINE)
def _compile_set_direction(run: types.Type, vector: types.Type) -> Callable[[Run, Any], None]:
    """Choose the implementation of `set_direction` by the type of the vector."""
    if isinstance(vector, types.BaseTuple) and len(vector) == 2 and is_vector(vector[0], types.Integer):
        return lambda run, vector: _set_sparse(run, as_vector(vector[0]), as_vector(vector[1]))
    if isinstance(vector, types.Array) and (vector.dtype, vector.ndim, vector.layout) == (REAL, 1, "C"):
        return lambda run, vector: _set_dense(run, vector)
    return lambda run, vector: _convert_and_set_dense(run, as_vector(vector))


@inline
def _set_dense(run: Run, vector: Array) -> None:
    """Set the direction from a contiguous array of floats."""
    require(run, len(vector) == run.n, Fault.WRONG_LENGTH, len(vector))
    run.direction.size = run.n
    run.direction_is_dense = 1
    run.direction_in_matrix = 0
    values = run.direction.values
    sum_of_squares = copy_then_square(values, vector)
    run.direction_norm = norm_from_square(sum_of_squares, values)


@inline
def _convert_and_set_dense(run: Run, vector: Array) -> None:
    """Set the direction from any other sequence of n numbers."""
    require(run, len(vector) == run.n, Fault.WRONG_LENGTH, len(vector))
    values = run.direction.values
    for k in range(run.n):
        values[k] = vector[k]
    _set_dense(run, values)


@inline
def _set_sparse(run: Run, columns: Array, values: Array) -> None:
    """Set the direction from (columns, values), adding up the values of a repeated column."""
    require(run, len(columns) == len(values), Fault.UNEQUAL_LENGTHS, len(values))
    direction = run.direction
    direction.size = 0
    run.direction_in_matrix = 0

    previous = np.int64(-1)
    is_increasing = True
    for k in range(len(columns)):
        column = np.int64(columns[k])
        require(run, 0 <= column < run.n, Fault.NO_SUCH_COLUMN, column)
        is_increasing &= bool(column > previous)
        previous = column

    if is_increasing:  # no column is repeated, so a plain copy will do
        for k in range(len(columns)):
            direction.columns[k], direction.values[k] = columns[k], values[k]
        direction.size = len(columns)
    else:
        for k in range(len(columns)):
            accumulate(direction, run.column_slots, np.int64(columns[k]), np.float64(values[k]))

    merged_values = direction.values[: direction.size]
    sum_of_squares = 0.0
    for value in merged_values:
        sum_of_squares += value * value
    run.direction_is_dense = 0
    run.direction_norm = norm_from_square(sum_of_squares, merged_values)


@inline
def accumulate(patch: Patch, slots: Array, column: int, value: float) -> int:
    """Add a value to one column of a patch, and return that column's position in the patch.

    The patch must have been built by these calls alone. `slots[column]` is the position of a column that is
    present. It is checked against the patch before it is believed, so `slots` never has to be cleared.
    """
    slot = slots[column]
    if slot < patch.size and patch.columns[slot] == column:
        patch.values[slot] += value
    else:
        slot = patch.size
        slots[column] = slot
        patch.columns[slot] = column
        patch.values[slot] = value
        patch.size += 1
    return slot


# Moving along the direction.


@kernel
def advance_by(run: Run, t: float) -> None:
    """Move x by t times the direction that was set last."""
    direction = run.direction
    patch = run.patch
    x = run.x
    length = abs(t) * run.direction_norm
    if length == 0.0:
        return
    if run.direction_is_dense and not len(run.lower_bounds):
        note_dense_move(run, length)
        add(run.writable_x, t, direction.values)
        return
    require(run, run.travel + length < MAX_MAGNITUDE, Fault.MOVE_NOT_FINITE, 0)
    if can_move_along_row(run):
        move_along_row(run, t, length)
        return

    copy_pending_row(run)
    columns = run.index_range if run.direction_is_dense else direction.columns
    for k in range(direction.size):
        column = np.uint64(columns[k])
        new_value = clip_to_box(run, column, x[column] + t * direction.values[k])
        patch.columns[k] = column
        patch.values[k] = new_value
    patch.size = direction.size
    apply_patch(run, patch)


@inline
def advance_untracked(run: Run, t: float) -> None:
    """Move as `advance_by` does, along a sparse direction that has been copied to `run.direction`.

    This is quicker, since it drops the bound on the error and the cached products instead of updating them.
    """
    direction = run.direction
    x = run.writable_x
    travel = run.travel + abs(t) * run.direction_norm
    require(run, travel < MAX_MAGNITUDE, Fault.MOVE_NOT_FINITE, 0)
    run.travel = travel
    run.version += 1
    run.min_squared_error = 0.0
    run.cached_set_i = run.cached_set_j = -1
    for k in range(direction.size):
        column = np.uint64(direction.columns[k])
        x[column] = clip_to_box(run, column, x[column] + t * direction.values[k])


@inline
def note_dense_move(run: Run, length: float) -> None:
    """Do the bookkeeping for a caller that is about to move all of x, by a distance of at most `length`."""
    require(run, run.travel + length < MAX_MAGNITUDE, Fault.MOVE_NOT_FINITE, 0)
    run.travel += length
    run.version += 1
    run.cached_set_i = run.cached_set_j = -1
    # By the triangle inequality, the distance to the solution falls by no more than the length of the move.
    min_distance = math.sqrt(max(run.min_squared_error, 0.0)) * (1 - ROUND_OFF)
    run.min_squared_error = max(min_distance - length, 0.0) ** 2


@inline
def apply_patch(run: Run, patch: Patch) -> None:
    """Write a patch's values into x, unclipped. Replace each value in the patch by the change it made."""
    x = run.writable_x
    solution = run.solution
    values = patch.values[: patch.size]
    error_before = error_after = 0.0  # the squared distance to the solution, in these columns
    squared_length = 0.0
    for k in range(len(values)):
        column = np.uint64(patch.columns[k])
        old = x[column]
        new = values[k]
        change = new - old
        x[column] = new
        values[k] = change
        squared_length += change * change
        if len(solution):
            error_before += (old - solution[column]) * (old - solution[column])
            error_after += (new - solution[column]) * (new - solution[column])
        if run.cached_set_i >= 0:
            run.cached_dot_i += run.cached_row_i[column] * change
            run.cached_dot_j += run.cached_row_j[column] * change

    # Subtract the most that rounding can have added, so that the result is still a lower bound.
    rounding = EPSILON_BOUND * (len(values) + 4) * (abs(run.min_squared_error) + error_before + error_after)
    run.min_squared_error += error_after - error_before - rounding
    length = norm_from_square(squared_length, values)
    run.travel += length
    run.version += length != 0.0  # by 1 if x has changed


# The kept box.


@kernel
def clip_changed_entries(run: Run, changed: Patch) -> None:
    """Move the entries of x that a patch names back into the kept box. This overwrites the patch's values."""
    for k in range(changed.size):
        column = np.uint64(changed.columns[k])
        changed.values[k] = clip_to_box(run, column, run.x[column])
    apply_patch(run, changed)


@inline
def clip_to_box(run: Run, column: int, value: float) -> float:
    """Return the nearest value that the kept box allows for one unknown."""
    if len(run.lower_bounds):
        return min(max(value, run.lower_bounds[column]), run.upper_bounds[column])
    return value
