"""A notebook's job of objects. The tests run this file as `__main__`."""

import functools

import numba
import numpy as np

import distributed_kaczmarz as dk


@numba.vectorize
def doubled(t):
    return 2 * t


def ring(rng, n, weights):
    b = doubled(rng.random(n)) * np.asarray(weights)
    return dk.Problem(dk.System.linear(np.eye(n) + 0.25, b), np.zeros(n), metrics={"top": np.max})


def richardson(problem, watch, steps):
    x = problem.x0
    while not watch(x):
        for step in steps:
            x = x - step * problem.system.residuals(x)
    return x


def by_auto(problem, watch):
    return dk.solve(problem, method=dk.Auto()).x


def by_fit(problem, watch):
    return dk.fit(problem).x


job = {
    "problem": functools.partial(ring, n=3, weights=np.array([1.5, 2.5, 3.5])),
    "stop": {"tol": 1e-6},
    "experiments": {
        "rows": {"methods": [dk.NSKM(2), dk.Solver(richardson, steps=(0.5, 0.75))]},
        "timed": {"methods": "nurk", "stop": {"tol": 1e-6, "seconds": 60}},
        "auto": {"methods": ["auto", by_auto, by_fit]},
    },
}
