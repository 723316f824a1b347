"""The rules that many methods share, including those of the default method, PSKM.

A rule is a compiled function that `Method` calls in each iteration, to choose a row, to step on it, or to
project. These use `run` just as a user's rules do. Their names, and those of their parameters, enter the
seeds of stored trials, so they must not change.
"""

import math

from .engine.run import Run
from .native import inline

Choice = tuple[int, float]  # what a row rule returns: a row i, and its residual fᵢ(x)


@inline
def uniform_row(run: Run) -> Choice:
    """Choose a row uniformly at random."""
    i = run.random_row()
    return i, run.residual(i)


@inline
def no_row(run: Run) -> Choice:
    """Choose nothing. This is the placeholder in a method whose step chooses its own rows."""
    return 0, 0.0


@inline
def left_to_the_step(run: Run) -> Choice:
    """Choose nothing, for a step that takes a row and its residual, but draws its own rows."""
    return 0, 0.0


@inline
def largest_in_sample(run: Run, beta: int) -> Choice:
    """Choose the row with the largest |fᵢ(x)| among `beta` random ones: sampling Kaczmarz-Motzkin."""
    rows = run.sample(beta)
    residuals = run.residuals(rows)
    k = run.argmax_abs(residuals)
    return rows[k], residuals[k]


@inline
def kaczmarz_step(run: Run, i: int, residual: float, relaxation: float) -> None:
    """Move x towards the linearisation of row i: x ← x − relaxation · fᵢ ∇fᵢ / ‖∇fᵢ‖²."""
    if residual == 0.0:
        return
    gradient_norm = run.gradient_norm(i)
    if gradient_norm == 0.0:
        # This row cannot move x, so a greedy rule would choose it for ever. Step on a random one instead.
        i, residual = uniform_row(run)
        if not 0.0 < abs(residual) < math.inf:
            return
        gradient_norm = run.gradient_norm(i)
    if gradient_norm > 0.0:
        # Dividing twice avoids the square of the norm, which could overflow or underflow.
        run.move_along_gradient(i, -relaxation * residual / gradient_norm / gradient_norm)


@inline
def one_random_set(run: Run) -> None:
    """Project x onto one of the sets, chosen uniformly at random."""
    run.project(run.random_set())
