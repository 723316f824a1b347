"""Small dense least squares by Householder reflections, for any shape and any rank.

The problem is to minimise ‖J d − r‖² + μ² ‖d‖² for an m × n matrix J, where μ² is the damping. Without
damping, the solution of least norm is wanted. There are three cases.

Damped, m ≥ n
    The QR factorisation of the stacked matrix [J; μI] gives d by back substitution.
Damped, m < n
    d is the first part of the solution (d, v) of least norm of J d + μ v = r. That comes from the LQ
    factorisation of [J, μI], which is the QR factorisation of its transpose, and is the smaller one here.
Undamped, or damped too little to hide rounding error
    QR with column pivoting (Businger and Golub, 1965) finds the numerical rank k, and reduces the problem to
    R d = Qᵀ r with k rows. If k = n and μ = 0, back substitution finishes it. Otherwise it is solved as in
    the second case, from [R, μI]. For μ = 0 that is a complete orthogonal decomposition.

J and r are first divided by the largest magnitude in J, so that no square overflows.

Layout. A matrix that is being factored is stored transposed: each of its columns is a row of the array, so a
reflection is a pass over contiguous memory. After the factorisation, `array[j, :j]` is column j of R above
the diagonal, and `array[j, j:]` is the vector v of the j-th reflection I − v vᵀ. The diagonal of R is kept
apart. `dot` and `add` run over the length of their first argument.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from ..native import borrowed, entry, inline, kernel, lanewise
from ..native.lanes import Lanes
from .compressed import Compressed, column_at
from .interface import CheckTime, Factors, Subproblem
from .vectors import Array, add, argmax_abs, dot, norm

_MACHINE_EPSILON = 2.0**-52
# From here on, relative to the largest squared entry, damping hides the directions that are mere rounding.
_MIN_SAFE_DAMPING = 1e-13

# Measured costs.
_NS_PER_COPIED_ENTRY = 2
_NS_PER_REFLECTED_ENTRY = 0.25
_MAX_COST_NS = 3e8  # since this factorisation cannot be interrupted


class DenseQR:
    """The `DirectSolver` for small matrices. It factors a dense copy of the rows and columns in use."""

    name = "dense QR"

    def cost(self, problem: Subproblem) -> float:
        """Return the nanoseconds for a factorisation, or infinity if it would be too long or too large."""
        entries = problem.used_rows * problem.used_columns
        reflections = min(problem.used_rows, problem.used_columns)
        cost = entries * (_NS_PER_COPIED_ENTRY + _NS_PER_REFLECTED_ENTRY * reflections)
        if cost > _MAX_COST_NS or entries > problem.max_factor_entries:
            return math.inf
        return cost

    def factor(self, problem: Subproblem, check_time: CheckTime) -> Factors:
        """Factor the subproblem, and return the function that solves it for a right side."""
        (rows,) = problem.weights.nonzero()
        (columns,) = problem.scales.nonzero()
        factorisation = _factor_submatrix(rows, columns, problem.n, problem.A, problem.damping)
        return partial(_solve_submatrix, rows, columns, problem.n, factorisation)


class _Factorisation(NamedTuple):
    """The factors of J / scale. The arrays of a stage that is not needed are empty, and both are if J = 0."""

    scale: float
    column_order: Array  # the original index of each column, after pivoting
    qr: Array  # the first stage: the QR factorisation of J or of [J; μI]
    r_diagonal: Array
    lq: Array  # the second stage: the QR factorisation of the transpose of [J, μI] or of [R, μI]
    l_diagonal: Array


@kernel
def damped_least_squares(J: Array, r: Array, damping: float) -> Array:
    """Return the d that minimises ‖J d − r‖² + damping ‖d‖², for a dense J. Without damping it is J⁺ r."""
    return _solve(_factor(J, damping), r)


@entry
def _factor_submatrix(rows: Array, columns: Array, n: int, A: Compressed, damping: float) -> _Factorisation:
    """Factor a dense copy of the given `rows` and `columns` of A, which has n columns in all."""
    A = borrowed(A)
    new_columns = np.full(n, -1)  # −1 for a column that is left out
    for j in range(len(columns)):
        new_columns[columns[j]] = j

    submatrix = np.zeros((len(rows), len(columns)))
    for i in range(len(rows)):
        row = rows[i]
        for k in range(A.indptr[row], A.indptr[row + 1]):
            new_column = new_columns[column_at(A, row, k, n)]
            if new_column >= 0:
                submatrix[i, new_column] = A.data[k]
    return _factor(submatrix, damping)


@entry
def _solve_submatrix(rows: Array, columns: Array, n: int, factorisation: _Factorisation, r: Array) -> Array:
    """Return all n unknowns for the right side r. Those that are not among `columns` are 0."""
    r_of_rows = np.empty(len(rows))
    for i in range(len(rows)):
        r_of_rows[i] = r[rows[i]]
    solution = _solve(factorisation, r_of_rows)

    u = np.zeros(n)
    for j in range(len(columns)):
        u[columns[j]] = solution[j]
    return u


@kernel
def _factor(J: Array, damping: float) -> _Factorisation:
    """Factor J, by whichever of the three cases applies."""
    m, n = J.shape
    column_order = np.arange(n)
    no_matrix = np.empty((0, 0))
    no_diagonal = np.empty(0)

    entries = J.reshape(-1)
    scale = abs(entries[argmax_abs(entries)]) if m and n else 0.0
    if scale == 0.0:
        return _Factorisation(scale, column_order, no_matrix, no_diagonal, no_matrix, no_diagonal)
    mu = math.sqrt(damping) / scale
    is_safely_damped = mu * mu >= _MIN_SAFE_DAMPING

    if is_safely_damped and m < n:
        lq = np.zeros((m, n + m))
        for i in range(m):
            for j in range(n):
                lq[i, j] = J[i, j] / scale
        l_diagonal = _qr_with_damping(lq, mu)
        return _Factorisation(scale, column_order, no_matrix, no_diagonal, lq, l_diagonal)

    qr = np.zeros((n, m + n if is_safely_damped else m))
    for i in range(m):
        for j in range(n):
            qr[j, i] = J[i, j] / scale
    r_diagonal = _qr_with_damping(qr, mu) if is_safely_damped else _qr_with_pivoting(qr, column_order)
    rank = len(r_diagonal)
    if is_safely_damped or (rank == n and mu == 0.0):
        return _Factorisation(scale, column_order, qr, r_diagonal, no_matrix, no_diagonal)

    lq = np.zeros((rank, n + rank))
    for i in range(rank):  # copy R
        lq[i, i] = r_diagonal[i]
        for j in range(i + 1, n):
            lq[i, j] = qr[j, i]
    l_diagonal = _qr_with_damping(lq, mu)
    return _Factorisation(scale, column_order, qr, r_diagonal, lq, l_diagonal)


@kernel
def _solve(factorisation: _Factorisation, r: Array) -> Array:
    """Return the solution d for the right side r."""
    qr = factorisation.qr
    lq = factorisation.lq
    m = len(r)
    n = len(factorisation.column_order)
    d = np.zeros(n)
    if len(qr) == 0 and len(lq) == 0:  # J is zero
        return d

    # y starts as the stacked right side [r; 0], and is transformed in place until it begins with d.
    y = np.zeros(m + n)
    for i in range(m):
        y[i] = r[i] / factorisation.scale

    # Apply the Qᵀ of the first stage, if there is one.
    for j in range(len(factorisation.r_diagonal)):
        end = min(m + j + 1, qr.shape[1])
        _reflect(qr[j, j:end], y[j:end])

    has_second_stage = lq.shape[1] > 0
    if has_second_stage:
        # The solution of least norm of L Qᵀ (d, v) = y is Q [L⁻¹ y; 0].
        rank = len(lq)
        for i in range(rank):
            y[i] = (y[i] - dot(y[:i], lq[i, :i])) / factorisation.l_diagonal[i]
        y[rank:] = 0.0
        for i in range(rank - 1, -1, -1):
            _reflect(lq[i, i : n + i + 1], y[i : n + i + 1])
    else:
        # Back substitution with R, by columns.
        for j in range(n - 1, -1, -1):
            y[j] /= factorisation.r_diagonal[j]
            add(y[:j], -y[j], qr[j, :j])

    for j in range(n):
        d[factorisation.column_order[j]] = y[j]
    return d


@kernel
def _qr_with_damping(columns: Array, mu: float) -> Array:
    """Factor the stacked matrix [M; μI] in place, and return the diagonal of R.

    `columns[j]` is column j of M, followed by zeros in the place of μI. Column j ends at its own entry μ,
    with only zeros below, so each reflection stops there.
    """
    columns = borrowed(columns)
    n = len(columns)
    m = columns.shape[1] - n  # the rows of M
    diagonal = np.empty(n)
    for j in range(n):
        end = m + j + 1
        columns[j, end - 1] = mu
        reflector = columns[j, j:end]
        diagonal[j] = _make_reflector(reflector)
        for k in range(j + 1, n):
            _reflect(reflector, columns[k, j:end])
    return diagonal


@kernel
def _qr_with_pivoting(columns: Array, column_order: Array) -> Array:
    """Factor in place with column pivoting, and return the diagonal of R, whose length is the rank.

    Each step takes the column whose remaining part is longest. The steps end when all that remains is
    rounding error. `column_order` is permuted along with the columns.
    """
    columns = borrowed(columns)
    n, m = columns.shape
    diagonal = np.empty(n)
    squared_norms = np.empty(n)  # of the part of each column that is not yet in R
    for j in range(n):
        squared_norms[j] = dot(columns[j], columns[j])
    negligible_square = squared_norms[argmax_abs(squared_norms)] * (_MACHINE_EPSILON * max(m, n)) ** 2

    rank = 0
    for j in range(min(m, n)):
        pivot = j + argmax_abs(squared_norms[j:])
        if not squared_norms[pivot] > negligible_square:
            break
        rank += 1
        column_order[j], column_order[pivot] = column_order[pivot], column_order[j]
        for i in range(m):
            columns[j, i], columns[pivot, i] = columns[pivot, i], columns[j, i]

        reflector = columns[j, j:]
        diagonal[j] = _make_reflector(reflector)
        for k in range(j + 1, n):
            # Reflect column k. Its entry j joins R, and the same pass gives the norm of the rest.
            t = -dot(reflector, columns[k, j:])
            columns[k, j] += t * reflector[0]
            squared_norms[k] = _add_then_square(columns[k, j + 1 :], t, reflector[1:])
    return diagonal[:rank]


@kernel
def _make_reflector(v: Array) -> float:
    """Overwrite v with the Householder vector for which I − v vᵀ maps the old v to β e₁, and return β."""
    length = norm(v)
    beta = -math.copysign(length, v[0])  # with this sign, v[0] − β does not cancel
    divisor = length * math.sqrt(1.0 + abs(v[0]) / length)  # which makes ‖v‖² = 2
    v[0] -= beta
    for k in range(len(v)):
        v[k] /= divisor
    return beta


@inline
def _reflect(v: Array, y: Array) -> None:
    """Overwrite y with (I − v vᵀ) y."""
    add(y, -dot(v, y), v)


@lanewise(sums=1)
def _add_then_square(x: Lanes, t: Lanes, a: Lanes) -> Lanes:
    """Set x ← x + t a, and return the new ‖x‖². `lanewise` loops over the arrays, and sums the terms."""
    x.store(x + t * a)
    return x * x
