"""How a rule reads the system: residuals and gradients at the current x, checked and counted."""

import math

import numpy as np

from ..linalg.vectors import Array
from ..native import call, entry, inline, kernel, read_only
from .faults import Fault, require
from .moves import advance_by
from .sparse_rows import copy_row, point_at_row
from .state import Run


@Run.method
def residual(run: Run, i: int) -> float:
    require(run, 0 <= i < run.m, Fault.NO_SUCH_ROW, i)
    run.residual_count += 1
    return residual_of(run, i)


@inline
def residual_of(run: Run, i: int) -> float:
    call(run.evaluate, (run.counting[i : i + 1], run.x, run.single))
    return run.single[0]


@entry
def evaluate_all(run: Run, values: Array) -> None:
    """values = f(x), not counted."""
    call(run.evaluate, (run.counting[: run.m], run.x, values))


@entry
def evaluate_signed(run: Run, values: Array) -> None:
    """As `evaluate_all`, but an inequality that holds keeps its negative value."""
    call(run.evaluate_signed, (run.counting[: run.m], run.x, values))


@Run.method
def residuals(run: Run, rows: Array) -> Array:
    """The residuals of some rows. The next call overwrites them."""
    require(run, len(rows) <= run.m, Fault.TOO_MANY_ROWS, len(rows))
    if rows.ctypes.data != run.order.ctypes.data:
        for i in rows:
            require(run, 0 <= i < run.m, Fault.NO_SUCH_ROW, i)
    run.residual_count += len(rows)
    values = run.sampled[: len(rows)]
    call(run.evaluate, (rows, run.x, values))
    return values


@Run.method
def all_residuals(run: Run) -> Array:
    """f(x), read-only. A row rule and a step that both ask for it share one evaluation."""
    if run.residuals_iteration != run.iteration or run.residuals_version != run.version:
        run.residual_count += run.m
        if run.checked_version != run.version:
            evaluate_all(run, run.every_residual)
        run.residuals_iteration, run.residuals_version = run.iteration, run.version
    return read_only(run.every_residual)


@kernel
def load_gradient(run: Run, i: int) -> bool:
    """Make the gradient of row i the direction of the next move. False if it was so already."""
    if run.gradient_row == i and run.gradient_version == run.version:
        copy_row(run)
        return False
    run.gradient_row, run.gradient_version = i, run.version
    call(run.differentiate, (run, i))
    return True


@Run.method
def gradient_norm(run: Run, i: int) -> float:
    require(run, 0 <= i < run.m, Fault.NO_SUCH_ROW, i)
    if len(run.inequality) and _is_slack(run, np.int64(i)):
        return 0.0
    if not len(run.row_norms):
        run.gradient_count += load_gradient(run, np.int64(i))
    elif run.gradient_row != i or run.gradient_version != run.version:
        run.gradient_count += 1
        point_at_row(run, np.int64(i))
    require(run, run.direction_norm < math.inf or run.allows_nan != 0, Fault.GRADIENT_NOT_FINITE, i)
    return run.direction_norm


@kernel
def _is_slack(run: Run, i: int) -> bool:
    """Whether row i is an inequality that holds. If so, the direction becomes that of max(f, 0): none."""
    loaded = run.gradient_row == i and run.gradient_version == run.version
    if loaded or not run.inequality[i] or residual_of(run, i) != 0.0:
        return False
    run.gradient_row, run.direction.size, run.direction_norm = -1, 0, 0.0
    run.direction_is_dense = run.direction_in_matrix = 0
    return True


@Run.method
def gradient(run: Run, i: int) -> tuple[Array, Array]:
    """(columns, values), read-only. The next gradient or move overwrites them."""
    run.gradient_norm(i)
    return current_direction(run)


@inline
def current_direction(run: Run) -> tuple[Array, Array]:
    copy_row(run)
    size = run.direction.size
    columns = run.counting if run.direction_is_dense else run.direction.columns
    return columns[:size], read_only(run.direction.values[:size])


@Run.method
def move_along_gradient(run: Run, i: int, t: float) -> None:
    """x ← x + t ∇fᵢ(x)."""
    run.gradient_norm(i)
    advance_by(run, float(t))
