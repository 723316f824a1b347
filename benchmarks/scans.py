"""Sweeps over sparse rows, and X-ray tomography beside scikit-image and ASTRA.

With SUITES set, it also scores the Helsinki Tomography Challenge's scan in its folder ct/.
"""

import sys
import tracemalloc
from functools import partial
from pathlib import Path

import astra
import numpy as np
from matplotlib.image import imread
from scipy import sparse
from skimage.filters import threshold_otsu
from skimage.transform import iradon_sart
from suites import files
from timing import calls, row, table

import distributed_kaczmarz as dk

sys.path.insert(0, str(Path(__file__).parents[1] / "jobs" / "models"))
import alternatives
import ct

SIDE, VIEWS = 255, 180  # with an odd side, all three libraries turn about the same point
METHOD = dk.methods.cyclic(0.4, decay=0.3)
SART_RELAXATIONS = 0.1, 0.15, 0.2, 0.3  # its default is 0.15
TRUTH = ct.phantom(SIDE).ravel()


def sweeps(problem, method, count):
    return partial(dk.solve, problem, method=method, tol=0, max_iter=int(count * problem.system.m))


def sparse_sweep():
    rng, m, n, width = np.random.default_rng(2022), 40_000, 65_536, 256
    columns = np.arange(width) * (n // width) + rng.integers(n // width, size=(m, width))
    starts = np.arange(m + 1, dtype=np.int32) * width
    A = sparse.csr_array((rng.random(m * width), columns.astype(np.int32).ravel(), starts), (m, n))
    x, y = rng.random(n), rng.random(m)
    problem = dk.Problem(dk.System.linear(A, A @ x), np.zeros(n), None, dk.Box(0, None, keep_feasible=True))
    columns = "ms", "Ten times A @ x and A.T @ y, ms", "Times as long"
    table("Ten sweeps over 40,000 rows of 256 entries, as a whole call", "Order", *columns)
    for order, method in ("cyclic", dk.methods.cyclic()), ("shuffled", dk.methods.cyclic(shuffle=True)):
        _, (ours, theirs) = calls(sweeps(problem, method, 10), lambda: [(A @ x, A.T @ y) for _ in range(10)])
        row(order, ours * 1e3, theirs * 1e3, ours / theirs)


def astra_art(sinogram, relaxation):
    """A sweep, with the same weights as our matrix. It too stores them beforehand, which is quicker."""
    volume, angles = astra.create_vol_geom(SIDE, SIDE), np.arange(VIEWS) * np.pi / VIEWS
    rays = astra.create_projector("linear", astra.create_proj_geom("parallel", 1.0, SIDE, angles), volume)
    views = astra.create_proj_geom("sparse_matrix", 1.0, SIDE, angles, astra.projector.matrix(rays))
    image = astra.data2d.create("-vol", volume, 0)
    settings = astra.astra_dict("ART") | {
        "ProjectorId": astra.create_projector("sparse_matrix", views, volume),
        "ProjectionDataId": astra.data2d.create("-sino", views, sinogram),
        "ReconstructionDataId": image,
        "option": {"MinConstraint": 0, "Relaxation": relaxation},
    }
    algorithm = astra.algorithm.create(settings)

    def sweep():
        astra.data2d.store(image, 0)
        astra.algorithm.run(algorithm, sinogram.size)
        return astra.data2d.get(image)

    return sweep


def error(image):
    return np.linalg.norm(image.ravel() - TRUTH) / np.linalg.norm(TRUTH)


def scan(noise):
    return ct.simulate(np.random.default_rng(2022), "parallel", SIDE, VIEWS, noise)


def sart(sinogram, count, relaxation):
    image, angles = None, np.arange(VIEWS) * 180 / VIEWS
    for _ in range(count):
        image = iradon_sart(sinogram.T, angles, image, clip=(0, np.inf), relaxation=relaxation)
    return image


def beside_sart():
    """To its error after one sweep and two, each at its best relaxation, or as near to that as we come."""
    columns = ["iradon_sart: sweeps", "error", "s", "Ours: sweeps", "error", "s", "Times faster"]
    table(f"{SIDE}² pixels from {VIEWS} views", "Noise", *columns)
    for noise in 0.005, 0.03:
        sinogram, theta, s = scan(noise)
        problem = ct.reconstruction(sinogram, theta, s, SIDE, truth=TRUTH)
        least = sweeps(problem, METHOD, 10)().history.error.min()
        for count in 1, 2:
            reached, relaxation = min((error(sart(sinogram, count, each)), each) for each in SART_RELAXATIONS)
            goal = max(reached**2, least)
            ours = partial(dk.solve, problem, method=METHOD, rse=goal)
            (image, result), times = calls(partial(sart, sinogram, count, relaxation), ours, rounds=3)
            theirs = f"{noise:.1%}", count, f"{error(image):.1%}", times[0]
            needed = result.iterations / problem.system.m
            row(
                *theirs,
                needed,
                f"{error(result.x):.1%}",
                times[1],
                times[0] / times[1] if goal > least else "not reached",
            )


def beside_astra():
    sinogram, theta, s = scan(0.03)
    build = partial(ct.reconstruction, sinogram, theta, s, SIDE, 0.03, spread=False)
    (problem,), (building,) = calls(build, rounds=3)
    ours = sweeps(problem, dk.methods.cyclic(0.2), 1)
    (image, result), times = calls(astra_art(sinogram, 0.2), ours, rounds=3)
    table("One sweep of ART, relaxed by 0.2", "ASTRA: error", "s", "Ours: error", "s", "Times faster")
    row(f"{error(image):.1%}", times[0], f"{error(result.x):.1%}", times[1], times[0] / times[1])
    tracemalloc.start()
    build()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    print(f"\nBuilding the matrix takes {building:.2f} s and {peak / 1e6:.0f} MB, and is not in those times.")


def matthews(image, truth):
    """The challenge's score, after Otsu's threshold."""
    image = np.maximum(image, 0)
    return np.corrcoef((image > threshold_otsu(image)).ravel(), truth.ravel())[0, 1]


def real_scan(path, segmentation, side=512):
    problem, truth = ct.measured(None, path, side), imread(segmentation) > 0.5
    result = dk.solve(problem, method=METHOD, residual_norm=1)
    table(f"{path.name}, at {side}² pixels", "Method", "Matthews's correlation")
    row(f"{result.iterations / problem.system.m:.1f} sweeps, {result.status}", matthews(result.x, truth))
    filtered = alternatives.back_projection(*ct.read_scan(path, side), side)
    row("filtered back-projection", matthews(filtered, truth))


def main():
    sparse_sweep()
    beside_sart()
    beside_astra()
    for pair in zip(files("ct/*.mat"), files("ct/*seg.png"), strict=True):
        real_scan(*pair)
