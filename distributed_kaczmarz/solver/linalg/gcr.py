"""Generalised conjugate residuals (Eisenstat, Elman and Schultz, 1983), for an A known only by its products.

Each iteration takes a direction, makes its image orthogonal to those of the last few, and minimises
‖A u − r‖² + damping ‖u‖² along it. If the direction is the residual, this is GMRES, and needs no Aᵀ. If it
is the gradient, it serves every shape.

`refinement.py` has the same recurrence, but rounds differently, and says why it cannot use this one.
"""

import math
from collections.abc import Callable

import numpy as np

from ..native import entry, inline
from .cgls import GRADIENT_SHARE
from .compressed import length_of
from .interface import CheckTime
from .vectors import Array, add, dot

_WINDOW, _LEAST_WINDOW, _ROOM = 40, 8, 2**24  # directions that are kept, if they fit into so many numbers
_GRADIENT_WINDOW = 2  # a gradient is already orthogonal to all but the last direction
_SLOW = 0.9  # if a step leaves this much, the residual is no new direction (Jiránek and Rozložník, 2010)
# GMRES ends if so many steps leave this much. Before its first gain, it waits a whole window.
_PATIENCE, _STAGNANT = 6, 0.995
_NOTHING_NEW = 1e-24  # of a direction's square, after the earlier ones are taken out of it

Product = Callable[[Array], Array]


def gcr(
    times: Product, direction: Product, is_gradient: bool, r: Array, n: int,
    damping: float, accuracy: float, most: int, check_time: CheckTime,
) -> tuple[Array, int, float]:  # fmt: skip
    """u, the iterations and ‖A u − r‖, for ‖r‖ = 1. `direction` turns a residual into a move of u."""
    m = len(r)
    window = _GRADIENT_WINDOW if is_gradient else max(min(_WINDOW, _ROOM // (m + n)), _LEAST_WINDOW)
    basis, state = np.empty((window, m + n)), np.r_[r, np.zeros(n)]  # each (A p, p); and (r − A u, −u)
    source, lefts, goal = state, [1.0], 0.0
    while (done := len(lefts) - 1) < most and length_of(state[:m]) > accuracy:
        p = direction(source[:m])
        if is_gradient:
            p += damping * state[m:]
            goal = goal or GRADIENT_SHARE * accuracy * length_of(p)
        if not (length := length_of(p)) > goal:
            break
        new = basis[done % window]
        new[m:] = p / length
        new[:m] = times(new[m:])
        lefts.append(_step(basis, done, state, m, damping))
        patience = _PATIENCE if lefts[-1] < _SLOW else window
        stagnant = not is_gradient and done >= patience and lefts[-1] > _STAGNANT * lefts[-patience]
        if stagnant or not lefts[-1] > 0.0:
            break
        source = new if not is_gradient and lefts[-1] > _SLOW * lefts[-2] else state
        check_time()
    return -state[m:], len(lefts) - 1, length_of(state[:m])


@inline
def _inner(a: Array, b: Array, m: int, damping: float) -> float:
    return float(dot(a[:m], b[:m]) + (damping * dot(a[m:], b[m:]) if damping else 0.0))


@entry
def _step(basis: Array, done: int, state: Array, m: int, damping: float) -> float:
    """Along the newest direction. Gives the root of the sum that is left, or 0 if it has nothing new."""
    new = basis[done % len(basis)]
    before = _inner(new, new, m, damping)
    for k in range(max(done + 1 - len(basis), 0), done):
        old = basis[k % len(basis)]
        add(new, -_inner(new, old, m, damping), old)
    square = _inner(new, new, m, damping)
    if not _NOTHING_NEW * before < square < math.inf:
        return 0.0
    scale = 1 / math.sqrt(square)
    for k in range(len(new)):
        new[k] *= scale
    add(state, -_inner(state, new, m, damping), new)
    return math.sqrt(_inner(state, state, m, damping))
