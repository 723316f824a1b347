"""BiCGSTAB (van der Vorst, 1992), for A u = r where one unknown dominates each row, as on a mesh.

A symmetric Gauss-Seidel sweep is the preconditioner. It works on A where Kaczmarz's sweep works on A Aᵀ, so
it needs about the square root of the iterations. With the rows sorted and divided so that A = L + I + U, the
system is (I + L)⁻¹ A (I + U)⁻¹ y = (I + L)⁻¹ r, and a product with that reads A only once (Eisenstat, 1981).
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from ..native import borrowed, entry, kernel, pointers
from .compressed import Compressed, column_at, inner, room_for
from .interface import Chunks, Subproblem, in_chunks
from .vectors import Array, add, dot

_DOMINANCE = 0.9  # the least ratio of a row's largest entry to the sum of its others
_DIVERGED = 1e20  # a square of the residual from which there is no way back
_AIM = 0.5  # of the square that is asked for, when the sweep's residual has proved smaller than the true one


class _Split(NamedTuple):
    diagonal: Array
    lower: Compressed
    upper: Compressed  # its rows are stored from the last to the first, as they are read


def bicgstab(
    problem: Subproblem, r: Array, accuracy: float, most: int, chunk: int
) -> Chunks[tuple[Array, int]]:
    """u and the iterations, for ‖r‖ = 1, until ‖A u − r‖ ≤ accuracy. It takes none on another kind of A."""
    A, n = problem.A, problem.n
    rows, diagonal = np.full(n, -1), np.empty(n)
    if len(r) != n or not _match(A, rows, diagonal):
        return np.zeros(n), 0
    split, state = (
        _Split(diagonal, room_for(n, problem.entries), room_for(n, problem.entries)),
        np.zeros((7, n)),
    )
    _begin(A, rows, split, r[rows] / diagonal, state[1])
    state[2:4] = state[1]
    goal = np.array([accuracy * accuracy * inner(state[1], state[1])])
    done = yield from in_chunks(partial(_iterate, split, state, goal, accuracy), most, chunk)
    _end(split, state[0], u := np.empty(n))
    return u, max(done, 1)


@entry
def _match(A: Compressed, rows: Array, diagonal: Array) -> bool:
    """For each unknown, the row that it dominates, and its entry there."""
    n, A = len(rows), pointers(A)
    for i in range(n):
        peak, total, place = 0.0, 0.0, 0
        for k in range(A.starts[i], A.starts[i + 1]):
            total += abs(A.values[k])
            if abs(A.values[k]) > peak:
                peak, place = abs(A.values[k]), k
        if not peak > _DOMINANCE * (total - peak):
            return False
        j = column_at(A, i, place, n)
        if rows[j] >= 0:
            return False
        rows[j], diagonal[j] = i, A.values[place]
    return True


@entry
def _begin(A: Compressed, rows: Array, split: _Split, r: Array, swept: Array) -> None:
    """Fill the two triangles, and make `swept` (I + L)⁻¹ r."""
    n = len(rows)
    A, rows, parts = pointers((A, rows, split))
    for sign in (1, -1):
        half, size = parts.lower if sign > 0 else parts.upper, 0
        for place in range(n):
            j = place if sign > 0 else n - 1 - place
            begin, end, inverse = A.starts[rows[j]], A.starts[rows[j] + 1], 1.0 / parts.diagonal[j]
            for q in range(end - begin):  # the nearest column last, as its unknown is the last to be known
                k = begin + q if sign > 0 else end - 1 - q
                column = column_at(A, rows[j], k, n)
                half.columns[size], half.values[size] = column, A.values[k] * inverse
                size += sign * (j - column) > 0
            half.starts[place + 1] = size
    _sweep(split.lower, r, swept, 0, 1)


@entry
def _end(split: _Split, y: Array, u: Array) -> None:
    _sweep(split.upper, y, u, len(y) - 1, -1)


@kernel
def _sweep(half: Compressed, b: Array, x: Array, j: int, step: int) -> None:
    """x ← (I + half)⁻¹ b, from unknown j on."""
    n = len(x)
    half, b, x = pointers((half, b, x))
    for place in range(n):
        total = b[j]
        for k in range(half.starts[place], half.starts[place + 1]):
            total -= half.values[k] * x[half.columns[k]]
        x[j], j = total, j + step


@kernel
def _multiply(split: _Split, y: Array, spare: Array, product: Array) -> None:
    split, y, spare, product = borrowed((split, y, spare, product))
    _sweep(split.upper, y, spare, len(y) - 1, -1)
    for j in range(len(y)):
        product[j] = y[j] - spare[j]
    _sweep(split.lower, product, product, 0, 1)
    add(product, 1.0, spare)


@kernel
def _is_met(split: _Split, residual: Array, goal: Array, accuracy: float) -> bool:
    """The true residual is only looked at once the square of the swept one is down to `goal[0]`."""
    square, true, n = dot(residual, residual), 0.0, len(residual)
    if not square <= goal[0]:
        return not square < _DIVERGED
    (diagonal, L, _), residual = pointers((split, residual))
    for j in range(n):
        total = residual[j]
        for k in range(L.starts[j], L.starts[j + 1]):
            total += L.values[k] * residual[L.columns[k]]
        true += (diagonal[j] * total) * (diagonal[j] * total)
    goal[0] = _AIM * square * (accuracy * accuracy / true)
    return true <= accuracy * accuracy


@entry
def _iterate(split: _Split, state: Array, goal: Array, accuracy: float, most: int) -> int:
    y, residual, shadow, p, spare, v, t = state[0], state[1], state[2], state[3], state[4], state[5], state[6]
    for steps in range(most):
        rho = dot(shadow, residual)
        if rho == 0.0 or _is_met(split, residual, goal, accuracy):
            return steps
        _multiply(split, p, spare, v)
        alpha = rho / dot(shadow, v)
        add(y, alpha, p)
        add(residual, -alpha, v)
        if _is_met(split, residual, goal, accuracy):
            return steps
        _multiply(split, residual, spare, t)
        omega = dot(t, residual) / dot(t, t)
        add(y, omega, residual)
        add(residual, -omega, t)
        beta = dot(shadow, residual) / rho * (alpha / omega)
        for j in range(len(p)):
            p[j] = residual[j] + beta * (p[j] - omega * v[j])
    return most
