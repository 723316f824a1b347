"""Ways out of a local minimum of ‖f‖.

Kaczmarz's steps need not descend, so a burst of them is not held by one. A random leap also works where
every gradient vanishes.
"""

import math

import numpy as np

from ...solver.engine.state import Run
from ...solver.least_squares.model import Model
from ...solver.linalg.compressed import length_of
from ...solver.linalg.vectors import Array
from ...solver.native import entry
from .rounds import stays_finite


def escape(model: Model, center: Array, attempt: int) -> None:
    """Leave the model at a new start. Bursts grow with each attempt, and every third is a leap."""
    run = model.run
    if attempt % 3 == 0:
        typical = length_of(center) / math.sqrt(run.n) or 1.0
        model.go_to(_leap(run, center, (np.abs(center) + typical) * (attempt / 3)))
    else:
        model.go_to(center)
        steps = min(5 * attempt, 20) * min(run.m, 2 * run.n)
        if run.whole_jacobian:  # each step then pays for all rows
            steps = min(steps, 200, 10**7 // (model.jacobian.size + run.m))
        stays_finite(run, lambda: _burst(run, steps))
        model.go_to(run.x)
    for _ in range(30):
        if np.isfinite(model.values).all():
            return
        model.go_to(center + (model.x - center) / 4)
    model.go_to(center)


@entry
def _burst(run: Run, steps: int) -> None:
    for _ in range(steps):
        i = run.random_row()
        residual = run.residual(i)
        length = run.gradient_norm(i) if 0.0 < abs(residual) < math.inf else 0.0
        if length > 0.0:
            run.move_along_gradient(i, -residual / length / length)


@entry
def _leap(run: Run, center: Array, radii: Array) -> Array:
    point = np.empty(len(center))
    for j in range(len(center)):
        point[j] = center[j] + radii[j] * (2.0 * run.random() - 1.0)
    return point
