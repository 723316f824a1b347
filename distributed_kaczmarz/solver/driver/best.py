"""The best point that a method has seen, for methods that do not descend all the time."""

import math

from ..engine.moves import note_dense_move
from ..engine.state import Run
from ..linalg.vectors import Array, norm, squared_distance
from ..native import entry

_FARTHEST = 1e150  # so that no square overflows


class BestPoint:
    def __init__(self, start: Array) -> None:
        self.x, self.misfit = start, math.inf

    def offer(self, x: Array, misfit: float) -> None:
        """Keep x, which must not change later, if its misfit is lower."""
        if misfit < self.misfit:
            self.x, self.misfit = x, misfit


@entry
def place(run: Run, x: Array) -> bool:
    """Move the run to x, unless that is out of all range."""
    if not norm(x) < _FARTHEST:
        return False
    for j in range(run.n):
        if run.x[j] != x[j]:
            note_dense_move(run, min(math.sqrt(squared_distance(run.x, x)), 10 * _FARTHEST))
            for k in range(run.n):
                run.writable_x[k] = x[k]
            break
    return True
