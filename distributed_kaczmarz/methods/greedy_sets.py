"""The blocks of rows that the greedy methods work on.

Let r = f(x) have m entries, and let J be the Jacobian. Then dᵢ = rᵢ² / ‖∇fᵢ‖² is the squared distance from
x to the hyperplane on which the linearisation of row i is zero. The three blocks are

    select_by_fraction    {i: rᵢ² ≥ ρ max r²}
    select_by_residual    {i: rᵢ² ≥ (max r² + ‖r‖² / m) / 2}
    select_by_distance    {i: dᵢ ≥ (max d + ‖r‖² / ‖J‖_F²) / 2}

The last two thresholds lie midway between the largest value and a mean. Every test is evaluated relative to
the largest value, and nothing is squared before that division, so no square overflows. The relative
thresholds are capped at 1, so that rounding cannot exclude the largest row itself.

`run.all_residuals()` keeps f(x) until x moves or the iteration ends, so calling it again costs nothing.
"""

import numpy as np

from ..solver.engine.run import Run
from ..solver.linalg.vectors import Array
from ..solver.native import inline, kernel

Block = tuple[Array, Array]  # the indices of the rows, and their residuals

_MAX_DISTANCE = 1e300  # keeps the largest distance finite, since the others are divided by it


@kernel
def select_by_fraction(run: Run, max_residual: float, rho: float) -> Block:
    """Return the block {i: rᵢ² ≥ ρ max r²}, given the residual of largest magnitude, which is not 0."""
    return _select_above(run, run.all_residuals(), max_residual, rho)


@kernel
def select_by_residual(run: Run) -> Block:
    """Return the block {i: rᵢ² ≥ (max r² + ‖r‖² / m) / 2}."""
    residuals = run.all_residuals()
    max_residual = residuals[run.argmax_abs(residuals)]
    return select_by_fraction(run, max_residual, residual_threshold(run, residuals, max_residual))


@inline
def residual_threshold(run: Run, residuals: Array, max_residual: float) -> float:
    """Return the threshold (max r² + ‖r‖² / m) / 2, as a fraction of max r²."""
    relative_mean = (run.norm(residuals) / max_residual) ** 2 / len(residuals)
    return min((1.0 + relative_mean) / 2, 1.0)


@kernel
def select_by_distance(run: Run) -> Block:
    """Return the block {i: dᵢ ≥ (max d + ‖r‖² / ‖J‖_F²) / 2}.

    A row whose gradient is zero cannot move x, and is left out. So the block may be empty.
    """
    residuals = run.all_residuals()
    gradient_norms = np.empty(run.m)
    distances = np.empty(run.m)  # √dᵢ
    for i in range(run.m):
        gradient_norms[i] = run.gradient_norm(i)
        if gradient_norms[i] > 0.0:
            distances[i] = min(abs(residuals[i]) / gradient_norms[i], _MAX_DISTANCE)
        else:
            distances[i] = 0.0

    max_distance = distances[run.argmax_abs(distances)]
    threshold = 1.0
    if max_distance > 0.0:
        relative_mean = (run.norm(residuals) / run.norm(gradient_norms) / max_distance) ** 2
        threshold = min((1.0 + relative_mean) / 2, 1.0)
    return _select_above(run, distances, max_distance, threshold)


@inline
def _select_above(run: Run, scores: Array, max_score: float, threshold: float) -> Block:
    """Return the block {i: (scores[i] / max_score)² ≥ threshold}."""
    residuals = run.all_residuals()
    block_rows = np.empty(run.m, np.int64)
    block_residuals = np.empty(run.m)
    count = 0
    for i in range(run.m):
        ratio = scores[i] / max_score
        if ratio * ratio >= threshold:
            block_rows[count] = i
            block_residuals[count] = residuals[i]
            count += 1
    return block_rows[:count], block_residuals[:count]
