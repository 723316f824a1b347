"""A new block method, and the two test problems of its paper."""

import numpy as np

import distributed_kaczmarz as dk


def block_step(run, omega, theta):
    """One step along the average of the rows whose residuals are large."""
    residuals = run.all_residuals()
    rows = np.flatnonzero(residuals**2 >= theta * np.max(residuals**2))
    run.record("block_size", len(rows))
    direction = np.zeros(run.n)
    for i in rows:
        columns, values = run.gradient(i)
        for k in range(len(columns)):
            direction[columns[k]] += residuals[i] * values[k]
    run.move(-omega * np.sum(residuals[rows] ** 2) / np.sum(direction**2), direction)


def relaxed_block(omega: float = 1.0, theta: float = 0.2):
    return dk.Method(step=dk.Rule(block_step, omega, theta))


def unit_rows(rng, m, n):
    A = rng.standard_normal((m, n))
    return A / np.linalg.norm(A, axis=1, keepdims=True)


def with_rate(rng, m=500, n=25):
    """A random system that knows the rate of the theorem, so that the report can draw its bound."""
    A, solution = unit_rows(rng, m, n), rng.standard_normal(n)
    rate = 1 - np.linalg.svd(A, compute_uv=False)[-1] ** 2 / m
    return dk.Problem(
        dk.System.linear(A, A @ solution), np.zeros(n), solution, metrics={"rate": lambda x: rate}
    )


def picture(rng, side=24):
    """A ring and a bar, seen through twice as many random measurements as there are pixels."""
    y, x = np.mgrid[-1 : 1 : side * 1j, -1 : 1 : side * 1j]
    image = (abs(np.hypot(x, y) - 0.7) < 0.15) + 0.6 * ((abs(x) < 0.12) & (abs(y) < 0.4))
    A = unit_rows(rng, 2 * side**2, side**2)
    return dk.Problem(dk.System.linear(A, A @ image.ravel()), np.zeros(side**2), image.ravel())
