"""Conjugate gradients for A d = r, where ‖r‖ = 1. Both forms need only passes over the rows.

On sweeps (CGMN; Björck and Elfving, 1979): a Kaczmarz sweep there and back is d ← Q d + R r, where I − Q is
symmetric and semidefinite, so conjugate gradients solve (I − Q) d = R r. This is the fast way to a root.

On the normal equations (CGLS; Hestenes and Stiefel, 1952): (AᵀA + damping) d = Aᵀr. This lowers
‖A d − r‖ in every iteration, whether or not there is a root.

Each gives its d, and how many iterations it took. It pauses after every `chunk` of them.
"""

import math
from collections.abc import Generator

import numpy as np

from ..native import borrowed, entry, inline, kernel
from .compressed import Compressed, add_rows, length_of, row_add, row_dot, times, transposed_times
from .vectors import Array, add, dot

Iterating = Generator[None, None, tuple[Array, int]]
_FLOOR = 1e-15


def on_sweeps(A: Compressed, r: Array, n: int, accuracy: float, most: int, chunk: int) -> Iterating:
    """Until ‖A d − r‖ ≤ accuracy, or until that norm stops falling, as it does if there is no root."""
    state, inverses = np.zeros((4, n)), np.empty(len(r))
    first = _begin_sweeps(A, r, inverses, state)
    done, goal, before = 0, accuracy, math.inf
    while done < most:
        steps, left = _sweeps(A, inverses, state, goal * first, min(chunk, most - done))
        done += steps
        if not left > goal * first:  # the sweeps' own residual is small. Is the true one?
            misfit = length_of(times(A, state[0]) - r)
            if not accuracy < misfit < 0.5 * before or goal <= _FLOOR:
                break
            goal, before = max(min(0.5 * accuracy / misfit, 0.1) * left / first, _FLOOR), misfit
        yield
    return state[0], done


@inline
def _project(A: Compressed, inverses: Array, i: int, b: float, d: Array) -> None:
    if inverses[i] != 0.0:
        row_add(A, i, (b - row_dot(A, i, d)) * inverses[i], d)


@kernel
def _there_and_back(A: Compressed, inverses: Array, r: Array, d: Array) -> None:
    """With no r, the right side is zero."""
    A, inverses, r, d = borrowed((A, inverses, r, d))
    for i in range(len(inverses)):
        _project(A, inverses, i, r[i] if len(r) else 0.0, d)
    for i in range(len(inverses) - 2, -1, -1):
        _project(A, inverses, i, r[i] if len(r) else 0.0, d)


@entry
def _begin_sweeps(A: Compressed, r: Array, inverses: Array, state: Array) -> float:
    A = borrowed(A)
    for i in range(len(r)):
        row = A.values[A.starts[i] : A.starts[i + 1]]
        square = dot(row, row)
        inverses[i] = 1.0 / square if square > 1e-200 else 0.0
    _there_and_back(A, inverses, r, state[1])
    add(state[2], 1.0, state[1])
    return math.sqrt(dot(state[1], state[1]))


@entry
def _sweeps(A: Compressed, inverses: Array, state: Array, goal: float, most: int) -> tuple[int, float]:
    d, residual, p, q = state[0], state[1], state[2], state[3]
    square, steps = dot(residual, residual), 0
    while steps < most and square > goal * goal:
        for j in range(len(p)):
            q[j] = p[j]
        _there_and_back(A, inverses, inverses[:0], q)
        for j in range(len(p)):
            q[j] = p[j] - q[j]
        curvature, steps = dot(p, q), steps + 1
        if not curvature > 0.0:  # nothing but rounding is left
            return steps, 0.0
        add(d, square / curvature, p)
        add(residual, -square / curvature, q)
        square, before = dot(residual, residual), square
        for j in range(len(p)):
            p[j] = residual[j] + square / before * p[j]
    return steps, math.sqrt(square)


def on_normal_equations(
    A: Compressed, r: Array, n: int, damping: float, accuracy: float, most: int, chunk: int
) -> Iterating:
    """Until ‖A d − r‖ ≤ accuracy, or the gradient has fallen by a tenth of that."""
    state, misfit, done = np.zeros((3, n)), r.copy(), 0
    state[1:] = transposed_times(A, r, n)
    goal = max(0.1 * accuracy * length_of(state[1]), _FLOOR)
    while done < most:
        steps = _least_squares(A, misfit, state, damping, accuracy, goal, allowed := min(chunk, most - done))
        done += steps
        if steps < allowed:
            break
        yield
    return state[0], done


@entry
def _least_squares(
    A: Compressed, misfit: Array, state: Array,
    damping: float, accuracy: float, goal: float, most: int,
) -> int:  # fmt: skip
    A, state = borrowed((A, state))
    d, downhill, p, q = state[0], state[1], state[2], np.empty(len(misfit))
    square = dot(downhill, downhill)
    for steps in range(most):
        if not (square > goal * goal and dot(misfit, misfit) > accuracy * accuracy):
            return steps
        for i in range(len(q)):
            q[i] = row_dot(A, i, p)
        t = dot(downhill, p) / (dot(q, q) + damping * dot(p, p))
        add(d, t, p)
        add(misfit, -t, q)
        for j in range(len(d)):
            downhill[j] = -damping * d[j]
        add_rows(A, misfit, downhill)
        square, before = dot(downhill, downhill), square
        for j in range(len(d)):
            p[j] = downhill[j] + square / before * p[j]
    return most
