"""What Auto pays for finite differences, beside the same solve with a gradient.

Each equation has four unknowns: its own, and three others (a, b, c) that are drawn from anywhere.

    fᵢ(x) = xᵢ³ + 3xᵢ − x_a − x_b x_c − 2

The root is all ones. The system is solved with its gradient, with only its sparsity pattern, and with
neither. The last two columns of the table are for the solve with neither.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from numba import njit
from scipy import sparse
from timing import peak_megabytes, print_header, print_row, time_calls

import distributed_kaczmarz as dk


@njit
def residual(i: int, x: np.ndarray, others: np.ndarray) -> float:
    a = others[i, 0]
    b = others[i, 1]
    c = others[i, 2]
    return x[i] ** 3 + 3 * x[i] - x[a] - x[b] * x[c] - 2


@njit
def gradient(i: int, x: np.ndarray, others: np.ndarray) -> tuple[tuple[int, ...], tuple[float, ...]]:
    a = others[i, 0]
    b = others[i, 1]
    c = others[i, 2]
    return (i, a, b, c), (3 * x[i] ** 2 + 3, -1.0, -x[c], -x[b])


def all_residuals(x: np.ndarray, others: np.ndarray) -> np.ndarray:
    return x**3 + 3 * x - x[others[:, 0]] - x[others[:, 1]] * x[others[:, 2]] - 2


def jacobian(x: np.ndarray, others: np.ndarray) -> sparse.csr_array:
    n = len(x)
    data = np.c_[3 * x**2 + 3, -np.ones(n), -x[others[:, 2]], -x[others[:, 1]]].ravel()
    indices = np.c_[np.arange(n), others].ravel()
    indptr = 4 * np.arange(n + 1)
    return sparse.csr_array((data, indices, indptr), (n, n))


def compare(
    label: str, n: int, constructor: Callable[..., dk.System], function: Callable, derivative: Callable
) -> None:
    """Time the three solves, and print their row. `constructor` is dk.System or dk.System.from_vector."""
    others = np.random.default_rng(2022).integers(n, size=(n, 3))
    make_system = partial(constructor, n, n, function, args=(others,))
    pattern = jacobian(np.ones(n), others) != 0
    systems = [make_system(derivative), make_system(sparsity=pattern), make_system()]
    solves = [partial(dk.solve, system, np.zeros(n), dk.Auto()) for system in systems]

    results, (with_gradient, with_pattern, with_neither) = time_calls(*solves, rounds=3 if n < 10**5 else 1)
    for result in results:
        assert np.abs(all_residuals(result.x, others)).max() <= 1e-8
    ratios = [with_pattern / with_gradient, with_neither / with_gradient]
    print_row(label, n, with_gradient * 1e3, *ratios, with_neither, peak_megabytes(solves[-1]))


def main() -> None:
    ratios = ["With `sparsity`, times as long", "With neither, times as long"]
    print_header("Differences", "System", "n", "With a gradient, ms", *ratios, "s", "MB")
    for n in (1000, 100_000):
        compare("compiled rows", n, dk.System, residual, gradient)
    for n in (1000, 100_000):
        compare("`from_vector`, in NumPy", n, dk.System.from_vector, all_residuals, jacobian)
    compare("plain Python rows", 1000, dk.System, residual.py_func, gradient.py_func)
