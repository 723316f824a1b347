"""X-ray computed tomography: an image from its integrals along lines, with x ≥ 0 kept.

A ray is the line u cos θ + v sin θ = s, in pixels from the image's centre, with v upwards.
The equations are divided by the norm of the data's error, so ‖f‖ ≤ 1 is the discrepancy rule.
"""

import math
import warnings
from pathlib import Path

import numpy as np
from numba import njit
from scipy import io, ndimage, sparse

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
FEWEST_VIEWS = 16  # and detectors, for a check that rests on the scan's own statistics
CUT_OFF = (
    0.1  # of the largest value: more than this at the outer detectors means that the object is not all seen
)


def rays(degrees, detectors: int, spacing: float = 1.0, source: float = math.inf, centre: float = 0.0):
    """θ and s, with a row for each view. The detectors lie on a line, `spacing` apart as seen at the centre.

    `source` is its distance from the centre. At 0 degrees it is below, and it turns anticlockwise.
    The axis of rotation is seen `centre` detectors past the middle one.
    """
    across = spacing * (np.arange(detectors) - (detectors - 1) / 2 - centre)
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
    """For any sinogram, which is checked. Its relative error is `noise`, or is measured against the `truth`.

    With `spread`, each view comes a golden section of the scan after the last, and so is unlike it.
    """
    if not isinstance(side, int | np.integer) or side < 1:
        raise dk.InputError(f"side must be a whole number of pixels, not {side!r}.")
    sinogram, theta, s = _numbers("The sinogram", sinogram), _numbers("theta", theta), _numbers("s", s)
    if not sinogram.shape == theta.shape == s.shape:
        cure = "Transpose it" if sinogram.T.shape == s.shape else "Give `rays` an angle for each of its rows"
        raise dk.InputError(
            f"The sinogram has shape {sinogram.shape}, but theta has {theta.shape} and s {s.shape}, which "
            f"are (views, detectors). {cure}, so that it has a column for each detector."
        )
    if not np.isfinite(theta + s).all():
        raise dk.InputError("The rays' theta and s must be finite.")
    if truth is not None and (truth := _numbers("truth", truth).ravel()).size != side * side:
        raise dk.InputError(f"truth has {truth.size} pixels, and not {side} by {side}.")
    sinogram = _without_dead_rays(sinogram)
    _check_centre(sinogram, theta, s)
    _check_disc(np.nan_to_num(sinogram), s, side)
    return _problem(sinogram, theta, s, side, noise, truth, spread)


def _numbers(name: str, given) -> np.ndarray:
    """As float64, whatever type the scanner wrote. What is masked becomes NaN."""
    try:
        array = np.ma.atleast_1d(np.ma.asarray(given))
        if array.dtype.kind in "biufO":
            return np.asarray(array.astype(float).filled(np.nan))
    except (TypeError, ValueError):
        pass
    raise dk.InputError(f"{name} must be an array of real numbers, with rows of one length.")


def _without_dead_rays(sinogram: np.ndarray) -> np.ndarray:
    """With NaN for each ray that is not finite, is in a blank view, or is from a detector that is stuck."""
    dead = ~np.isfinite(sinogram)
    live = np.where(dead, 0.0, sinogram)
    if not live.any():
        raise dk.InputError("The sinogram has no finite value other than zero.")
    if live.ndim == 2 and min(live.shape) >= FEWEST_VIEWS:
        level, varies = live.mean(axis=0), np.ptp(live, axis=0) > 0
        stands_out = np.abs(level - ndimage.median_filter(level, 5)) > 0.1 * np.abs(level).max()
        within = (
            np.maximum.accumulate(varies) & np.maximum.accumulate(varies[::-1])[::-1]
        )  # air is constant too
        dead |= ~varies & stands_out & within
        dead |= ~live.any(axis=1, keepdims=True) & (live.any(axis=1).mean() > 0.5)
    if dead.any():
        first = tuple(np.argwhere(dead)[0].tolist())
        warnings.warn(
            f"{dead.sum():,} of the sinogram's {dead.size:,} rays are dead (not finite, blank or stuck), "
            f"and are left out. The first is at {first}.",
            stacklevel=3,
        )
    return np.where(dead, np.nan, sinogram)


def _check_centre(sinogram: np.ndarray, theta: np.ndarray, s: np.ndarray) -> None:
    """In parallel rays, a view's centre of mass is a cos θ + b sin θ. A constant is the axis's offset."""
    if s.ndim != 2 or min(s.shape) < FEWEST_VIEWS or np.ptp(s, axis=0).any():
        return
    live, turned = np.isfinite(sinogram), np.unwrap(theta[:, 0]) - theta[0, 0]
    known = [j for j in np.argsort(s[0]) if live[:, j].any()]
    order, across = np.argsort(turned), s[0, known]
    start, angles = theta[0, known], np.sort(turned) + theta[0].mean()
    angles = angles[
        (angles >= turned.min() + start.max() - 1e-9) & (angles <= turned.max() + start.min() + 1e-9)
    ]
    if (
        min(len(angles), len(known)) < FEWEST_VIEWS or np.ptp(angles) < 2.0
    ):  # a short arc looks like a constant
        return
    views = np.transpose([  # a fan's rays, sorted into parallel views
        np.interp(angles, turned[order][live[order, j]] + theta[0, j], sinogram[order, j][live[order, j]])
        for j in known
    ])  # fmt: skip
    mass = np.trapezoid(views, across)
    if not mass.min() > 0 or np.abs(views[:, [0, -1]].mean(axis=0)).max() > CUT_OFF * views.max():
        return
    basis = np.c_[np.ones(len(angles)), np.cos(angles), np.sin(angles)]
    centres, inverse = np.trapezoid(views * across, across) / mass, np.linalg.pinv(basis)
    fitted = inverse @ centres
    doubt = np.std(centres - basis @ fitted, ddof=3) * np.linalg.norm(inverse[0])
    spacing = np.median(np.diff(s[0]))
    if abs(fitted[0]) > max(0.3, 0.3 * abs(spacing), 6 * doubt):
        raise dk.InputError(
            f"The sinogram's centre of rotation is {abs(fitted[0]):.2f} pixels from where the rays have it. "
            f"Add {fitted[0] / spacing:.2f} to the `centre` that you give to `rays`."
        )


def _check_disc(sinogram: np.ndarray, s: np.ndarray, side: int) -> None:
    """A ray that misses the disc must see only noise, which cancels here, since it has either sign."""
    missing = sinogram[np.abs(s) > side / 2]
    if np.sum(missing * np.abs(missing)) > max(1e-4 * np.sum(sinogram**2), 5 * np.sum(missing**4) ** 0.5):
        raise dk.InputError(
            f"The sinogram shows an object outside the disc that side={side} fills. With side="
            f"{math.ceil(2 * np.abs(s).max()) + 1}, the disc holds all that the rays see. If only "
            "air is there, give line integrals, −log(counts / counts in air), which are 0 in air."
        )
    reaches_the_rim = s.ndim == 2 and np.abs(s).max() > 0.45 * side
    if (
        reaches_the_rim
        and np.quantile(sinogram[:, [0, -1]], 0.75, axis=0).max() > 2 * CUT_OFF * sinogram.max()
    ):
        warnings.warn(
            "The sinogram does not fall to 0 at its outer detectors, so the object may reach outside the "
            f"disc that side={side} fills. Give a larger side, and line integrals rather than counts.",
            stacklevel=3,
        )


def _problem(sinogram, theta, s, side: int, noise: float, truth, spread: bool) -> dk.Problem:
    if spread:
        order = np.argsort(np.argsort(np.arange(len(s)) * (3 - math.sqrt(5)) / 2 % 1))
        sinogram, theta, s = sinogram[order], theta[order], s[order]
    inside = np.abs(s) <= 0.49 * side  # a ray that only grazes the disc would magnify its noise
    inside &= ~np.isnan(sinogram)
    A, b = matrix(theta[inside], s[inside], side), sinogram[inside]
    error = math.sqrt(np.sum((noise * b if truth is None else A @ truth - b) ** 2))
    if not 0 < error < math.inf:
        raise dk.InputError(
            "The sinogram must not be zero within the disc, and its noise must be above zero."
        )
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
    return _problem(*scan, side, 0.0, phantom(side).ravel(), spread)


def read_scan(file: Path, side: int, centre: float = 0.0):
    """The same from a MATLAB file of the Helsinki Tomography Challenge. Its images are 512 detectors wide."""
    (scan,) = (value for name, value in io.loadmat(file, simplify_cells=True).items() if name[0] != "_")
    sinogram, given = scan["sinogram"], scan["parameters"]
    source = given["distanceSourceOrigin"] / given["effectivePixelSizePost"] * side / 512
    return sinogram, *rays(given["angles"], sinogram.shape[1], side / 512, source, centre)


def measured(rng: np.random.Generator, file: Path, side=256, noise=0.01, centre=0.0) -> dk.Problem:
    return reconstruction(*read_scan(file, side, centre), side, noise)
