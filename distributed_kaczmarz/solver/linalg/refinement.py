"""Iterative refinement, for sparse factors whose fixed pivots or normal equations may have lost accuracy.

The aim is to minimise ‖A u − r‖² + damping ‖u‖². The factors give a first u. Each further step asks them for
a correction d from the residual r − A u. Plain refinement would add d as it is. Here d is first made
orthogonal to the earlier corrections, in the inner product

    ⟨d, e⟩ = (A d)ᵀ (A e) + damping dᵀ e,

and is then given the length that minimises the objective. This is the generalised conjugate residual method
(Eisenstat, Elman and Schultz, 1983), with the factors as its preconditioner. So factors that are wrong in a
few directions still give the right answer, in about as many steps.

`gcr.py` has the same recurrence, but sharing it would change the last bits of every result. It scales a
direction to unit length before the product with A, normalises by multiplying with a reciprocal, and takes the
step length from the normalised direction. Here a correction is multiplied as it comes, and is normalised by
division. The derivative along it is taken before that, as the test for rounding error needs.
"""

import math

from .compressed import column_norms, csr_matvec, euclidean_norm, inner
from .interface import NS_BETWEEN_TIME_CHECKS, CheckTime, Factors, Subproblem
from .vectors import ROUND_OFF, Array

_MAX_CORRECTIONS = 20
_LOOSEST_TOLERANCE = 1e-9  # on the residual. A caller can ask only for a tighter one
_VERIFIED_RESIDUAL = 1e-6  # a residual this small shows u to be right
_NEGLIGIBLE_CORRECTION = 1e-6  # relative to both ‖A u‖ and the residual. Such a correction is the last
_MIN_ENTRIES_FOR_TIME_CHECK = NS_BETWEEN_TIME_CHECKS / 1000  # a smaller matrix is refined too soon to matter


def solve_with_refinement(
    problem: Subproblem, factors: Factors, r: Array, accuracy: float, check_time: CheckTime
) -> tuple[Array, bool]:
    """Return the solution u for ‖r‖ = 1, and whether it has been shown to be right.

    It is right if its residual is tiny. Where A u = r has no solution, it is right if no correction improves
    it any more, and it is no worse than u = 0, whose residual is 1.
    """
    A = problem.A
    damping = problem.damping
    tolerance = min(max(accuracy, ROUND_OFF), _LOOSEST_TOLERANCE)

    u = factors(r)
    residual = r - csr_matvec(A, u)
    corrections: list[tuple[Array, Array]] = []  # each an orthonormalised d, with its image A d
    for _ in range(_MAX_CORRECTIONS):
        residual_norm = euclidean_norm(residual)
        if not tolerance < residual_norm < math.inf:
            break
        if problem.entries > _MIN_ENTRIES_FOR_TIME_CHECK:
            check_time()
        is_no_worse_than_zero = residual_norm <= 1 + _VERIFIED_RESIDUAL

        d = factors(residual, u)
        image = csr_matvec(A, d)
        for earlier_d, earlier_image in corrections:
            overlap = inner(image, earlier_image) + damping * inner(d, earlier_d)
            d = d - overlap * earlier_d
            image = image - overlap * earlier_image

        # This is the rate at which half the objective decreases along d. If it is within the rounding error
        # of its own terms, u is a minimum, and following the noise could lead anywhere.
        descent_rate = inner(image, residual) - damping * inner(d, u)
        if not corrections:  # computed only now, since most solves need no correction
            norms_of_columns = column_norms(problem.J, problem.weights, problem.n) * problem.scales
        if abs(descent_rate) <= ROUND_OFF * euclidean_norm(norms_of_columns * d) * residual_norm:
            return u, is_no_worse_than_zero

        d_norm = math.sqrt(inner(image, image) + damping * inner(d, d))
        d = d / d_norm
        image = image / d_norm
        corrections.append((d, image))

        step_length = descent_rate / d_norm if d_norm != 0 else math.nan
        u = u + step_length * d
        residual = residual - step_length * image
        if abs(step_length) <= _NEGLIGIBLE_CORRECTION * min(residual_norm, euclidean_norm(r - residual)):
            return u, is_no_worse_than_zero
    return u, euclidean_norm(residual) <= _VERIFIED_RESIDUAL
