"""From the argument `constraints` to the sets of a run.

`gather_constraints` checks what the user gave, and converts SciPy's constraints to ours, once for a problem.
`attach_constraints` hands the result to each run of that problem.
"""

import math
import sys
from types import ModuleType
from typing import TYPE_CHECKING

import numpy as np

from ...errors import InputError
from ..engine.run import Run
from .base import Sets
from .box import Box
from .linear_sets import Rows

if TYPE_CHECKING:
    from pandas import Index
    from scipy.optimize import Bounds


def gather_constraints(constraints: object, n: int, unknowns: "Index | None" = None) -> tuple[Sets, ...]:
    """Return None, one constraint or a list of them as a tuple of our own, checked against n unknowns.

    `unknowns` are the labels of x, if it has any from pandas.
    """
    if constraints is None:
        return ()
    if not isinstance(constraints, list | tuple):
        constraints = [constraints]
    gathered: list[Sets] = []
    for given in constraints:
        gathered.extend(_convert(given))
    for sets in gathered:
        sets._check_unknowns(n, unknowns)
    return tuple(gathered)


def _convert(given: object) -> list[Sets]:
    """Return the constraints of ours that one given constraint stands for."""
    if isinstance(given, Sets):
        return [given]
    # It is slow to import, and if the user has not imported it, then this is none of its constraints.
    optimize = sys.modules.get("scipy.optimize")
    if optimize and isinstance(given, optimize.Bounds):
        return _convert_bounds(given)
    if optimize and isinstance(given, optimize.LinearConstraint):
        if np.any(given.keep_feasible):
            raise InputError("Only bounds can be kept feasible at every step, not a LinearConstraint.")
        return [Rows(given.A, given.lb, given.ub, ("lb", "ub"))]
    raise InputError(_explain_refusal(given, optimize))


def _convert_bounds(bounds: "Bounds") -> list[Sets]:
    """Return SciPy's `Bounds` as boxes. It can take two, since SciPy has a `keep_feasible` for each entry."""
    is_kept = np.ravel(bounds.keep_feasible)
    box = Box(bounds.lb, bounds.ub)
    boxes: list[Sets] = []
    if not is_kept.all():
        boxes.append(box)
    if is_kept.any():
        lower = np.where(is_kept, box._lower, -math.inf)
        upper = np.where(is_kept, box._upper, math.inf)
        boxes.append(Box(lower, upper, keep_feasible=True))
    return boxes


def _explain_refusal(given: object, optimize: ModuleType | None) -> str:
    """Say why something is not a constraint, and what to write instead."""
    is_scipy_dict = isinstance(given, dict) and "fun" in given
    if is_scipy_dict or (optimize and isinstance(given, optimize.NonlinearConstraint)):
        kind = "constraint in a dict" if is_scipy_dict else "NonlinearConstraint"
        return (
            f"SciPy's {kind} may be any function, and constraints here are convex. For g(x) ≤ 0 with a "
            "convex g, write LevelSet(g), or ConvexSet(project) if you know the projection. Otherwise make "
            "it a row of the system, and mark the rows that mean g(x) ≤ 0 with System(..., inequality=)."
        )
    if given is None or isinstance(given, tuple | list | np.ndarray | int | float):
        return (
            "Bare numbers among the constraints could mean several things. For bounds, write "
            "Box(lower, upper), with ±np.inf where there is none. For Ax ≤ b, write Halfspaces(A, b)."
        )
    return (
        f"A {type(given).__name__} is not a constraint. Use Hyperplanes, Halfspaces, Box, Ball, Simplex, "
        "LevelSet or ConvexSet, or SciPy's Bounds or LinearConstraint."
    )


def attach_constraints(run: Run, constraints: tuple[Sets, ...]) -> None:
    """Give a run its sets, numbered in the order given, and its kept box, into which x is then clipped."""
    kept_boxes = [sets for sets in constraints if isinstance(sets, Box) and sets._kept]
    if kept_boxes:  # first, since a family may depend on whether there is one
        _attach_kept_box(run, kept_boxes)

    families = []
    counts = []
    for sets in constraints:
        if sets._count:
            family = sets._family(run)
            family.first = run.sets
            run.sets += sets._count
            families.append(family)
            counts.append(sets._count)
    # Compiled code sees a struct as its address, so this is an array of the family of each set.
    addresses = np.array([family.address for family in families], np.int64)
    run.families = addresses.repeat(counts)
    run.keep_alive(families)


def _attach_kept_box(run: Run, boxes: list[Box]) -> None:
    """Make the intersection of some boxes the run's kept box, and clip x to it."""
    lower = np.max([np.full(run.n, box._lower) for box in boxes], axis=0)
    upper = np.min([np.full(run.n, box._upper) for box in boxes], axis=0)
    is_empty = lower > upper
    if is_empty.any():
        raise InputError(f"The boxes to be kept have no common value for entry {is_empty.argmax()}.")
    run.lower_bounds = lower
    run.upper_bounds = upper
    # The bits are compared, since infinities cannot be subtracted, and 0 must be told from −0.
    run.bounds_vary = any(np.ptp(bounds.view(np.int64)) != 0 for bounds in (lower, upper))
    np.clip(run.x, lower, upper, out=run.writable_x)
