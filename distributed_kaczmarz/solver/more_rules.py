"""Rules from the wider literature. With r = f(x), dᵢ = rᵢ² / ‖gᵢ‖² is row i's squared distance."""

import math

import numpy as np

from .native import inline
from .rules import Choice, kaczmarz_step
from .state import Run
from .vectors import largest, norm


@inline
def cyclic_row(run: Run) -> Choice:
    i = run.iteration % run.m
    return i, run.residual(i)


@inline
def largest_of_all(run: Run) -> Choice:
    residuals = run.all_residuals()
    i = largest(residuals)
    return i, residuals[i]


@inline
def _distance(run: Run, i: int, residual: float) -> float:
    """√dᵢ, or 0 for a row that cannot move x."""
    length = run.gradient_norm(i) if residual != 0.0 else 0.0
    return abs(residual) / length if length > 0.0 else 0.0


@inline
def farthest_in_sample(run: Run, beta: int) -> Choice:
    rows = run.sample(beta)
    residuals = run.residuals(rows)
    best, farthest = largest(residuals), 0.0
    if abs(residuals[best]) < math.inf:
        for k in range(len(rows)):
            distance = _distance(run, rows[k], residuals[k])
            if distance > farthest:
                best, farthest = k, distance
    return rows[best], residuals[best]


@inline
def greedy_random_row(run: Run) -> Choice:
    """Among the rows with rᵢ² ≥ (max r² + ‖r‖²/m) / 2, one in proportion to dᵢ."""
    chosen, peak = largest_of_all(run)
    residuals = run.all_residuals()
    if 0.0 < abs(peak) < math.inf:
        threshold = abs(peak) * math.sqrt(min((1.0 + (norm(residuals) / peak) ** 2 / run.m) / 2, 1.0))
        total = 0.0
        for i in range(run.m):
            if abs(residuals[i]) >= threshold:
                weight = _distance(run, i, residuals[i]) ** 2
                total += weight
                if run.random() * total < weight:  # keeps each row with its share of the total so far
                    chosen = i
    return chosen, residuals[chosen]


@inline
def averaged_block_step(run: Run, i: int, peak: float, rho: float) -> None:
    """With I = {i: rᵢ² ≥ ρ max r²} and v = J_Iᵀ r_I: x ← x − ‖r_I‖² v / ‖v‖². `peak` is the largest rᵢ."""
    if peak == 0.0:
        return
    residuals, v, square = run.all_residuals(), np.zeros(run.n), 0.0
    for row in range(run.m):
        share = residuals[row] / peak  # so that no square overflows
        if share * share >= rho and run.gradient_norm(row) > 0.0:
            columns, values = run.gradient(row)
            for k in range(len(columns)):
                v[columns[k]] += share * values[k]
            square += share * share
    length = norm(v)
    if length > 0.0:
        run.move(-peak * square / length / length, v)
    else:
        kaczmarz_step(run, i, peak, 1.0)
