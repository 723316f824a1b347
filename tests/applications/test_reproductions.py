"""The reproductions' problems are as their papers state them, and their figures lie in their ranges."""

import runpy
from pathlib import Path

import numpy as np
import papers
import pytest
from fixtures.jobs import trials_of
from numpy.random import default_rng

import distributed_kaczmarz as dk

REPRODUCTIONS = runpy.run_path(Path(__file__).parents[2] / "analysis" / "reproductions.py")["REPRODUCTIONS"]
KNOWN_MISSES = {"exact_step": {"exact, 1,000"}}  # docs/reproductions.md says why


def matrix_and_right_side(problem):
    return problem.system.jacobian(problem.x0).toarray(), -problem.system.residuals(problem.x0)


def test_the_low_rank_matrix_has_the_stated_singular_values():
    A, b = matrix_and_right_side(papers.low_rank(default_rng(0), 5, 80, 30))
    sigma, i = np.linalg.svd(A, compute_uv=False), np.arange(30)
    np.testing.assert_allclose(sigma / sigma[0], 0.99 * np.exp(-((i / 5) ** 2)) + 0.01 * np.exp(-i / 50))
    assert np.linalg.norm(b) == pytest.approx(1)


def test_the_noise_is_orthogonal_to_the_range_and_five_times_the_signal():
    problem = papers.outside_the_range(default_rng(0))
    (A, b), noise = matrix_and_right_side(problem), -problem.system.residuals(problem.solution)
    assert np.linalg.norm(noise) == pytest.approx(5 * np.linalg.norm(b - noise))
    assert np.abs(noise @ A).max() < 1e-9
    assert np.count_nonzero(np.abs(papers.outliers(default_rng(0)).solution)) == 25


@pytest.mark.parametrize("name", [*REPRODUCTIONS, "layout"])
def test_each_bundled_job_loads(name):
    assert trials_of(name)


@pytest.mark.slow
@pytest.mark.parametrize("name", REPRODUCTIONS)
def test_the_figures_lie_in_the_ranges_set_beforehand(name, tmp_path):
    figures = REPRODUCTIONS[name](dk.run(name, tmp_path, serial=True))
    assert {each.cell for each in figures if not each.holds} == KNOWN_MISSES.get(name, set())
