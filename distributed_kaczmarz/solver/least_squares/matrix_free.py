"""Solves a model's subproblems when the equations' Jacobian is known only by its products."""

import math

import numpy as np

from ..driver.best import place
from ..linalg.choice import LinearSolver
from ..linalg.compressed import length_of, transposed_times
from ..linalg.gcr import gcr
from ..linalg.interface import CALL, Subproblem
from ..linalg.iterating import ROOT_FOUND
from ..linalg.vectors import Array
from .model import Model

_FINEST = 1e-10  # of iterations. A finer step would be lost in the rounding of the products
_MOST_ITERATIONS = 10  # for each unknown, if the matrix is too large to form. If not, what forming would cost


class ModelSolver(LinearSolver):
    """As `LinearSolver`, while the model holds its Jacobian.

    Products may spend what forming the matrix would cost, each time that the misfit halves.
    """

    def __init__(self, model: Model, root_expected: bool) -> None:
        super().__init__(
            root_expected, dear_steps=model.run.whole_jacobian is not None, check_time=model.check_time
        )
        self._misfit, self._spent = math.inf, 0  # when it last halved, and the products since
        self._model, self._gmres = model, root_expected and model.run.m == model.run.n

    def solve(self, problem: Subproblem, r: Array, accuracy: float) -> Array:
        if self._model.products is None:
            return super().solve(problem, r, accuracy)
        return self.by_products(problem, r, accuracy)

    def by_products(self, problem: Subproblem, r: Array, accuracy: float, most: int = 0) -> Array:
        model, products, weights, scales = self._model, self._model.products, problem.weights, problem.scales
        assert products
        if not 0.0 < (length := length_of(r)) < math.inf:
            return np.zeros(problem.n)
        limit = most or problem.n * (1 if model.can_form else _MOST_ITERATIONS)
        shared = r / length, problem.n, problem.damping, max(accuracy, _FINEST), limit, self.check_time

        def times(u: Array) -> Array:
            self.work += CALL
            return weights * model.times(scales * u)

        def gradient(y: Array) -> Array:
            return scales * model.transposed_times(weights * y)

        def residual(y: Array) -> Array:
            """Each equation's residual goes to its own unknown. The other rows are held, with their Jᵀ."""
            others = scales * transposed_times(problem.J, weights * y, problem.n)
            return others + products.sign * y[model.equations] * (scales != 0.0)

        self.factoring, self.method = False, "GMRES"
        if self._gmres or not products.transposed_times:
            u, steps, left = gcr(times, residual, False, *shared)
            self._gmres = bool(left < ROOT_FOUND or problem.damping)
        if products.transposed_times and not self._gmres:
            u, steps, _ = gcr(times, gradient, True, *shared)
            self.method = "GCR"
        if (misfit := model.misfit()) < self._misfit / 2:
            self._misfit, self._spent = misfit, 0
        self._spent += steps
        if self._spent >= problem.n and model.can_form and not most:
            model.form()
        place(model.run, model.x)
        return length * scales * u
