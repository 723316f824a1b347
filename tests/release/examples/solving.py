"""The examples of docs/solving.md in release 0.1.0."""

import numba
import numpy as np

import distributed_kaczmarz as dk


def residual(i, x):  # a circle and a line
    return x @ x - 25 if i == 0 else x[0] - x[1] - 1


def gradient(i, x):
    return 2 * x if i == 0 else np.array([1.0, -1.0])


system = dk.System(2, 2, residual, gradient)  # m equations, n unknowns
result = dk.solve(system, [1, 1])
print(result.status, result.x.round(6))


@numba.njit
def ring_residual(i, x, load):
    return x[i] ** 3 + 4 * x[i] - x[i - 1] - x[(i + 1) % len(x)] - load[i]


@numba.njit
def ring_gradient(i, x, load):
    n = len(x)
    return ((i - 1) % n, i, (i + 1) % n), (-1.0, 3 * x[i] ** 2 + 4, -1.0)


n = 100_000
ring = dk.System(n, n, ring_residual, ring_gradient, args=(np.full(n, 3.0),))
result = dk.solve(ring, np.zeros(n), method=dk.NSKM(beta=5), tol=1e-6)
print(result.status, result.x[:3].round(5))


dk.check_gradient(ring, np.linspace(1, 2, n))

slip = dk.System(2, 2, residual, lambda i, x: 2 * x if i == 0 else [1, 1])
try:
    dk.check_gradient(slip, [1, 2])
except dk.InputError as error:
    print(error)


sets = [dk.Halfspaces([[1, 1]], [0]), dk.Box(-10, 10), dk.Ball([-2, -2], 3)]
result = dk.solve(system, [-1, 0], method=dk.APSKM(), constraints=sets)
print(result.status, result.x.round(6))


logarithm = dk.System(1, 1, lambda i, x: np.log(x[0]), lambda i, x: 1 / x)
result = dk.solve(logarithm, [50], constraints=dk.Box(1e-3, None, keep_feasible=True))
print(result.status, result.x.round(6))


result = dk.solve(ring, np.zeros(n), callback=lambda iteration, x: iteration >= 2000, callback_every=1000)
print(result.status, result.success, result.iterations)
