"""CGMN: conjugate gradients on symmetric Kaczmarz sweeps, for a system A u = r that has a solution.

A Kaczmarz sweep projects u onto the hyperplane of each row in turn. A symmetric sweep goes forwards through
the rows and then backwards. It is an affine map,

    sweep(u, r) = Q u + R r,

in which I − Q is symmetric and positive semidefinite. The solutions of A u = r are its fixed points, so
conjugate gradients can find one from (I − Q) u = R r (Björck and Elfving, 1979). Neither matrix is formed:
R r is sweep(0, r), and Q p is sweep(p, 0). Started from 0, the method finds the solution of least norm.

Conjugate gradients see only the residual of that system, here called the sweep residual, which may be much
smaller than the true one, r − A u. So whenever it meets its tolerance, the true one is computed, and the
tolerance is tightened if need be.
"""

import math

import numpy as np

from ..native import borrowed, entry, inline, kernel
from .compressed import Compressed, csr_matvec, euclidean_norm, row_add, row_dot_unrolled
from .interface import Chunks, IterativeSolution, Subproblem
from .vectors import ROUND_OFF, Array, add, dot

_MIN_SQUARED_ROW_NORM = 1e-200  # a shorter row is left out, as the reciprocal might overflow

_REQUIRED_REDUCTION = 0.5  # of the true residual, between two looks at it
# A tightened tolerance aims at this fraction of the accuracy, and asks at least for a further digit.
_SAFETY_FACTOR = 0.5
_MAX_TIGHTENING_FACTOR = 0.1


def cgmn(
    problem: Subproblem, r: Array, accuracy: float, max_iterations: int, chunk_size: int
) -> Chunks[IterativeSolution]:
    """Iterate, for ‖r‖ = 1, until ‖A u − r‖ ≤ accuracy or no longer halves. Yield after each chunk."""
    A = problem.A
    vectors = np.zeros((4, problem.n))  # u, the sweep residual, the direction p, and (I − Q) p
    u = vectors[0]
    row_weights = np.empty(len(r))
    initial_norm = _initialise(A, r, row_weights, vectors)

    iterations = 0
    relative_tolerance = accuracy
    previous_true_norm = math.inf
    while iterations < max_iterations:
        tolerance = relative_tolerance * initial_norm
        allowed = min(chunk_size, max_iterations - iterations)
        done, sweep_norm = _iterate(A, row_weights, vectors, tolerance, allowed)
        iterations += done

        if not sweep_norm > tolerance:
            true_norm = euclidean_norm(csr_matvec(A, u) - r)
            is_worth_going_on = accuracy < true_norm < _REQUIRED_REDUCTION * previous_true_norm
            if not is_worth_going_on or relative_tolerance <= ROUND_OFF:
                break
            tightening = min(_SAFETY_FACTOR * accuracy / true_norm, _MAX_TIGHTENING_FACTOR)
            relative_tolerance = max(tightening * sweep_norm / initial_norm, ROUND_OFF)
            previous_true_norm = true_norm
        yield
    return IterativeSolution(u, iterations)


@entry
def _initialise(A: Compressed, r: Array, row_weights: Array, vectors: Array) -> float:
    """Set `row_weights` to 1 / ‖row‖², and the sweep residual and p to R r. Return ‖R r‖."""
    A = borrowed(A)
    for i in range(len(r)):
        row = A.data[A.indptr[i] : A.indptr[i + 1]]
        square = dot(row, row)
        row_weights[i] = 1.0 / square if square > _MIN_SQUARED_ROW_NORM else 0.0

    residual = vectors[1]
    p = vectors[2]
    _symmetric_sweep(A, row_weights, r, residual)
    add(p, 1.0, residual)
    return math.sqrt(dot(residual, residual))


@entry
def _iterate(
    A: Compressed, row_weights: Array, vectors: Array, tolerance: float, max_iterations: int
) -> tuple[int, float]:
    """Go on with conjugate gradients until the norm of the sweep residual is at most `tolerance`.

    Return the number of iterations done, and that norm.
    """
    u = vectors[0]
    residual = vectors[1]
    p = vectors[2]
    image = vectors[3]
    zero_right_side = row_weights[:0]  # any empty array

    square = dot(residual, residual)
    iterations = 0
    while iterations < max_iterations and square > tolerance * tolerance:
        iterations += 1
        # image = (I − Q) p
        for j in range(len(p)):
            image[j] = p[j]
        _symmetric_sweep(A, row_weights, zero_right_side, image)
        for j in range(len(p)):
            image[j] = p[j] - image[j]

        curvature = dot(p, image)
        if not curvature > 0.0:  # nothing but rounding error is left
            return iterations, 0.0
        alpha = square / curvature
        add(u, alpha, p)
        add(residual, -alpha, image)

        previous_square = square
        square = dot(residual, residual)
        beta = square / previous_square
        for j in range(len(p)):
            p[j] = residual[j] + beta * p[j]
    return iterations, math.sqrt(square)


@kernel
def _symmetric_sweep(A: Compressed, row_weights: Array, r: Array, u: Array) -> None:
    """Overwrite u with sweep(u, r). An empty r stands for zeros."""
    A, row_weights, r, u = borrowed((A, row_weights, r, u))
    m = len(row_weights)
    for i in range(m):
        _project_onto_row(A, row_weights, i, r[i] if len(r) else 0.0, u)
    for i in range(m - 2, -1, -1):  # u is on the last row already
        _project_onto_row(A, row_weights, i, r[i] if len(r) else 0.0, u)


@inline
def _project_onto_row(A: Compressed, row_weights: Array, i: int, right_side: float, u: Array) -> None:
    """Project u onto the hyperplane ⟨row i, u⟩ = right_side, unless the row is left out."""
    if row_weights[i] != 0.0:
        residual = right_side - row_dot_unrolled(A, i, u)
        row_add(A, i, residual * row_weights[i], u)
