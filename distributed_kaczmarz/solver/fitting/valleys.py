"""Find whether a stationary point lies in a valley, along which several unknowns can change together.

The data do not determine such unknowns, as with a and b in a model that has only their product. Let A be the
weighted Jacobian with columns of unit length. A candidate for the valley's direction comes from A:

- Take a generic vector u, and solve min ‖A v − A u‖² + δ² ‖v‖² for a tiny δ. Then u − v is the part of u
  along the singular values of A that are below δ.
- If there is no such part, a valley may still run off without end, and sink ever more slowly. At such a
  point a change of any one unknown gains nothing, which is why it counts as stationary. But the Gauss-Newton
  step, which changes several together, still promises a decrease. So that step is the candidate.

f itself has to confirm the candidate, by not rising like a parabola along it. The Jacobian alone will not do,
as that of a square system is singular at every minimum that is no root. Near a root the Jacobian is
believed, as f is then lost in its own rounding.
"""

import math

import numpy as np

from ..least_squares.model_solver import ModelSolver
from ..least_squares.noise import asymmetric_vector
from ..least_squares.stacked_rows import reciprocal
from ..linalg.compressed import euclidean_norm
from ..linalg.interface import Subproblem
from ..linalg.vectors import Array
from .objective import Objective
from .stationarity import StationarityTest

_SMALL_SINGULAR_VALUE = 1e-9  # δ. Along a valley with no end, a singular value falls to about this
_MIN_NULL_FRACTION = 0.01  # the part of u that must be lost for A to count as singular
_MIN_PROMISED_DECREASE = 100  # of the Gauss-Newton step, as a multiple of the smallest decrease that counts
_MIN_INVOLVEMENT = 1e-3  # an unknown's entry in the direction, relative to the largest
_EXACT = 0.0  # the accuracy that is asked of the linear solver
_PROBE_STEP = 1e-2  # the largest fraction of its size by which an unknown is moved
_MAX_PARABOLA_GROWTH = 64  # as a step grows fourfold, t² grows by 16, and t⁴ by 256


def unknowns_in_valley(model: Objective, solver: ModelSolver, test: StationarityTest, free: Array) -> Array:
    """Return a mask of those `free` unknowns that lie in a valley. `test` is that of the model's x."""
    weights = model.loss_weights() * model.rows_in_force()
    column_norms = model.jacobian.column_norms(weights)
    scales = reciprocal(column_norms) * free
    without_effect = free & (column_norms == 0.0)

    delta = max(_SMALL_SINGULAR_VALUE, model.jacobian_error)
    problem = Subproblem(model.jacobian.matrix, weights, scales, delta**2)
    direction = _null_direction(model, solver, problem, column_norms)
    if direction is None and not test.is_near_root():
        direction = _promising_direction(model, solver, problem, column_norms, test.min_decrease)
    if direction is None:
        return without_effect
    if not test.is_near_root() and _rises_like_parabola(model, test, scales * direction):
        return without_effect
    return without_effect | (np.abs(direction) > _MIN_INVOLVEMENT * np.abs(direction).max())


def _null_direction(
    model: Objective, solver: ModelSolver, problem: Subproblem, column_norms: Array
) -> Array | None:
    """Return a direction that A maps to nearly 0, in scaled unknowns, or None if there is none."""
    u = asymmetric_vector(problem.n) * (problem.scales != 0.0)
    image = problem.weights * model.jacobian.matvec(problem.scales * u)
    lost_part = u - column_norms * solver.solve(problem, image, _EXACT)
    if euclidean_norm(lost_part) <= _MIN_NULL_FRACTION * euclidean_norm(u):
        return None
    return lost_part


def _promising_direction(
    model: Objective, solver: ModelSolver, problem: Subproblem, column_norms: Array, min_decrease: float
) -> Array | None:
    """Return the Gauss-Newton direction in scaled unknowns, or None if it promises no clear decrease."""
    step = solver.solve(problem, problem.weights * model.residuals() / model.misfit(), _EXACT)
    root_of_decrease = euclidean_norm(problem.weights * model.jacobian.matvec(step))
    if root_of_decrease > math.sqrt(_MIN_PROMISED_DECREASE * min_decrease):
        return column_norms * step
    return None


def _rises_like_parabola(model: Objective, test: StationarityTest, direction: Array) -> bool:
    """Return True if the sum of squares rises like t² along a direction. A valley begins far flatter.

    A probe at which f is not finite gives False, since it cannot rule a valley out.
    """
    step = _PROBE_STEP * direction / np.abs(direction / test.sizes).max()
    outer = [test.change_at(model.bounds.clip(model.x + t * step)) for t in (1.0, -1.0)]
    inner = [test.change_at(model.bounds.clip(model.x + t * step)) for t in (0.25, -0.25)]
    rises_everywhere = min(*outer, *inner) > test.min_decrease
    return rises_everywhere and sum(outer) < _MAX_PARABOLA_GROWTH * sum(inner) < math.inf
