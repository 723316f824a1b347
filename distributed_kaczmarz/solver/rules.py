"""The parts of the paper's methods. They use `run` just as a user's own rule does."""

import math

from .native import inline
from .projections import accelerated_pair
from .state import Run
from .vectors import dot, largest

Choice = tuple[int, float]
_BLOCK = 256


@inline
def uniform_row(run: Run) -> Choice:
    i = run.random_row()
    return i, run.residual(i)


@inline
def largest_in_sample(run: Run, beta: int) -> Choice:
    rows = run.sample(beta)
    residuals = run.residuals(rows)
    k = largest(residuals)
    return rows[k], residuals[k]


@inline
def weighted_by_square(run: Run) -> Choice:
    """Row i with probability fᵢ² / ‖f‖²."""
    residuals = run.all_residuals()
    total = dot(residuals, residuals)
    if not 1e-280 < total < math.inf:  # a root, a NaN, or squares out of range
        i = largest(residuals)
        return i, residuals[i]
    left, start = run.random() * total, 0
    while start + _BLOCK < run.m:  # whole blocks first, which go at the speed of a dot product
        block = residuals[start : start + _BLOCK]
        weight = dot(block, block)
        if weight > left:
            break
        left, start = left - weight, start + _BLOCK
    i = start
    while i + 1 < run.m and residuals[i] * residuals[i] <= left:
        left, i = left - residuals[i] * residuals[i], i + 1
    return i, residuals[i]


@inline
def kaczmarz_step(run: Run, i: int, residual: float, relaxation: float) -> None:
    """x ← x − relaxation · fᵢ g / ‖g‖²."""
    if residual == 0.0:
        return
    length = run.gradient_norm(i)
    if length == 0.0:  # a greedy rule would choose this row for ever, so another gets its turn
        i, residual = uniform_row(run)
        length = run.gradient_norm(i) if 0.0 < abs(residual) < math.inf else 0.0
    if length > 0.0:
        run.move_along_gradient(i, -relaxation * residual / length / length)


@inline
def gradient_step(run: Run, i: int, residual: float, step: float) -> None:
    """x ← x − step · fᵢ g."""
    if residual != 0.0:
        run.move_along_gradient(i, -step * residual)


@inline
def one_random_set(run: Run) -> None:
    run.project(run.random_set())


@inline
def accelerated_random_pair(run: Run, delta: float) -> None:
    i = run.random_set()
    accelerated_pair(run, i, run.random_set(), delta)
