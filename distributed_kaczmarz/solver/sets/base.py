"""What every kind of convex set has in common.

A kind is a subclass of `Sets`, which holds the user's data, and a compiled projection

    project(j, x, out, *data)

That finds the point of set j which is nearest to x, and appends to the empty patch `out` the entries in which
it may differ from x. It need append none if x is in the set. So the cost of a move follows its size.
"""

import copy
import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Self

import numpy as np
from numpy.typing import ArrayLike

from ...errors import InputError
from ..engine.faults import Halt, fault_as_input_error
from ..engine.projections import distances, nearest_point
from ..engine.run import Family, Patch, Run, new_run
from ..inputs import checks
from ..linalg.vectors import Array
from ..native import inline

if TYPE_CHECKING:
    from pandas import Index


class Sets:
    """One constraint, which stands for one or more convex sets of one kind."""

    _count = 1  # how many sets it adds to a run
    _dimension: int | None = None  # the number of unknowns, or None if any number will do
    _unknowns: "Index | None" = None  # their labels, if the data came from pandas
    _on_projections: Callable[[int], None] | None = None  # counts an outside solver's work

    @property
    def count(self) -> int:
        """The number of its sets."""
        return self._count

    def project(self, x: "ArrayLike", j: int = 0) -> Array:
        """Project a point onto one of the constraint's sets.

        Parameters
        ----------
        x : array_like, shape (n,)
            The point, which is left as it is.
        j : int, optional
            The number of the set, from 0. Hyperplanes and halfspaces have one for each row.

        Returns
        -------
        ndarray, shape (n,)
            The point of that set which is nearest to x.

        Raises
        ------
        InputError
            If x is not finite or has the wrong length, or there is no such set.
        """
        j = checks.whole_number("j", j, 0)
        if j >= self.count:
            raise InputError(f"{self!r} has no set {j}: its {self.count} are counted from 0.")
        return self._measure(x, lambda run: nearest_point(run, j), projections=1)

    def distances(self, x: "ArrayLike") -> Array:
        """Measure how far a point is from each of the constraint's sets.

        Parameters
        ----------
        x : array_like, shape (n,)
            The point.

        Returns
        -------
        ndarray, shape (count,)
            The Euclidean distances, with 0 for a set that holds x.

        Raises
        ------
        InputError
            If x is not finite or has the wrong length.
        """
        return self._measure(x, distances, projections=self.count)

    def _measure(self, x: object, measure: Callable[[Run], Array], projections: int) -> Array:
        """Call `measure` on a run at x that has just these sets."""
        point = checks.vector("x", x, None)
        self._check_unknowns(len(point), checks.labels(x))
        run = new_run(0, point)
        family = self._family(run)
        run.sets = self.count
        run.families = np.full(self.count, family.address)
        if self._on_projections is not None:
            self._on_projections(projections)
        try:
            return measure(run)
        except Halt:
            raise fault_as_input_error(run) from None

    def _counted(self, on_projections: Callable[[int], None]) -> Self:
        """Return a copy that passes the number of projections in each public call to a function."""
        counted = copy.copy(self)
        counted._on_projections = on_projections
        return counted

    def _check_unknowns(self, n: int, labels: "Index | None") -> None:
        """Raise InputError unless these sets suit n unknowns, which may have labels from pandas."""
        if self._dimension not in (None, n):
            raise InputError(f"The constraint {self!r} is for {self._dimension} unknowns, but there are {n}.")
        checks.same_order(f"The constraint {self!r}", self._unknowns, "the unknowns", labels)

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
