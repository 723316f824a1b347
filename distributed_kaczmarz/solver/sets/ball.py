"""A Euclidean ball. From outside, its nearest point is center + radius (x − center) / ‖x − center‖."""

import numpy as np
from numpy.typing import ArrayLike

from ..engine.run import NEAREST, Family, Patch, Run
from ..inputs import checks
from ..linalg.vectors import Array, norm, read_only_view
from ..native import Hook, kernel
from ..recipe import Recipe
from .base import Sets, append_entry


class Ball(Sets):
    """The constraint ‖x − center‖ ≤ radius.

    Parameters
    ----------
    center : array_like
        A vector, or one number for all its entries.
    radius : float
        A number, at least 0.

    Attributes
    ----------
    center : ndarray
        Read-only. It has one entry if it was one number.
    radius : float
        As given.

    Raises
    ------
    InputError
        If the centre is not finite, or the radius is negative.

    Examples
    --------
    >>> dk.solve(dk.System.linear([[0, 1]], [0]), [5, 0], constraints=dk.Ball(0, 2)).x
    array([2., 0.])
    """

    def __init__(self, center: "ArrayLike", radius: float) -> None:
        self._center = checks.vector("center", center, None, spread=True)
        self._unknowns = checks.labels(center)
        self._radius = checks.real_number("radius", radius)
        self._dimension = None if len(self._center) == 1 else len(self._center)

    @property
    def center(self) -> Array:
        """The centre."""
        return read_only_view(self._center)

    @property
    def radius(self) -> float:
        """The radius."""
        return self._radius

    def _recipe(self) -> Recipe:
        return Recipe(Ball, checks.attach_labels(self._center, self._unknowns), self._radius)

    def _family(self, run: Run) -> Family:
        center = np.full(run.n, self._center)
        return Family(nearest=Hook(NEAREST, _project_onto_ball, (center, self._radius)))


@kernel
def _project_onto_ball(j: int, x: Array, out: Patch, center: Array, radius: float) -> None:
    """Append the nearest point to `out`, if x is outside the ball."""
    offset = out.values  # used as working space: each entry is read before it is overwritten below
    for k in range(len(x)):
        offset[k] = x[k] - center[k]
    distance = norm(offset)
    if distance > radius:
        for k in range(len(x)):
            append_entry(out, k, center[k] + radius / distance * offset[k])
