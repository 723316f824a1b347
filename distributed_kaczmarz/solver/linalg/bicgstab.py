"""A d = r where each row is ruled by an unknown of its own, as in a network or on a mesh.

Then a step may change that unknown alone, which is Gauss and Seidel's sweep. It works on A where Kaczmarz's
works on A Aᵀ, so it needs about the square root of the iterations. A sweep there and back is the
preconditioner of BiCGSTAB (van der Vorst, 1992), as A need not be symmetric.
"""

import numpy as np

from ..native import borrowed, entry, kernel
from .cgmn import Iterating
from .compressed import Compressed, column_at, row_dot
from .vectors import Array, add, dot

_DOMINANCE = 0.9  # the least ratio of a row's largest entry to the sum of its others


def on_own_unknowns(A: Compressed, r: Array, n: int, accuracy: float, most: int, chunk: int) -> Iterating:
    """Until ‖A d − r‖ ≤ accuracy. If A is not of this kind, it takes no iteration."""
    rows, inverses = np.full(n, -1), np.empty(n)
    if len(r) != n or not _match(A, rows, inverses):
        return np.zeros(n), 0
    state, done = np.zeros((7, n)), 0
    state[1:4] = r
    while done < most:
        steps = _stabilised(A, rows, inverses, state, accuracy, allowed := min(chunk, most - done))
        done += steps
        if steps < allowed:
            break
        yield
    return state[0], max(done, 1)


@entry
def _match(A: Compressed, rows: Array, inverses: Array) -> bool:
    """For each unknown, the row that it rules, and 1 / its entry there."""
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
def _stabilised(A: Compressed, rows: Array, inverses: Array, state: Array, accuracy: float, most: int) -> int:
    d, residual, shadow, p, swept, v, t = state[0], state[1], state[2], state[3], state[4], state[5], state[6]
    for steps in range(most):
        rho = dot(shadow, residual)
        if not accuracy * accuracy < dot(residual, residual) < 1e20 or rho == 0.0:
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
