"""Graph layout: positions for a graph's nodes in the plane, at distances that match those in the graph.

The unknowns are the nodes' positions Xᵢ. Each pair of nodes gives one equation,

    ‖Xᵢ − Xⱼ‖ / dᵢⱼ − 1 = 0,

where dᵢⱼ is the number of edges on the shortest path between them. In general there is no root. The sum of
the squared residuals is called the layout's stress, and the aim is to make it small.

The method, `annealed`, takes Kaczmarz steps on all the pairs in a random order, again and again. A step is
relaxed by min(1, η wᵢⱼ), with the weight wᵢⱼ = 1 / dᵢⱼ². The step size η falls with each sweep, so distant
pairs fade first, and the layout settles.

The model shows compiled rows, a metric, and a step of its own.

Source: Zheng, Pawar and Goodman, arXiv 1710.04626.
"""

import math
from pathlib import Path

import numpy as np
from numba import njit
from scipy import sparse
from scipy.sparse.csgraph import shortest_path

import distributed_kaczmarz as dk
from distributed_kaczmarz.problems.matrix_files import read_matrix

MAX_NODES = 10_000  # their 50 million pairs take about 4 GB


def mesh(side: int) -> sparse.csr_array:
    """Return the adjacency matrix of a rhombus of triangles, with a round hole in its middle."""
    following = sparse.eye_array(side, k=1)
    same = sparse.eye_array(side)
    # Each node is joined to the next in its column, in its row, and on its diagonal.
    edges = sparse.csr_array(
        sparse.kron(following, same) + sparse.kron(same, following) + sparse.kron(following, following)
    )
    row, column = np.indices((side, side)).reshape(2, -1) - (side - 1) / 2
    squared_radius = row * row - row * column + column * column  # the two axes meet at 120°
    outside_hole = squared_radius >= (side / 5) ** 2
    return edges[outside_hole][:, outside_hole]


def graph(file: Path | str | None = None, side: int = 24) -> sparse.csr_array:
    """Return the pattern of the matrix in `file`, or else of a mesh.

    Nodes i and j are joined if entry (i, j) or entry (j, i) is not zero.
    """
    A = mesh(side) if file is None else read_matrix(file)
    if A.shape[0] != A.shape[1] or not 2 <= A.shape[0] <= MAX_NODES:
        raise dk.InputError(
            f"A graph needs a square matrix of 2 to {MAX_NODES:,} rows, but that of {file or 'the mesh'} "
            f"is {A.shape[0]} × {A.shape[1]}."
        )
    return sparse.csr_array(A != 0)


@njit
def residual(k: int, x: np.ndarray, pairs: np.ndarray) -> float:
    """Return the relative error in the distance of pair k. Each row of `pairs` is (i, j, dᵢⱼ)."""
    i = pairs[k, 0]
    j = pairs[k, 1]
    graph_distance = pairs[k, 2]
    dx = x[2 * i] - x[2 * j]
    dy = x[2 * i + 1] - x[2 * j + 1]
    return math.sqrt(dx**2 + dy**2) / graph_distance - 1


@njit
def gradient(k: int, x: np.ndarray, pairs: np.ndarray) -> tuple[tuple[int, ...], tuple[float, ...]]:
    """Return the gradient of residual k as (columns, values). Its squared norm is always 2 / dᵢⱼ²."""
    i = np.int64(pairs[k, 0])
    j = np.int64(pairs[k, 1])
    graph_distance = pairs[k, 2]
    dx = x[2 * i] - x[2 * j]
    dy = x[2 * i + 1] - x[2 * j + 1]
    length = math.sqrt(dx * dx + dy * dy)
    if length != 0:
        df_dx = dx / length / graph_distance
        df_dy = dy / length / graph_distance
    else:
        # The nodes coincide, so any direction will separate them.
        df_dx = 1 / graph_distance
        df_dy = 0.0
    return (2 * i, 2 * i + 1, 2 * j, 2 * j + 1), (df_dx, df_dy, -df_dx, -df_dy)


def build(rng: np.random.Generator, file: Path | None = None, side: int = 24) -> dk.Problem:
    """Build the layout problem of a graph, which starts from random positions in the unit square.

    Parameters
    ----------
    rng : numpy.random.Generator
        Draws the start.
    file : Path, optional
        A file with a square matrix of up to 10,000 rows, whose nonzeros are the edges. Without one, the
        graph is a triangular mesh with a hole.
    side : int
        The number of nodes along each side of that mesh.

    Returns
    -------
    dk.Problem
        `x.reshape(-1, 2)` has a row for each node's position. The metric "stress" is ‖f‖².

    Raises
    ------
    dk.InputError
        If the matrix cannot be read, is not square, or has too few or too many rows.
    """
    distances = shortest_path(graph(file, side), directed=False, unweighted=True)
    # Parts of the graph that no path joins are to lie side by side.
    disconnected = np.isinf(distances)
    distances[disconnected] = distances[~disconnected].max() + 1

    i, j = np.triu_indices(len(distances), 1)
    pairs = np.stack([i, j, distances[i, j]], axis=1, dtype=np.int32, casting="unsafe")
    system = dk.System(len(pairs), 2 * len(distances), residual, gradient, args=(pairs,))

    def stress(x: np.ndarray) -> float:
        return np.sum(system.residuals(x) ** 2)

    return dk.Problem(system, rng.random(system.n), metrics={"stress": stress})


def annealed_sweep(run, sweeps: int, epsilon: float, weight_range: np.ndarray) -> None:
    """Take a Kaczmarz step on every row, in a random order, each relaxed by min(1, η w).

    `run` is the solve in progress, which the package passes to every rule. The first sweep finds the
    smallest and the largest weight w, and keeps them in `weight_range` for the later ones.
    """
    if run.iteration == 0:
        for k in range(run.m):
            weight = run.gradient_norm(k) ** 2 / 2
            weight_range[0] = min(weight_range[0], weight)
            weight_range[1] = max(weight_range[1], weight)

    first_eta = 1 / weight_range[0]
    last_eta = epsilon / weight_range[1]
    progress = min(run.iteration / (sweeps - 1), 1.0)
    eta = first_eta * (last_eta / first_eta) ** progress

    for k in run.sample(run.m):
        # The full step has the factor 1 / ‖∇f‖² = 1 / 2w, so relaxing it by η w gives η / 2.
        factor = min(1 / run.gradient_norm(k) ** 2, eta / 2)
        run.move_along_gradient(k, -run.residual(k) * factor)


def annealed(sweeps: int = 15, epsilon: float = 0.1) -> dk.Method:
    """Build the method of Zheng, Pawar and Goodman, for which one iteration is a whole sweep.

    Parameters
    ----------
    sweeps : int
        The number of sweeps in which η falls geometrically from 1 / min w to epsilon / max w. After those
        it stays there.
    epsilon : float
        The final relaxation of the nearest pairs.

    Returns
    -------
    dk.Method
        Run it with `tol=0` and `max_iter=sweeps`, since there is no root to stop at.
    """
    if sweeps < 2 or not epsilon > 0:
        raise dk.InputError(f"It needs at least 2 sweeps and an epsilon above 0, not {sweeps} and {epsilon}.")
    weight_range = np.array([np.inf, 0.0])
    return dk.Method(step=dk.Rule(annealed_sweep, sweeps, epsilon, weight_range))
