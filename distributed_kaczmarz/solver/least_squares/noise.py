"""Estimate how much f scatters about a smooth function, as it does in float32 or with an inner solver.

The method is that of Moré and Wild (2011). f is evaluated at equally spaced points on a line. Differences of
a high order k remove its smooth part. If what remains is independent errors of deviation σ, the mean square
of those differences is C(2k, k) σ², which gives σ.

Curvature and kinks show in the differences too, but they shrink with the spacing, and noise does not. So the
spacing is reduced tenfold at a time, until two estimates in a row agree.
"""

import math

import numpy as np

from ..linalg.compressed import euclidean_norm
from ..linalg.vectors import ROUND_OFF, Array
from .model import Model

_POINTS = 8  # on each line
_ORDER = 3  # of the differences
_SPACINGS = 1e-4, 1e-5, 1e-6, 1e-7, 1e-8, 1e-9, 1e-10, 1e-11  # relative to the size of each unknown
_MIN_PERSISTENCE = 1 / 3  # noise keeps this fraction from one spacing to the next. A kink keeps a tenth
# Noise is at most this fraction of the change in f from point to point. More may be a feature of f that the
# points step over.
_MAX_NOISE_TO_TREND = 0.1
_GOLDEN_SECTION = 0.6180339887


def asymmetric_vector(count: int) -> Array:
    """Return numbers between 1 and 2, no two alike, so that a direction made of them has no symmetry."""
    return 1 + (np.arange(1, count + 1) * _GOLDEN_SECTION) % 1


def measure_noise(model: Model, sizes: Array) -> Array:
    """Return the standard deviation of each row's noise near the model's x, where it must be linearised.

    Each unknown is moved by small fractions of its entry in `sizes`. The result is all zeros if no noise
    shows beyond the rounding of float64.
    """
    x = model.x
    weights = model.rows.weights
    direction = asymmetric_vector(len(x)) * sizes
    direction[model.bounds.upper - x < x - model.bounds.lower] *= -1  # towards the farther bound
    rounding_level = ROUND_OFF * euclidean_norm(weights * model.jacobian.term_sizes(x))

    no_noise = np.zeros(len(weights))
    previous = no_noise  # the estimate at the last spacing, if it was credible
    for spacing in _SPACINGS:
        samples = _sample_line(model, direction, spacing)
        noise = _deviations(samples, _ORDER)
        level = euclidean_norm(weights * noise)
        if previous.any() and level >= _MIN_PERSISTENCE * euclidean_norm(weights * previous):
            return np.maximum(previous, noise)
        if level <= rounding_level:
            break
        trend = euclidean_norm(weights * _deviations(samples, 1))
        is_credible = level <= _MAX_NOISE_TO_TREND * trend < math.inf
        previous = noise if is_credible else no_noise
    return no_noise


def _sample_line(model: Model, direction: Array, spacing: float) -> Array:
    """Return the rows' values at equally spaced points from the model's x, with a row for each point."""
    end = model.x + _POINTS * spacing * direction
    stays_inside = model.bounds.clip(end) == end  # an unknown that hit a bound would put a kink in the line
    step = spacing * direction * stays_inside
    samples = []
    for k in range(1, _POINTS + 1):
        samples.append(model.evaluate(model.bounds.clip(model.x + k * step)))
        model.check_time()
    model.restore_run()
    return np.array(samples)


def _deviations(samples: Array, order: int) -> Array:
    """Return the deviation of independent errors that would give each column's differences of this order."""
    differences = np.diff(samples, order, axis=0)
    sum_of_squares = sum(row * row for row in differences)
    return np.sqrt(sum_of_squares / (len(differences) * math.comb(2 * order, order)))
