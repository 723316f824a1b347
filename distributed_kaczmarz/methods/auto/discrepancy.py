"""Steps that go no further than a loose stop on ‖f‖ asks, as it may be the noise of the data.

An exact step on an ill-posed system would pass that level, and fit the noise. Conjugate gradients take the
well-determined directions first, so ending them early regularises (Hanke, 1997: truncated Newton-CG).
"""

from collections.abc import Generator

import numpy as np

from ...solver.linalg.cgmn import on_normal_equations
from ...solver.linalg.choice import PAUSE, LinearSolver
from ...solver.linalg.compressed import Compressed, length_of, scaled
from ...solver.linalg.vectors import Array

LOOSE = 1e-4  # of the misfit at the start
_LEFT = 0.3  # the least share of the misfit that a step aims to leave
_ITERATIONS = 50


class DownToNoise(LinearSolver):
    def __init__(self, noise: float) -> None:
        super().__init__(root_expected=False)
        self._aim = 0.99 * noise

    def solve(
        self, J: Compressed, weights: Array, scales: Array, r: Array, damping: float, accuracy: float
    ) -> Generator[None, None, Array]:
        if not (length := length_of(r)) > self._aim:
            return np.zeros(len(scales))
        A, left = Compressed(J.starts, J.columns, scaled(J, weights, scales)), max(self._aim / length, _LEFT)
        chunk = int(PAUSE / (2.5 * J.starts[-1] + 1)) + 1
        u, _ = yield from on_normal_equations(A, r / length, len(scales), damping, left, _ITERATIONS, chunk)
        return length * scales * u
