"""X-ray computed tomography: an image from its integrals along lines, with x ≥ 0 kept.

A ray is the line u cos θ + v sin θ = s, in pixels from the image's centre, with v upwards.
The equations are divided by the norm of the data's error, so ‖f‖ ≤ 1 is the discrepancy rule.
"""

import math
from pathlib import Path

import numpy as np
from numba import njit
from scipy import io, sparse

import distributed_kaczmarz as dk

# Shepp and Logan's (1974) head, with Toft's (1996) contrasts: density, half axes, centre, and degrees of tilt
HEAD = [
    (1.0, 0.69, 0.92, 0, 0, 0),
    (-0.8, 0.6624, 0.874, 0, -0.0184, 0),
    (-0.2, 0.11, 0.31, 0.22, 0, -18),
    (-0.2, 0.16, 0.41, -0.22, 0, 18),
    (0.1, 0.21, 0.25, 0, 0.35, 0),
    (0.1, 0.046, 0.046, 0, 0.1, 0),
    (0.1, 0.046, 0.046, 0, -0.1, 0),
    (0.1, 0.046, 0.023, -0.08, -0.605, 0),
    (0.1, 0.023, 0.023, 0, -0.606, 0),
    (0.1, 0.023, 0.046, 0.06, -0.605, 0),
]


def rays(degrees, detectors: int, spacing: float = 1.0, source: float = math.inf):
    """θ and s, with a row for each view. The detectors lie on a line, `spacing` apart as seen at the centre.

    `source` is its distance from the centre. At 0 degrees it is below, and it turns anticlockwise.
    """
    across = spacing * (np.arange(detectors) - (detectors - 1) / 2)
    fan = np.arctan(across / source)
    return np.broadcast_arrays(np.radians(degrees)[:, None] - fan, across * np.cos(fan))


@njit
def _trace(theta, s, side, starts, columns, entries):
    """Joseph's (1982) weights, which fall linearly with a pixel's distance from the ray. Counts, or fills."""
    k, middle = 0, (side - 1) / 2
    for ray in range(len(s)):
        cos, sin = math.cos(theta[ray]) or 1e-300, math.sin(theta[ray])
        reach = max(abs(cos), abs(sin))
        for i in range(side):
            crossing, width = middle + (s[ray] - (middle - i) * sin) / cos, reach / abs(cos)
            first, last = min(max(crossing - width, 0), side), min(max(crossing + width, -1), side - 1)
            for j in range(math.ceil(first), math.floor(last) + 1):
                weight = (reach - abs((j - middle) * cos + (middle - i) * sin - s[ray])) / reach**2
                if weight > 0 and (i - middle) ** 2 + (j - middle) ** 2 <= side**2 / 4:
                    if len(entries):
                        columns[k], entries[k] = i * side + j, weight
                    k += 1
        starts[ray + 1] = k


def matrix(theta, s, side: int) -> sparse.csr_array:
    """A row for each ray, and a column for each pixel. Only the disc that every view sees is filled."""
    theta, s, starts = theta.flatten(), s.flatten(), np.zeros(s.size + 1, np.int64)
    _trace(theta, s, side, starts, np.empty(0, np.int32), np.empty(0))
    columns, entries = np.empty(starts[-1], np.int32), np.empty(starts[-1])
    _trace(theta, s, side, starts, columns, entries)
    starts = starts.astype(np.int32) if starts[-1] < 2**31 else starts  # or SciPy would widen the columns
    return sparse.csr_array((entries, columns, starts), shape=(len(s), side * side))


def reconstruction(sinogram, theta, s, side: int, noise: float = 0.0, truth=None, spread=True) -> dk.Problem:
    """For any sinogram. Its relative error is `noise`, or is measured against the `truth`.

    With `spread`, each view comes a golden section of the scan after the last, and so is unlike it.
    """
    if spread:
        order = np.argsort(np.argsort(np.arange(len(s)) * (3 - math.sqrt(5)) / 2 % 1))
        sinogram, theta, s = sinogram[order], theta[order], s[order]
    inside = np.abs(s) <= 0.49 * side  # a ray that only grazes the disc would magnify its noise
    A, b = matrix(theta[inside], s[inside], side), sinogram[inside]
    error = math.sqrt(np.sum((noise * b if truth is None else A @ truth - b) ** 2))
    if not error > 0:
        raise dk.InputError("The sinogram must be finite and not all zero, and its noise above zero.")
    A.data /= error
    A.data.flags.writeable = A.indices.flags.writeable = False  # then the system makes no copy
    positive = dk.Box(0, None, keep_feasible=True)
    return dk.Problem(dk.System.linear(A, b / error), np.zeros(side * side), truth, positive)


def phantom(side: int, fine: int = 4) -> np.ndarray:
    """Each pixel is the mean of fine × fine points."""
    u = (np.arange(side * fine) + 0.5) * 2 / (side * fine) - 1
    image = np.zeros((len(u), len(u)))
    for density, a, b, centre_u, centre_v, tilt in HEAD:
        z = (u - centre_u + 1j * (u[::-1, None] - centre_v)) * np.exp(-1j * math.radians(tilt))
        image += density * ((z.real / a) ** 2 + (z.imag / b) ** 2 <= 1)
    return image.reshape(side, fine, side, fine).mean(axis=(1, 3))


def exact_sinogram(theta, s, side: int) -> np.ndarray:
    """From the ellipses' chords, so that the data owe nothing to the matrix."""
    total = np.zeros(s.shape)
    for density, a, b, centre_u, centre_v, tilt in HEAD:
        square = (a * np.cos(theta - math.radians(tilt))) ** 2 + (b * np.sin(theta - math.radians(tilt))) ** 2
        offset = 2 * s / side - centre_u * np.cos(theta) - centre_v * np.sin(theta)
        total += density * side * a * b * np.sqrt(np.maximum(square - offset**2, 0)) / square
    return total


def simulate(rng: np.random.Generator, beam: str, side: int, views: int, noise: float):
    """The phantom's sinogram, with Gaussian noise of about `noise` times its norm, and its θ and s."""
    if beam not in ("parallel", "fan"):
        raise dk.InputError(f"beam must be parallel or fan, not {beam!r}.")
    turn, source = (180, math.inf) if beam == "parallel" else (360, 2.0 * side)
    theta, s = rays(np.arange(views) * turn / views, side, 1.0, source)
    exact = exact_sinogram(theta, s, side)
    return rng.normal(exact, noise * math.sqrt(np.mean(exact**2))), theta, s


def build(
    rng: np.random.Generator, beam="parallel", side=128, views=180, noise=0.03, spread=True
) -> dk.Problem:
    scan = simulate(rng, beam, side, views, noise)
    return reconstruction(*scan, side, truth=phantom(side).ravel(), spread=spread)


def read_scan(file: Path, side: int):
    """The same from a MATLAB file of the Helsinki Tomography Challenge. Its images are 512 detectors wide."""
    (scan,) = (value for name, value in io.loadmat(file, simplify_cells=True).items() if name[0] != "_")
    sinogram, given = scan["sinogram"], scan["parameters"]
    source = given["distanceSourceOrigin"] / given["effectivePixelSizePost"] * side / 512
    return sinogram, *rays(given["angles"], sinogram.shape[1], side / 512, source)


def measured(rng: np.random.Generator, file: Path, side=256, noise=0.01) -> dk.Problem:
    return reconstruction(*read_scan(file, side), side, noise)
