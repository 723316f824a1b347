"""A quick way to see, from a few random rows, that ‖f‖ is still beyond the stop rule's limit.

Near the level of the noise, the norm stays a little too large for many checks, and a partial sum shows that
only after most of the rows. A sample shows it far sooner, by betting (Waudby-Smith and Ramdas, 2024).

Draw row i with the probability pᵢ, and let its *gain* be g = fᵢ² / (pᵢ limit²) − 1, so that g ≥ −1. If the
norm is within its limit, the mean of g is at most 0. Then the product of 1 + s g over the draws does not grow
on average, whatever the *stakes* s in [0, 1), so long as each is chosen before its draw. By Ville's
inequality, it ever reaches 1000 with a probability of at most 0.001. Even then nothing is wrong but the delay
to the next check, for a sample never ends a solve.

The product grows the fastest, by about (E g)² / (2 E g²) in its logarithm for each draw, with s = E g / E g².
The draws so far stand in for those means. That growth is large if g varies little, so pᵢ mostly follows fᵢ²
as of the last check that read all the rows. Once that is too long ago, the sample fails, and there is a new
one.
"""

import math

from ..linalg.vectors import Array
from ..native import inline
from .draws import random_for_check
from .equations import evaluate_row
from .run import Run

_CONVINCING_PRODUCT = 1000.0
_LOG_CONVINCING_PRODUCT = 6.91
_UNIFORM_FRACTION = 0.15  # of the draws, since a row that was small may have grown
_MAX_STAKE = 0.9
_MAX_GAIN = 6.0  # g counts as no more than this in the means, or one large row would make the stakes timid
_MIN_DRAWS = 16  # before it gives up
_MAX_DRAWN_FRACTION = 0.25  # of m. It gives up once it expects to need more draws


@inline
def sample_exceeds_norm(run: Run) -> bool:
    """Return True if random rows show that ‖f‖ is beyond `norm_tol`, and False if they do not."""
    if not len(run.summed_weights) or run.norm_tol <= 0.0:
        return False
    max_draws = _MAX_DRAWN_FRACTION * run.m
    product = 1.0
    gain_sum = 1.0  # these two make the first stake ¼
    square_sum = 4.0
    for draws in range(1, int(max_draws) + 1):
        stake = min(max(gain_sum / square_sum, 0.0), _MAX_STAKE)
        i, probability = _draw_row(run)
        relative_residual = evaluate_row(run, i) / run.norm_tol
        gain = relative_residual * relative_residual / probability - 1
        product *= 1 + stake * gain
        if not product < _CONVINCING_PRODUCT:
            break
        gain = min(gain, _MAX_GAIN)
        gain_sum += gain
        square_sum += gain * gain
        if draws % _MIN_DRAWS == 0:
            # The sum is raised by two standard errors, so that bad luck seldom ends a promising sample.
            hopeful_sum = max(gain_sum + 2 * math.sqrt(square_sum), 0.0)
            growth_per_draw = hopeful_sum * hopeful_sum / (2 * square_sum * draws)
            if growth_per_draw * max_draws < _LOG_CONVINCING_PRODUCT:
                break
    return product >= _CONVINCING_PRODUCT


@inline
def weigh_rows(run: Run, residuals: Array, residual_norm: float) -> None:
    """Let later samples draw the rows in proportion to the squares of these residuals."""
    if not len(run.summed_weights) or not 0.0 < residual_norm < math.inf:
        return
    total = 0.0
    for i in range(run.m):
        relative_residual = residuals[i] / residual_norm
        total += relative_residual * relative_residual
        run.summed_weights[i] = total


@inline
def _draw_row(run: Run) -> tuple[int, float]:
    """Draw a row, and return it with the probability that it had."""
    sums = run.summed_weights
    total = sums[run.m - 1]
    if total == 0.0:  # the rows have not been weighed yet
        return _draw_uniform_row(run), 1 / run.m

    if random_for_check(run) < _UNIFORM_FRACTION:
        i = _draw_uniform_row(run)
    else:  # a binary search for the first sum beyond the target
        target = random_for_check(run) * total
        i = 0
        last = run.m - 1
        while i < last:
            middle = (i + last) // 2
            if sums[middle] > target:
                last = middle
            else:
                i = middle + 1
    weight = sums[i] - sums[i - 1] if i > 0 else sums[0]
    return i, _UNIFORM_FRACTION / run.m + (1 - _UNIFORM_FRACTION) * weight / total


@inline
def _draw_uniform_row(run: Run) -> int:
    return int(random_for_check(run) * run.m)
