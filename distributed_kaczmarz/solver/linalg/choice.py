"""Chooses how to solve each block, from counted work.

Conjugate gradients may spend what a factorisation would cost. Once they have needed more, blocks are
factored, so the wrong choice costs at most twice the right one, and only once.
"""

import math
from collections.abc import Generator

import numpy as np

from ..native import borrowed, entry
from .banded_qr import solve_banded, spans
from .bicgstab import on_own_unknowns
from .cgmn import on_normal_equations, on_sweeps
from .compressed import Compressed, column_at, length_of, scaled, times
from .dense_qr import damped_least_squares
from .vectors import Array

# Work is counted in units of about a nanosecond, but from sizes alone.
CALL = 2e4  # what Python adds to each of the larger calls
PAUSE = 2e7
_LONGEST_DENSE = 3e8  # a dense factorisation cannot pause
_LARGEST_FACTOR = 2**24  # entries, unless the matrix itself has more


class LinearSolver:
    def __init__(self, root_expected: bool) -> None:
        self.work = 0.0
        self.factoring = False
        self.root_expected = root_expected
        self._forms = [(on_own_unknowns, 2), (on_sweeps, 1)]  # with the work of an iteration

    def solve(
        self, J: Compressed, weights: Array, scales: Array, r: Array, damping: float, accuracy: float
    ) -> Generator[None, None, Array]:
        """The d = scales · u whose u minimises ‖weights · J d − r‖² + damping ‖u‖².

        A weight or a scale of zero leaves that row or unknown out. Iterations may end once the first term
        is `accuracy` times ‖r‖.
        """
        n, size, length = len(scales), int(J.starts[-1]), length_of(r)
        rows, free = int(np.count_nonzero(weights)), int(np.count_nonzero(scales))
        if not (rows and free and length):
            return np.zeros(n)
        A, r = Compressed(J.starts, J.columns, scaled(J, weights, scales)), r / length
        iteration = size * (0.8 if 2 * size > len(r) * n else 2.5) + 12 * len(r) + 2 * n
        dense = rows * free * (2 + 0.25 * min(rows, free))
        if dense > _LONGEST_DENSE or rows * free > max(_LARGEST_FACTOR, size):
            dense = math.inf
        width = spans(A, n)[1] if dense > 5 * CALL + 20 * iteration else n
        banded = rows * width * (25 + 0.3 * width) + 3 * CALL
        direct = min(dense, banded if n * width <= max(_LARGEST_FACTOR, size) else math.inf)
        self.work += 2 * CALL + iteration
        if direct > 2 * CALL + 10 * iteration and not (self.factoring and direct < math.inf):
            most = int(direct / iteration) if direct < math.inf else 100 + 10 * min(rows, free)
            u, steps = yield from self._iterate(A, r, n, damping, accuracy, most, int(PAUSE / iteration) + 1)
            self.work += steps * iteration
            if steps < most or direct == math.inf:
                return length * scales * u
        self.factoring, self.work = True, self.work + direct
        if direct == dense:
            return length * scales * _solve_dense(A, r, weights, scales, damping)
        return length * scales * (yield from solve_banded(A, r, n, damping, 3 * PAUSE))

    def _iterate(
        self, A: Compressed, r: Array, n: int, damping: float, accuracy: float, most: int, chunk: int
    ) -> Generator[None, None, tuple[Array, int]]:
        """The quickest form that may work, and the next if that leaves most of r."""
        spent = 0
        if self.root_expected and damping == 0.0:
            for form, cost in self._forms.copy():
                u, steps = yield from form(A, r, n, accuracy, -(-most // cost), chunk)
                spent += cost * steps
                if steps and length_of(times(A, u) - r) < 0.7:
                    return u, spent
                if steps and form is on_own_unknowns:
                    del self._forms[0]
        u, steps = yield from on_normal_equations(A, r, n, damping, accuracy, most, chunk)
        return u, spent + steps


@entry
def _solve_dense(A: Compressed, r: Array, weights: Array, scales: Array, damping: float) -> Array:
    A = borrowed(A)
    n, places, free, rows = len(scales), np.empty(len(scales), np.int64), 0, 0
    for j in range(n):
        places[j], free = free, free + (scales[j] != 0.0)
    for weight in weights:
        rows += weight != 0.0
    matrix, right, row = np.zeros((rows, free)), np.empty(rows), 0
    for i in range(len(r)):
        if weights[i] != 0.0:
            for k in range(A.starts[i], A.starts[i + 1]):
                column = column_at(A, i, k, n)
                if scales[column] != 0.0:
                    matrix[row, places[column]] = A.values[k]
            right[row], row = r[i], row + 1
    solution, u = damped_least_squares(matrix, right, damping), np.zeros(n)
    for j in range(n):
        if scales[j] != 0.0:
            u[j] = solution[places[j]]
    return u
