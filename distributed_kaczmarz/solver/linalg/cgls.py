"""CGLS: conjugate gradients on (AᵀA + damping) u = Aᵀr (Hestenes and Stiefel, 1952).

It lowers ‖A u − r‖ in every iteration, whether or not there is a root.
"""

from functools import partial

import numpy as np

from ..native import borrowed, entry
from .compressed import Compressed, add_rows, length_of, row_dot, transposed_times
from .interface import Pausing, Subproblem, in_chunks
from .vectors import ROUND_OFF, Array, add, dot

_GRADIENT_SHARE = 0.1  # of the accuracy, as a small gradient alone leaves an ill-conditioned system unsolved


def cgls(problem: Subproblem, r: Array, accuracy: float, most: int, chunk: int) -> Pausing[tuple[Array, int]]:
    """u and the iterations, for ‖r‖ = 1. It ends once ‖A u − r‖ or the gradient meets `accuracy`."""
    state = np.zeros((3, problem.n))
    state[1:] = transposed_times(problem.A, r, problem.n)
    goal = max(_GRADIENT_SHARE * accuracy * length_of(state[1]), ROUND_OFF)
    iterate = partial(_iterate, problem.A, r.copy(), state, problem.damping, accuracy, goal)
    return state[0], (yield from in_chunks(iterate, most, chunk))


@entry
def _iterate(
    A: Compressed, misfit: Array, state: Array,
    damping: float, accuracy: float, goal: float, most: int,
) -> int:  # fmt: skip
    A, state = borrowed((A, state))
    d, descent, p, q = state[0], state[1], state[2], np.empty(len(misfit))
    square = dot(descent, descent)
    for steps in range(most):
        if not (square > goal * goal and dot(misfit, misfit) > accuracy * accuracy):
            return steps
        for i in range(len(q)):
            q[i] = row_dot(A, i, p)
        t = dot(descent, p) / (dot(q, q) + damping * dot(p, p))
        add(d, t, p)
        add(misfit, -t, q)
        for j in range(len(d)):
            descent[j] = -damping * d[j]
        add_rows(A, misfit, descent)
        square, before = dot(descent, descent), square
        for j in range(len(d)):
            p[j] = descent[j] + square / before * p[j]
    return most
