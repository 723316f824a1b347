"""Bounds on each unknown. The nearest point of such a box is x, clipped.

An ordinary box is one set among the others, onto which a method projects from time to time. A box with
`keep_feasible` is a "kept box": it adds no set, and instead every move is clipped to it (`engine/moves.py`).
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from ...errors import InputError
from ..engine.run import NEAREST, Family, Patch, Run
from ..inputs import checks
from ..linalg.vectors import Array, read_only_view
from ..native import Hook, kernel
from ..recipe import Recipe
from .base import Sets, append_entry, is_empty_interval


class Box(Sets):
    """The constraint lower ≤ x ≤ upper.

    Parameters
    ----------
    lower : array_like, optional
        A number, a vector, or None for no lower bound. An entry may be −np.inf.
    upper : array_like, optional
        A number, a vector, or None for no upper bound. An entry may be np.inf.
    keep_feasible : bool, optional
        Whether to clip x to the box at the start and in every move, so that the system is never evaluated
        outside it. Such a box works with every method, even one that has no projection rule.

    Attributes
    ----------
    lower, upper : ndarray
        Read-only, and infinite where there is no bound. Each has one entry if it was one number.
    keep_feasible : bool
        As given.

    Raises
    ------
    InputError
        If the bounds have different lengths, or if the box is empty.

    Examples
    --------
    >>> dk.solve(dk.System.linear([[1, 1]], [3]), [0, 0], constraints=dk.Box(0, [1, 9], True)).x.round(6)
    array([1., 2.])
    """

    def __init__(
        self, lower: "ArrayLike | None" = None, upper: "ArrayLike | None" = None, keep_feasible: bool = False
    ) -> None:
        self._lower = _read_bound("lower", lower, -math.inf)
        self._upper = _read_bound("upper", upper, math.inf)
        self._unknowns = checks.labels(lower)
        if self._unknowns is None:
            self._unknowns = checks.labels(upper)
        checks.same_order("upper", checks.labels(upper), "lower", self._unknowns)

        lengths = {len(self._lower), len(self._upper)} - {1}  # a single number suits any length
        if len(lengths) > 1:
            raise InputError(f"A box has {len(self._lower)} lower bounds, but {len(self._upper)} upper ones.")
        self._dimension = lengths.pop() if lengths else None
        is_empty = is_empty_interval(self._lower, self._upper)
        if is_empty.any():
            raise InputError(
                f"The box is empty: no number lies between its bounds for entry {is_empty.argmax()}."
            )
        self._kept = checks.flag("keep_feasible", keep_feasible)
        self._count = 0 if self._kept else 1

    @property
    def lower(self) -> Array:
        """The lower bounds."""
        return read_only_view(self._lower)

    @property
    def upper(self) -> Array:
        """The upper bounds."""
        return read_only_view(self._upper)

    @property
    def keep_feasible(self) -> bool:
        """Whether every move is clipped to the box."""
        return self._kept

    @property
    def count(self) -> int:
        """The number of its sets, which is 1."""
        return 1

    def _recipe(self) -> Recipe:
        lower = checks.attach_labels(self._lower, self._unknowns)
        upper = checks.attach_labels(self._upper, self._unknowns)
        return Recipe(Box, lower, upper, self._kept)

    def _family(self, run: Run) -> Family:
        bounds = (np.full(run.n, self._lower), np.full(run.n, self._upper))
        return Family(nearest=Hook(NEAREST, _project_onto_box, bounds))

    def __repr__(self) -> str:
        return "<Box, kept at every step>" if self._kept else "<Box>"


def _read_bound(name: str, bound: ArrayLike | None, unbounded: float) -> Array:
    """Return a bound as a vector, which has one entry if it was a single number. None means `unbounded`."""
    if bound is None:
        bound = unbounded
    elif isinstance(bound, list | tuple) and any(entry is None for entry in bound):
        infinity = "np.inf" if unbounded > 0 else "-np.inf"
        raise InputError(f"An entry of {name} is missing (None). For no bound, write {infinity}.")
    return checks.vector(name, bound, None, spread=True, finite=False)


@kernel
def _project_onto_box(j: int, x: Array, out: Patch, lower: Array, upper: Array) -> None:
    """Append to `out` the bounds that x violates."""
    is_outside = False
    for k in range(len(x)):  # this first pass has no branch, so that it is vectorised
        is_outside |= (x[k] < lower[k]) | (x[k] > upper[k])
    if not is_outside:
        return
    for k in range(len(x)):
        if not lower[k] <= x[k] <= upper[k]:
            append_entry(out, k, lower[k] if x[k] < lower[k] else upper[k])
