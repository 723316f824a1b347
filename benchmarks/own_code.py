"""A user's compiled system or rule, written in the obvious way, beside its built-in twin."""

import math
from dataclasses import replace

import numba
import numpy as np
from timing import iterating, race, row, table

import distributed_kaczmarz as dk
from distributed_kaczmarz.problems import exponential, powell


@numba.njit
def exponential_residual(i, x):
    return (math.exp(x[i] - 1) - 1) ** 2


@numba.njit
def exponential_gradient(i, x):
    e = math.exp(x[i] - 1)
    return (i,), (2 * (e - 1) * e,)


@numba.njit
def powell_residual(row, x):
    i = row // 4 * 2
    a, b, c, d = x[i], x[i + 1], x[i + 2], x[i + 3]
    return (a + 10 * b - 11, 5**0.5 * (c - d), (b - 2 * c + 1) ** 2, 10**0.5 * (a - d) ** 2)[row % 4]


@numba.njit
def powell_gradient(row, x):
    i = row // 4 * 2
    if row % 4 == 0:
        return (i, i + 1), (1.0, 10.0)
    if row % 4 == 1:
        return (i + 2, i + 3), (5**0.5, -(5**0.5))
    if row % 4 == 2:
        form = x[i + 1] - 2 * x[i + 2] + 1
        return (i + 1, i + 2), (2 * form, -4 * form)
    slope = 2 * 10**0.5 * (x[i] - x[i + 3])
    return (i, i + 3), (slope, -slope)


def worst_in_sample(run, beta):
    rows = run.sample(beta)
    residuals = run.residuals(rows)
    best = 0
    for k in range(len(rows)):
        if abs(residuals[k]) > abs(residuals[best]):
            best = k
    return rows[best], residuals[best]


def worst_by_numpy(run, beta):
    rows = run.sample(beta)
    residuals = run.residuals(rows)
    k = np.argmax(np.abs(residuals))
    return rows[k], residuals[k]


def main():
    table("A user's code, under NSKM with β = 50", "Code", "ns", "Built in, ns", "Times as long")

    def compare(label, problem, functions=None, rule=None):
        system = problem.system
        own = replace(problem, system=dk.System(system.m, system.n, *functions)) if functions else problem
        method = dk.Method(dk.Rule(rule, 50)) if rule else dk.NSKM(50)
        theirs, ours = race(iterating(own, method, 500_000), iterating(problem, dk.NSKM(50), 500_000))
        row(label, theirs * 1e9, ours * 1e9, theirs / ours)

    first, second = exponential(None, 5000), powell(None, 9996)
    same_source = [numba.njit(function.py_func) for function in first.system._functions]
    compare("exponential, the built-in source", first, same_source)
    compare("exponential, with `math.exp`", first, (exponential_residual, exponential_gradient))
    compare("powell, row by row", second, (powell_residual, powell_gradient))
    compare("row rule, with a loop", first, rule=worst_in_sample)
    compare("row rule, with `np.argmax(np.abs(r))`", first, rule=worst_by_numpy)
