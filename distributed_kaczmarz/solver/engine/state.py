"""The state of one solve, as the loop and the rules share it."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numba import types

from ..linalg.vectors import Array, aligned
from ..native import INT, INTS, REAL, REALS, HookType, Struct, array_of, entry, kernel
from ..native.structs import StructType, struct_at

INDICES, VALUES = array_of(INT, writable=False), array_of(REAL, writable=False)
_RUN = StructType("Run")
_PATCHES, _LINE = 4, 8  # in a run, and the words in a cache line


class Patch(Struct):
    """New values for some entries of x, or the changes that they made. No column comes twice."""

    fields = {"size": INT, "columns": INTS, "values": REALS}  # noqa: RUF012


_PATCH, _PATCH_WORDS = Patch._numba_type_, Patch._size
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
    floor = inequality = records = np.empty(0)  # in Python too, these fields are empty until they are set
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
        "vector": REALS,  # f, from a system that gives all of it at once
        "vector_version": INT,
        "python_gradient": INT,  # the function that sets a gradient, if that is plain Python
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
    """A run with its own x and working space, and no stop rule. Untouched pages cost nothing."""
    n = len(start)
    x = aligned(1, n)[0]
    x[:], view = start, x.view()
    view.setflags(write=False)
    run = Run(m=m, n=n, x=view, writable_x=x, counting=np.arange(max(m, n)), sampled=np.empty(m))
    space = np.zeros(2 * m + 1 + n + _PATCHES * (_PATCH_WORDS + 2 * n + _LINE), np.int64)
    run.keep_alive(space)
    _lay_out(run, space)
    return run


@entry
def _lay_out(run: Run, space: Array) -> None:
    """Cut up the space that only compiled code uses. In Python that would take a tenth of a small solve."""
    m, n, reals = run.m, run.n, space.view(np.float64)
    run.order, run.places = space[:m], space[m : m + n]
    run.every_residual, run.single = reals[m + n : 2 * m + n], reals[2 * m + n : 2 * m + n + 1]
    for i in range(m):
        run.order[i] = i
    words, size = space[2 * m + n + 1 :], _PATCH_WORDS + 2 * n + _LINE
    run.direction, run.patch = _patch_in(words, n), _patch_in(words[size:], n)
    run.second_patch, run.third_patch = _patch_in(words[2 * size :], n), _patch_in(words[3 * size :], n)
    run.residuals_iteration = -2
    run.residuals_version = run.checked_version = run.vector_version = -1
    run.gradient_row = run.ahead_i = run.ahead_j = run.coming_row = -1
    run.rse = run.tol = run.norm_limit = run.set_tol = -1.0


@kernel
def _patch_in(words: Array, n: int) -> Patch:
    """Its values start on a cache line."""
    patch, rest = struct_at(words, _PATCH), words[_PATCH_WORDS + n :]
    patch.columns = words[_PATCH_WORDS : _PATCH_WORDS + n]
    patch.values = rest[-np.int64(rest.ctypes.data) % (8 * _LINE) // 8 :][:n].view(np.float64)
    return patch
