"""The rules that many methods share, and that make up the default one. They use `run` as a user's do."""

import math

from .engine.state import Run
from .linalg.vectors import largest
from .native import inline

Choice = tuple[int, float]


@inline
def uniform_row(run: Run) -> Choice:
    i = run.random_row()
    return i, run.residual(i)


@inline
def no_row(run: Run) -> Choice:
    """For a step that chooses its own rows."""
    return 0, 0.0


@inline
def largest_in_sample(run: Run, beta: int) -> Choice:
    rows = run.sample(beta)
    residuals = run.residuals(rows)
    k = largest(residuals)
    return rows[k], residuals[k]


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
def one_random_set(run: Run) -> None:
    run.project(run.random_set())
