import math

import alternatives
import ct
import numpy as np
import pytest
import yaml
from scipy.io import savemat

import distributed_kaczmarz as dk

SIDE = 64
METHOD = dk.methods.cyclic(0.4, decay=0.3)


def distance(found, expected):
    return np.linalg.norm(np.ravel(found) - np.ravel(expected)) / np.linalg.norm(expected)


def blob(side, u, v, width):
    across = np.arange(side) - (side - 1) / 2
    return np.exp(-((across - u) ** 2 + (across[::-1, None] - v) ** 2) / (2 * width**2))


def test_a_fans_rays_pass_through_its_source_and_their_detectors():
    degrees = np.array([0, 30, 200.0])
    theta, s = ct.rays(degrees, 5, spacing=3, source=40)
    cos, sin = np.cos(np.radians(degrees))[:, None], np.sin(np.radians(degrees))[:, None]
    across = np.array([-6, -3, 0, 3, 6])
    for u, v in (40 * sin, -40 * cos), (across * cos, across * sin):
        np.testing.assert_allclose(u * np.cos(theta) + v * np.sin(theta), s, atol=1e-12)


@pytest.mark.parametrize("source", [math.inf, 100])
def test_the_matrix_gives_the_line_integrals_of_a_gaussian(source):
    theta, s = ct.rays(np.arange(0, 360, 15), SIDE, source=source)
    offset = s - 7 * np.cos(theta) + 4 * np.sin(theta)
    exact = 5 * math.sqrt(2 * math.pi) * np.exp(-(offset**2) / 50)
    assert distance(ct.matrix(theta, s, SIDE) @ blob(SIDE, 7, -4, 5).ravel(), exact) < 0.005


def test_the_phantoms_pixels_tend_to_its_exact_sinogram():
    def miss(side):
        theta, s = ct.rays(np.arange(0, 180, 10), side)
        return distance(
            ct.matrix(theta, s, side) @ ct.phantom(side).ravel(), ct.exact_sinogram(theta, s, side)
        )

    assert miss(256) < 0.6 * miss(128) < 0.36 * miss(64)


def test_back_projection_inverts_the_matrix_on_a_smooth_image():
    image, (theta, s) = blob(SIDE, 7, -4, 5), ct.rays(np.arange(180), SIDE)
    sinogram = (ct.matrix(theta, s, SIDE) @ image.ravel()).reshape(s.shape)
    assert distance(alternatives.back_projection(sinogram, theta, s, SIDE), image) < 0.03


@pytest.mark.parametrize("beam", ["parallel", "fan"])
def test_the_discrepancy_rule_stops_at_a_better_image_than_going_on_does(rng, beam):
    problem = ct.build(rng, beam, SIDE, views=90, noise=0.1)
    assert np.linalg.norm(problem.system.residuals(problem.solution)) == pytest.approx(1)
    stopped = dk.solve(problem, method=METHOD, residual_norm=1.1)
    assert stopped.success
    assert stopped.x.min() >= 0
    assert stopped.rse < dk.solve(problem, method=METHOD, tol=0, max_iter=200 * problem.system.m).rse


def test_a_scan_in_a_matlab_file_is_reconstructed_in_a_job(tmp_path):
    """A Gaussian at (10, 5) mm, seen from 400 mm, in an image that is 512 · 0.15 mm wide."""
    degrees = np.arange(0, 360, 4.0)
    theta, s = ct.rays(degrees, 560, 0.15, 400)
    sinogram = np.exp(-((s - 10 * np.cos(theta) - 5 * np.sin(theta)) ** 2) / 72)
    given = {"angles": degrees, "effectivePixelSizePost": 0.15, "distanceSourceOrigin": 400.0}
    savemat(tmp_path / "scan.mat", {"CtDataFull": {"sinogram": sinogram, "parameters": given}})
    x = dk.solve(ct.measured(None, tmp_path / "scan.mat", SIDE), method=METHOD, residual_norm=1).x
    expected = blob(SIDE, 10 / 1.2, 5 / 1.2, 6 / 1.2)
    assert distance(x / x.sum(), expected / expected.sum()) < 0.05

    problem = {"name": f"{ct.__file__}:measured", "file": "scan.mat", "side": SIDE}
    job = {"problem": problem, "methods": [{"name": "cyclic", "decay": 1}], "stop": {"residual_norm": 1}}
    (tmp_path / "job.yaml").write_text(yaml.safe_dump(job))
    assert list(dk.run(tmp_path / "job.yaml", tmp_path / "out", serial=True).status) == ["converged"]
