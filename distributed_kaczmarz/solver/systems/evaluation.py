"""The gradients at a run's x, for Python code: one, several, or the whole Jacobian.

`engine/equations.py` serves compiled rules, with arrays that the next call overwrites. The functions here
return new arrays, which the caller may keep. The gradient of an inequality that holds is 0.
"""

from typing import TYPE_CHECKING

import numpy as np

from ..engine.equations import evaluate_all
from ..engine.faults import Halt, fault_as_input_error
from ..engine.jacobian_rows import gather_gradients
from ..engine.run import Run, WholeJacobian
from ..linalg.vectors import Array, copy_then_square
from ..native import entry
from .operators import is_operator, operator_to_array

if TYPE_CHECKING:
    from scipy.sparse import csr_array


def gradient_of(run: Run, i: int) -> tuple[Array, Array]:
    """Return the gradient of row i as (columns, values). It may hold NaN."""
    _, columns, values = jacobian_rows_of(run, np.array([i]))
    return columns, values


def jacobian_rows_of(run: Run, rows: Array) -> tuple[Array, Array, Array]:
    """Return some rows of the Jacobian in CSR format, as (indptr, indices, data). They may hold NaN.

    The run goes on allowing NaN in gradients afterwards, so it must not be used for further steps.
    """
    run.allows_nan = 1
    try:
        return _gather_gradients(run, rows)
    except Halt:
        raise fault_as_input_error(run) from None


def jacobian_of(run: Run, dense: bool, keep_zeros: bool = False) -> "Array | csr_array":
    """Return the Jacobian, as an array if `dense` and otherwise as a CSR matrix, and count its gradients.

    With `keep_zeros`, a CSR matrix that is made from a dense result of `jac` stores all m · n entries.
    """
    if run.whole_jacobian is None:
        return _jacobian_from_rows(run, dense)

    run.gradient_count += run.m
    matrix = _as_new_matrix(run, run.whole_jacobian())
    if dense:
        return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()
    from scipy.sparse import csr_array

    if keep_zeros and isinstance(matrix, np.ndarray):
        indptr = np.arange(run.m + 1) * run.n
        indices = np.tile(np.arange(run.n), run.m)
        return csr_array((matrix.ravel(), indices, indptr), shape=(run.m, run.n))
    return csr_array(matrix, shape=(run.m, run.n))


def _jacobian_from_rows(run: Run, dense: bool) -> "Array | csr_array":
    """Build the Jacobian from one gradient after another."""
    run.gradient_row = -1  # forget the cached gradient, so that every row is counted
    if dense:
        matrix = np.zeros((run.m, run.n))
        _fill_dense(run, matrix)
        return matrix
    from scipy.sparse import csr_array

    indptr, indices, data = _gather_gradients(run, run.index_range[: run.m])
    return csr_array((data, indices, indptr), shape=(run.m, run.n))


def _as_new_matrix(run: Run, jacobian: WholeJacobian) -> "Array | csr_array":
    """Return a copy of a whole Jacobian as a matrix, with zeros in the rows of inequalities that hold."""
    matrix = operator_to_array(run, jacobian) if is_operator(jacobian) else jacobian.copy()
    if len(run.is_inequality):
        residuals = np.empty(run.m)
        evaluate_all(run, residuals)
        is_slack = (run.is_inequality != 0) & (residuals == 0)
        if isinstance(matrix, np.ndarray):
            matrix[is_slack] = 0.0
        else:
            entries_per_row = np.diff(matrix.indptr)
            matrix.data[is_slack.repeat(entries_per_row)] = 0.0
    return matrix


@entry
def _gather_gradients(run: Run, rows: Array) -> tuple[Array, Array, Array]:
    """Call `gather_gradients` from Python."""
    return gather_gradients(run, rows)


@entry
def _fill_dense(run: Run, matrix: Array) -> None:
    """Write the gradients into a matrix of zeros."""
    for i in range(run.m):
        columns, values = run.gradient(i)
        if run.direction_is_dense:
            copy_then_square(matrix[i], values)  # for its fast copy alone
        else:
            for k in range(len(columns)):
                matrix[i, columns[k]] = values[k]
