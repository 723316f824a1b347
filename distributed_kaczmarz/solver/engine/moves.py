"""Every change to x goes through here, so that what is known about x stays true at no O(n) cost."""

import math
from typing import Any

import numpy as np
from numba import types
from numba.extending import overload

from ..linalg.vectors import Array, add, copy_then_square, norm_from
from ..native import INLINE, REAL, as_vector, entry, inline, is_vector, kernel
from .faults import Fault, require
from .sparse_rows import can_move_along_row, copy_row, move_along_row
from .state import Patch, Run

FARTHEST = 1e300  # no entry of x may be as large, so that sums of entries stay finite


def set_direction(run: Run, vector: Any) -> None:
    """Check and copy a dense vector, or (columns, values), as the direction of the next move."""
    raise NotImplementedError("Only for compiled code.")


@overload(set_direction, strict=False, jit_options=INLINE)
def _typed_set_direction(run: Any, vector: Any) -> Any:
    if isinstance(vector, types.BaseTuple) and len(vector) == 2 and is_vector(vector[0], types.Integer):
        return lambda run, vector: _set_sparse(run, as_vector(vector[0]), as_vector(vector[1]))
    if isinstance(vector, types.Array) and (vector.dtype, vector.ndim, vector.layout) == (REAL, 1, "C"):
        return lambda run, vector: _set_dense(run, vector)
    return lambda run, vector: _set_converted(run, as_vector(vector))


@inline
def _set_dense(run: Run, vector: Array) -> None:
    require(run, len(vector) == run.n, Fault.WRONG_LENGTH, len(vector))
    run.direction.size, run.direction_is_dense, run.direction_in_matrix = run.n, 1, 0
    values = run.direction.values
    run.direction_norm = norm_from(copy_then_square(values, vector), values)


@inline
def _set_converted(run: Run, vector: Any) -> None:
    require(run, len(vector) == run.n, Fault.WRONG_LENGTH, len(vector))
    values = run.direction.values
    for k in range(run.n):
        values[k] = vector[k]
    _set_dense(run, values)


@inline
def _set_sparse(run: Run, columns: Any, values: Any) -> None:
    require(run, len(columns) == len(values), Fault.UNEQUAL_LENGTHS, len(values))
    direction = run.direction
    direction.size, run.direction_in_matrix, previous, rising = 0, 0, -1, True
    for k in range(len(columns)):
        column: Any = np.int64(columns[k])
        require(run, 0 <= column < run.n, Fault.NO_SUCH_COLUMN, column)
        rising &= column > previous
        previous = column
    if rising:
        for k in range(len(columns)):
            direction.columns[k], direction.values[k] = columns[k], values[k]
        direction.size = len(columns)
    else:
        for k in range(len(columns)):
            accumulate(direction, run.places, np.int64(columns[k]), np.float64(values[k]))
    square, merged = 0.0, direction.values[: direction.size]
    for value in merged:
        square += value * value
    run.direction_is_dense, run.direction_norm = 0, norm_from(square, merged)


@inline
def accumulate(patch: Patch, places: Array, column: int, value: float) -> int:
    """Add to a column of a patch built by these calls alone. `places` may hold leftovers."""
    place = places[column]
    if place < patch.size and patch.columns[place] == column:
        patch.values[place] += value
    else:
        place = places[column] = patch.size
        patch.columns[place], patch.values[place] = column, value
        patch.size += 1
    return place


@Run.method
def move(run: Run, t: float, direction: Any) -> None:
    """x ← x + t · direction, which is a dense vector or (columns, values)."""
    run.gradient_row = -1
    set_direction(run, direction)
    advance_by(run, float(t))


@entry
def try_move_to(run: Run, point: Array) -> bool:
    """Go to a point, or to the nearest one in the kept box. False if it is not finite."""
    for value in point:
        if not abs(value) < FARTHEST:
            return False
    run.move_to(point)
    return True


@kernel
def advance_by(run: Run, t: float) -> None:
    """Move by t times the direction that was set last."""
    direction, patch, x = run.direction, run.patch, run.x
    length = abs(t) * run.direction_norm
    if length == 0.0:
        return
    if run.direction_is_dense and not len(run.floor):
        note_dense_move(run, length)
        add(run.writable_x, t, direction.values)
        return
    require(run, run.travel + length < FARTHEST, Fault.MOVE_NOT_FINITE, 0)
    if can_move_along_row(run):
        move_along_row(run, t, length)
        return
    copy_row(run)
    columns = run.counting if run.direction_is_dense else direction.columns
    for k in range(direction.size):
        column = np.uint64(columns[k])
        patch.columns[k], patch.values[k] = column, kept(run, column, x[column] + t * direction.values[k])
    patch.size = direction.size
    apply(run, patch)


@inline
def advance_unwatched(run: Run, t: float) -> None:
    """As `advance_by` along a sparse direction. It is quicker, as it forgets what was known about x."""
    direction, x, travel = run.direction, run.writable_x, run.travel + abs(t) * run.direction_norm
    require(run, travel < FARTHEST, Fault.MOVE_NOT_FINITE, 0)
    run.travel, run.version, run.error_at_least = travel, run.version + 1, 0.0
    run.ahead_i = run.ahead_j = -1
    for k in range(direction.size):
        column = np.uint64(direction.columns[k])
        x[column] = kept(run, column, x[column] + t * direction.values[k])


@inline
def note_dense_move(run: Run, length: float) -> None:
    """To be called before all of x moves by at most `length`."""
    require(run, run.travel + length < FARTHEST, Fault.MOVE_NOT_FINITE, 0)
    run.travel += length
    run.version += 1
    run.ahead_i = run.ahead_j = -1
    # x cannot come closer to the solution than it travels.
    run.error_at_least = max(math.sqrt(max(run.error_at_least, 0.0)) * (1 - 1e-15) - length, 0.0) ** 2


@inline
def apply(run: Run, patch: Patch) -> None:
    """Write a patch into x, and leave in it the changes that this made."""
    x, solution, values = run.writable_x, run.solution, patch.values[: patch.size]
    before = after = square = 0.0
    for k in range(len(values)):
        column = np.uint64(patch.columns[k])
        old, new = x[column], values[k]
        x[column], values[k] = new, new - old
        square += (new - old) * (new - old)
        if len(solution):
            before += (old - solution[column]) * (old - solution[column])
            after += (new - solution[column]) * (new - solution[column])
        if run.ahead_i >= 0:
            run.product_i += run.row_i[column] * (new - old)
            run.product_j += run.row_j[column] * (new - old)
    rounding = 2.3e-16 * (len(values) + 4) * (abs(run.error_at_least) + before + after)
    run.error_at_least += after - before - rounding
    length = norm_from(square, values)
    run.travel += length
    run.version += length != 0.0


@kernel
def keep_in_box(run: Run, changed: Patch) -> None:
    """Put back into the kept box the entries that a patch has changed. The patch is used up."""
    for k in range(changed.size):
        column = np.uint64(changed.columns[k])
        changed.values[k] = kept(run, column, run.x[column])
    apply(run, changed)


@inline
def kept(run: Run, column: int, value: float) -> float:
    return min(max(value, run.floor[column]), run.ceiling[column]) if len(run.floor) else value
