"""The gradients at a run's x, for Python: one at a time, or as the whole Jacobian."""

from typing import Any

import numpy as np

from ..engine.equations import evaluate_all
from ..engine.faults import Halt, mistake
from ..engine.gradients import gradients
from ..engine.state import Run
from ..linalg.vectors import Array, copy_then_square
from ..native import entry
from .operators import formed, is_operator


def gradient_of(run: Run, i: int) -> tuple[Array, Array]:
    """A copy of one gradient, as (columns, values). It may hold NaN."""
    values, _, columns = gradients_of(run, np.array([i]))
    return columns, values


def gradients_of(run: Run, rows: Array) -> tuple[Array, Array, Array]:
    """The entries, the starts and the columns of some rows of the Jacobian. They may hold NaN."""
    run.allows_nan = 1
    try:
        return _gradients(run, rows)
    except Halt:
        raise mistake(run) from None


def jacobian_of(run: Run, dense: bool, keep_zeros: bool = False) -> Any:
    """A new array or CSR matrix, counted as m gradients. `keep_zeros` stores all of a dense `jac`."""
    if run.whole_jacobian:
        run.gradient_count += run.m
        matrix = _whole_matrix(run)
        if dense:
            return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()
        if not (keep_zeros and isinstance(matrix, np.ndarray)):
            return _csr(run, matrix)
        return _csr(run, (matrix.ravel(), np.tile(np.arange(run.n), run.m), np.arange(run.m + 1) * run.n))
    run.gradient_row = -1  # so that one row is counted as often as it is asked for
    if dense:
        _fill_dense(run, matrix := np.zeros((run.m, run.n)))
        return matrix
    entries, starts, columns = _gradients(run, run.counting[: run.m])
    return _csr(run, (entries, columns, starts))


def _csr(run: Run, parts: Any) -> Any:
    from scipy.sparse import csr_array

    return csr_array(parts, shape=(run.m, run.n))


def _whole_matrix(run: Run) -> Any:
    """A copy of what `whole_jacobian` gives, as a matrix, with zeros for the inequalities that hold."""
    whole = run.whole_jacobian()  # type: ignore[misc]
    matrix = formed(run, whole) if is_operator(whole) else whole.copy()
    if len(run.inequality):
        evaluate_all(run, values := np.empty(run.m))
        slack = (run.inequality != 0) & (values == 0)
        if isinstance(matrix, np.ndarray):
            matrix[slack] = 0.0
        else:
            matrix.data[slack.repeat(np.diff(matrix.indptr))] = 0.0
    return matrix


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
