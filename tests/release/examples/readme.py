"""The examples of README.md in release 0.1.0."""

import numba
import numpy as np

import distributed_kaczmarz as dk


@numba.njit  # optional: plain Python works too
def residual(i, x):  # equation i
    return x[i] ** 2 + x[(i + 1) % len(x)] - 2


@numba.njit
def gradient(i, x):  # its nonzeros, as (columns, values)
    return (i, (i + 1) % len(x)), (2 * x[i], 1.0)


n = 10_000
system = dk.System(n, n, residual, gradient)
constraints = [dk.Box(0, 3), dk.Hyperplanes(np.ones((1, n)), [n])]
result = dk.solve(system, np.linspace(0.5, 2, n), dk.PSKM(beta=50), constraints, tol=1e-8)
print(result.status, result.x[:3].round(6))
