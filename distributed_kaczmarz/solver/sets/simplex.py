"""The simplex: x ≥ 0, with entries that sum to a given total.

Its nearest point is max(x − τ, 0), for the one threshold τ that gives this the right sum. Michelot's (1986)
iteration finds τ without sorting. It takes the entries above the current τ, and sets τ to the value that
would be right if just those stayed positive. τ only rises, so it is exact once no further entry drops out.
"""

import math

from ..engine.run import NEAREST, Family, Patch, Run
from ..inputs import checks
from ..linalg.vectors import Array
from ..native import Hook, kernel
from ..recipe import Recipe
from .base import Sets, append_entry


class Simplex(Sets):
    """The constraint x ≥ 0, with entries of a given sum.

    Parameters
    ----------
    total : float, optional
        That sum, which must be positive.

    Raises
    ------
    InputError
        If `total` is not a positive number.

    Examples
    --------
    >>> dk.solve(dk.System.linear([[1, -1]], [0]), [0, 0], constraints=dk.Simplex()).x
    array([0.5, 0.5])
    """

    def __init__(self, total: float = 1.0) -> None:
        self._total = checks.real_number("total", total, positive=True)

    def _recipe(self) -> Recipe:
        return Recipe(Simplex, self._total)

    def _family(self, run: Run) -> Family:
        return Family(nearest=Hook(NEAREST, _project_onto_simplex, (self._total,)))


@kernel
def _project_onto_simplex(j: int, x: Array, out: Patch, total: float) -> None:
    """Append all entries of the nearest point to `out`."""
    # Everything is measured from the largest entry, so that huge entries do not swamp `total` in rounding.
    largest = -math.inf
    for value in x:
        largest = max(largest, value)

    threshold = -2 * total  # safely too low, since the true one is at least −total
    previous_count = len(x) + 1
    while True:
        sum_above = 0.0
        count = 0
        for value in x:
            if value - largest > threshold:
                sum_above += value - largest
                count += 1
        if count >= previous_count:
            break
        threshold = (sum_above - total) / count
        previous_count = count

    for k in range(len(x)):
        append_entry(out, k, max(x[k] - largest - threshold, 0.0))
