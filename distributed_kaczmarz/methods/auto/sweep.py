"""Kaczmarz's steps on rows that come a golden section apart: each once in a sweep, and far from the last few.

Such rows seldom share an unknown, so their residuals are evaluated in batches, which is much quicker.
One is evaluated again if a step of its batch has moved an unknown of its gradient.
"""

import math

import numpy as np

from ...solver.engine.equations import residual_of
from ...solver.engine.faults import Fault, require
from ...solver.engine.moves import advance_by, advance_unwatched
from ...solver.engine.state import Run
from ...solver.linalg.vectors import Array
from ...solver.native import borrowed, call, entry, inline
from .constants import BATCH, CACHED_UNKNOWNS, NEIGHBOURS

_GOLDEN = (math.sqrt(5) - 1) / 2
_MARKS = 60_000  # batches that can be told apart in 16 bits


class Sweep:
    """Where x is too large for the caches, it is runs of neighbouring rows that come so."""

    def __init__(self, run: Run) -> None:
        self._run, self._row, self._length = run, -1, 1 if run.n < CACHED_UNKNOWNS else NEIGHBOURS
        runs = -(-run.m // self._length)
        stride = int(_GOLDEN * runs)
        while runs and math.gcd(stride, runs) != 1:
            stride += 1
        self._stride = stride * self._length
        self._batch, self._space = BATCH, (np.empty(BATCH), np.empty(run.n, np.uint16))

    def take(self, count: int, relaxation: float) -> tuple[float, int, int]:
        """The sum of the squared distances to the next rows, and how many steps and entries there were."""
        rows = _next_rows(self._run, self._row, self._stride, self._length, count)
        gain, steps, entries, self._batch = _steps(self._run, rows, relaxation, self._batch, *self._space)
        self._row = int(rows[-1])
        return gain, steps, entries


@entry
def _next_rows(run: Run, i: int, stride: int, run_length: int, count: int) -> Array:
    rows, i = np.empty(count, np.int64), run.random_row() if i < 0 else i
    period = (run.m + run_length - 1) & -run_length
    for k in range(count):
        i += 1
        if i & (run_length - 1) == 0 or i == run.m:
            i = ((i - 1) & -run_length) + stride
            i -= period if i >= period else 0
        rows[k] = i
    return rows


@entry
def _steps(
    run: Run, rows: Array, relaxation: float, size: int, residuals: Array, moved_in: Array
) -> tuple[float, int, int, int]:
    """The `size` of a batch is halved whenever a third of its rows have had to be evaluated again."""
    rows, residuals, moved_in = borrowed((rows, residuals, moved_in))
    gain, steps, entries, done, batch = 0.0, 0, 0, 0, 0
    moved_in[:] = 0
    while done < len(rows):
        some, batch, repeats = rows[done : done + size], batch % _MARKS + 1, 0
        call(run.evaluate, (some, run.x, residuals[: len(some)]))
        moved_any = moved_all = False
        for k in range(len(some)):
            i, residual = some[k], residuals[k]
            require(run, abs(residual) < math.inf, Fault.RESIDUAL_NOT_FINITE, i)
            length = run.gradient_norm(i) if residual != 0.0 else 0.0
            if length > 0.0:
                sparse = not (run.direction_is_dense or run.direction_in_matrix)
                shared = _mark(run, moved_in, batch) if sparse else True
                if moved_all or (shared and moved_any):
                    residual, repeats = residual_of(run, i), repeats + 1
                distance, moved_any, moved_all = residual / length, True, moved_all or not sparse
                gain, steps, entries = gain + distance * distance, steps + 1, entries + run.direction.size
                if sparse:
                    advance_unwatched(run, -relaxation * distance / length)
                else:
                    advance_by(run, -relaxation * distance / length)
        run.residual_count += len(some) + repeats
        done, size = done + len(some), size // 2 if 3 * repeats > size else size
    return gain, steps, entries, size


@inline
def _mark(run: Run, moved_in: Array, batch: int) -> bool:
    """Note that the direction's unknowns move in this batch, and say whether any has already."""
    direction, shared = run.direction, False
    for k in range(direction.size):
        column = np.uint64(direction.columns[k])
        shared |= moved_in[column] == batch
        moved_in[column] = batch
    return shared
