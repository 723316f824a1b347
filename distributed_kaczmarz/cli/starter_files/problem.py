"""A problem of your own. This one is a ring of n unknowns, each between 0 and 2, with

    f_i(x) = x_i^3 + 2 x_i - x_(i+1) - b_i.

Without `@njit` the two functions run as plain Python: more slowly, but free to call anything.
"""

import numpy as np
from numba import njit

import distributed_kaczmarz as dk


@njit(cache=True)
def residual(i: int, x: np.ndarray, b: np.ndarray) -> float:
    return x[i] ** 3 + 2 * x[i] - x[(i + 1) % len(x)] - b[i]


@njit(cache=True)
def gradient(i: int, x: np.ndarray, b: np.ndarray) -> tuple:
    """The columns and values of row i. An array of n numbers would do as well."""
    return (i, (i + 1) % len(x)), (3 * x[i] ** 2 + 2, -1.0)


def build(rng: np.random.Generator, n: int = 100) -> dk.Problem:
    """The job file sets the parameters after `rng`. Draw from `rng` alone, so that trials can be repeated."""
    solution = rng.uniform(0.5, 1.5, n)
    b = solution**3 + 2 * solution - np.roll(solution, -1)
    system = dk.System(n, n, residual, gradient, args=(b,))
    return dk.Problem(system, x0=np.ones(n), solution=solution, constraints=dk.Box(0, 2))
