"""A user's compiled system or row rule, written in the obvious way, beside the built-in one.

The first row compiles the built-in source afresh, as a user's function, to show that being built in gains
nothing. What matters is how a residual is written. The built-in problems neither call the C library's `exp`
nor branch on the row number, so that a sample's residuals can be computed as one vector. Those here do.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numba
import numpy as np
from cells import ROW_FUNCTIONS
from timing import iteration_contender, print_header, print_row, time_per_unit

import distributed_kaczmarz as dk

BETA = 50
ITERATIONS = 500_000

SparseGradient = tuple[tuple[int, ...], tuple[float, ...]]  # (columns, values)


@numba.njit
def exponential_residual(i: int, x: np.ndarray) -> float:
    return (math.exp(x[i] - 1) - 1) ** 2


@numba.njit
def exponential_gradient(i: int, x: np.ndarray) -> SparseGradient:
    e = math.exp(x[i] - 1)
    return (i,), (2 * (e - 1) * e,)


@numba.njit
def powell_residual(row: int, x: np.ndarray) -> float:
    """Return a residual of Powell's chained function, in which four rows share four adjacent unknowns."""
    i = row // 4 * 2
    a = x[i]
    b = x[i + 1]
    c = x[i + 2]
    d = x[i + 3]
    residuals = (a + 10 * b - 11, 5**0.5 * (c - d), (b - 2 * c + 1) ** 2, 10**0.5 * (a - d) ** 2)
    return residuals[row % 4]


@numba.njit
def powell_gradient(row: int, x: np.ndarray) -> SparseGradient:
    i = row // 4 * 2
    if row % 4 == 0:
        return (i, i + 1), (1.0, 10.0)
    if row % 4 == 1:
        return (i + 2, i + 3), (5**0.5, -(5**0.5))
    if row % 4 == 2:
        linear_form = x[i + 1] - 2 * x[i + 2] + 1
        return (i + 1, i + 2), (2 * linear_form, -4 * linear_form)
    derivative = 2 * 10**0.5 * (x[i] - x[i + 3])
    return (i, i + 3), (derivative, -derivative)


def largest_residual_by_loop(run, beta: int) -> tuple[int, float]:
    """Choose a row as NSKM does: return the one of β random rows with the largest |fᵢ|, and its residual."""
    rows = run.sample(beta)
    residuals = run.residuals(rows)
    best = 0
    for k in range(len(rows)):
        if abs(residuals[k]) > abs(residuals[best]):
            best = k
    return rows[best], residuals[best]


def largest_residual_by_argmax(run, beta: int) -> tuple[int, float]:
    """Choose the same row as `largest_residual_by_loop`, with NumPy's functions."""
    rows = run.sample(beta)
    residuals = run.residuals(rows)
    best = np.argmax(np.abs(residuals))
    return rows[best], residuals[best]


def compare(label: str, built_in_problem: dk.Problem, own_problem: dk.Problem, own_method: dk.Method) -> None:
    own, built_in = time_per_unit(
        iteration_contender(own_problem, own_method, ITERATIONS),
        iteration_contender(built_in_problem, dk.NSKM(BETA), ITERATIONS),
    )
    print_row(label, own * 1e9, built_in * 1e9, own / built_in)


def compare_system(label: str, problem: dk.Problem, residual: Callable, gradient: Callable) -> None:
    system = dk.System(problem.system.m, problem.system.n, residual, gradient)
    compare(label, problem, replace(problem, system=system), dk.NSKM(BETA))


def compare_row_rule(label: str, problem: dk.Problem, rule: Callable) -> None:
    compare(label, problem, problem, dk.Method(dk.Rule(rule, BETA)))


def main() -> None:
    print_header("A user's code, under NSKM with β = 50", "Code", "ns", "Built in, ns", "Times as long")
    exponential = dk.problems.exponential(None, 5000)
    powell = dk.problems.powell(None, 9996)
    recompiled = [numba.njit(function.py_func) for function in ROW_FUNCTIONS["exponential"]]
    compare_system("exponential, the built-in source", exponential, *recompiled)
    compare_system("exponential, with `math.exp`", exponential, exponential_residual, exponential_gradient)
    compare_system("powell, row by row", powell, powell_residual, powell_gradient)
    compare_row_rule("row rule, with a loop", exponential, largest_residual_by_loop)
    compare_row_rule("row rule, with `np.argmax(np.abs(r))`", exponential, largest_residual_by_argmax)
