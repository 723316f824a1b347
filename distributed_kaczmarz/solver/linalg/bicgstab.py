"""BiCGSTAB (van der Vorst, 1992), for a square system A u = r in which one unknown dominates each row.

Such matrices come from meshes. The preconditioner is a symmetric Gauss-Seidel sweep. That works on A, whereas
the Kaczmarz sweep of `cgmn.py` works on A Aᵀ, so it needs about the square root of as many iterations.

The rows are first permuted so that the dominant entries are on the diagonal, and are divided by those. The
system is then (L + I + U) u = b, with L strictly lower and U strictly upper triangular. BiCGSTAB solves its
preconditioned form,

    (I + L)⁻¹ (L + I + U) (I + U)⁻¹ y = (I + L)⁻¹ b,    u = (I + U)⁻¹ y.

Since L + I + U = (I + L) + (I + U) − I, the product of that matrix with y is

    z + (I + L)⁻¹ (y − z),    where z = (I + U)⁻¹ y.

So it takes just two triangular solves, which together read A only once (Eisenstat, 1981).
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from ..native import borrowed, entry, kernel, pointers
from .compressed import Compressed, allocate_csr, column_at, inner
from .interface import Chunks, IterativeSolution, Subproblem, iterate_in_chunks
from .vectors import Array, add, dot

_MIN_DOMINANCE = 0.9  # the ratio of a row's largest magnitude to the sum of its others
_DIVERGED_SQUARE = 1e20  # a squared residual from which there is no way back
_SAFETY_FACTOR = 0.5  # on the squared tolerance, when that has proved too loose

# The rows of the array that holds the state. R_HAT is the fixed "shadow" residual of BiCGSTAB.
_VECTOR_COUNT = 7
_Y, _RESIDUAL, _R_HAT, _P, _SCRATCH, _V, _T = range(_VECTOR_COUNT)


class _Splitting(NamedTuple):
    """The permuted matrix, as diag(diagonal) · (L + I + U)."""

    diagonal: Array
    lower: Compressed
    upper: Compressed  # its rows are stored from the last to the first, which is how a solve reads them


def bicgstab(
    problem: Subproblem, r: Array, accuracy: float, max_iterations: int, chunk_size: int
) -> Chunks[IterativeSolution]:
    """Iterate, for ‖r‖ = 1, until ‖A u − r‖ ≤ accuracy or the method breaks down. Yield after each chunk.

    The result has 0 iterations if, and only if, A is not of the right kind.
    """
    A = problem.A
    n = problem.n
    row_order = np.full(n, -1)
    diagonal = np.empty(n)
    if len(r) != n or not _find_dominant_entries(A, row_order, diagonal):
        return IterativeSolution(np.zeros(n), 0)

    splitting = _Splitting(
        diagonal, lower=allocate_csr(n, problem.entries), upper=allocate_csr(n, problem.entries)
    )
    vectors = np.zeros((_VECTOR_COUNT, n))
    residual = vectors[_RESIDUAL]
    _split_and_precondition(A, row_order, splitting, r[row_order] / diagonal, residual)
    vectors[_R_HAT] = residual
    vectors[_P] = residual

    squared_tolerance = np.array([accuracy * accuracy * inner(residual, residual)])
    iterate = partial(_iterate, splitting, vectors, squared_tolerance, accuracy)
    iterations = yield from iterate_in_chunks(iterate, max_iterations, chunk_size)

    u = np.empty(n)
    _recover_solution(splitting, vectors[_Y], u)
    return IterativeSolution(u, max(iterations, 1))


@entry
def _find_dominant_entries(A: Compressed, row_order: Array, diagonal: Array) -> bool:
    """Return whether every row is dominated by one entry, each in a column of its own.

    If so, `row_order[j]`, which must start as −1, is the row whose dominant entry is in column j, and
    `diagonal[j]` is that entry.
    """
    n = len(row_order)
    A = pointers(A)
    for i in range(n):
        magnitude_sum = 0.0
        max_magnitude = 0.0
        k_of_max = 0
        for k in range(A.indptr[i], A.indptr[i + 1]):
            magnitude = abs(A.data[k])
            magnitude_sum += magnitude
            if magnitude > max_magnitude:
                max_magnitude = magnitude
                k_of_max = k
        if not max_magnitude > _MIN_DOMINANCE * (magnitude_sum - max_magnitude):
            return False

        j = column_at(A, i, k_of_max, n)
        if row_order[j] >= 0:
            return False
        row_order[j] = i
        diagonal[j] = A.data[k_of_max]
    return True


@entry
def _split_and_precondition(
    A: Compressed, row_order: Array, splitting: _Splitting, b: Array, preconditioned_b: Array
) -> None:
    """Fill in the two triangles of `splitting`, and set `preconditioned_b` to (I + L)⁻¹ b.

    L is filled by going forwards through the rows, and through each row. U is filled by going backwards. So
    in both, a row ends with the column nearest the diagonal, whose unknown is the last that a solve finds.
    """
    n = len(row_order)
    A, row_order, parts = pointers((A, row_order, splitting))
    for direction in (1, -1):
        is_forwards = direction > 0
        triangle = parts.lower if is_forwards else parts.upper
        size = 0
        for position in range(n):
            j = position if is_forwards else n - 1 - position
            row = row_order[j]
            start = A.indptr[row]
            end = A.indptr[row + 1]
            scale = 1.0 / parts.diagonal[j]
            for offset in range(end - start):
                k = start + offset if is_forwards else end - 1 - offset
                column = column_at(A, row, k, n)
                # To avoid a branch, every entry is written. The next overwrites one that does not belong.
                triangle.indices[size] = column
                triangle.data[size] = A.data[k] * scale
                is_in_triangle = direction * (j - column) > 0
                size += is_in_triangle
            triangle.indptr[position + 1] = size
    _solve_triangular(splitting.lower, b, preconditioned_b, 0, 1)


@entry
def _recover_solution(splitting: _Splitting, y: Array, u: Array) -> None:
    """Set u to (I + U)⁻¹ y."""
    _solve_triangular(splitting.upper, y, u, len(y) - 1, -1)


@entry
def _iterate(
    splitting: _Splitting, vectors: Array, squared_tolerance: Array, accuracy: float, max_iterations: int
) -> int:
    """Do up to `max_iterations` more iterations on the preconditioned system, and return how many were done.

    The names are the usual ones of BiCGSTAB, except that its intermediate s overwrites the residual.
    """
    y = vectors[_Y]
    residual = vectors[_RESIDUAL]
    r_hat = vectors[_R_HAT]
    p = vectors[_P]
    scratch = vectors[_SCRATCH]
    v = vectors[_V]
    t = vectors[_T]
    for iteration in range(max_iterations):
        rho = dot(r_hat, residual)
        if rho == 0.0 or _should_stop(splitting, residual, squared_tolerance, accuracy):
            return iteration

        # The step of the biconjugate gradient method.
        _multiply_preconditioned(splitting, p, scratch, v)
        alpha = rho / dot(r_hat, v)
        add(y, alpha, p)
        add(residual, -alpha, v)
        if _should_stop(splitting, residual, squared_tolerance, accuracy):
            return iteration

        # The stabilising step, which minimises the residual along itself.
        _multiply_preconditioned(splitting, residual, scratch, t)
        omega = dot(t, residual) / dot(t, t)
        add(y, omega, residual)
        add(residual, -omega, t)

        beta = dot(r_hat, residual) / rho * (alpha / omega)
        for j in range(len(p)):
            p[j] = residual[j] + beta * (p[j] - omega * v[j])
    return max_iterations


@kernel
def _should_stop(splitting: _Splitting, residual: Array, squared_tolerance: Array, accuracy: float) -> bool:
    """Return whether ‖A u − r‖ ≤ accuracy, or the iterations have diverged.

    That true residual is diag(diagonal) (I + L) times the preconditioned `residual`, and takes a pass over L.
    So it is computed only when the square of the preconditioned one is within `squared_tolerance[0]`. That
    tolerance is then set anew, from the ratio of the two.
    """
    n = len(residual)
    square = dot(residual, residual)
    if not square <= squared_tolerance[0]:
        return not square < _DIVERGED_SQUARE  # which is True for NaN too

    parts, residual = pointers((splitting, residual))
    L = parts.lower
    true_square = 0.0
    for j in range(n):
        total = residual[j]
        for k in range(L.indptr[j], L.indptr[j + 1]):
            total += L.data[k] * residual[L.indices[k]]
        true_residual = parts.diagonal[j] * total
        true_square += true_residual * true_residual
    squared_tolerance[0] = _SAFETY_FACTOR * square * (accuracy * accuracy / true_square)
    return true_square <= accuracy * accuracy


@kernel
def _multiply_preconditioned(splitting: _Splitting, y: Array, z: Array, product: Array) -> None:
    """Set `product` to the preconditioned matrix times y. z is working space."""
    splitting, y, z, product = borrowed((splitting, y, z, product))
    _solve_triangular(splitting.upper, y, z, len(y) - 1, -1)
    for j in range(len(y)):
        product[j] = y[j] - z[j]
    _solve_triangular(splitting.lower, product, product, 0, 1)
    add(product, 1.0, z)


@kernel
def _solve_triangular(triangle: Compressed, b: Array, x: Array, first: int, direction: int) -> None:
    """Set x to (I + triangle)⁻¹ b, by substitution. b and x may be the same array.

    The stored rows are those of the unknowns `first`, `first + direction`, and so on.
    """
    n = len(x)
    triangle, b, x = pointers((triangle, b, x))
    j = first
    for position in range(n):
        total = b[j]
        for k in range(triangle.indptr[position], triangle.indptr[position + 1]):
            total -= triangle.data[k] * x[triangle.indices[k]]
        x[j] = total
        j += direction
