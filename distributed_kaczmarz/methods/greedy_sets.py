"""The sets of rows that greedy methods work on. Each comes with its residuals.

With r = f(x), dᵢ = rᵢ² / ‖∇fᵢ‖² is row i's squared distance. No square is taken before a division by the
largest, so none overflows.
"""

import math

import numpy as np

from ..solver.engine.state import Run
from ..solver.linalg.vectors import Array, largest, norm
from ..solver.native import inline, kernel

Block = tuple[Array, Array]


@kernel
def near_the_peak(run: Run, peak: float, rho: float) -> Block:
    """{i: rᵢ² ≥ ρ peak²}."""
    return _those_above(run, run.all_residuals(), peak, rho)


@kernel
def large_residuals(run: Run) -> Block:
    """{i: rᵢ² ≥ (max r² + ‖r‖²/m) / 2}."""
    residuals = run.all_residuals()
    peak = residuals[largest(residuals)]
    return near_the_peak(run, peak, min((1.0 + (norm(residuals) / peak) ** 2 / run.m) / 2, 1.0))


@kernel
def large_distances(run: Run) -> Block:
    """{i: dᵢ ≥ (max d + ‖r‖² / ‖J‖_F²) / 2}. A row with no gradient cannot move x, and is left out."""
    residuals, lengths, distances = run.all_residuals(), np.empty(run.m), np.empty(run.m)
    for i in range(run.m):
        lengths[i] = run.gradient_norm(i)
        distances[i] = min(abs(residuals[i]) / lengths[i], 1e300) if lengths[i] > 0.0 else 0.0
    peak = distances[largest(distances)]
    typical = norm(residuals) / norm(lengths) / peak if peak > 0.0 else math.inf
    return _those_above(run, distances, peak, min((1.0 + typical**2) / 2, 1.0))


@inline
def _those_above(run: Run, scores: Array, peak: float, least: float) -> Block:
    residuals, rows, chosen, count = run.all_residuals(), np.empty(run.m, np.int64), np.empty(run.m), 0
    for i in range(run.m):
        share = scores[i] / peak
        if share * share >= least:
            rows[count], chosen[count] = i, residuals[i]
            count += 1
    return rows[:count], chosen[:count]
