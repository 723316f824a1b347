"""Gathers whatever was given as `constraints` into the sets of a run."""

import math
import sys
from typing import Any

import numpy as np

from ...errors import InputError
from ..engine.state import Run
from .base import Sets
from .box import Box
from .linear import Rows


def gather(constraints: Any, n: int) -> tuple[Sets, ...]:
    """From None, one constraint or several, which may be SciPy's."""
    if constraints is None:
        return ()
    listed = constraints if isinstance(constraints, list | tuple) else [constraints]
    gathered = tuple(sets for given in listed for sets in _converted(given))
    for sets in gathered:
        if sets._dimension not in (None, n):
            raise InputError(
                f"The constraint {sets!r} is for {sets._dimension} unknowns, but the system has {n}."
            )
    return gathered


def _converted(given: Any) -> list[Sets]:
    if isinstance(given, Sets):
        return [given]
    optimize = sys.modules.get("scipy.optimize")  # without it, there are none of its constraints
    if optimize and isinstance(given, optimize.Bounds):
        kept = np.asarray(given.keep_feasible)
        boxes = [] if kept.all() else [Box(given.lb, given.ub)]
        if kept.any():
            boxes.append(Box(np.where(kept, given.lb, -math.inf), np.where(kept, given.ub, math.inf), True))
        return [*boxes]
    if optimize and isinstance(given, optimize.LinearConstraint):
        if np.any(given.keep_feasible):
            raise InputError("Only bounds can be kept feasible at every step, not a LinearConstraint.")
        return [Rows(given.A, given.lb, given.ub, ("lb", "ub"))]
    raise InputError(
        f"A {type(given).__name__} is not a constraint. Use Hyperplanes, Halfspaces, Box, Ball, Simplex or "
        "ConvexSet, or SciPy's Bounds or LinearConstraint."
    )


def attach(run: Run, constraints: tuple[Sets, ...]) -> None:
    """Give `run` its sets, and put its x into the kept box."""
    run.floor = np.empty(0)
    if kept := [box for box in constraints if isinstance(box, Box) and box._kept]:
        run.floor = np.max([np.full(run.n, box._lower) for box in kept], axis=0)
        run.ceiling = np.min([np.full(run.n, box._upper) for box in kept], axis=0)
        if (crossed := run.floor > run.ceiling).any():
            raise InputError(f"The boxes to be kept have no common value for entry {crossed.argmax()}.")
        np.clip(run.x, run.floor, run.ceiling, out=run.writable_x)
    drawn = [sets for sets in constraints if sets._count]
    families = [sets._family(run) for sets in drawn]
    for family, sets in zip(families, drawn, strict=True):
        family.first, run.sets = run.sets, run.sets + sets._count
    addresses = np.array([family.address for family in families], np.int64)
    run.families = addresses.repeat([sets._count for sets in drawn])
    run.keep_alive(families)
