"""The best point so far, for methods whose misfit does not fall in every iteration, and a way back to it.

`Auto` and `fit` try other starts, and may go uphill. If a limit ends the solve meanwhile, `python_loop.py`
returns the best point that they have offered.
"""

import math

from ..engine.moves import note_dense_move
from ..engine.run import Run
from ..linalg.vectors import Array, norm, squared_distance
from ..native import entry

_MAX_NORM = 1e150  # of x, so that no square overflows


class BestPoint:
    """The point `x` with the lowest `misfit` of all that have been offered. Until then, it is the start."""

    def __init__(self, start: Array) -> None:
        self.x = start
        self.misfit = math.inf

    def offer(self, x: Array, misfit: float) -> None:
        """Keep x if its misfit is the lowest so far. It is not copied, so it must not change later."""
        if misfit < self.misfit:
            self.x = x
            self.misfit = misfit


@entry
def set_x(run: Run, x: Array) -> bool:
    """Move the run to exactly x and return True, or return False if x is too large or not finite.

    If the run is at x already, nothing happens. So the residuals and the Jacobian that it holds stay valid.
    """
    if not norm(x) < _MAX_NORM:
        return False
    for j in range(run.n):
        if run.x[j] != x[j]:
            distance = math.sqrt(squared_distance(run.x, x))
            note_dense_move(run, min(distance, 10 * _MAX_NORM))  # finite, even if the square has overflowed
            for k in range(run.n):
                run.writable_x[k] = x[k]
            break
    return True
