"""How much f scatters about a smooth function, as with float32 or an inner solver's tolerance.

High differences of f along a line remove its smooth part, and leave the noise (Moré and Wild, 2011).
Curvature and kinks show in them too, but those shrink with the spacing, and noise does not.
"""

import math

import numpy as np

from ..driver.best import place
from ..linalg.compressed import length_of
from ..linalg.vectors import ROUND_OFF, Array
from .model import Model

_POINTS, _ORDER = 8, 3
_SPACINGS = 1e-4, 1e-5, 1e-6, 1e-7, 1e-8, 1e-9, 1e-10, 1e-11  # as shares of each size
_STEADY = 1 / 3  # noise keeps this share from one spacing to the next, where a kink keeps a tenth
_FAINT = 0.1  # of the change in f from point to point. More may be a feature that the points step over
_GOLDEN = 0.6180339887


def uneven(count: int) -> Array:
    """Numbers from 1 to 2, no two alike, so that a direction made of them has no symmetry."""
    return 1 + np.arange(1, count + 1) * _GOLDEN % 1


def measure_noise(model: Model, sizes: Array) -> Array:
    """The standard deviation of each row near the model's x. Zeros, if none shows beyond float64's own.

    Each unknown is moved by small shares of its entry in `sizes`.
    """
    x, units, none = model.x, model.units, np.zeros(len(model.units))
    direction = uneven(len(x)) * sizes
    direction[model.ceiling - x < x - model.floor] *= -1
    wider, rounding = none, ROUND_OFF * length_of(units * model.terms())
    for spacing in _SPACINGS:
        end = x + _POINTS * spacing * direction
        step, table = spacing * direction * (model.clipped(end) == end), []
        for k in range(1, _POINTS + 1):
            table.append(model.values_at(model.clipped(x + k * step)))
            model.check_time()
        place(model.run, x)
        noise = _scatter(np.array(table), _ORDER)
        level, trend = length_of(units * noise), length_of(units * _scatter(np.array(table), 1))
        if wider.any() and level >= _STEADY * length_of(units * wider):
            return np.maximum(wider, noise)
        if level <= rounding:
            break
        wider = noise if level <= _FAINT * trend < math.inf else none
    return none


def _scatter(table: Array, order: int) -> Array:
    """For each column, the deviation of independent errors that would give its differences of this order."""
    differences = np.diff(table, order, axis=0)
    return np.sqrt(sum(row * row for row in differences) / (len(differences) * math.comb(2 * order, order)))
