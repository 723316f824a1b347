"""Solve the linear subproblems of a descent, whether the model's Jacobian is stored or matrix-free.

A subproblem is to minimise ‖A u − r‖² + λ ‖u‖², where A = diag(weights) · J · diag(scales). The step is
d = scales · u. A stored Jacobian goes to `linalg/choice.py`. A matrix-free one goes to generalised conjugate
residuals (`linalg/gcr.py`), with one of two kinds of search direction:

    GMRES   the residual. This needs no Jᵀ, but suits only a square system that has a root
    GCR     the gradient. This needs Jᵀ, and serves any shape

Forming the matrix would take n products. Once that many have been spent without halving the misfit, the model
is told to form it, if it fits.
"""

import math

import numpy as np

from ..linalg.choice import LinearSolver
from ..linalg.compressed import csr_rmatvec, euclidean_norm
from ..linalg.gcr import gcr
from ..linalg.interface import NS_PER_CALL, Subproblem
from ..linalg.iterating import MAX_ROOT_RESIDUAL
from ..linalg.vectors import Array
from .jacobian_operator import MatrixFreeJacobian
from .model import Model
from .row_buffer import JacobianAllocation

_MIN_TOLERANCE = 1e-10  # a more exact step would be lost in the rounding of the products
_MAX_ITERATIONS_PER_UNKNOWN = 10  # in one subproblem, if the matrix is too large to form


class ModelSolver(LinearSolver):
    """A `LinearSolver` that also serves a model whose Jacobian is matrix-free."""

    def __init__(self, model: Model, root_expected: bool) -> None:
        gives_whole_jacobian = model.run.whole_jacobian is not None
        super().__init__(root_expected, expensive_jacobian=gives_whole_jacobian, check_time=model.check_time)
        self._model = model
        self._prefers_gmres = root_expected and model.run.m == model.run.n
        self._misfit_when_halved = math.inf
        self._products_since_halved = 0

    def solve(self, problem: Subproblem, r: Array, accuracy: float) -> Array:
        """Return the step d = scales · u. Iterations may end once ‖A u − r‖ ≤ accuracy · ‖r‖."""
        jacobian = self._model.jacobian
        if not isinstance(jacobian, MatrixFreeJacobian):
            with JacobianAllocation():
                return super().solve(problem, r, accuracy)
        can_form = self._model.jacobian_source.can_form
        max_iterations = problem.n if can_form else _MAX_ITERATIONS_PER_UNKNOWN * problem.n
        step = self._solve_by_products(jacobian, problem, r, accuracy, max_iterations)
        if can_form and self._products_since_halved >= problem.n:
            self._model.switch_to_matrix()
        return step

    def _solve_by_products(
        self,
        jacobian: MatrixFreeJacobian,
        problem: Subproblem,
        r: Array,
        accuracy: float,
        max_iterations: int,
    ) -> Array:
        """Return the step, by GMRES while that works or there is no transpose, and otherwise by GCR."""
        length = euclidean_norm(r)
        if not 0.0 < length < math.inf:
            return np.zeros(problem.n)
        weights = problem.weights
        scales = problem.scales
        products = jacobian.products

        def matvec(u: Array) -> Array:
            self.work += NS_PER_CALL
            return weights * jacobian.matvec(scales * u)

        def gradient_direction(y: Array) -> Array:
            return scales * jacobian.rmatvec(weights * y)

        def residual_direction(y: Array) -> Array:
            """Move unknown i by the residual of equation i. The other rows are stored, so they use Jᵀ."""
            from_stored_rows = scales * csr_rmatvec(problem.J, weights * y, problem.n)
            return from_stored_rows + products.sign * y[self._model.rows.equations] * (scales != 0.0)

        tolerance = max(accuracy, _MIN_TOLERANCE)
        arguments = r / length, problem.n, problem.damping, tolerance, max_iterations, self.check_time
        self.factoring = False
        if self._prefers_gmres or not products.rmatvec:
            self.method = "GMRES"
            u, iterations, relative_residual = gcr(matvec, residual_direction, False, *arguments)
            # A damped step is not meant to reach a root, so a large residual is then no failure.
            self._prefers_gmres = bool(relative_residual < MAX_ROOT_RESIDUAL or problem.damping)
        if products.rmatvec and not self._prefers_gmres:
            self.method = "GCR"
            u, iterations, _ = gcr(matvec, gradient_direction, True, *arguments)
        self._count_products(iterations)
        self._model.restore_run()  # products by differences have moved it
        return length * scales * u

    def _count_products(self, count: int) -> None:
        misfit = self._model.misfit()
        if misfit < self._misfit_when_halved / 2:
            self._misfit_when_halved = misfit
            self._products_since_halved = 0
        self._products_since_halved += count
