"""A job that holds objects of every kind. The tests run this file as `__main__`, in its folder."""

import enum
import functools
from pathlib import Path

import numba
import numpy as np
import springs
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint

import distributed_kaczmarz as dk

A = np.array([[4.0, 1, 0], [1, 4, 1], [0, 1, 4], [1, 1, 1]])
ROOT = np.array([0.25, 0.5, 0.25])
B, X0 = A @ ROOT, np.array([1.0, 2, 3])
LINE = dk.System.linear(A, B)
FIRST = dk.solve(LINE, X0, dk.NURK(), max_iter=2, seed=0)
springs.SHIFT = 0.5


class Ends(enum.Enum):
    FIXED, FREE = 1, 2


class Load:
    def __init__(self, size):
        self.size = size

    @functools.cached_property
    def half(self):
        return self.size / 2


@functools.cache
def ground():
    return float(Path("ground.txt").read_text())


@numba.njit
def residual(i, x, A, b):
    return (A[i] * x).sum() - b[i]


@numba.njit("float64[:](int64, float64[:], float64[:, :], float64[:])")
def row(i, x, A, b):
    return A[i].copy()


def gradient(i, x, A, b):
    return A[i]


def clip(x, floor):
    return np.maximum(x, floor)


def loaded(rng, ends, load, shape, matrix, kernel):
    b = matrix @ np.full(shape, ends.value * load.half + ground() + springs.SHIFT)
    start = FIRST.x + rng.random(3) + (kernel is clip) + row(0, X0, A, B)
    return dk.Problem(dk.System.linear(matrix, b), start)


def strided(run, stride):
    return (run.iteration * stride) % run.m


def sweep(run):
    for i in range(run.m):
        run.move_along_gradient(i, -run.residual(i) / run.gradient_norm(i) ** 2)


def richardson(problem, watch, step):
    x = problem.x0
    while not watch(x):
        x = x - step * A.T @ problem.system.residuals(x)
    return x


def by_name(rng, problem, top=2.0):
    return dk.Box(upper=top)


systems = {
    "dense": LINE,
    "sparse": dk.System.linear(sparse.csr_array(A), B),
    "inequalities": dk.System.linear(A, B, inequality=True),
    "mixed": dk.System.linear(A, B, inequality=[True, False, False, False]),
    "rows": dk.System(4, 3, residual.py_func, gradient, (A, B)),
    "compiled": dk.System(4, 3, residual, args=(A, B), sparsity=A),
    "vector": dk.System.from_vector(4, 3, lambda x: A @ x - B, lambda x: A),
}
sets = {
    "box": dk.Box(0, [1, 1, 2]),
    "kept box": dk.Box(0, 2, keep_feasible=True),
    "ball and simplex": [dk.Ball(0, 1), dk.Simplex(1)],
    "planes": dk.Hyperplanes(A[:1], B[:1]),
    "halfspaces": dk.Halfspaces(sparse.csr_array(A), B),
    "convex": dk.ConvexSet(clip, args=(0.0,)),
    "bounds": Bounds(0, 1),
    "builder": by_name,
}
own = dk.Method(dk.Rule(strided, 3), projection=dk.APSKM().projection)
methods = {
    "own": own,
    "borrowed": dk.Method(dk.NSKM(2).rows, step=dk.NURK(0.5).step),
    "by length": dk.Method(dk.methods.randomized().rows),
    "momentum": dk.methods.heavy_ball(own, omega=0.125),
    "average": dk.methods.tail_average(own, burn_in=5),
    "wrapped by name": dk.methods.heavy_ball(dk.methods.cyclic(shuffle=True)),
    "wrapped quantile": dk.methods.heavy_ball(dk.methods.quantile()),
    "solver": dk.Solver(richardson, step=1 / 32),
    "builder": lambda: dk.Method(step=sweep),
}
values = {
    "ends": list(Ends),
    "load": Load(3.0),
    "shape": [(3,)],
    "matrix": sparse.csr_array(A),
    "kernel": clip,
}
between = dk.Problem(LINE, X0, ROOT, LinearConstraint(A, B - 1, B), metrics={"top": np.max})
drawn = dk.problems.exponential(np.random.default_rng(1), 4)

job = {
    "methods": dk.PSKM(2),
    "stop": {"tol": 1e-3, "max_iter": 50},
    "experiments": {
        "systems": {"problem": {name: dk.Problem(system, X0) for name, system in systems.items()}},
        "problems": {"problem": {"between": between, "drawn": drawn}},
        "values": {"problem": {"name": loaded, **values}},
        "sets": {"problem": dk.Problem(LINE, X0), "constraints": sets},
        "methods": {"problem": dk.Problem(LINE, X0), "methods": methods},
    },
}
