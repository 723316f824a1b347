"""QR factorisation by Givens rotations, for a matrix in which every row spans only a few columns.

To minimise ‖A u − r‖² + damping ‖u‖², the stacked matrix [√damping I; A] is reduced to an upper triangular R.
R starts as √damping I. The rows of A are then merged into it one at a time. Each entry of a row, from left to
right, is zeroed by a Givens rotation with the row of R that has its diagonal in that column.

The bandwidth is the largest number of columns that a row of A spans. The rows are taken in the order of their
first columns, so no fill arises beyond that band, and the cost is of order m · bandwidth².

Unlike the normal equations, this does not square the condition number. That matters for a band that is not
square, which is often very ill-conditioned if it comes from a differential equation.

Layout. `R[j, k]` is the entry in row j and column j + k. Q is kept as its rotations: `rotations[i, k]` holds
the cosine and the sine that zeroed the k-th entry of row i of A, counted from the row's first column. Both
are 0 if no rotation was needed.
"""

import math
from functools import partial

import numpy as np

from ..native import borrowed, entry, lanewise
from ..native.lanes import Lanes
from .compressed import Compressed, column_at
from .interface import NS_BETWEEN_TIME_CHECKS, NS_PER_CALL, CheckTime, Factors, Subproblem
from .vectors import Array, dot

# Measured costs.
_NS_PER_ROTATION = 25
_NS_PER_ROTATED_ENTRY = 0.3

_MIN_DAMPING = 1e-30  # keeps the diagonal of R from being zero


class BandedQR:
    """The `DirectSolver` for banded matrices. The rows may come in any order."""

    name = "banded QR"

    def cost(self, problem: Subproblem) -> float:
        """Return the nanoseconds for a factorisation, or infinity if it would not fit in memory."""
        _, bandwidth = _find_band(problem.A, problem.n)
        stored_entries = (problem.n + 2 * problem.m) * bandwidth  # in R and the rotations
        if stored_entries > problem.max_factor_entries:
            return math.inf
        rotation_count = problem.used_rows * bandwidth
        return rotation_count * (_NS_PER_ROTATION + _NS_PER_ROTATED_ENTRY * bandwidth) + 3 * NS_PER_CALL

    def factor(self, problem: Subproblem, check_time: CheckTime) -> Factors:
        """Factor the subproblem, and return the function that solves it for a right side."""
        first_columns, bandwidth = _find_band(problem.A, problem.n)
        row_order = np.argsort(first_columns, kind="stable")
        R = np.zeros((problem.n, bandwidth))
        R[:, 0] = math.sqrt(max(problem.damping, _MIN_DAMPING))
        rotations = np.zeros((problem.m, bandwidth, 2))

        rows_per_chunk = int(NS_BETWEEN_TIME_CHECKS / _NS_PER_ROTATED_ENTRY / bandwidth**2) + 1
        for start in range(0, problem.m, rows_per_chunk):
            _merge_rows(problem.A, first_columns, row_order[start : start + rows_per_chunk], R, rotations)
            check_time()
        return partial(_solve, first_columns, row_order, R, rotations)


@entry
def _find_band(A: Compressed, n: int) -> tuple[Array, int]:
    """Return the first nonzero column of each row, which is n for a row of zeros, and the bandwidth."""
    A = borrowed(A)
    m = len(A.indptr) - 1
    first_columns = np.empty(m, np.int64)
    bandwidth = 1
    for i in range(m):
        first = n
        last = 0
        for k in range(A.indptr[i], A.indptr[i + 1]):
            if A.data[k] != 0.0:
                column = column_at(A, i, k, n)
                first = min(first, column)
                last = max(last, column)
        first_columns[i] = first
        bandwidth = max(bandwidth, last - first + 1)
    return first_columns, bandwidth


@entry
def _merge_rows(A: Compressed, first_columns: Array, rows: Array, R: Array, rotations: Array) -> None:
    """Rotate the given `rows` of A into R, and record the rotations."""
    A, R = borrowed((A, R))
    n, bandwidth = R.shape
    row = np.empty(bandwidth)  # dense, from the row's first column on
    for i in rows:
        first = first_columns[i]
        row[:] = 0.0
        for k in range(A.indptr[i], A.indptr[i + 1]):
            if A.data[k] != 0.0:
                row[column_at(A, i, k, n) - first] = A.data[k]

        width = min(bandwidth, n - first)
        for k in range(width):
            if row[k] != 0.0:
                pivot_row = R[first + k]
                radius = math.sqrt(pivot_row[0] * pivot_row[0] + row[k] * row[k])
                cosine = pivot_row[0] / radius
                sine = row[k] / radius
                rotations[i, k, 0] = cosine
                rotations[i, k, 1] = sine
                _rotate(row[k:width], pivot_row, cosine, sine)


@lanewise()
def _rotate(row: Lanes, pivot_row: Lanes, cosine: Lanes, sine: Lanes) -> None:
    """Apply a Givens rotation to two arrays in place. `lanewise` loops over the length of the first."""
    new_row = cosine * row - sine * pivot_row
    new_pivot_row = cosine * pivot_row + sine * row
    row.store(new_row)
    pivot_row.store(new_pivot_row)


@entry
def _solve(first_columns: Array, row_order: Array, R: Array, rotations: Array, r: Array) -> Array:
    """Return the solution u for the right side r."""
    n, bandwidth = R.shape

    # Replay the rotations on the stacked right side [0; r]. That leaves the right side of R in u.
    u = np.zeros(n)
    for i in row_order:
        first = first_columns[i]
        remainder = r[i]
        for k in range(min(bandwidth, n - first)):
            cosine = rotations[i, k, 0]
            sine = rotations[i, k, 1]
            if cosine != 0.0 or sine != 0.0:
                pivot_value = u[first + k]
                u[first + k] = cosine * pivot_value + sine * remainder
                remainder = cosine * remainder - sine * pivot_value

    # Back substitution. Near the end the slice of u is the shorter one, and `dot` takes its length.
    for j in range(n - 1, -1, -1):
        known_part = dot(u[j + 1 : j + bandwidth], R[j, 1:bandwidth])
        u[j] = (u[j] - known_part) / R[j, 0]
    return u
