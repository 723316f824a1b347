"""A problem of your own: n equations f_i(x) = 0 in a ring of n unknowns, each between 0 and 2, with

    f_i(x) = x_i^3 + 2 x_i - x_(i+1) - b_i.

Without `@njit`, `residual` and `gradient` run as plain Python: more slowly, but free to call anything.
"""

import numpy as np
from numba import njit

import distributed_kaczmarz as dk


@njit(cache=True)
def residual(i: int, x: np.ndarray, b: np.ndarray) -> float:
    """Return f_i(x)."""
    following = (i + 1) % len(x)  # after the last unknown comes the first
    return x[i] ** 3 + 2 * x[i] - x[following] - b[i]


@njit(cache=True)
def gradient(i: int, x: np.ndarray, b: np.ndarray) -> tuple[tuple[int, int], tuple[float, float]]:
    """Return the nonzero entries of the gradient of f_i. An array of all n entries would do as well."""
    following = (i + 1) % len(x)
    columns = (i, following)
    derivatives = (3 * x[i] ** 2 + 2, -1.0)
    return columns, derivatives


def build(rng: np.random.Generator, n: int = 100) -> dk.Problem:
    """Make one random instance of the problem. The job file sets the parameters after `rng`.

    Draw all random numbers from `rng`, so that a trial can be repeated.
    """
    # Choose the solution first, and then b so that the equations hold there.
    solution = rng.uniform(0.5, 1.5, n)
    b = solution**3 + 2 * solution - np.roll(solution, -1)
    system = dk.System(n, n, residual, gradient, args=(b,))  # both functions get `args` after i and x
    return dk.Problem(system, x0=np.ones(n), solution=solution, constraints=dk.Box(0, 2))
