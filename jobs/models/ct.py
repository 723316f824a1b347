"""X-ray computed tomography: an image from its integrals along lines.

The unknowns are the densities x ≥ 0 of side × side pixels, row by row from the top. Lengths are in pixels
from the image's centre, with u to the right and v upwards. A ray is the line

    u cos θ + v sin θ = s,

and gives one linear equation: the integral of the image along it equals the measured value. Together these
are A x = b. The measurements b are called the sinogram, which has a row for each view and a column for each
detector. Only the disc inscribed in the image is reconstructed, since every view sees that.

The data are noisy, so there is no root, and iterating for too long fits the noise. The discrepancy rule stops
when ‖Ax − b‖ has fallen to the norm of the data's error. The equations are divided by that norm, which makes
the rule a `residual_norm` of about 1.

`build` simulates a scan of a phantom. For a scan of your own, give its geometry to `rays`, and then call
`reconstruction`. `measured` does both for a file of the Helsinki Tomography Challenge 2022.

The model shows a large sparse matrix, and noisy data.

Sources: Joseph (1982) for the matrix. Shepp and Logan (1974) for the phantom, with Toft's (1996) contrasts.
"""

import math
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numba import njit
from numpy.typing import ArrayLike
from scipy import io, ndimage, sparse

import distributed_kaczmarz as dk

MIN_VIEWS = 16  # and as many detectors, for a check that rests on the scan's own statistics
MIN_ARC = 2.0  # radians, or 115°. Over a shorter arc, an object's offset looks like the axis's.
EDGE_FRACTION = 0.1  # of the largest value. If the outer detectors see more, the object is cut off.
HELSINKI_WIDTH = 512  # of the challenge's images, in detectors


class Scan(NamedTuple):
    """Measured line integrals and their rays. Each array has the shape (views, detectors)."""

    sinogram: np.ndarray
    theta: np.ndarray
    s: np.ndarray


# The rays and their matrix


def rays(
    degrees: ArrayLike, detectors: int, spacing: float = 1.0, source: float = math.inf, centre: float = 0.0
) -> tuple[np.ndarray, np.ndarray]:
    """Return the rays of a scanner whose detectors lie on a straight line.

    Parameters
    ----------
    degrees : array_like
        The angle of each view. At 0 the source is below the image, and it turns anticlockwise.
    detectors : int
        The number of detectors.
    spacing : float
        The distance between detectors, in pixels, as seen at the image's centre.
    source : float
        The distance from the source to the centre, in pixels. It is infinite for parallel beams.
    centre : float
        The axis of rotation is seen this many detectors past the middle one.

    Returns
    -------
    theta, s : ndarray, shape (views, detectors)
        Each ray is the line u cos θ + v sin θ = s, with θ in radians.
    """
    positions = spacing * (np.arange(detectors) - (detectors - 1) / 2 - centre)
    fan_angles = np.arctan(positions / source)
    theta = np.radians(degrees)[:, None] - fan_angles
    s = positions * np.cos(fan_angles)
    return np.broadcast_arrays(theta, s)


@njit
def _trace_rays(
    theta: np.ndarray, s: np.ndarray, side: int, indptr: np.ndarray, indices: np.ndarray, data: np.ndarray
) -> None:
    """Fill a CSR matrix with Joseph's weights. If `data` is empty, only count them, in `indptr`.

    A pixel's weight falls linearly with its centre's distance from the ray, and is zero beyond the distance
    `reach` = max(|cos θ|, |sin θ|). That is linear interpolation between the two pixels beside the ray.
    """
    middle = (side - 1) / 2
    count = 0
    for ray in range(len(s)):
        cos = math.cos(theta[ray])
        sin = math.sin(theta[ray])
        if cos == 0:
            cos = 1e-300  # to divide by
        reach = max(abs(cos), abs(sin))
        half_width = reach / abs(cos)  # the reach, measured along a row of pixels
        for i in range(side):
            v = middle - i
            crossing = middle + (s[ray] - v * sin) / cos  # the column at which the ray crosses row i
            first = min(max(crossing - half_width, 0), side)
            last = min(max(crossing + half_width, -1), side - 1)
            for j in range(math.ceil(first), math.floor(last) + 1):
                u = j - middle
                distance = abs(u * cos + v * sin - s[ray])
                weight = (reach - distance) / reach**2
                if weight > 0 and v**2 + u**2 <= side**2 / 4:
                    if len(data):
                        indices[count] = i * side + j
                        data[count] = weight
                    count += 1
        indptr[ray + 1] = count


def matrix(theta: np.ndarray, s: np.ndarray, side: int) -> sparse.csr_array:
    """Return A, with a row for each ray and a column for each pixel. Those outside the disc are empty."""
    theta = theta.flatten()
    s = s.flatten()
    indptr = np.zeros(s.size + 1, np.int64)
    _trace_rays(theta, s, side, indptr, np.empty(0, np.int32), np.empty(0))

    nonzeros = indptr[-1]
    indices = np.empty(nonzeros, np.int32)
    data = np.empty(nonzeros)
    _trace_rays(theta, s, side, indptr, indices, data)
    if nonzeros < 2**31:
        indptr = indptr.astype(np.int32)  # or SciPy would widen the indices to 64 bits too
    return sparse.csr_array((data, indices, indptr), shape=(len(s), side * side))


# The problem of any scan


def reconstruction(
    sinogram: ArrayLike,
    theta: ArrayLike,
    s: ArrayLike,
    side: int,
    noise: float = 0.0,
    truth: ArrayLike | None = None,
    spread: bool = True,
) -> dk.Problem:
    """Check a scan, and build the problem of reconstructing its image, with x ≥ 0 kept.

    | What is wrong with the scan                      | What happens                                     |
    |--------------------------------------------------|--------------------------------------------------|
    | Its shape is not that of the rays, or it does    | It is refused.                                   |
    | not hold real numbers.                           |                                                  |
    | Rays are dead: not finite, masked, in a blank    | They are left out, with a warning.               |
    | view, or from a detector stuck at one value.     |                                                  |
    | Rays that miss the image's disc see an object.   | It is refused, with a `side` that is big enough. |
    | The outer detectors see the object.              | A warning says that it may pass beyond the disc. |
    | The centre of rotation is more than 0.3 pixels   | It is refused, with the `centre` to give to      |
    | and 0.3 detectors off.                           | `rays`.                                          |

    The last check needs 16 views over 115°, with the whole object in each. Otherwise it is skipped.

    Parameters
    ----------
    sinogram : array_like, shape (views, detectors)
        Line integrals, −log(counts / counts in air). Any real type is converted to float64.
    theta, s : array_like, shape (views, detectors)
        The rays, as `rays` returns them.
    side : int
        The image's width and height, in pixels.
    noise : float
        The norm of the sinogram's error, as a fraction of its own norm. It is needed if `truth` is not given.
    truth : array_like, optional
        The true image. The sinogram's error is then measured against it, and it is the problem's `solution`.
    spread : bool
        Reorder the views, so that each lies a golden section of the scan after the last, and is unlike it.
        Cyclic sweeps need such an order, or else `shuffle=True`.

    Returns
    -------
    dk.Problem
        `x.reshape(side, side)` is the image. Solve it to a `residual_norm` of about 1.

    Raises
    ------
    dk.InputError
        If the scan is refused, or its error is zero.
    """
    if not isinstance(side, int | np.integer) or side < 1:
        raise dk.InputError(f"side must be a whole number of pixels, not {side!r}.")
    sinogram = _as_float_array("The sinogram", sinogram)
    theta = _as_float_array("theta", theta)
    s = _as_float_array("s", s)
    if not sinogram.shape == theta.shape == s.shape:
        hint = "Transpose it" if sinogram.T.shape == s.shape else "Give `rays` an angle for each of its rows"
        raise dk.InputError(
            f"The sinogram has shape {sinogram.shape}, but theta has {theta.shape} and s {s.shape}, which "
            f"are (views, detectors). {hint}, so that it has a column for each detector."
        )
    if not np.isfinite(theta + s).all():
        raise dk.InputError("The rays' theta and s must be finite.")
    if truth is not None:
        truth = _as_float_array("truth", truth).ravel()
        if truth.size != side * side:
            raise dk.InputError(f"truth has {truth.size} pixels, and not {side} by {side}.")

    scan = Scan(_mark_dead_rays(sinogram), theta, s)
    _check_centre_of_rotation(scan)
    _check_object_within_disc(scan, side)
    return _build_problem(scan, side, noise, truth, spread)


def _build_problem(scan: Scan, side: int, noise: float, truth: np.ndarray | None, spread: bool) -> dk.Problem:
    """Build the problem that `reconstruction` describes, without its checks. NaN marks a dead ray."""
    sinogram, theta, s = scan
    if spread:
        # Multiples of the golden section, modulo 1, fill the interval evenly. Their ranks are the order.
        fractions = np.arange(len(s)) * (3 - math.sqrt(5)) / 2 % 1
        order = np.argsort(np.argsort(fractions))
        sinogram = sinogram[order]
        theta = theta[order]
        s = s[order]

    # A ray that only grazes the disc has a short row, and a step on that would magnify its noise.
    used = (np.abs(s) <= 0.49 * side) & ~np.isnan(sinogram)
    A = matrix(theta[used], s[used], side)
    b = sinogram[used]
    errors = noise * b if truth is None else A @ truth - b
    error_norm = math.sqrt(np.sum(errors**2))
    if not 0 < error_norm < math.inf:
        raise dk.InputError(
            "The sinogram must not be zero within the disc, and its noise must be above zero."
        )
    A.data /= error_norm
    # The system makes no copy of a matrix that is read-only.
    A.data.flags.writeable = False
    A.indices.flags.writeable = False
    system = dk.System.linear(A, b / error_norm)
    nonnegative = dk.Box(0, None, keep_feasible=True)
    return dk.Problem(system, np.zeros(side * side), solution=truth, constraints=nonnegative)


# Checks of a scan


def _as_float_array(name: str, given: ArrayLike) -> np.ndarray:
    """Convert real numbers of any type to float64, with NaN for masked entries. `name` is for the error."""
    try:
        array = np.ma.atleast_1d(np.ma.asarray(given))
        if array.dtype.kind in "biufO":  # booleans, integers, floats or Python objects
            return np.asarray(array.astype(float).filled(np.nan))
    except (TypeError, ValueError):
        pass
    raise dk.InputError(f"{name} must be an array of real numbers, with rows of one length.")


def _mark_dead_rays(sinogram: np.ndarray) -> np.ndarray:
    """Return a copy with NaN for each ray that is not finite, from a stuck detector, or in a blank view."""
    dead = ~np.isfinite(sinogram)
    values = np.where(dead, 0.0, sinogram)
    if not values.any():
        raise dk.InputError("The sinogram has no finite value other than zero.")
    if values.ndim == 2 and min(values.shape) >= MIN_VIEWS:
        dead |= _find_stuck_detectors(values)
        has_signal = values.any(axis=1)
        if has_signal.mean() > 0.5:  # a blank view is a fault only if most views see something
            dead[~has_signal] = True
    if dead.any():
        first = tuple(np.argwhere(dead)[0].tolist())
        warnings.warn(
            f"{dead.sum():,} of the sinogram's {dead.size:,} rays are dead (not finite, blank or stuck), "
            f"and are left out. The first is at {first}.",
            stacklevel=3,
        )
    return np.where(dead, np.nan, sinogram)


def _find_stuck_detectors(sinogram: np.ndarray) -> np.ndarray:
    """Return a mask of the detectors that read one value in every view, unlike their neighbours."""
    varies = np.ptp(sinogram, axis=0) > 0
    level = sinogram.mean(axis=0)
    stands_out = np.abs(level - ndimage.median_filter(level, 5)) > 0.1 * np.abs(level).max()
    # Air beside the object is constant too, so a stuck detector must lie between two that vary.
    varies_on_left = np.maximum.accumulate(varies)
    varies_on_right = np.maximum.accumulate(varies[::-1])[::-1]
    return ~varies & stands_out & varies_on_left & varies_on_right


def _rebin_to_parallel(scan: Scan) -> tuple[np.ndarray, np.ndarray, np.ndarray] | None:
    """Interpolate each detector's readings to common angles θ, which turns fan views into parallel ones.

    Return those views, their angles θ, and the detectors' s in ascending order. Return
    None if the scan is too small or too irregular to locate its axis.
    """
    sinogram, theta, s = scan
    if s.ndim != 2 or min(s.shape) < MIN_VIEWS or np.ptp(s, axis=0).any():
        return None
    live = np.isfinite(sinogram)
    detectors = [j for j in np.argsort(s[0]) if live[:, j].any()]
    rotation = np.unwrap(theta[:, 0]) - theta[0, 0]  # of each view, from the first

    # Keep the angles that every detector passes through.
    first_angles = theta[0, detectors]
    lowest = rotation.min() + first_angles.max() - 1e-9
    highest = rotation.max() + first_angles.min() + 1e-9
    angles = np.sort(rotation) + theta[0].mean()
    angles = angles[(angles >= lowest) & (angles <= highest)]
    if min(len(angles), len(detectors)) < MIN_VIEWS or np.ptp(angles) < MIN_ARC:
        return None

    by_rotation = np.argsort(rotation)
    columns = []
    for j in detectors:
        live_views = by_rotation[live[by_rotation, j]]
        columns.append(np.interp(angles, rotation[live_views] + theta[0, j], sinogram[live_views, j]))
    return np.transpose(columns), angles, s[0, detectors]


def _check_centre_of_rotation(scan: Scan) -> None:
    """Raise an InputError if the data show that the axis of rotation is not where the rays have it.

    If an object's centre of mass is (a, b), then that of its parallel view at the angle θ is
    a cos θ + b sin θ. So a constant term in a fit to the views' centres of mass is the axis's offset.
    """
    rebinned = _rebin_to_parallel(scan)
    if rebinned is None:
        return
    views, angles, positions = rebinned
    masses = np.trapezoid(views, positions)
    edge_level = np.abs(views[:, [0, -1]].mean(axis=0)).max()
    if not masses.min() > 0 or edge_level > EDGE_FRACTION * views.max():
        return  # the argument needs the whole object in every view

    centres = np.trapezoid(views * positions, positions) / masses
    basis = np.column_stack([np.ones(len(angles)), np.cos(angles), np.sin(angles)])
    pseudoinverse = np.linalg.pinv(basis)
    coefficients = pseudoinverse @ centres
    offset = coefficients[0]
    standard_error = np.std(centres - basis @ coefficients, ddof=3) * np.linalg.norm(pseudoinverse[0])
    spacing = np.median(np.diff(scan.s[0]))
    if abs(offset) > max(0.3, 0.3 * abs(spacing), 6 * standard_error):
        raise dk.InputError(
            f"The sinogram's centre of rotation is {abs(offset):.2f} pixels from where the rays have it. "
            f"Add {offset / spacing:.2f} to the `centre` that you give to `rays`."
        )


def _check_object_within_disc(scan: Scan, side: int) -> None:
    """Raise an InputError if rays outside the disc see an object, and warn if the outer detectors do."""
    sinogram = np.nan_to_num(scan.sinogram)
    distances = np.abs(scan.s)

    # A ray that misses the disc should see only noise. That has either sign, so its signed squares cancel.
    outside = sinogram[distances > side / 2]
    signed_energy = np.sum(outside * np.abs(outside))
    standard_deviation = np.sum(outside**4) ** 0.5  # of that sum, if it is noise
    if signed_energy > max(1e-4 * np.sum(sinogram**2), 5 * standard_deviation):
        raise dk.InputError(
            f"The sinogram shows an object outside the disc that side={side} fills. With side="
            f"{math.ceil(2 * distances.max()) + 1}, the disc holds all that the rays see. If only "
            "air is there, give line integrals, −log(counts / counts in air), which are 0 in air."
        )

    detectors_reach_rim = distances.ndim == 2 and distances.max() > 0.45 * side
    if not detectors_reach_rim:
        return
    edge_level = np.quantile(sinogram[:, [0, -1]], 0.75, axis=0).max()
    if edge_level > 2 * EDGE_FRACTION * sinogram.max():
        warnings.warn(
            "The sinogram does not fall to 0 at its outer detectors, so the object may reach outside the "
            f"disc that side={side} fills. Give a larger side, and line integrals rather than counts.",
            stacklevel=3,
        )


# A simulated scan


class Ellipse(NamedTuple):
    """A part of the phantom, in coordinates that run from −1 to 1 across the image."""

    density: float  # which is added to that of any ellipse beneath it
    a: float  # the half axis along u, before the tilt
    b: float  # the half axis along v
    centre_u: float
    centre_v: float
    tilt: float  # in degrees, anticlockwise


HEAD = [
    Ellipse(1.0, 0.69, 0.92, 0, 0, 0),
    Ellipse(-0.8, 0.6624, 0.874, 0, -0.0184, 0),
    Ellipse(-0.2, 0.11, 0.31, 0.22, 0, -18),
    Ellipse(-0.2, 0.16, 0.41, -0.22, 0, 18),
    Ellipse(0.1, 0.21, 0.25, 0, 0.35, 0),
    Ellipse(0.1, 0.046, 0.046, 0, 0.1, 0),
    Ellipse(0.1, 0.046, 0.046, 0, -0.1, 0),
    Ellipse(0.1, 0.046, 0.023, -0.08, -0.605, 0),
    Ellipse(0.1, 0.023, 0.023, 0, -0.606, 0),
    Ellipse(0.1, 0.023, 0.046, 0.06, -0.605, 0),
]


def phantom(side: int, fine: int = 4) -> np.ndarray:
    """Return the head phantom as a side × side image, in which each pixel averages fine × fine points."""
    u = (np.arange(side * fine) + 0.5) * 2 / (side * fine) - 1
    v = u[::-1, None]
    image = np.zeros((len(u), len(u)))
    for density, a, b, centre_u, centre_v, tilt in HEAD:
        # Each point in the ellipse's own axes, as a complex number.
        z = (u - centre_u + 1j * (v - centre_v)) * np.exp(-1j * math.radians(tilt))
        inside = (z.real / a) ** 2 + (z.imag / b) ** 2 <= 1
        image += density * inside
    return image.reshape(side, fine, side, fine).mean(axis=(1, 3))


def exact_sinogram(theta: np.ndarray, s: np.ndarray, side: int) -> np.ndarray:
    """Return the phantom's line integrals from its ellipses' chords, so that they owe nothing to A.

    An ellipse whose shadow has the half width w has the chord 2ab √(w² − t²) / w², at the distance t from
    its centre. A unit of the phantom's coordinates is side / 2 pixels.
    """
    total = np.zeros(s.shape)
    for density, a, b, centre_u, centre_v, tilt in HEAD:
        angle = theta - math.radians(tilt)
        w_squared = (a * np.cos(angle)) ** 2 + (b * np.sin(angle)) ** 2
        t = 2 * s / side - centre_u * np.cos(theta) - centre_v * np.sin(theta)
        total += density * side * a * b * np.sqrt(np.maximum(w_squared - t**2, 0)) / w_squared
    return total


def simulate(rng: np.random.Generator, beam: str, side: int, views: int, noise: float) -> Scan:
    """Scan the phantom with `side` detectors, and add Gaussian noise. `build` explains the parameters."""
    if beam == "parallel":
        arc = 180
        source = math.inf
    elif beam == "fan":
        arc = 360
        source = 2.0 * side
    else:
        raise dk.InputError(f"beam must be parallel or fan, not {beam!r}.")
    theta, s = rays(np.arange(views) * arc / views, side, source=source)
    exact = exact_sinogram(theta, s, side)
    sinogram = rng.normal(exact, noise * math.sqrt(np.mean(exact**2)))
    return Scan(sinogram, theta, s)


def build(
    rng: np.random.Generator,
    beam: str = "parallel",
    side: int = 128,
    views: int = 180,
    noise: float = 0.03,
    spread: bool = True,
) -> dk.Problem:
    """Build the problem of reconstructing the head phantom from a simulated scan.

    Parameters
    ----------
    rng : numpy.random.Generator
        Draws the noise.
    beam : {"parallel", "fan"}
        Parallel beams over 180°, or a fan over 360° from a source two image widths from the centre.
    side : int
        The image's width and height in pixels, and the number of detectors.
    views : int
        The number of views, which are evenly spaced.
    noise : float
        The norm of the Gaussian noise, roughly, as a fraction of the sinogram's norm.
    spread : bool
        Reorder the views so that each is unlike the last, as in `reconstruction`.

    Returns
    -------
    dk.Problem
        `x.reshape(side, side)` is the image. Its `solution` is the phantom, at which ‖f‖ = 1.
    """
    scan = simulate(rng, beam, side, views, noise)
    return _build_problem(scan, side, 0.0, phantom(side).ravel(), spread)


# A measured scan


def read_scan(file: Path, side: int, centre: float = 0.0) -> Scan:
    """Read a MATLAB file of the Helsinki Tomography Challenge. `measured` explains the parameters."""
    variables = io.loadmat(file, simplify_cells=True)
    # The file has one variable, whose name varies. SciPy adds others, such as __header__.
    (struct,) = (value for name, value in variables.items() if not name.startswith("_"))
    sinogram = struct["sinogram"]
    parameters = struct["parameters"]
    source_in_detectors = parameters["distanceSourceOrigin"] / parameters["effectivePixelSizePost"]
    source = source_in_detectors * side / HELSINKI_WIDTH
    theta, s = rays(parameters["angles"], sinogram.shape[1], side / HELSINKI_WIDTH, source, centre)
    return Scan(sinogram, theta, s)


def measured(
    rng: np.random.Generator, file: Path, side: int = 256, noise: float = 0.01, centre: float = 0.0
) -> dk.Problem:
    """Build the problem of a scan from the Helsinki Tomography Challenge 2022.

    The challenge scores an image by Matthews's correlation between its own segmentation and the image's,
    after Otsu's threshold.

    Parameters
    ----------
    rng : numpy.random.Generator
        Not used. A job passes it to every builder.
    file : Path
        The scan's MATLAB file.
    side : int
        The image's width and height in pixels. It covers the same field as the challenge's 512.
    noise : float
        The norm of the sinogram's error, as a fraction of its own norm.
    centre : float
        The offset of the axis of rotation, as in `rays`.

    Returns
    -------
    dk.Problem
        As from `reconstruction`, which checks the scan.
    """
    return reconstruction(*read_scan(file, side, centre), side, noise)
