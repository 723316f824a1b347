"""Sweeps over sparse rows, and X-ray tomography beside scikit-image and ASTRA.

Our times are for whole calls of `solve`, with x ≥ 0 kept. They leave out building the matrix, which is
measured separately. Here alone our method is tuned: cyclic sweeps with a relaxation that decays.

- scikit-image's `iradon_sart` has the best of four relaxations. It stores no matrix.
- ASTRA's ART runs on the CPU, with its matrix stored beforehand as ours is, which is quicker for it.

With SUITES set, it also scores the Helsinki Tomography Challenge's scan in that folder's ct/.
"""

from collections.abc import Callable
from functools import partial
from pathlib import Path

import astra
import numpy as np
from bundled_models import alternatives, ct
from matplotlib.image import imread
from scipy import sparse
from skimage.filters import threshold_otsu
from skimage.transform import iradon_sart
from suites import suite_files
from timing import peak_megabytes, print_header, print_row, time_calls

import distributed_kaczmarz as dk

SIDE = 255  # with an odd side, all three libraries turn about the same point
VIEWS = 180
METHOD = dk.methods.cyclic(0.4, decay=0.3)
SART_RELAXATIONS = (0.1, 0.15, 0.2, 0.3)  # its default is 0.15
TRUTH = ct.phantom(SIDE).ravel()


def run_sweeps(problem: dk.Problem, method: dk.Method, sweeps: int) -> dk.Result:
    return dk.solve(problem, method=method, tol=0, max_iter=sweeps * problem.system.m)


def random_csr(rng: np.random.Generator, m: int, n: int, row_length: int) -> sparse.csr_array:
    """Draw an m × n matrix whose rows have one entry in each of `row_length` equal bands of columns."""
    band = n // row_length
    columns = np.arange(row_length) * band + rng.integers(band, size=(m, row_length))
    indptr = np.arange(m + 1, dtype=np.int32) * row_length
    return sparse.csr_array((rng.random(m * row_length), columns.astype(np.int32).ravel(), indptr), (m, n))


def sparse_sweeps() -> None:
    """Time a sweep beside SciPy's products with A and Aᵀ, which also read each entry twice."""
    rng = np.random.default_rng(2022)
    A = random_csr(rng, m=40_000, n=65_536, row_length=256)
    m, n = A.shape
    x = rng.random(n)
    y = rng.random(m)
    nonnegative = dk.Box(0, None, keep_feasible=True)
    problem = dk.Problem(dk.System.linear(A, A @ x), np.zeros(n), constraints=nonnegative)

    def products() -> list[tuple[np.ndarray, np.ndarray]]:
        return [(A @ x, A.T @ y) for _ in range(10)]

    columns = ["Order", "ms", "Ten times A @ x and A.T @ y, ms", "Times as long"]
    print_header("Ten sweeps over 40,000 rows of 256 entries, as a whole call", *columns)
    for order, method in [("cyclic", dk.methods.cyclic()), ("shuffled", dk.methods.cyclic(shuffle=True))]:
        _, (ours, theirs) = time_calls(partial(run_sweeps, problem, method, 10), products)
        print_row(order, ours * 1e3, theirs * 1e3, ours / theirs)


def simulate_scan(noise: float) -> ct.Scan:
    return ct.simulate(np.random.default_rng(2022), "parallel", SIDE, VIEWS, noise)


def relative_error(image: np.ndarray) -> float:
    return np.linalg.norm(image.ravel() - TRUTH) / np.linalg.norm(TRUTH)


def sart(sinogram: np.ndarray, sweeps: int, relaxation: float) -> np.ndarray:
    """Return scikit-image's image after so many sweeps, with x ≥ 0."""
    angles = np.arange(VIEWS) * 180 / VIEWS
    image = None
    for _ in range(sweeps):
        image = iradon_sart(sinogram.T, angles, image, clip=(0, np.inf), relaxation=relaxation)
    return image


def beside_sart() -> None:
    """Time our sweeps to SART's error after one sweep and after two, or as near to it as they ever come."""
    columns = ["iradon_sart: sweeps", "error", "s", "Ours: sweeps", "error", "s", "Times faster"]
    print_header(f"{SIDE}² pixels from {VIEWS} views", "Noise", *columns)
    for noise in (0.005, 0.03):
        scan = simulate_scan(noise)
        problem = ct.reconstruction(*scan, SIDE, truth=TRUTH)
        our_best_rse = run_sweeps(problem, METHOD, 10).history.error.min()
        for sweeps in (1, 2):
            errors = {value: relative_error(sart(scan.sinogram, sweeps, value)) for value in SART_RELAXATIONS}
            relaxation = min(errors, key=errors.get)
            sart_rse = errors[relaxation] ** 2
            (image, result), (theirs, ours) = time_calls(
                partial(sart, scan.sinogram, sweeps, relaxation),
                partial(dk.solve, problem, method=METHOD, rse=max(sart_rse, our_best_rse)),
                rounds=3,
            )
            sart_entries = [sweeps, f"{relative_error(image):.1%}", theirs]
            our_entries = [result.iterations / problem.system.m, f"{relative_error(result.x):.1%}", ours]
            speedup = theirs / ours if sart_rse > our_best_rse else "not reached"
            print_row(f"{noise:.1%}", *sart_entries, *our_entries, speedup)


def astra_art(sinogram: np.ndarray, relaxation: float) -> Callable[[], np.ndarray]:
    """Set up ASTRA's ART with our matrix's weights, and return a function that does one sweep from 0."""
    volume = astra.create_vol_geom(SIDE, SIDE)
    angles = np.arange(VIEWS) * np.pi / VIEWS
    projector = astra.create_projector(
        "linear", astra.create_proj_geom("parallel", 1.0, SIDE, angles), volume
    )
    geometry = astra.create_proj_geom("sparse_matrix", 1.0, SIDE, angles, astra.projector.matrix(projector))
    image = astra.data2d.create("-vol", volume, 0)
    settings = astra.astra_dict("ART") | {
        "ProjectorId": astra.create_projector("sparse_matrix", geometry, volume),
        "ProjectionDataId": astra.data2d.create("-sino", geometry, sinogram),
        "ReconstructionDataId": image,
        "option": {"MinConstraint": 0, "Relaxation": relaxation},
    }
    algorithm = astra.algorithm.create(settings)

    def sweep() -> np.ndarray:
        astra.data2d.store(image, 0)
        astra.algorithm.run(algorithm, sinogram.size)  # its iteration is one ray
        return astra.data2d.get(image)

    return sweep


def beside_astra() -> None:
    """Time one sweep on each side, with the views in their natural order, and the building of our matrix."""
    scan = simulate_scan(0.03)
    build = partial(ct.reconstruction, *scan, SIDE, noise=0.03, spread=False)
    (problem,), (build_seconds,) = time_calls(build, rounds=3)
    our_sweep = partial(run_sweeps, problem, dk.methods.cyclic(0.2), 1)
    (image, result), (theirs, ours) = time_calls(astra_art(scan.sinogram, 0.2), our_sweep, rounds=3)
    print_header("One sweep of ART, relaxed by 0.2", "ASTRA: error", "s", "Ours: error", "s", "Times faster")
    print_row(f"{relative_error(image):.1%}", theirs, f"{relative_error(result.x):.1%}", ours, theirs / ours)
    cost = f"{build_seconds:.2f} s and {peak_megabytes(build):.0f} MB"
    print(f"\nBuilding the matrix takes {cost}, and is not in those times.")


def challenge_score(image: np.ndarray, segmentation: np.ndarray) -> float:
    """Return Matthews's correlation between the true segmentation and the image's, by Otsu's threshold."""
    image = np.maximum(image, 0)
    is_object = image > threshold_otsu(image)
    return np.corrcoef(is_object.ravel(), segmentation.ravel())[0, 1]  # for booleans, Pearson's is the same


def score_real_scan(scan_file: Path, segmentation_file: Path, side: int = 512) -> None:
    problem = ct.measured(None, scan_file, side)
    segmentation = imread(segmentation_file) > 0.5
    result = dk.solve(problem, method=METHOD, residual_norm=1)
    sweeps = result.iterations / problem.system.m
    print_header(f"{scan_file.name}, at {side}² pixels", "Method", "Matthews's correlation")
    print_row(f"{sweeps:.1f} sweeps, {result.status}", challenge_score(result.x, segmentation))
    filtered = alternatives.back_projection(*ct.read_scan(scan_file, side), side)
    print_row("filtered back-projection", challenge_score(filtered, segmentation))


def main() -> None:
    sparse_sweeps()
    beside_sart()
    beside_astra()
    for scan_file, segmentation_file in zip(suite_files("ct/*.mat"), suite_files("ct/*seg.png"), strict=True):
        score_real_scan(scan_file, segmentation_file)
