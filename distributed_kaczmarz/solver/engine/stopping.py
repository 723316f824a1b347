"""The tests that end a solve: whether x meets the stop rule, and whether it can still move.

The stop rule is up to four tests, all of which must pass. A negative tolerance in the run turns one off.

    rse          ‖x − solution‖² / error_scale, the relative squared error
    norm_tol     ‖f(x)‖
    tol          the largest |fᵢ(x)|
    set_tol      the largest distance to a set

A full check can cost far more than an iteration, so the loop first asks `may_stop`, which takes O(1) time.
For the RSE, that consults a lower bound which every move maintains, so the solve stops at exactly the first
iteration that passes. The other tests are made at iterations that are at most 1% apart, whatever the method,
so that no method stops later than another. They give up as soon as they fail, or as a sample of the rows
shows that they would (`sampled_norm.py`), and their time is kept apart from the method's.
"""

import math

from ..linalg.vectors import argmax_abs, norm, squared_distance
from ..native import call, entry, inline, kernel, monotonic_seconds
from .dense_projections import max_distance_of_four, max_with_nan, starts_four_dense_rows
from .equations import current_direction, evaluate_all, evaluate_row, load_gradient
from .moves import clip_to_box
from .projections import distance_to
from .run import Run
from .sampled_norm import sample_exceeds_norm, weigh_rows

_ITERATIONS_PER_SKIP = 100  # after each so many iterations, the gap between two checks grows by one
_MAX_BATCH = 256  # rows are checked in batches that double from 1 to this, so that an early failure is cheap
_MAX_SKIMMED_FRACTION = 0.125  # of the rows. A check of the norm that gets further reads and weighs them all
_ROUNDING_MARGIN = 1 + 1e-9  # a shortcut declares failure only when the limit is exceeded by this factor


@inline
def may_stop(run: Run) -> bool:
    """Return False if the RSE is certainly too large, or if no check is due yet."""
    if run.rse >= 0.0 and run.min_squared_error > run.rse * run.error_scale * _ROUNDING_MARGIN:
        return False
    return bool(run.iteration >= run.next_check_iteration)


@entry
def meets_stop_rule(run: Run) -> bool:
    """Return True if x passes every test that is asked for."""
    return _check_rse(run) and _check_tolerances(run)


@kernel
def check_after_iteration(run: Run) -> bool:
    """Return what `meets_stop_rule` does, schedule the next check, and add the time to `run.check_seconds`.

    The test of the RSE is not timed, as reading the clock would often take longer.
    """
    if not _check_rse(run):
        return False
    if run.set_tol < 0.0:  # `tol` and the norm each come with a tolerance for the sets
        return True
    run.next_check_iteration = run.iteration + 1 + run.iteration // _ITERATIONS_PER_SKIP

    began_at = monotonic_seconds()
    if _evaluate_for_next_iteration(run):
        evaluated_at = monotonic_seconds()
        is_met = _check_tolerances(run)
        if not is_met:  # the next iteration reuses those values, so they were the method's own work
            began_at = evaluated_at
    else:
        is_met = not sample_exceeds_norm(run) and _check_tolerances(run)
    run.check_seconds += monotonic_seconds() - began_at
    return is_met


@inline
def _evaluate_for_next_iteration(run: Run) -> bool:
    """Evaluate all of f and return True, if both the check and the method's next iteration need that."""
    if len(run.fun_values):  # f comes as a whole vector, which is kept until x moves
        evaluate_row(run, 0)
        return True
    has_read_all_rows = run.requested_iteration >= run.iteration - 1
    if run.norm_tol < 0.0 or not has_read_all_rows:
        return False
    if run.prefilled_version != run.version:
        evaluate_all(run, run.residual_cache)
        run.prefilled_version = run.version
    return True


@inline
def _check_rse(run: Run) -> bool:
    """Return True if the RSE is small enough, or is not asked for."""
    if run.rse < 0.0:
        return True
    run.min_squared_error = squared_distance(run.x, run.solution)  # the bound is exact again
    return bool(run.min_squared_error / run.error_scale <= run.rse)


@kernel
def _check_tolerances(run: Run) -> bool:
    """Return True if x passes those tests of the residuals and the sets that are asked for."""
    return (
        (run.norm_tol < 0.0 or _check_norm(run))
        and (run.tol < 0.0 or _check_rows(run))
        and (run.set_tol < 0.0 or _check_sets(run))
    )


@kernel
def _check_rows(run: Run) -> bool:
    """Return True if every |fᵢ| is within `tol`.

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
            return False
        run.first_checked_row = (first + len(rows)) % run.m
        batch_size = min(2 * batch_size, _MAX_BATCH)
    return True


@kernel
def _check_norm(run: Run) -> bool:
    """Return True if ‖f‖ is within `norm_tol`. It gives up if its first few rows are too large already."""
    if run.prefilled_version == run.version:
        return bool(norm(run.residual_cache) <= run.norm_tol)

    checked = 0
    partial_norm = 0.0
    while checked < run.m:
        is_too_large = not partial_norm <= run.norm_tol * _ROUNDING_MARGIN
        if is_too_large and checked < _MAX_SKIMMED_FRACTION * run.m:
            return False
        batch_size = min(checked + 1, _MAX_BATCH)
        end = min(checked + batch_size, run.m)
        values = run.residual_buffer[checked:end]
        call(run.evaluate, (run.index_range[checked:end], run.x, values))
        partial_norm = math.hypot(partial_norm, norm(values))
        checked = end

    # The norm is taken again in one piece, so that it has the bits that `residual_norm` will report.
    whole_norm = norm(run.residual_buffer)
    if not whole_norm <= run.norm_tol:
        weigh_rows(run, run.residual_buffer, whole_norm)
        return False
    for i in range(run.m):  # for the result, which would otherwise evaluate them again
        run.residual_cache[i] = run.residual_buffer[i]
    run.prefilled_version = run.version
    return True


@kernel
def _check_sets(run: Run) -> bool:
    """Return True if x is within `set_tol` of every set. The check starts at the set that failed last."""
    for _ in range(run.sets):
        if not distance_to(run, run.first_checked_set) <= run.set_tol:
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
    if run.prefilled_version == run.version:
        for i in range(run.m):
            run.residual_buffer[i] = run.residual_cache[i]
    else:
        evaluate_all(run, run.residual_buffer)
    return float(norm(run.residual_buffer))
