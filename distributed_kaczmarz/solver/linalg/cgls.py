"""CGLS: conjugate gradients on (AᵀA + damping) u = Aᵀr (Hestenes and Stiefel, 1952).

It lowers ‖A u − r‖ in every iteration, whether or not there is a root. Its iterates never leave the span of
A's rows, so it finds the shortest minimiser. The squares of A's and r's entries must not overflow.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from ..native import borrowed, entry, kernel
from .compressed import Compressed, add_rows, length_of, row_dot, transposed_times
from .interface import CheckTime, Chunks, Subproblem, in_chunks
from .vectors import ROUND_OFF, Array, add, dot

GRADIENT_SHARE = 0.1  # of the accuracy, as a small gradient alone leaves an ill-conditioned system unsolved
_FULL_ACCURACY = 1e-13  # an accuracy just above round-off


def cgls(problem: Subproblem, r: Array, accuracy: float, most: int, chunk: int) -> Chunks[tuple[Array, int]]:
    """u and the iterations, for ‖r‖ = 1. It ends once ‖A u − r‖ or the gradient meets `accuracy`."""
    u, iterate = _start(problem, r, accuracy)
    return u, (yield from in_chunks(iterate, most, chunk))


def solve_by_cgls(
    problem: Subproblem, r: Array, accuracy: float, most: int, chunk: int, check_time: CheckTime
) -> Array:
    """Return the u of `cgls`, for a caller that has no other solver to turn to."""
    u, iterate = _start(problem, r, accuracy)
    for _ in in_chunks(iterate, most, chunk):
        check_time()
    return u


def _start(problem: Subproblem, r: Array, accuracy: float) -> tuple[Array, Callable[[int], int]]:
    """Return u = 0, and a function that improves it in place by up to so many iterations."""
    gradient = max(
        GRADIENT_SHARE * accuracy * length_of(transposed_times(problem.A, r, problem.n)), ROUND_OFF
    )
    state, goals = np.zeros((3, problem.n)), (accuracy * accuracy, gradient * gradient, 0.0)
    iterate = partial(_iterate, problem.A, r.copy(), state, np.ones(1), problem.damping, goals, False)
    return state[0], iterate


@kernel
def least_squares(
    entries: Array, starts: Array, columns: Array, n: int, r: Array, damping: float, most: int
) -> tuple[Array, bool]:
    """For compiled code and a plain CSR matrix: u to round-off, and whether `most` iterations sufficed."""
    state, goals = (
        np.zeros((3, n)),
        (_FULL_ACCURACY**2 * dot(r, r), 0.0, _FULL_ACCURACY**2 * dot(entries, entries)),
    )
    steps = _iterate(
        Compressed(starts, columns, entries), r.copy(), state, np.ones(1), damping, goals, True, most
    )
    return state[0], steps < most


@entry
def _iterate(
    A: Compressed, r: Array, state: Array, last_square: Array,
    damping: float, goals: tuple[float, float, float], plain: bool, most: int,
) -> int:  # fmt: skip
    """The goals are for the squares of r, of the gradient, and of their ratio.

    With `plain`, no row counts as dense and each is summed in order. Named methods' bits rest on that.
    """
    A, state = borrowed((A, state))
    u, descent, p, image = state[0], state[1], state[2], np.empty(len(r))
    for steps in range(most):
        for j in range(len(u)):
            descent[j] = -damping * u[j]
        if plain:
            for i in range(len(r)):
                for k in range(A.starts[i], A.starts[i + 1]):
                    descent[np.uint64(A.columns[k])] += r[i] * A.values[k]
        else:
            add_rows(A, r, descent)
        square, left = dot(descent, descent), dot(r, r)
        if not (left > goals[0] and square > goals[1] + goals[2] * left):
            return steps
        turn, last_square[0] = square / last_square[0], square
        for j in range(len(u)):
            p[j] = descent[j] + turn * p[j]
        for i in range(len(r)):
            total = 0.0 if plain else row_dot(A, i, p)
            for k in range(A.starts[i], A.starts[i + 1] if plain else 0):
                total += A.values[k] * p[np.uint64(A.columns[k])]
            image[i] = total
        length = square / (dot(image, image) + damping * dot(p, p))
        add(u, length, p)
        add(r, -length, image)
    return most
