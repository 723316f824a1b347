"""The residuals and gradients at the current x, as a run offers them to its rules.

The functions under `@Run.method` are what a rule calls. They check its row numbers, and count its work. The
others do neither, and serve the solver itself, whose checks of the stop rule are not the method's work.

A gradient is loaded into `run.direction`, ready for a move along it. It stays valid there until x or the
direction changes, so asking for its norm and then moving along it costs one evaluation.
"""

import math

import numpy as np

from ..linalg.vectors import Array
from ..native import call, entry, inline, kernel, read_only
from .faults import Fault, require
from .moves import advance_by
from .run import Run
from .sparse_steps import copy_pending_row, point_at_row


@Run.method
def residual(run: Run, i: int) -> float:
    """Return the residual of row i."""
    require(run, 0 <= i < run.m, Fault.NO_SUCH_ROW, i)
    run.residual_count += 1
    return evaluate_row(run, i)


@Run.method
def residuals(run: Run, rows: Array) -> Array:
    """Return the residuals of some rows. The next call overwrites them."""
    require(run, len(rows) <= run.m, Fault.TOO_MANY_ROWS, len(rows))
    comes_from_sample = rows.ctypes.data == run.permutation.ctypes.data
    if not comes_from_sample:  # what `run.sample` returns needs no check
        for i in rows:
            require(run, 0 <= i < run.m, Fault.NO_SUCH_ROW, i)
    run.residual_count += len(rows)
    values = run.residual_buffer[: len(rows)]
    call(run.evaluate, (rows, run.x, values))
    return values


@Run.method
def all_residuals(run: Run) -> Array:
    """Return f(x), read-only. A row rule and a step that both ask for it share one evaluation."""
    if run.requested_iteration != run.iteration or run.requested_version != run.version:
        run.residual_count += run.m  # even if the stop rule has done the work, which must not affect counts
        if run.prefilled_version != run.version:
            evaluate_all(run, run.residual_cache)
        run.requested_iteration = run.iteration
        run.requested_version = run.version
    return read_only(run.residual_cache)


@inline
def evaluate_row(run: Run, i: int) -> float:
    """Return the residual of row i, without checking or counting it."""
    call(run.evaluate, (run.index_range[i : i + 1], run.x, run.single_residual))
    return run.single_residual[0]


@entry
def evaluate_all(run: Run, out: Array) -> None:
    """Write all the residuals to `out`, without counting them."""
    call(run.evaluate, (run.index_range[: run.m], run.x, out))


@entry
def evaluate_signed(run: Run, out: Array) -> None:
    """Write f(x) to `out` as `evaluate_all` does, but let an inequality that holds keep its value below 0."""
    call(run.evaluate_signed, (run.index_range[: run.m], run.x, out))


@entry
def evaluate_noiseless(run: Run, out: Array) -> None:
    """Write f(x) to `out` as `evaluate_signed` does, but without any noise that has been added to it."""
    call(run.evaluate_noiseless, (run.index_range[: run.m], run.x, out))


@Run.method
def gradient(run: Run, i: int) -> tuple[Array, Array]:
    """Return the gradient of row i as (columns, values), read-only, until the next gradient or move."""
    run.gradient_norm(i)  # which loads it
    return current_direction(run)


@Run.method
def move_along_gradient(run: Run, i: int, t: float) -> None:
    """Set x ← x + t ∇fᵢ(x)."""
    run.gradient_norm(i)  # which loads it
    advance_by(run, float(t))


@Run.method
def expect_row(run: Run, i: int) -> None:
    """Announce the row that will be chosen next, so that it can be fetched early. This changes no result."""
    run.next_row_hint = i if 0 <= i < run.m else -1


@Run.method
def gradient_norm(run: Run, i: int) -> float:
    """Load the gradient of row i as the direction, and return its norm. An inequality that holds has none."""
    require(run, 0 <= i < run.m, Fault.NO_SUCH_ROW, i)
    if len(run.is_inequality) and _clear_direction_if_slack(run, np.int64(i)):
        return 0.0
    if not len(run.gradient_norms):
        was_evaluated = load_gradient(run, np.int64(i))
        run.gradient_count += was_evaluated
    elif run.gradient_row != i or run.gradient_version != run.version:  # the fast path of sparse_steps.py
        run.gradient_count += 1
        point_at_row(run, np.int64(i))
    require(run, run.direction_norm < math.inf or run.allows_nan != 0, Fault.GRADIENT_NOT_FINITE, i)
    return run.direction_norm


@kernel
def load_gradient(run: Run, i: int) -> bool:
    """Put the gradient of row i in `run.direction`. Return True if it had to be evaluated."""
    if run.gradient_row == i and run.gradient_version == run.version:
        copy_pending_row(run)
        return False
    run.gradient_row = i
    run.gradient_version = run.version
    call(run.differentiate, (run, i))
    return True


@kernel
def _clear_direction_if_slack(run: Run, i: int) -> bool:
    """If row i is an inequality that holds, make the direction 0, as ∇max(fᵢ, 0) is, and return True."""
    is_loaded = run.gradient_row == i and run.gradient_version == run.version
    if is_loaded or not run.is_inequality[i] or evaluate_row(run, i) != 0.0:
        return False
    run.gradient_row = -1
    run.direction.size = 0
    run.direction_norm = 0.0
    run.direction_is_dense = 0
    run.direction_in_matrix = 0
    return True


@inline
def current_direction(run: Run) -> tuple[Array, Array]:
    """Return the direction as (columns, values), read-only, whether it is dense or sparse."""
    copy_pending_row(run)
    size = run.direction.size
    columns = run.index_range if run.direction_is_dense else run.direction.columns
    return columns[:size], read_only(run.direction.values[:size])
