"""Steps that go no further than a loose stop on ‖f‖ asks, as it may be the noise of the data.

An exact step on an ill-posed system would pass that level, and fit the noise. Conjugate gradients take the
well-determined directions first, so ending them early regularises (Hanke, 1997: truncated Newton-CG).
"""

import numpy as np

from ...solver.least_squares.matrix_free import ModelSolver
from ...solver.least_squares.model import Model
from ...solver.linalg.cgls import solve_by_cgls
from ...solver.linalg.compressed import length_of
from ...solver.linalg.interface import PAUSE, Subproblem
from ...solver.linalg.iterating import SPARSE_ENTRY
from ...solver.linalg.vectors import Array
from .constants import LEAST_LEFT, NOISE_AIM, TRUNCATED_ITERATIONS


class TruncatedCGLS(ModelSolver):
    def __init__(self, model: Model, noise: float) -> None:
        super().__init__(model, root_expected=False)
        self._aim = NOISE_AIM * noise

    def solve(self, problem: Subproblem, r: Array, accuracy: float) -> Array:
        if not (length := length_of(r)) > self._aim:
            return np.zeros(problem.n)
        left, self.method = max(self._aim / length, LEAST_LEFT), "truncated CGLS"
        if self._model.products:
            return self.by_products(problem, r, left, TRUNCATED_ITERATIONS)
        chunk = int(PAUSE / (SPARSE_ENTRY * problem.entries + 1)) + 1
        u = solve_by_cgls(problem, r / length, left, TRUNCATED_ITERATIONS, chunk, self.check_time)
        return length * problem.scales * u
