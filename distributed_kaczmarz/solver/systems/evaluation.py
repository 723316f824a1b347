"""The gradients at a run's x, for Python: one at a time, or as the whole Jacobian."""

from typing import Any

import numpy as np

from ..engine.faults import Halt, mistake
from ..engine.gradients import gradients
from ..engine.state import Run
from ..linalg.vectors import Array, copy_then_square
from ..native import entry


def gradient_of(run: Run, i: int) -> tuple[Array, Array]:
    """A copy of one gradient, as (columns, values). It may hold NaN."""
    run.allows_nan = 1
    try:
        values, _, columns = _gradients(run, np.array([i]))
    except Halt:
        raise mistake(run) from None
    return columns, values


def jacobian_of(run: Run, dense: bool, keep_zeros: bool = False) -> Any:
    """A new array or CSR matrix, counted as m gradients. `keep_zeros` stores all of a dense `jac`."""
    from scipy.sparse import csr_array

    run.gradient_row = -1  # so that one row is counted as often as it is asked for
    if run.whole_jacobian:
        run.gradient_count += run.m
        if not isinstance(whole := run.whole_jacobian(), np.ndarray):
            return whole.toarray() if dense else csr_array(whole, copy=True)
        if dense or not keep_zeros:
            return whole.copy() if dense else csr_array(whole)
        columns, starts = np.tile(np.arange(run.n), run.m), np.arange(run.m + 1) * run.n
        return csr_array((whole.flatten(), columns, starts), shape=whole.shape)
    if dense:
        _fill_dense(run, matrix := np.zeros((run.m, run.n)))
        return matrix
    entries, starts, columns = _gradients(run, run.counting[: run.m])
    return csr_array((entries, columns, starts), shape=(run.m, run.n))


@entry
def _gradients(run: Run, rows: Array) -> tuple[Array, Array, Array]:
    return gradients(run, rows)


@entry
def _fill_dense(run: Run, matrix: Array) -> None:
    for i in range(run.m):
        columns, values = run.gradient(i)
        if run.direction_is_dense:
            copy_then_square(matrix[i], values)
        else:
            for k in range(len(columns)):
                matrix[i, columns[k]] = values[k]
