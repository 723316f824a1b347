"""Whether a stationary point lies in a valley, along which several unknowns can change together.

The Jacobian suggests a direction, and f has to confirm it. The Jacobian alone will not do, as that of a
square system is singular at every minimum that is no root.
"""

import math

import numpy as np

from ..least_squares.matrix_free import ModelSolver
from ..least_squares.model import reciprocal
from ..least_squares.noise import uneven
from ..linalg.compressed import length_of
from ..linalg.interface import Subproblem
from ..linalg.vectors import Array
from .objective import Objective
from .stationarity import Stationarity

_SINGULAR = 1e-9  # a singular value, with unit columns. A valley with no end takes them about so low
_LOST = 0.01  # of a step, that a damping of its square then takes away
_PROMISING = 100  # a Gauss-Newton step promises this many times the least fall that counts
_INVOLVED = 1e-3  # an unknown's least share of the direction
_STRIDE = 1e-2  # the share of its size by which an unknown is moved, at most
_BELOW_QUARTIC = 64  # as a step grows fourfold, t² grows by 16, and t⁴ by 256


def in_valley(model: Objective, solver: ModelSolver, test: Stationarity, free: Array) -> Array:
    """Which of the `free` unknowns are in one."""
    r, weights = model.residuals(model.values), model.weights()
    weights = weights * ((r != 0.0) | (model.lower == model.upper))
    sizes = model.column_sizes(weights)
    scales, none = reciprocal(sizes) * free, free & (sizes == 0.0)
    problem = Subproblem(model.jacobian.rows(), weights, scales, max(_SINGULAR, model.precision) ** 2)
    u = uneven(len(scales)) * (scales != 0.0)
    direction = u - sizes * (solver.solve(problem, weights * model.times(scales * u), 0.0))
    if length_of(direction) <= _LOST * length_of(u):
        if test.is_near_root():
            return none
        step = solver.solve(problem, weights * r / model.misfit(), 0.0)
        if not length_of(weights * model.times(step)) > math.sqrt(_PROMISING * test.least):
            return none
        direction = sizes * step
    if not test.is_near_root() and (_is_parabola(model, test, scales * direction)):
        return none
    return none | (np.abs(direction) > _INVOLVED * np.abs(direction).max())


def _is_parabola(model: Objective, test: Stationarity, direction: Array) -> bool:
    """Whether the sum rises as one does. Along a valley, even a bent one, it rises far less at first."""
    step, rises = _STRIDE * direction / np.abs(direction / test.sizes).max(), []
    for t in 1.0, -1.0, 0.25, -0.25:
        rises.append(test.change_at(model.clipped(model.x + t * step)))
    return min(rises) > test.least and sum(rises[:2]) < _BELOW_QUARTIC * sum(rises[2:]) < math.inf
