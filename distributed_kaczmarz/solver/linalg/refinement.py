"""Iterative refinement, for factors whose pivots or normal equations may have cost accuracy.

Each correction is the factors' answer to the residual. It is made conjugate to the earlier ones and given its
best length (the generalised conjugate residuals of Eisenstat, Elman and Schultz, 1983), so factors that are
wrong in a few directions still give the right answer.

`gcr.py` has the same recurrence, but sharing it would change the last bits of every result. It scales a
direction to unit length before the product with A, normalises by multiplying with a reciprocal, and takes the
step length from the normalised direction. Here a correction is multiplied as it comes, is normalised by
division, and its slope is taken before that, as the test for rounding needs it so.
"""

import math

from .compressed import column_norms, inner, length_of, times
from .interface import PAUSE, CheckTime, Factors, Subproblem
from .vectors import ROUND_OFF, Array

_MOST_CORRECTIONS = 20
_ENOUGH = 1e-9  # a residual at which to stop, unless more is asked
_ACCEPTABLE = 1e-6  # a residual that shows the factors to be sound
_SETTLED = 1e-6  # a correction that is this small beside the step and the residual is the last
_LARGE = PAUSE / 1000  # entries, from which a solve is worth a look at the clock


def refined(
    problem: Subproblem, factors: Factors, r: Array, accuracy: float, check_time: CheckTime
) -> tuple[Array, bool]:
    """The u for ‖r‖ = 1, and whether it has been shown to be right."""
    A, damping, goal, u = problem.A, problem.damping, min(max(accuracy, ROUND_OFF), _ENOUGH), factors(r)
    misfit = r - times(A, u)
    earlier: list[tuple[Array, Array]] = []
    for _ in range(_MOST_CORRECTIONS):
        if not goal < (left := length_of(misfit)) < math.inf:
            break
        if problem.entries > _LARGE:
            check_time()
        d = factors(misfit, u)
        change = times(A, d)
        for old, old_change in earlier:
            overlap = inner(change, old_change) + damping * inner(d, old)
            d, change = d - overlap * old, change - overlap * old_change
        slope = inner(change, misfit) - damping * inner(d, u)
        if not earlier:
            sizes = column_norms(problem.J, problem.weights, problem.n) * problem.scales
        if abs(slope) <= ROUND_OFF * length_of(sizes * d) * left:  # following noise would lead anywhere
            return u, left <= 1 + _ACCEPTABLE
        length = math.sqrt(inner(change, change) + damping * inner(d, d))
        earlier.append((d := d / length, change := change / length))
        step = slope / length if length else math.nan
        u, misfit = u + step * d, misfit - step * change
        if abs(step) <= _SETTLED * min(left, length_of(r - misfit)):
            return u, left <= 1 + _ACCEPTABLE
    return u, length_of(misfit) <= _ACCEPTABLE
