"""CGMN: conjugate gradients on Kaczmarz's sweeps (Björck and Elfving, 1979), for A u = r with a root.

A sweep there and back is u ← Q u + R r, where I − Q is symmetric and semidefinite. So conjugate gradients
can solve (I − Q) u = R r.
"""

import math

import numpy as np

from ..native import borrowed, entry, inline, kernel
from .compressed import Compressed, length_of, row_add, row_dot, times
from .interface import Chunks, Subproblem
from .vectors import ROUND_OFF, Array, add, dot

_LEAST_SQUARE = 1e-200  # a shorter row is left out, as its inverse might overflow


def cgmn(problem: Subproblem, r: Array, accuracy: float, most: int, chunk: int) -> Chunks[tuple[Array, int]]:
    """u and the iterations, for ‖r‖ = 1. It ends once ‖A u − r‖ ≤ accuracy, or that norm no longer halves."""
    A, state, inverses = problem.A, np.zeros((4, problem.n)), np.empty(len(r))
    first = _begin_sweeps(A, r, inverses, state)
    done, goal, before = 0, accuracy, math.inf
    while done < most:
        steps, left = _sweeps(A, inverses, state, goal * first, min(chunk, most - done))
        done += steps
        if not left > goal * first:  # the sweeps' own residual is small. Is the true one?
            unmet = length_of(times(A, state[0]) - r)
            if not accuracy < unmet < 0.5 * before or goal <= ROUND_OFF:
                break
            # Aim at half the accuracy, and at least a tenth lower than before.
            goal, before = max(min(0.5 * accuracy / unmet, 0.1) * left / first, ROUND_OFF), unmet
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
        inverses[i] = 1.0 / square if square > _LEAST_SQUARE else 0.0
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
