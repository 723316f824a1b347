"""Steps along the rows of a sparse matrix, at the speed of memory.

Such a gradient is not copied, as its norm is known and a move can read it where it lies. The move finds
its row in the cache, so it has time to fetch the next one.
"""

import math

import numpy as np

from ..native import inline, kernel, prefetch
from .state import Run


@inline
def point_at_row(run: Run, i: int) -> None:
    run.gradient_row, run.gradient_version, run.direction_norm = i, run.version, run.row_norms[i]
    run.direction.size = run.row_starts[i + 1] - run.row_starts[i]
    run.direction_is_dense, run.direction_in_matrix = 0, 1


@inline
def copy_row(run: Run) -> None:
    """For whoever reads the direction's columns and values."""
    if run.direction_in_matrix:
        direction, start, run.direction_in_matrix = run.direction, run.row_starts[run.gradient_row], 0
        columns, entries = run.row_columns[start:], run.row_entries[start:]
        for k in range(direction.size):
            direction.columns[k], direction.values[k] = columns[k], entries[k]


@inline
def can_move_along_row(run: Run) -> bool:
    """Not beside dense rows of sets, which follow every change to x. A run with a kept box has none."""
    return bool(run.direction_in_matrix and (len(run.floor) > 0 or run.sets == 0))


@kernel
def move_along_row(run: Run, t: float, length: float) -> None:
    """What `advance_by` and `apply` do, in one pass. x moves by at most `length`."""
    if run.bounds_vary or len(run.solution):
        _move(run, t, run.bounds_vary != 0, len(run.solution) > 0)
    else:  # the usual case gets a loop with no branches
        _move(run, t, False, False)
    run.travel += length


@inline
def _move(run: Run, t: float, vary: bool, watched: bool) -> None:
    x, solution, columns, entries = run.writable_x, run.solution, run.row_columns, run.row_entries
    floor, ceiling = run.floor, run.ceiling
    low, high = (floor[0], ceiling[0]) if len(floor) else (-math.inf, math.inf)
    start, end = run.row_starts[run.gradient_row], run.row_starts[run.gradient_row + 1]
    ahead = run.row_starts[run.coming_row] - start if run.coming_row >= 0 else 0
    changed, before, after = False, 0.0, 0.0
    for k in range(np.uint64(start), np.uint64(end)):
        prefetch(entries, np.int64(k) + ahead)
        prefetch(columns, np.int64(k) + ahead)
        j = np.uint32(columns[k])
        if vary:
            low, high = floor[j], ceiling[j]
        old = x[j]
        x[j] = new = min(max(old + t * entries[k], low), high)
        changed |= new != old
        if watched:
            before += (old - solution[j]) * (old - solution[j])
            after += (new - solution[j]) * (new - solution[j])
    rounding = 2.3e-16 * (end - start + 4) * (abs(run.error_at_least) + before + after)
    run.error_at_least += after - before - rounding
    run.version += changed
