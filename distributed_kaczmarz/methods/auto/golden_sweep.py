"""Kaczmarz steps (Kaczmarz, 1937) on rows that come a golden section apart.

A step on row i is x ← x − relaxation · fᵢ(x) ∇fᵢ / ‖∇fᵢ‖². From a random first row, the sweep advances by a
stride of about 0.618 m, modulo m. The stride is coprime to m, so each row comes once in a sweep, and the
golden section keeps each far from the last few. Where x is too large for the caches, it is blocks of
neighbouring rows that come in this order.

Rows that are far apart seldom share an unknown, so their residuals are evaluated in batches, which is much
quicker. A residual is evaluated again if an earlier step of its batch has moved an unknown of its gradient.
So the steps are the same as without batches.
"""

import math
from typing import NamedTuple

import numpy as np

from ...solver.engine.equations import evaluate_row
from ...solver.engine.faults import Fault, require
from ...solver.engine.moves import advance_by, advance_untracked
from ...solver.engine.run import Run
from ...solver.linalg.vectors import Array
from ...solver.native import borrowed, call, entry, inline

_GOLDEN_SECTION = (math.sqrt(5) - 1) / 2
_MAX_BATCH_SIZE = 32
_MAX_BATCH_NUMBER = 60_000  # batches are numbered in 16 bits. When that wraps, a residual may be repeated
_MAX_CACHED_UNKNOWNS = 2**15  # from here on, rows come in blocks
_BLOCK_SIZE = 64  # must be a power of two


class SweepTotals(NamedTuple):
    """The sums over some rows of a sweep."""

    gain: float  # of the squared distances from x to each linearised row
    steps: int  # a row that is met, or whose gradient vanishes, takes none
    entries: int  # in the gradients of those steps


class GoldenSweep:
    """An endless sweep over a run's rows, which is taken in parts."""

    def __init__(self, run: Run) -> None:
        self._run = run
        self._last_row = -1  # none yet
        self._block_size = 1 if run.n < _MAX_CACHED_UNKNOWNS else _BLOCK_SIZE
        block_count = math.ceil(run.m / self._block_size)
        stride_in_blocks = int(_GOLDEN_SECTION * block_count)
        while block_count and math.gcd(stride_in_blocks, block_count) != 1:
            stride_in_blocks += 1
        self._stride = stride_in_blocks * self._block_size

        self._batch_size = _MAX_BATCH_SIZE
        self._residuals = np.empty(_MAX_BATCH_SIZE)
        self._moved_in_batch = np.empty(run.n, np.uint16)

    def take(self, count: int, relaxation: float) -> SweepTotals:
        """Step on the next `count` rows."""
        rows = _next_rows(self._run, self._last_row, self._stride, self._block_size, count)
        gain, steps, entries, self._batch_size = _take_steps(
            self._run, rows, relaxation, self._batch_size, self._residuals, self._moved_in_batch
        )
        self._last_row = int(rows[-1])
        return SweepTotals(gain, steps, entries)


@entry
def _next_rows(run: Run, last_row: int, stride: int, block_size: int, count: int) -> Array:
    """Return the `count` rows that follow `last_row`, or that follow a random row if that is negative."""
    rows = np.empty(count, np.int64)
    i = run.random_row() if last_row < 0 else last_row
    # As the size is a power of two, `& -block_size` rounds down to a multiple of it, with no division.
    padded_m = (run.m + block_size - 1) & -block_size
    for k in range(count):
        i += 1
        if i & (block_size - 1) == 0 or i == run.m:  # the block has ended
            block_start = (i - 1) & -block_size
            i = block_start + stride
            if i >= padded_m:
                i -= padded_m
        rows[k] = i
    return rows


@entry
def _take_steps(
    run: Run, rows: Array, relaxation: float, batch_size: int, residuals: Array, moved_in_batch: Array
) -> tuple[float, int, int, int]:
    """Step on these rows. Return the three fields of `SweepTotals`, and the batch size to go on with.

    The size is halved whenever over a third of a batch has had to be evaluated again. `residuals` and
    `moved_in_batch` are working space. The latter holds the number of the batch that last moved each unknown.
    """
    rows, residuals, moved_in_batch = borrowed((rows, residuals, moved_in_batch))
    moved_in_batch[:] = 0
    gain = 0.0
    steps = 0
    entries = 0
    done = 0
    batch_number = 0
    while done < len(rows):
        batch = rows[done : done + batch_size]
        batch_number = batch_number % _MAX_BATCH_NUMBER + 1
        call(run.evaluate, (batch, run.x, residuals[: len(batch)]))
        repeats = 0
        has_moved = False
        has_unmarked_move = False  # after a step whose unknowns were not marked, every residual is stale
        for k in range(len(batch)):
            i = batch[k]
            residual = residuals[k]
            require(run, abs(residual) < math.inf, Fault.RESIDUAL_NOT_FINITE, i)
            if residual == 0.0:
                continue
            norm = run.gradient_norm(i)  # this also makes the gradient the run's direction
            if not norm > 0.0:
                continue

            # A dense gradient has no list of columns, and one that is a row of a matrix is not copied to it.
            lists_columns = not (run.direction_is_dense or run.direction_in_matrix)
            may_overlap = _mark_columns(run, moved_in_batch, batch_number) if lists_columns else True
            if has_unmarked_move or (may_overlap and has_moved):
                residual = evaluate_row(run, i)
                repeats += 1

            distance = residual / norm
            gain += distance * distance
            steps += 1
            entries += run.direction.size
            has_moved = True
            if lists_columns:
                advance_untracked(run, -relaxation * distance / norm)
            else:
                advance_by(run, -relaxation * distance / norm)
                has_unmarked_move = True
        run.residual_count += len(batch) + repeats
        done += len(batch)
        if 3 * repeats > batch_size:
            batch_size //= 2
    return gain, steps, entries, batch_size


@inline
def _mark_columns(run: Run, moved_in_batch: Array, batch_number: int) -> bool:
    """Mark the unknowns of the run's direction as moved in this batch. Return whether any was already."""
    direction = run.direction
    overlaps = False
    for k in range(direction.size):
        column = np.uint64(direction.columns[k])  # unsigned, so that numba does not test for a negative index
        overlaps |= moved_in_batch[column] == batch_number
        moved_in_batch[column] = batch_number
    return overlaps
