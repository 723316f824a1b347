"""The simplex: x ≥ 0, with entries that sum to a given total.

Its nearest point is max(x − τ, 0), for the one threshold τ that gives this the right sum. Michelot's (1986)
iteration finds τ without sorting. It takes the entries above the current τ, and sets τ to the value that
would be right if just those stayed positive. τ only rises, so it is exact once no further entry drops out.
"""

import math
from typing import TYPE_CHECKING

from ...errors import InputError
from ..engine.run import NEAREST, Family, Patch, Run
from ..inputs import checks
from ..linalg.vectors import ROUND_OFF, Array, sum_of
from ..native import Hook, inline, kernel
from ..recipe import Recipe
from .base import Sets, append_entry

if TYPE_CHECKING:
    from pandas import Index


class Simplex(Sets):
    """The constraint x ≥ 0, with entries of a given sum.

    Parameters
    ----------
    total : float, optional
        That sum, which must be positive.
    blocks : int, optional
        With more than 1, x is cut into so many equal consecutive parts, each of which has that sum. Together
        they are still one set, so a projection puts every part on its simplex.

    Attributes
    ----------
    total, blocks
        As given.

    Raises
    ------
    InputError
        If `total` is not a positive number, or `blocks` not a positive whole one.

    Examples
    --------
    >>> dk.solve(dk.System.linear([[1, -1]], [0]), [0, 0], constraints=dk.Simplex()).x
    array([0.5, 0.5])
    """

    _blocks = 1  # for a pickle that has none

    def __init__(self, total: float = 1.0, blocks: int = 1) -> None:
        self._total = checks.real_number("total", total, positive=True)
        self._blocks = checks.whole_number("blocks", blocks, 1)

    @property
    def total(self) -> float:
        """The sum of each block."""
        return self._total

    @property
    def blocks(self) -> int:
        """The number of blocks."""
        return self._blocks

    def _recipe(self) -> Recipe:
        if self._blocks == 1:  # the default is left out, so that it changes no digest
            return Recipe(Simplex, self._total)
        return Recipe(Simplex, self._total, self._blocks)

    def _check_unknowns(self, n: int, labels: "Index | None") -> None:
        if n % self._blocks:
            raise InputError(f"{n} unknowns cannot be divided into a Simplex's {self._blocks} equal blocks.")

    def _family(self, run: Run) -> Family:
        length = run.n // self._blocks
        run.simplex_length = length
        return Family(nearest=Hook(NEAREST, _project_onto_simplices, (self._total, length)))


@kernel
def _project_onto_simplices(j: int, x: Array, out: Patch, total: float, length: int) -> None:
    """Append the nearest point to `out`, for blocks of this length."""
    for first in range(0, len(x), length):
        block = x[first : first + length]
        # A step usually changes few of several blocks, and the test is far quicker than the projection.
        if length == len(x) or not _is_on_simplex(block, total):
            _append_projection(block, total, first, out)


@inline
def _is_on_simplex(x: Array, total: float) -> bool:
    """Return True if no entry is negative, and their sum is right but for rounding."""
    has_negative = False
    for k in range(len(x)):
        has_negative |= x[k] < 0.0
    return not has_negative and abs(sum_of(x) - total) <= ROUND_OFF * total


@inline
def _append_projection(x: Array, total: float, first: int, out: Patch) -> None:
    """Append all entries of the point of one simplex that is nearest to x, from column `first` on."""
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
        append_entry(out, first + k, max(x[k] - largest - threshold, 0.0))
