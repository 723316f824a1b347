"""Whether x meets the stop rule, cheaply enough to ask after every iteration, and whether it is stuck."""

import math

from ..linalg.vectors import largest, norm, squared_distance
from ..native import call, entry, inline, kernel
from .dense_rows import begins_four_rows, farthest_of_four, worse
from .equations import current_direction, evaluate_all, load_gradient, residual_of
from .moves import kept
from .projections import distance_to
from .state import Run

_WORK_PER_CHECKED_ROW = 8
_WORK_PER_SUMMED_ROW = 2  # less, as the discrepancy rule loses its sense if it comes sweeps late
_ITERATIONS_PER_CHECKED_SET = 8


@inline
def may_stop(run: Run) -> bool:
    """False if it is certain that the RSE is too large, or if a check of tol is not due."""
    if run.rse >= 0.0 and run.error_at_least > run.rse * run.error_scale * (1 + 1e-9):
        return False
    return bool(_work(run) >= run.next_check_work and run.iteration >= run.next_check_iteration)


@entry
def meets_stop_rule(run: Run) -> bool:
    if run.rse >= 0.0:
        run.error_at_least = squared_distance(run.x, run.solution)
        if not run.error_at_least / run.error_scale <= run.rse:
            return False
    return (
        (run.norm_limit < 0.0 or _norm_holds(run))
        and (run.tol < 0.0 or _rows_hold(run))
        and (run.set_tol < 0.0 or _sets_hold(run))
    )


@inline
def _work(run: Run) -> int:
    return int(run.residual_count + run.iteration)


@kernel
def _rows_hold(run: Run) -> bool:
    """Starts at the row that failed last time. It mostly fails again, and then this costs one residual."""
    checked, size = 0, 1
    while checked < run.m:
        rows = run.counting[run.unmet_row : min(run.unmet_row + size, run.m)]
        values = run.sampled[: len(rows)]
        call(run.evaluate, (rows, run.x, values))
        checked += len(rows)
        worst = largest(values)
        if not abs(values[worst]) <= run.tol:
            run.unmet_row = rows[worst]
            run.next_check_work = _work(run) + _WORK_PER_CHECKED_ROW * checked
            return False
        run.unmet_row, size = (run.unmet_row + len(rows)) % run.m, min(2 * size, 256)
    run.next_check_work = _work(run) + _WORK_PER_CHECKED_ROW * checked
    return True


@kernel
def _norm_holds(run: Run) -> bool:
    if run.residuals_iteration >= run.iteration - 1:  # the method reads all of f, and will use these too
        if run.checked_version != run.version:
            evaluate_all(run, run.every_residual)
            run.checked_version = run.version
        return bool(norm(run.every_residual) <= run.norm_limit)
    checked, so_far = 0, 0.0
    while checked < run.m and so_far <= run.norm_limit * (1 + 1e-9):
        end = min(checked + min(checked + 1, 256), run.m)
        call(run.evaluate, (run.counting[checked:end], run.x, run.sampled[checked:end]))
        checked, so_far = end, math.hypot(so_far, norm(run.sampled[checked:end]))
    run.next_check_work = _work(run) + _WORK_PER_SUMMED_ROW * checked
    return bool(checked == run.m and norm(run.sampled) <= run.norm_limit)


@kernel
def _sets_hold(run: Run) -> bool:
    for checked in range(1, run.sets + 1):
        if not distance_to(run, run.unmet_set) <= run.set_tol:
            run.next_check_iteration = run.iteration + _ITERATIONS_PER_CHECKED_SET * checked
            return False
        run.unmet_set = (run.unmet_set + 1) % run.sets
    return True


@entry
def is_stuck(run: Run) -> bool:
    """Whether no step onto an equation and no projection would change x."""
    for i in range(run.m):
        value = residual_of(run, i)
        if value != 0.0:
            load_gradient(run, i)
            columns, slopes = current_direction(run)
            for k in range(len(columns) if run.direction_norm != 0.0 else 0):
                old, change = run.x[columns[k]], value / run.direction_norm / run.direction_norm * slopes[k]
                if kept(run, columns[k], old - change) != old:
                    return False
    return bool(violation(run) == 0.0)


@entry
def violation(run: Run) -> float:
    worst, j = 0.0, 0
    while j < run.sets:
        four = begins_four_rows(run, j)
        worst = worse(worst, farthest_of_four(run, j) if four else distance_to(run, j))
        j += 4 if four else 1
    return worst


@entry
def residual_norm(run: Run) -> float:
    """‖f(x)‖. It leaves f(x) in `run.sampled`."""
    evaluate_all(run, run.sampled)
    return float(norm(run.sampled))
