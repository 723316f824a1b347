"""BiCGSTAB (van der Vorst, 1992), for A u = r where one unknown dominates each row, as on a mesh.

A symmetric Gauss-Seidel sweep is the preconditioner. It works on A where Kaczmarz's sweep works on A Aᵀ, so
it needs about the square root of the iterations.
"""

from functools import partial

import numpy as np

from ..native import borrowed, entry, kernel
from .compressed import Compressed, column_at, row_dot
from .interface import Pausing, Subproblem, in_chunks
from .vectors import Array, add, dot

_DOMINANCE = 0.9  # the least ratio of a row's largest entry to the sum of its others
_DIVERGED = 1e20  # a square of the residual from which there is no way back


def bicgstab(
    problem: Subproblem, r: Array, accuracy: float, most: int, chunk: int
) -> Pausing[tuple[Array, int]]:
    """u and the iterations, for ‖r‖ = 1, until ‖A u − r‖ ≤ accuracy. It takes none on another kind of A."""
    A, n = problem.A, problem.n
    rows, inverses = np.full(n, -1), np.empty(n)
    if len(r) != n or not _match(A, rows, inverses):
        return np.zeros(n), 0
    state = np.zeros((7, n))
    state[1:4] = r
    done = yield from in_chunks(partial(_iterate, A, rows, inverses, state, accuracy), most, chunk)
    return state[0], max(done, 1)


@entry
def _match(A: Compressed, rows: Array, inverses: Array) -> bool:
    """For each unknown, the row that it dominates, and 1 / its entry there."""
    A = borrowed(A)
    for i in range(len(rows)):
        peak, total, place = 0.0, 0.0, 0
        for k in range(A.starts[i], A.starts[i + 1]):
            total += abs(A.values[k])
            if abs(A.values[k]) > peak:
                peak, place = abs(A.values[k]), k
        if not peak > _DOMINANCE * (total - peak):
            return False
        j = column_at(A, i, place, len(rows))
        if rows[j] >= 0:
            return False
        rows[j], inverses[j] = i, 1.0 / A.values[place]
    return True


@kernel
def _sweep_then_multiply(
    A: Compressed, rows: Array, inverses: Array, r: Array, d: Array, product: Array
) -> None:
    A, d = borrowed((A, d))
    d[:] = 0.0
    for j in range(len(d)):
        d[j] = (r[rows[j]] - row_dot(A, rows[j], d)) * inverses[j]
    for j in range(len(d) - 2, -1, -1):
        d[j] += (r[rows[j]] - row_dot(A, rows[j], d)) * inverses[j]
    for i in range(len(d)):
        product[i] = row_dot(A, i, d)


@entry
def _iterate(A: Compressed, rows: Array, inverses: Array, state: Array, accuracy: float, most: int) -> int:
    d, residual, shadow, p, swept, v, t = state[0], state[1], state[2], state[3], state[4], state[5], state[6]
    for steps in range(most):
        rho = dot(shadow, residual)
        if not accuracy * accuracy < dot(residual, residual) < _DIVERGED or rho == 0.0:
            return steps
        _sweep_then_multiply(A, rows, inverses, p, swept, v)
        alpha = rho / dot(shadow, v)
        add(d, alpha, swept)
        add(residual, -alpha, v)
        if dot(residual, residual) <= accuracy * accuracy:
            return steps
        _sweep_then_multiply(A, rows, inverses, residual, swept, t)
        omega = dot(t, residual) / dot(t, t)
        add(d, omega, swept)
        add(residual, -omega, t)
        beta = dot(shadow, residual) / rho * (alpha / omega)
        for j in range(len(p)):
            p[j] = residual[j] + beta * (p[j] - omega * v[j])
    return most
