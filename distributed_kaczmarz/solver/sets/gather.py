"""Gathers whatever was given as `constraints` into the sets of a run."""

import math
import sys
from typing import Any

import numpy as np

from ...errors import InputError
from ..engine.state import Run
from ..inputs import checks
from .base import Sets
from .box import Box
from .linear import Rows


def gather(constraints: Any, n: int, unknowns: Any = None) -> tuple[Sets, ...]:
    """From None, one constraint or several, which may be SciPy's. `unknowns` are pandas' labels of x."""
    if constraints is None:
        return ()
    listed = constraints if isinstance(constraints, list | tuple) else [constraints]
    gathered = tuple(sets for given in listed for sets in _converted(given))
    for sets in gathered:
        if sets._dimension not in (None, n):
            raise InputError(
                f"The constraint {sets!r} is for {sets._dimension} unknowns, but the system has {n}."
            )
        checks.same_order(f"The constraint {sets!r}", sets._unknowns, "the unknowns", unknowns)
    return gathered


def _converted(given: Any) -> list[Sets]:
    if isinstance(given, Sets):
        return [given]
    optimize = sys.modules.get("scipy.optimize")  # without it, there are none of its constraints
    if optimize and isinstance(given, optimize.Bounds):
        kept = np.ravel(given.keep_feasible)
        box = Box(given.lb, given.ub)
        boxes = [] if kept.all() else [box]
        if kept.any():
            boxes.append(
                Box(np.where(kept, box._lower, -math.inf), np.where(kept, box._upper, math.inf), True)
            )
        return [*boxes]
    if optimize and isinstance(given, optimize.LinearConstraint):
        if np.any(given.keep_feasible):
            raise InputError("Only bounds can be kept feasible at every step, not a LinearConstraint.")
        return [Rows(given.A, given.lb, given.ub, ("lb", "ub"))]
    raise InputError(_refusal(given, optimize))


def _refusal(given: Any, optimize: Any) -> str:
    if (optimize and isinstance(given, optimize.NonlinearConstraint)) or (
        isinstance(given, dict) and "fun" in given
    ):
        kind = "constraint in a dict" if isinstance(given, dict) else "NonlinearConstraint"
        return (
            f"SciPy's {kind} gives only a function, and these methods need the projection onto a convex set. "
            "Give that as ConvexSet(project), or use Ball, Halfspaces or Hyperplanes. Or make it a row "
            "of the system, and mark the rows that mean g(x) ≤ 0 with System(..., inequality=)."
        )
    if given is None or isinstance(given, tuple | list | np.ndarray | int | float):
        return (
            "Bare numbers among the constraints could mean several things. For bounds, write "
            "Box(lower, upper), with ±np.inf where there is none. For Ax ≤ b, write Halfspaces(A, b)."
        )
    return (
        f"A {type(given).__name__} is not a constraint. Use Hyperplanes, Halfspaces, Box, Ball, Simplex or "
        "ConvexSet, or SciPy's Bounds or LinearConstraint."
    )


def attach(run: Run, constraints: tuple[Sets, ...]) -> None:
    """Give `run` its sets, and put its x into the kept box."""
    if kept := [box for box in constraints if isinstance(box, Box) and box._kept]:
        run.floor = np.max([np.full(run.n, box._lower) for box in kept], axis=0)
        run.ceiling = np.min([np.full(run.n, box._upper) for box in kept], axis=0)
        if (crossed := run.floor > run.ceiling).any():
            raise InputError(f"The boxes to be kept have no common value for entry {crossed.argmax()}.")
        run.bounds_vary = any(np.ptp(bound.view(np.int64)) != 0 for bound in (run.floor, run.ceiling))
        np.clip(run.x, run.floor, run.ceiling, out=run.writable_x)
    drawn = [sets for sets in constraints if sets._count]
    families = [sets._family(run) for sets in drawn]
    for family, sets in zip(families, drawn, strict=True):
        family.first, run.sets = run.sets, run.sets + sets._count
    addresses = np.array([family.address for family in families], np.int64)
    run.families = addresses.repeat([sets._count for sets in drawn])
    run.keep_alive(families)
