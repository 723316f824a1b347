"""Places a graph's nodes in the plane, as Zheng, Pawar and Goodman do (arXiv 1710.04626).

Each pair of nodes is an equation, ‖Xᵢ − Xⱼ‖ / d − 1 = 0, where d is the length of the shortest path between
them. There is no root. The sum of the squared residuals is the layout's stress, which is to be small.
"""

import math
from pathlib import Path

import numpy as np
from numba import njit
from scipy import sparse
from scipy.sparse.csgraph import shortest_path

import distributed_kaczmarz as dk
from distributed_kaczmarz.problems.matrix_files import read_matrix

MOST_NODES = 10_000  # their 50 million pairs take about 4 GB


def mesh(side: int) -> sparse.csr_array:
    """A rhombus of triangles, with a round hole."""
    step, same = sparse.eye_array(side, k=1), sparse.eye_array(side)
    edges = sparse.csr_array(sparse.kron(step, same) + sparse.kron(same, step) + sparse.kron(step, step))
    row, column = np.indices((side, side)).reshape(2, -1) - (side - 1) / 2
    kept = row * row - row * column + column * column >= (side / 5) ** 2
    return edges[kept][:, kept]


def graph(file: Path | str | None = None, side: int = 24) -> sparse.csr_array:
    """A matrix joins nodes i and j if its entry (i, j) or (j, i) is not zero."""
    A = mesh(side) if file is None else read_matrix(file)
    if A.shape[0] != A.shape[1] or not 2 <= A.shape[0] <= MOST_NODES:
        raise dk.InputError(
            f"A graph needs a square matrix of 2 to {MOST_NODES:,} rows, but that of {file or 'the mesh'} "
            f"is {A.shape[0]} × {A.shape[1]}."
        )
    return sparse.csr_array(A != 0)


@njit
def residual(k, x, pairs):
    i, j, d = pairs[k, 0], pairs[k, 1], pairs[k, 2]
    return math.sqrt((x[2 * i] - x[2 * j]) ** 2 + (x[2 * i + 1] - x[2 * j + 1]) ** 2) / d - 1


@njit
def gradient(k, x, pairs):
    i, j, d = np.int64(pairs[k, 0]), np.int64(pairs[k, 1]), pairs[k, 2]
    across, up = x[2 * i] - x[2 * j], x[2 * i + 1] - x[2 * j + 1]
    length = math.sqrt(across * across + up * up)
    across, up = (across / length / d, up / length / d) if length else (1 / d, 0.0)  # any way parts them
    return (2 * i, 2 * i + 1, 2 * j, 2 * j + 1), (across, up, -across, -up)


def build(rng: np.random.Generator, file: Path | None = None, side: int = 24) -> dk.Problem:
    """The graph of a matrix file, or else a mesh, from random places. x holds each node's coordinates."""
    distances = shortest_path(graph(file, side), directed=False, unweighted=True)
    apart = np.isinf(distances)
    distances[apart] = distances[~apart].max() + 1  # parts that no path joins lie side by side
    i, j = np.triu_indices(len(distances), 1)
    pairs = np.stack([i, j, distances[i, j]], axis=1, dtype=np.int32, casting="unsafe")
    system = dk.System(len(pairs), 2 * len(distances), residual, gradient, args=(pairs,))
    metrics = {"stress": lambda x: np.sum(system.residuals(x) ** 2)}
    return dk.Problem(system, rng.random(system.n), metrics=metrics)


def annealed_sweep(run, sweeps, epsilon, extremes):
    """Kaczmarz's step on every row in a random order, relaxed by min(1, η w). A row's weight w is 1 / d²."""
    for k in range(run.m if run.iteration == 0 else 0):
        weight = run.gradient_norm(k) ** 2 / 2
        extremes[0], extremes[1] = min(extremes[0], weight), max(extremes[1], weight)
    first, last = 1 / extremes[0], epsilon / extremes[1]
    eta = first * (last / first) ** min(run.iteration / (sweeps - 1), 1.0)
    for k in run.sample(run.m):
        run.move_along_gradient(k, -run.residual(k) * min(1 / run.gradient_norm(k) ** 2, eta / 2))


def annealed(sweeps: int = 15, epsilon: float = 0.1) -> dk.Method:
    """η falls geometrically from 1 / min w to epsilon / max w in so many sweeps, and then stays there."""
    if sweeps < 2 or not epsilon > 0:
        raise dk.InputError(f"It needs at least 2 sweeps and an epsilon above 0, not {sweeps} and {epsilon}.")
    return dk.Method(step=dk.Rule(annealed_sweep, sweeps, epsilon, np.array([np.inf, 0.0])))
