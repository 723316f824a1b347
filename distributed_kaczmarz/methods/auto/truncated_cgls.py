"""Steps that go no further than a loose stop on ‖f‖ asks, as it may be the noise of the data.

An exact step on an ill-posed system would pass that level, and fit the noise. Conjugate gradients take the
well-determined directions first, so ending them early regularises (Hanke, 1997: truncated Newton-CG).
"""

import numpy as np

from ...solver.linalg.cgls import cgls
from ...solver.linalg.choice import SPARSE_ENTRY, LinearSolver
from ...solver.linalg.compressed import length_of
from ...solver.linalg.interface import PAUSE, Pausing, Subproblem
from ...solver.linalg.vectors import Array
from .constants import LEAST_LEFT, NOISE_AIM, TRUNCATED_ITERATIONS


class TruncatedCGLS(LinearSolver):
    def __init__(self, noise: float) -> None:
        super().__init__(root_expected=False)
        self._aim = NOISE_AIM * noise

    def solve(self, problem: Subproblem, r: Array, accuracy: float) -> Pausing[Array]:
        if not (length := length_of(r)) > self._aim:
            return np.zeros(problem.n)
        left, chunk = (
            max(self._aim / length, LEAST_LEFT),
            int(PAUSE / (SPARSE_ENTRY * problem.entries + 1)) + 1,
        )
        u, _ = yield from cgls(problem, r / length, left, TRUNCATED_ITERATIONS, chunk)
        return length * problem.scales * u
