"""What every kind of set has. Its projection puts into a patch the entries that differ from x."""

import math
from typing import Any

import numpy as np

from ..engine.state import Family, Patch, Run
from ..native import inline


class Sets:
    """One or more sets of one kind."""

    _count = 1
    _dimension: int | None = None  # None: any
    _unknowns: Any = None  # their labels, if pandas gave any

    def _family(self, run: Run) -> Family:
        raise NotImplementedError

    def __repr__(self) -> str:
        return f"<{type(self).__name__}>" if self._count == 1 else f"<{self._count} {type(self).__name__}>"


def crossed_bounds(lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    return (lower > upper) | (lower == math.inf) | (upper == -math.inf)


@inline
def put(out: Patch, column: int, value: float) -> None:
    out.columns[out.size], out.values[out.size] = column, value
    out.size += 1
