"""CGLS: conjugate gradients on the normal equations (AᵀA + damping) u = Aᵀr (Hestenes and Stiefel, 1952).

AᵀA is never formed. From u = 0 and p = 0, with the residual e = r − A u, each iteration is

    s = Aᵀ e − damping u                       the negative gradient
    p ← s + (‖s‖² / ‖previous s‖²) p           the search direction
    α = ‖s‖² / (‖A p‖² + damping ‖p‖²)
    u ← u + α p,    e ← e − α A p.

It lowers ‖A u − r‖ in every iteration, whether or not A u = r has a solution. The iterates never leave the
span of the rows of A, so it finds the minimiser of least norm. The squares of the entries of A and r must not
overflow.

One compiled loop serves three callers: `cgls` for `iterating.py`, `solve_by_cgls` for Python code that wants
CGLS alone, and `cgls_to_full_accuracy` for compiled code.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from ..native import borrowed, entry, kernel
from .compressed import Compressed, add_rows, csr_rmatvec, euclidean_norm, row_dot_unrolled
from .interface import CheckTime, Chunks, IterativeSolution, Subproblem, iterate_in_chunks
from .vectors import ROUND_OFF, Array, add, dot

# The gradient must shrink by this factor more than the residual, since a small gradient alone may leave an
# ill-conditioned system unsolved.
GRADIENT_TOLERANCE_FACTOR = 0.1
_FULL_ACCURACY = 1e-13  # just above the rounding error


class _SquaredTolerances(NamedTuple):
    """The iterations end once ‖e‖² ≤ residual, or ‖s‖² ≤ gradient + gradient_per_residual · ‖e‖²."""

    residual: float
    gradient: float
    gradient_per_residual: float


def cgls(
    problem: Subproblem, r: Array, accuracy: float, max_iterations: int, chunk_size: int
) -> Chunks[IterativeSolution]:
    """Iterate, for ‖r‖ = 1, until ‖A u − r‖ ≤ accuracy or the gradient is small. Yield after each chunk."""
    u, iterate = _prepare(problem, r, accuracy)
    iterations = yield from iterate_in_chunks(iterate, max_iterations, chunk_size)
    return IterativeSolution(u, iterations)


def solve_by_cgls(
    problem: Subproblem,
    r: Array,
    accuracy: float,
    max_iterations: int,
    chunk_size: int,
    check_time: CheckTime,
) -> Array:
    """Run `cgls` to its end, checking the time after each chunk, and return u."""
    u, iterate = _prepare(problem, r, accuracy)
    for _ in iterate_in_chunks(iterate, max_iterations, chunk_size):
        check_time()
    return u


@kernel
def cgls_to_full_accuracy(
    indptr: Array, indices: Array, data: Array, n: int, r: Array, damping: float, max_iterations: int
) -> tuple[Array, bool]:
    """Solve as accurately as rounding allows, for a plain CSR matrix with n columns.

    Return u, and whether it converged within `max_iterations`.
    """
    A = Compressed(indptr, indices, data)
    vectors = np.zeros((3, n))
    squared_accuracy = _FULL_ACCURACY**2
    tolerances = _SquaredTolerances(squared_accuracy * dot(r, r), 0.0, squared_accuracy * dot(data, data))
    is_plain_csr = True
    iterations = _iterate(A, r.copy(), vectors, np.ones(1), damping, tolerances, is_plain_csr, max_iterations)
    return vectors[0], iterations < max_iterations


def _prepare(problem: Subproblem, r: Array, accuracy: float) -> tuple[Array, Callable[[int], int]]:
    """Return u = 0, and a function that improves it in place by up to a given number of iterations."""
    first_gradient_norm = euclidean_norm(csr_rmatvec(problem.A, r, problem.n))
    gradient_tolerance = max(GRADIENT_TOLERANCE_FACTOR * accuracy * first_gradient_norm, ROUND_OFF)
    tolerances = _SquaredTolerances(accuracy * accuracy, gradient_tolerance * gradient_tolerance, 0.0)
    vectors = np.zeros((3, problem.n))
    is_plain_csr = False
    iterate = partial(
        _iterate, problem.A, r.copy(), vectors, np.ones(1), problem.damping, tolerances, is_plain_csr
    )
    return vectors[0], iterate


@entry
def _iterate(
    A: Compressed,
    residual: Array,
    vectors: Array,
    previous_square: Array,
    damping: float,
    tolerances: _SquaredTolerances,
    is_plain_csr: bool,
    max_iterations: int,
) -> int:
    """Do up to `max_iterations` more iterations, and return how many were done.

    The state is updated in place, so that a later call can go on: `residual` is e, the rows of `vectors` are
    u, s and p, and `previous_square[0]` is the last ‖s‖², which may start as any positive number.

    With `is_plain_csr`, the products read the indices of every row, and sum it in order. Otherwise they take
    the faster paths of `compressed.py`, which round differently. The pinned results of the block methods
    rest on the plain order.
    """
    A, vectors = borrowed((A, vectors))
    u = vectors[0]
    s = vectors[1]
    p = vectors[2]
    m = len(residual)
    n = len(u)
    image = np.empty(m)  # A p

    for iteration in range(max_iterations):
        for j in range(n):
            s[j] = -damping * u[j]
        if is_plain_csr:
            for i in range(m):
                for k in range(A.indptr[i], A.indptr[i + 1]):
                    s[np.uint64(A.indices[k])] += residual[i] * A.data[k]
        else:
            add_rows(A, residual, s)

        gradient_square = dot(s, s)
        residual_square = dot(residual, residual)
        gradient_limit = tolerances.gradient + tolerances.gradient_per_residual * residual_square
        if not (residual_square > tolerances.residual and gradient_square > gradient_limit):  # or NaN
            return iteration

        beta = gradient_square / previous_square[0]
        previous_square[0] = gradient_square
        for j in range(n):
            p[j] = s[j] + beta * p[j]

        for i in range(m):
            if is_plain_csr:
                total = 0.0
                for k in range(A.indptr[i], A.indptr[i + 1]):
                    total += A.data[k] * p[np.uint64(A.indices[k])]
                image[i] = total
            else:
                image[i] = row_dot_unrolled(A, i, p)

        alpha = gradient_square / (dot(image, image) + damping * dot(p, p))
        add(u, alpha, p)
        add(residual, -alpha, image)
    return max_iterations
