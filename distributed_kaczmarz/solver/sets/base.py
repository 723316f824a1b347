"""What every kind of convex set has in common.

A kind is a subclass of `Sets`, which holds the user's data, and a compiled projection

    project(j, x, out, *data)

That finds the point of set j which is nearest to x, and appends to the empty patch `out` the entries in which
it may differ from x. It need append none if x is in the set. So the cost of a move follows its size.
"""

import math
from typing import TYPE_CHECKING

from ..engine.run import Family, Patch, Run
from ..linalg.vectors import Array
from ..native import inline

if TYPE_CHECKING:
    from pandas import Index


class Sets:
    """One constraint, which stands for one or more convex sets of one kind."""

    _count = 1  # how many sets it adds to a run
    _dimension: int | None = None  # the number of unknowns, or None if any number will do
    _unknowns: "Index | None" = None  # their labels, if the data came from pandas

    def _family(self, run: Run) -> Family:
        """Return these sets as the compiled loop sees them in this run."""
        raise NotImplementedError

    def __repr__(self) -> str:
        name = type(self).__name__
        return f"<{name}>" if self._count == 1 else f"<{self._count} {name}>"


def is_empty_interval(lower: Array, upper: Array) -> Array:
    """Return, for each pair of bounds, whether no finite number lies between them."""
    return (lower > upper) | (lower == math.inf) | (upper == -math.inf)


@inline
def append_entry(out: Patch, column: int, value: float) -> None:
    """Add one entry of the nearest point to a patch."""
    out.columns[out.size], out.values[out.size] = column, value
    out.size += 1
