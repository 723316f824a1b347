"""What Auto pays for differences, beside a given gradient."""

import tracemalloc
from functools import partial

import numpy as np
from numba import njit
from scipy import sparse
from timing import calls, row, table

import distributed_kaczmarz as dk


@njit
def residual(i, x, others):
    """Each row has three more unknowns, from anywhere. The root is all ones."""
    a, b, c = others[i, 0], others[i, 1], others[i, 2]
    return x[i] ** 3 + 3 * x[i] - x[a] - x[b] * x[c] - 2


@njit
def gradient(i, x, others):
    a, b, c = others[i, 0], others[i, 1], others[i, 2]
    return (i, a, b, c), (3 * x[i] ** 2 + 3, -1.0, -x[c], -x[b])


def fun(x, others):
    return x**3 + 3 * x - x[others[:, 0]] - x[others[:, 1]] * x[others[:, 2]] - 2


def jac(x, others):
    n = len(x)
    values = np.c_[3 * x**2 + 3, -np.ones(n), -x[others[:, 2]], -x[others[:, 1]]]
    return sparse.csr_array(
        (values.ravel(), np.c_[np.arange(n), others].ravel(), 4 * np.arange(n + 1)), (n, n)
    )


def compare(label, n, make, function, derivative):
    others = np.random.default_rng(2022).integers(n, size=(n, 3))
    make = partial(make, n, n, function, args=(others,))
    systems = make(derivative), make(sparsity=jac(np.ones(n), others) != 0), make()
    solves = [partial(dk.solve, system, np.zeros(n), dk.Auto()) for system in systems]
    results, (given, pattern, nothing) = calls(*solves, rounds=3 if n < 10**5 else 1)
    assert all(np.abs(fun(result.x, others)).max() <= 1e-8 for result in results)
    tracemalloc.start()
    solves[-1]()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    row(label, n, given * 1e3, pattern / given, nothing / given, nothing, peak / 1e6)


def main():
    columns = [
        "With a gradient, ms",
        "With `sparsity`, times as long",
        "With neither, times as long",
        "s",
        "MB",
    ]
    table("Differences", "System", "n", *columns)
    for n in 1000, 100_000:
        compare("compiled rows", n, dk.System, residual, gradient)
    for n in 1000, 100_000:
        compare("`from_vector`, in NumPy", n, dk.System.from_vector, fun, jac)
    compare("plain Python rows", 1000, dk.System, residual.py_func, gradient.py_func)
