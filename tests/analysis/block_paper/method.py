"""A new block method, and the two test problems of its paper. `paper.yaml` is the job that runs them.

Each iteration takes the block B of the rows whose residuals are large, fᵢ² ≥ θ max f², and moves along their
gradients, weighted by those residuals:

    d = Σ fᵢ ∇fᵢ,    x ← x − ω (Σ fᵢ² / ‖d‖²) d,    with both sums over B.

For ω = 1, that is a Kaczmarz step on the one equation that is the weighted sum of the block's equations.
"""

import numpy as np

import distributed_kaczmarz as dk


def block_step(run, omega: float, theta: float) -> None:
    """Take one step of the method. `run` is the solve in progress, which the package passes to every rule."""
    residuals = run.all_residuals()
    rows = np.flatnonzero(residuals**2 >= theta * np.max(residuals**2))
    run.record("block_size", len(rows))
    direction = np.zeros(run.n)
    for i in rows:
        columns, values = run.gradient(i)
        for k in range(len(columns)):
            direction[columns[k]] += residuals[i] * values[k]
    step = -omega * np.sum(residuals[rows] ** 2) / np.sum(direction**2)
    run.move(step, direction)


def relaxed_block(omega: float = 1.0, theta: float = 0.2) -> dk.Method:
    """Build the method, with the relaxation ω and the threshold θ. A larger θ gives smaller blocks."""
    return dk.Method(step=dk.Rule(block_step, omega, theta))


def unit_rows(rng: np.random.Generator, m: int, n: int) -> np.ndarray:
    """Draw an m × n Gaussian matrix, and scale each row to length 1."""
    A = rng.standard_normal((m, n))
    return A / np.linalg.norm(A, axis=1, keepdims=True)


def with_rate(rng: np.random.Generator, m: int = 500, n: int = 25) -> dk.Problem:
    """Build a random linear system of m equations in n unknowns.

    Its metric "rate" is the theorem's 1 − σ_min² / m, from which the report draws the bound.
    """
    A = unit_rows(rng, m, n)
    solution = rng.standard_normal(n)
    smallest_singular_value = np.linalg.svd(A, compute_uv=False)[-1]
    rate = 1 - smallest_singular_value**2 / m
    system = dk.System.linear(A, A @ solution)
    return dk.Problem(system, np.zeros(n), solution, metrics={"rate": lambda x: rate})


def picture(rng: np.random.Generator, side: int = 24) -> dk.Problem:
    """Build the recovery of a side × side image of a ring and a bar, from 2 side² random measurements."""
    y, x = np.mgrid[-1 : 1 : side * 1j, -1 : 1 : side * 1j]  # an imaginary step counts the points
    ring = abs(np.hypot(x, y) - 0.7) < 0.15
    bar = (abs(x) < 0.12) & (abs(y) < 0.4)
    image = (ring + 0.6 * bar).ravel()
    A = unit_rows(rng, 2 * side**2, side**2)
    return dk.Problem(dk.System.linear(A, A @ image), np.zeros(side**2), image)
