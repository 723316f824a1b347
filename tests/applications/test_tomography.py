import alternatives
import numpy as np
import pytest
import tomography
from numpy.random import default_rng

import distributed_kaczmarz as dk


@pytest.mark.parametrize("side", [2, 3, 4])
def test_the_true_conductances_are_recovered_from_the_currents_alone(side):
    problem = tomography.build(default_rng(2022), side)
    result = dk.solve(problem, method=dk.Auto(), tol=1e-10)
    grid, truth, measured = tomography.experiment(default_rng(2022), side, noise=0)
    assert result.success, result.message
    assert result.x == pytest.approx(truth, rel=1e-5)
    assert result.x == pytest.approx(alternatives.best_fit(grid, measured), rel=1e-5)


def test_the_currents_are_those_left_after_removing_inner_nodes_by_star_mesh_transforms():
    grid, truth, measured = tomography.experiment(default_rng(1), 3, noise=0)
    nodes = sorted({node for ends in grid.resistors for node in ends})
    between = np.zeros((len(nodes), len(nodes)))
    for (a, b), conductance in zip(grid.resistors, truth, strict=True):
        between[nodes.index(a), nodes.index(b)] = between[nodes.index(b), nodes.index(a)] = conductance
    electrodes = [k for k, node in enumerate(nodes) if {0, 4} & set(node)]
    for k in set(range(len(nodes))) - set(electrodes):
        star = between[k].copy()
        between += np.outer(star, star) / star.sum()
        between[k] = between[:, k] = 0
        np.fill_diagonal(between, 0)
    assert measured == pytest.approx([between[electrodes[a], electrodes[b]] for a, b in grid.pairs])


def test_noisy_currents_have_no_root_and_fit_agrees_with_least_squares():
    problem = tomography.build(default_rng(2022), side=3, noise=0.01)
    grid, _, measured = tomography.experiment(default_rng(2022), side=3, noise=0.01)
    solved, fitted = dk.solve(problem, method=dk.Auto()), dk.fit(problem)
    assert (solved.status, fitted.status) == ("stalled", "converged")
    assert "use fit" in solved.message
    assert fitted.x == pytest.approx(alternatives.best_fit(grid, measured), rel=1e-5)
