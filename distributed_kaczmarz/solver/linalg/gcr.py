"""Generalised conjugate residuals (GCR), for a matrix A that is known only by its products.

The method minimises ‖A u − r‖² + damping ‖u‖² (Eisenstat, Elman and Schultz, 1983). Each iteration takes a
new search direction p, makes it orthogonal to the last few in the inner product

    ⟨p, q⟩ = (A p)ᵀ (A q) + damping pᵀ q,

and minimises along it. There are two choices of direction:

- The residual r − A u. This is equivalent to GMRES while all directions are kept. It needs a square A, but no
  products with Aᵀ.
- The negative gradient, Aᵀ (r − A u) − damping u, which serves every shape.

Layout. A direction is stored together with its image, as one vector (A p, p) of m + n entries, in a ring
buffer. The state is stored likewise, as (r − A u, −u). Then the objective is ⟨state, state⟩, and a step along
a direction updates both the residual and u in one pass.

`refinement.py` has the same recurrence, but rounds differently, and says why it cannot use this one.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..native import entry, inline
from .cgls import GRADIENT_TOLERANCE_FACTOR
from .compressed import euclidean_norm
from .interface import CheckTime
from .vectors import Array, add, dot

# The window is the number of directions that are stored, counting the newest.
_MAX_WINDOW = 40
_MIN_WINDOW = 8
_MAX_STORED_ENTRIES = 2**24  # which decides between those two
_GRADIENT_WINDOW = 2  # a gradient is already orthogonal to all but the last direction

# After a step that leaves more than this fraction of the error, the residual is nearly the same as before,
# and no new direction. The latest image is used in its place (Jiránek and Rozložník, 2010).
_SLOW_REDUCTION = 0.9
# GMRES has stagnated if the oldest and the newest of its last few errors are within this ratio.
_STAGNANT_REDUCTION = 0.995
_STAGNATION_SPAN = 6
# A direction depends on the earlier ones if orthogonalisation leaves this fraction of its square.
_DEPENDENCE_TOLERANCE = 1e-24

Product = Callable[[Array], Array]


class GcrSolution(NamedTuple):
    u: Array
    iterations: int
    residual_norm: float  # ‖A u − r‖


def gcr(
    times: Product,
    direction: Product,
    is_gradient: bool,
    r: Array,
    n: int,
    damping: float,
    accuracy: float,
    max_iterations: int,
    check_time: CheckTime,
) -> GcrSolution:
    """Minimise ‖A u − r‖² + damping ‖u‖² over n unknowns, for ‖r‖ = 1.

    `times(p)` returns A p. `direction(residual)` returns a new array with the search direction. If
    `is_gradient`, it must be Aᵀ · residual, to which the damping's term is added here.

    The iterations end once ‖A u − r‖ ≤ accuracy, the gradient is small, or progress has stopped.
    """
    m = len(r)
    if is_gradient:
        window = _GRADIENT_WINDOW
    else:
        affordable_window = _MAX_STORED_ENTRIES // (m + n)
        window = max(min(_MAX_WINDOW, affordable_window), _MIN_WINDOW)
    basis = np.empty((window, m + n))
    state = np.concatenate((r, np.zeros(n)))

    errors = [1.0]  # the square root of the objective, at the start and after each iteration
    source = state  # the vector whose first m entries give the next direction
    gradient_tolerance = 0.0  # set from the first gradient
    for iteration in range(max_iterations):
        if not euclidean_norm(state[:m]) > accuracy:
            break
        p = direction(source[:m])
        if is_gradient:
            p += damping * state[m:]
            if gradient_tolerance == 0.0:
                gradient_tolerance = GRADIENT_TOLERANCE_FACTOR * accuracy * euclidean_norm(p)
        p_norm = euclidean_norm(p)
        if not p_norm > gradient_tolerance:
            break

        newest = basis[iteration % window]
        newest[m:] = p / p_norm
        newest[:m] = times(newest[m:])
        error = _orthonormalise_and_step(basis, iteration, state, m, damping)
        errors.append(error)
        if not error > 0.0:
            break

        if not is_gradient:
            # Until its first real gain, GMRES is given a whole window.
            span = _STAGNATION_SPAN if error < _SLOW_REDUCTION else window
            if iteration >= span and error > _STAGNANT_REDUCTION * errors[-span]:
                break
            was_slow = error > _SLOW_REDUCTION * errors[-2]
            source = newest if was_slow else state
        check_time()
    return GcrSolution(u=-state[m:], iterations=len(errors) - 1, residual_norm=euclidean_norm(state[:m]))


@entry
def _orthonormalise_and_step(basis: Array, iteration: int, state: Array, m: int, damping: float) -> float:
    """Orthonormalise the newest direction against the others in `basis`, and minimise along it.

    Return the square root of the new objective. Return 0, and take no step, if the direction depends on the
    others or is not finite.
    """
    window = len(basis)
    newest = basis[iteration % window]
    original_square = _inner_product(newest, newest, m, damping)
    for k in range(max(iteration + 1 - window, 0), iteration):  # modified Gram-Schmidt
        earlier = basis[k % window]
        add(newest, -_inner_product(newest, earlier, m, damping), earlier)

    square = _inner_product(newest, newest, m, damping)
    if not _DEPENDENCE_TOLERANCE * original_square < square < math.inf:
        return 0.0
    scale = 1 / math.sqrt(square)
    for k in range(len(newest)):
        newest[k] *= scale

    add(state, -_inner_product(state, newest, m, damping), newest)
    return math.sqrt(_inner_product(state, state, m, damping))


@inline
def _inner_product(a: Array, b: Array, m: int, damping: float) -> float:
    """Return ⟨p, q⟩, for a = (A p, p) and b = (A q, q)."""
    image_term = dot(a[:m], b[:m])
    damping_term = damping * dot(a[m:], b[m:]) if damping else 0.0
    return float(image_term + damping_term)
