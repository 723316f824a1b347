import itertools

import layout
import numpy as np
import pytest
from numpy.random import default_rng
from scipy import io, optimize, sparse

import distributed_kaczmarz as dk


def laid_out(problem):
    return dk.solve(problem, method=layout.annealed(), tol=0, max_iter=15)


def from_file(folder, A):
    io.mmwrite(folder / "graph.mtx", sparse.coo_array(A))
    return layout.build(default_rng(0), folder / "graph.mtx")


def test_the_stress_of_a_ring_comes_within_a_hundredth_of_the_best_regular_polygon_s(tmp_path):
    n = 30
    result = laid_out(from_file(tmp_path, -3 * np.roll(np.eye(n), 1, axis=1) + np.eye(n)))
    steps = np.array([min(j - i, n - j + i) for i, j in itertools.combinations(range(n), 2)])
    best = optimize.minimize_scalar(lambda r: np.sum((2 * r * np.sin(np.pi * steps / n) / steps - 1) ** 2))
    assert result.metrics["stress"] == pytest.approx(best.fun, rel=0.01)


def test_a_mesh_ends_within_a_hundredth_of_a_minimum_of_the_stress():
    problem = layout.build(default_rng(0), side=9)
    result, system = laid_out(problem), problem.system
    polished = optimize.least_squares(system.residuals, result.x, system.jacobian)
    assert result.metrics["stress"] == pytest.approx(2 * polished.cost, rel=0.01)


def test_nodes_that_no_path_joins_are_kept_apart(tmp_path):
    places = laid_out(from_file(tmp_path, np.diag([1.0, 0, 1, 0], 1))).x.reshape(5, 2)
    assert min(np.linalg.norm(a - b) for a, b in itertools.combinations(places, 2)) > 0.7


def test_a_matrix_that_is_not_square_is_refused(tmp_path):
    with pytest.raises(dk.InputError, match=r"square matrix .* is 2 × 3"):
        from_file(tmp_path, np.ones((2, 3)))
