import math
import re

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


def scan(source=math.inf, detectors=SIDE, centre=0.0, noise=0.0, seed=0):
    """Of the phantom, with the axis `centre` detectors off, and the rays that assume that it is not."""
    degrees = np.arange(0, 180 if source == math.inf else 360, 2)
    exact = ct.exact_sinogram(*ct.rays(degrees, detectors, 1, source, centre), SIDE)
    sinogram = np.random.default_rng(seed).normal(exact, noise * np.sqrt(np.mean(exact**2)))
    return sinogram, *ct.rays(degrees, detectors, 1, source)


def image_error(sinogram, theta, s, scale=1):
    x = dk.solve(ct.reconstruction(sinogram, theta, s, SIDE, 0.05), method=METHOD, residual_norm=1.1).x
    return distance(x, scale * ct.phantom(SIDE))


@pytest.mark.parametrize("kind", [np.float16, np.float32, np.uint16, np.longdouble, object])
def test_a_scan_of_any_real_type_gives_the_image(kind):
    sinogram, theta, s = scan()
    assert image_error((1000 * sinogram).astype(kind), theta, s, 1000) < 0.2


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda b: b[:45], r"\(45, 64\).*\(90, 64\)"),
        (lambda b: b.T, "Transpose"),
        (lambda b: b + 1j, "real numbers"),
        (lambda b: b.astype(str), "real numbers"),
        (lambda b: b * np.nan, "no finite value"),
    ],
)
def test_a_scan_of_the_wrong_shape_or_type_is_refused(spoil, words):
    sinogram, theta, s = scan()
    with pytest.raises(dk.InputError, match=words):
        ct.reconstruction(spoil(sinogram), theta, s, SIDE, 0.05)


@pytest.mark.parametrize(
    ("where", "value", "count"),
    [
        (np.s_[3, 20], np.inf, 1),
        (np.s_[3, 20], np.ma.masked, 1),
        (np.s_[:, 20], np.nan, 90),
        (np.s_[:, 20], 0, 90),
        (np.s_[:, 20:22], 50, 180),
        (np.s_[7], 0, 64),
    ],
)
def test_dead_rays_are_left_out_with_a_warning(where, value, count):
    sinogram, theta, s = scan()
    (sinogram := np.ma.array(sinogram))[where] = value
    with pytest.warns(UserWarning, match=f"^{count} of the sinogram's 5,760 rays are dead"):
        assert image_error(sinogram, theta, s) < 0.2


@pytest.mark.parametrize("source", [math.inf, 128])
@pytest.mark.parametrize("centre", [-3, 0.5, 1.5])
def test_a_wrong_centre_of_rotation_is_refused_with_the_right_one(source, centre):
    with pytest.raises(dk.InputError, match="centre of rotation") as refusal:
        ct.reconstruction(*scan(source, 76, centre, 0.02), SIDE, 0.05)
    assert float(re.search(r"Add (\S+)", str(refusal.value))[1]) == pytest.approx(centre, abs=0.15)


def test_an_object_outside_the_disc_is_refused_and_one_wider_than_the_detector_is_warned_of():
    with pytest.raises(dk.InputError, match=r"side=52 fills\. With side=64"):
        ct.reconstruction(*scan(), 52, 0.05)
    with pytest.warns(UserWarning, match="larger side"):
        ct.reconstruction(*scan(detectors=50), 50, 0.05)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("source", [math.inf, 128])
@pytest.mark.parametrize("noise", [0, 0.01, 0.2])
def test_a_sound_scan_passes_in_silence_however_noisy(source, noise, rng):
    ct.reconstruction(*ct.simulate(rng, "fan", 32, 45, noise), 32, 0.05)
    for seed, detectors in enumerate([64, 65, 80, 128]):
        sinogram, theta, s = scan(source, detectors, 0, noise, seed)
        assert ct.reconstruction(sinogram, theta, s, SIDE, 0.05).system.m == np.sum(abs(s) <= 0.49 * SIDE)
