"""The tests that end a solve: whether x meets the stop rule, and whether it can still move.

The stop rule is up to four tests, all of which must pass. A negative tolerance in the run turns one off.

    rse          ‖x − solution‖² / error_scale, the relative squared error
    norm_tol     ‖f(x)‖
    tol          the largest |fᵢ(x)|
    set_tol      the largest distance to a set

A full check can cost far more than an iteration, so the loop first asks `may_stop`, which takes O(1) time.
For the RSE, that consults a lower bound which every move maintains, so the solve stops at exactly the first
iteration that passes. The other tests give up as soon as they fail, and then put off the next check until the
method has done some multiple of the work that this one took. So checks are a bounded fraction of all work.
"""

import math

from ..linalg.vectors import argmax_abs, norm, squared_distance
from ..native import call, entry, inline, kernel
from .dense_projections import max_distance_of_four, max_with_nan, starts_four_dense_rows
from .equations import current_direction, evaluate_all, evaluate_row, load_gradient
from .moves import clip_to_box
from .projections import distance_to
from .run import Run

# How long the next check is put off, for each row or set that a check has evaluated.
_WORK_PER_ROW_FOR_TOL = 8
_WORK_PER_ROW_FOR_NORM = 2  # less, since a stop at the noise level loses its point if it comes sweeps late
_ITERATIONS_PER_SET = 8

_MAX_BATCH = 256  # rows are checked in batches that double from 1 to this, so that an early failure is cheap
_ROUNDING_MARGIN = 1 + 1e-9  # a shortcut declares failure only when the limit is exceeded by this factor


@inline
def may_stop(run: Run) -> bool:
    """Return False if the RSE is certainly too large, or if no check is due yet."""
    if run.rse >= 0.0 and run.min_squared_error > run.rse * run.error_scale * _ROUNDING_MARGIN:
        return False
    return bool(_work_done(run) >= run.next_check_work and run.iteration >= run.next_check_iteration)


@entry
def meets_stop_rule(run: Run) -> bool:
    """Return True if x passes every test that is asked for."""
    if run.rse >= 0.0:
        run.min_squared_error = squared_distance(run.x, run.solution)  # the bound is exact again
        if not run.min_squared_error / run.error_scale <= run.rse:
            return False
    return (
        (run.norm_tol < 0.0 or _check_norm(run))
        and (run.tol < 0.0 or _check_rows(run))
        and (run.set_tol < 0.0 or _check_sets(run))
    )


@inline
def _work_done(run: Run) -> int:
    """Return the measure of the method's work by which checks are scheduled."""
    return int(run.residual_count + run.iteration)


@kernel
def _check_rows(run: Run) -> bool:
    """Return True if every |fᵢ| is within `tol`, and schedule the next check.

    The check starts at the row that failed last time. That mostly fails again, at the cost of one residual.
    """
    checked = 0
    batch_size = 1
    while checked < run.m:
        first = run.first_checked_row
        rows = run.index_range[first : min(first + batch_size, run.m)]
        values = run.residual_buffer[: len(rows)]
        call(run.evaluate, (rows, run.x, values))
        checked += len(rows)
        worst = argmax_abs(values)
        if not abs(values[worst]) <= run.tol:
            run.first_checked_row = rows[worst]
            run.next_check_work = _work_done(run) + _WORK_PER_ROW_FOR_TOL * checked
            return False
        run.first_checked_row = (first + len(rows)) % run.m
        batch_size = min(2 * batch_size, _MAX_BATCH)
    run.next_check_work = _work_done(run) + _WORK_PER_ROW_FOR_TOL * checked
    return True


@kernel
def _check_norm(run: Run) -> bool:
    """Return True if ‖f‖ is within `norm_tol`, and schedule the next check."""
    if run.requested_iteration >= run.iteration - 1:
        # The method reads all of f in each iteration, and will reuse these values. So the check is free.
        if run.prefilled_version != run.version:
            evaluate_all(run, run.residual_cache)
            run.prefilled_version = run.version
        return bool(norm(run.residual_cache) <= run.norm_tol)

    checked = 0
    partial_norm = 0.0
    while checked < run.m and partial_norm <= run.norm_tol * _ROUNDING_MARGIN:
        batch_size = min(checked + 1, _MAX_BATCH)
        end = min(checked + batch_size, run.m)
        values = run.residual_buffer[checked:end]
        call(run.evaluate, (run.index_range[checked:end], run.x, values))
        partial_norm = math.hypot(partial_norm, norm(values))
        checked = end
    run.next_check_work = _work_done(run) + _WORK_PER_ROW_FOR_NORM * checked
    # The norm is taken again in one piece, so that it has the bits that `residual_norm` will report.
    return bool(checked == run.m and norm(run.residual_buffer) <= run.norm_tol)


@kernel
def _check_sets(run: Run) -> bool:
    """Return True if x is within `set_tol` of every set. If it is not, schedule the next check."""
    for checked in range(1, run.sets + 1):
        if not distance_to(run, run.first_checked_set) <= run.set_tol:
            run.next_check_iteration = run.iteration + _ITERATIONS_PER_SET * checked
            return False
        run.first_checked_set = (run.first_checked_set + 1) % run.sets
    return True


@entry
def is_stuck(run: Run) -> bool:
    """Return True if no Kaczmarz step and no projection would change x, after rounding and clipping."""
    for i in range(run.m):
        residual = evaluate_row(run, i)
        if residual == 0.0:
            continue
        load_gradient(run, i)
        columns, values = current_direction(run)
        if run.direction_norm == 0.0:
            continue
        t = residual / run.direction_norm / run.direction_norm
        for k in range(len(columns)):
            old = run.x[columns[k]]
            if clip_to_box(run, columns[k], old - t * values[k]) != old:
                return False
    return bool(violation(run) == 0.0)


@entry
def violation(run: Run) -> float:
    """Return the largest distance from x to a set: 0 if there are no sets, and NaN if any distance is."""
    largest = 0.0
    j = 0
    while j < run.sets:
        if starts_four_dense_rows(run, j):
            distance = max_distance_of_four(run, j)
            j += 4
        else:
            distance = distance_to(run, j)
            j += 1
        largest = max_with_nan(largest, distance)
    return largest


@entry
def residual_norm(run: Run) -> float:
    """Return ‖f(x)‖, and leave f(x) in `run.residual_buffer`."""
    evaluate_all(run, run.residual_buffer)
    return float(norm(run.residual_buffer))
