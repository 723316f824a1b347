"""The state of one solve, as the loop and the rules share it."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numba import types

from ..linalg.vectors import aligned
from ..native import INT, INTS, REAL, REALS, HookType, Struct, array_of
from ..native.structs import StructType

INDICES, VALUES = array_of(INT, writable=False), array_of(REAL, writable=False)
_RUN = StructType("Run")


class Patch(Struct):
    """New values for some entries of x, or the changes that they made. No column comes twice."""

    fields = {"size": INT, "columns": INTS, "values": REALS}  # noqa: RUF012


_NONE, _CHOICE = types.none, types.Tuple([INT, REAL])
RESIDUALS = HookType(
    "residual(i, x, *args), which must return one number", _NONE, INDICES, VALUES, REALS, disjoint=True
)
GRADIENT = HookType("gradient(i, x, *args)", _NONE, _RUN, INT)
NEAREST = HookType("project(x, *args)", _NONE, INT, VALUES, Patch._numba_type_)  # fills an empty patch
GAP = HookType("the signed distance to a row's set", REAL, INT, VALUES)
_MOVES = "which must move x through run, and return nothing"
ROW_RULE = HookType("a row rule, which must return i or (i, residual)", _CHOICE, _RUN)
STEP = HookType(f"a step, {_MOVES}", _NONE, _RUN, INT, REAL)
PROJECTION_RULE = HookType(f"a projection rule, {_MOVES}", _NONE, _RUN)


class Family(Struct):
    """Some of the convex sets: the rows of one matrix, say, or a single ball."""

    fields = {  # noqa: RUF012
        "first": INT,  # the number of its first set among all sets
        "nearest": NEAREST,
        "linear": INT,
        "gap": GAP,  # only if linear
        # The rest is for dense rows, lower ≤ ⟨a, x⟩ ≤ upper, whose projections have a faster way.
        "dense": INT,
        "entries": VALUES,
        "stride": INT,
        "lower": VALUES,
        "upper": VALUES,
        "norms": VALUES,
        "peaks": VALUES,  # each row's largest magnitude
        "safe_until": REALS,  # a row cannot be violated before `travel` has reached this
    }


class Run(Struct):
    # For a system that gives all its gradients at once: returns those of the signed f at x, as an array, a
    # CSR matrix or a LinearOperator.
    whole_jacobian: Callable[[], Any] | None = None
    # For work that may take long within one iteration to call. It raises if the solve is overdue.
    check_time: Callable[[], None] = staticmethod(lambda: None)
    saw_complex = False  # whether f has been complex away from the start, and was taken as NaN

    fields = {  # noqa: RUF012
        # What a rule may read.
        "m": INT,
        "n": INT,
        "sets": INT,
        "iteration": INT,
        "x": VALUES,
        # The problem and the method.
        "evaluate": RESIDUALS,
        "evaluate_signed": RESIDUALS,  # f itself, where `evaluate` gives max(f, 0) for an inequality
        "inequality": array_of(types.uint8, writable=False),  # a flag for each row; empty if there is none
        "differentiate": GRADIENT,
        "families": array_of(Family._numba_type_),  # of each set
        "floor": VALUES,  # the box that is kept at every step; empty if there is none
        "ceiling": VALUES,
        "bounds_vary": INT,  # from one unknown to the next
        "row_rule": ROW_RULE,
        "step": STEP,
        "projection_rule": PROJECTION_RULE,
        # draws.py
        "stream": INT,
        "set_stream": INT,
        "order": INTS,
        # equations.py
        "counting": INDICES,  # 0, 1, 2, ...
        "sampled": REALS,
        "single": REALS,
        "every_residual": REALS,
        "residuals_iteration": INT,
        "residuals_version": INT,
        "checked_version": INT,  # of the x at which the stop rule filled `every_residual`
        "gradient_row": INT,
        "gradient_version": INT,
        "allows_nan": INT,  # in a gradient, as no step will be taken along it
        # moves.py
        "writable_x": REALS,
        "version": INT,  # goes up when x changes
        "travel": REAL,  # the length of the path of x, or more
        "direction": Patch._numba_type_,
        "direction_is_dense": INT,
        "direction_norm": REAL,
        "places": INTS,
        "patch": Patch._numba_type_,
        # sparse_rows.py
        "row_starts": INDICES,  # the matrix whose rows are the gradients; empty if there is none
        "row_columns": array_of(types.int32, writable=False),
        "row_entries": VALUES,
        "row_norms": VALUES,
        "direction_in_matrix": INT,  # whether the direction is a row of it, not copied yet
        "coming_row": INT,  # a row rule's hint of the next row, to be fetched early; or -1
        # projections.py and dense_rows.py
        "second_patch": Patch._numba_type_,
        "third_patch": Patch._numba_type_,
        "ahead_i": INT,  # two sets whose rows' products with x and each other are known, or -1
        "ahead_j": INT,
        "row_i": VALUES,
        "row_j": VALUES,
        "product_i": REAL,
        "product_j": REAL,
        "product_ij": REAL,
        # records.py
        "records": INTS,
        # stopping.py
        "solution": VALUES,  # empty unless the stop rule needs it
        "error_at_least": REAL,  # a lower bound of ‖x − solution‖²
        "error_scale": REAL,
        "rse": REAL,  # negative if not asked for, like the next three
        "tol": REAL,
        "norm_limit": REAL,
        "set_tol": REAL,
        "unmet_row": INT,
        "unmet_set": INT,
        "next_check_work": INT,
        "next_check_iteration": INT,
        # The method's work. Checks of the stop rule do not count.
        "residual_count": INT,
        "gradient_count": INT,
        "projection_count": INT,
        # Why `Halt` was raised.
        "fault": INT,
        "culprit": INT,
    }


def new_run(m: int, start: np.ndarray) -> Run:
    """A run with its own x and working space. Pages that a method never touches cost nothing."""
    n = len(start)
    x, spaces = aligned(1, n)[0], aligned(4, n)
    x[:], view = start, x.view()
    view.flags.writeable = False
    patches = {
        name: Patch(columns=np.empty(n, np.int64), values=space)
        for name, space in zip(("direction", "patch", "second_patch", "third_patch"), spaces, strict=True)
    }
    return Run(
        m=m, n=n, x=view, writable_x=x, counting=np.arange(max(m, n)), order=np.arange(m),
        sampled=np.empty(m), single=np.empty(1), every_residual=np.empty(m), places=np.zeros(n, np.int64),
        residuals_iteration=-2, residuals_version=-1, checked_version=-1, gradient_row=-1, ahead_i=-1,
        ahead_j=-1, coming_row=-1, floor=np.empty(0), **patches,
    )  # fmt: skip
