"""A linear solver whose steps go no further than a loose limit on ‖f‖ asks, for Auto's `down_to_noise`.

A `residual_norm` above 10⁻⁴ of ‖f(x₀)‖, with no `tol`, is taken for the noise of the data. On an ill-posed
system an exact step would pass that level, and fit the noise. Conjugate gradients on the normal equations
(CGLS) take the well-determined directions first, so ending them early regularises the step. This is the
truncated Newton-CG method of Hanke (1997).
"""

import numpy as np

from ...solver.least_squares.jacobian_operator import MatrixFreeJacobian
from ...solver.least_squares.model import Model
from ...solver.least_squares.model_solver import ModelSolver
from ...solver.least_squares.row_buffer import JacobianAllocation
from ...solver.linalg.cgls import solve_by_cgls
from ...solver.linalg.compressed import euclidean_norm
from ...solver.linalg.interface import NS_BETWEEN_TIME_CHECKS, Subproblem
from ...solver.linalg.iterating import NS_PER_SPARSE_ENTRY
from ...solver.linalg.vectors import Array

_NOISE_AIM = 0.99  # steps aim at this fraction of the limit, so that it is met
_MIN_RESIDUAL_LEFT = 0.3  # a step leaves at least this fraction, since the linear model is not exact
_MAX_ITERATIONS = 50  # in one step


class TruncatedCGLS(ModelSolver):
    """Solves a model's subproblems only until their residual is down to `noise`."""

    def __init__(self, model: Model, noise: float) -> None:
        super().__init__(model, root_expected=False)
        self._target_norm = _NOISE_AIM * noise

    def solve(self, problem: Subproblem, r: Array, accuracy: float) -> Array:
        """Return the truncated step. The noise decides how exact it is, so `accuracy` is ignored."""
        norm = euclidean_norm(r)
        if not norm > self._target_norm:
            return np.zeros(problem.n)
        tolerance = max(self._target_norm / norm, _MIN_RESIDUAL_LEFT)
        self.method = "truncated CGLS"
        jacobian = self._model.jacobian
        if isinstance(jacobian, MatrixFreeJacobian):
            return self._solve_by_products(jacobian, problem, r, tolerance, _MAX_ITERATIONS)

        work_per_iteration = NS_PER_SPARSE_ENTRY * problem.entries + 1
        iterations_per_check = int(NS_BETWEEN_TIME_CHECKS / work_per_iteration) + 1  # of the time limit
        with JacobianAllocation():
            u = solve_by_cgls(
                problem, r / norm, tolerance, _MAX_ITERATIONS, iterations_per_check, self.check_time
            )
        return norm * problem.scales * u
