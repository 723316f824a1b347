"""Compare two outcomes of one trial, such as a stored row and the record of its rerun.

`differences` is the one comparison. A merge, a replay, `kaczmarz verify` and the checks of the user's code
all use it. Columns are picked by name here, so a row may be any mapping with the keys of a `StoredRow`.
"""

import json
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..status import Status

Row = Mapping[str, Any]

_END_COLUMNS = ("status", "iterations", "x_digest")
_ERROR_COLUMNS = ("rse", "residual_norm", "violation")
_COUNT_COLUMNS = ("residuals", "gradients", "projections")
_COUNT_HISTORIES = ("history_residuals", "history_gradients", "history_projections")
_ERROR_HISTORIES = ("history_residual_norm", "history_max_residual", "history_violation")
OUTCOME_COLUMNS = (*_END_COLUMNS, *_ERROR_COLUMNS, *_COUNT_COLUMNS)
ERROR_CURVE_COLUMNS = ("history_iterations", "history_error")

_EARLY_POINTS = 10  # how many points of two error curves `start_alike` compares
_EARLY_TOLERANCE = 1e-6  # relative
_LIBRARIES = ("python", "numpy", "scipy", "numba", "llvmlite")  # whose versions can affect rounding


def differences(row: Row, again: Row, *, histories: bool = False, allow_rounding: bool = False) -> list[str]:
    """Name the columns in which `again`, a second outcome of the row's trial, differs from the row.

    By default, OUTCOME_COLUMNS and the problem's metrics must be equal to the last bit. If the clock ended
    the row's solve, only its status, iterations and x count.

    With `histories`, all is compared that tables and figures are drawn from, and both need those columns.
    Times cannot be repeated, so the row's are only checked for consistency.

    With `allow_rounding`, outcomes from platforms that may round differently need only `start_alike`.
    """
    if allow_rounding and not same_platform(row, again):
        return [] if start_alike(row, again) else ["history_error"]

    if histories:
        first = _reported_values(row)
        second = _reported_values(again)
        if row["history_residuals"] is None:  # a row of format 1, which has neither these nor metrics
            names = [name for name in first if name not in (*_COUNT_HISTORIES, *_ERROR_HISTORIES)]
        elif row["history_projections"] is None:  # a row of format 2 or 3
            names = [
                name for name in first | second if name not in ("history_projections", *_ERROR_HISTORIES)
            ]
        else:
            names = list(first | second)
    else:
        first = outcome_of(row)
        second = outcome_of(again)
        names = list(_END_COLUMNS if row["status"] == Status.TIME_LIMIT else first)

    # Comparing the `repr` makes NaN equal to NaN.
    differing = [name for name in names if repr(first.get(name)) != repr(second.get(name))]
    if histories and again["iterations"] is not None and not _has_consistent_times(row):
        differing.append("history_cpu_seconds")
    return differing


def outcome_of(row: Row) -> dict[str, object]:
    """Return a row's OUTCOME_COLUMNS, and each of its metrics under the name "metrics.NAME"."""
    outcome = {name: row[name] for name in OUTCOME_COLUMNS}
    for name, value in dict(row["metrics"] or ()).items():
        outcome[f"metrics.{name}"] = float(value)
    return outcome


def start_alike(row: Row, again: Row) -> bool:
    """Return True if two solves begin the same but for round-off. Both need ERROR_CURVE_COLUMNS.

    Iterations magnify round-off, so the ends of the solves say nothing.
    """
    first = _error_curve(row)
    second = _error_curve(again)
    if first is None or second is None:
        return False
    iterations = sorted(first.keys() & second.keys())[:_EARLY_POINTS]
    first_errors = [first[iteration] for iteration in iterations]
    second_errors = [second[iteration] for iteration in iterations]
    return not differ_beyond_tolerance(first_errors, second_errors, _EARLY_TOLERANCE)


def same_platform(first: Row, second: Row) -> bool:
    """Return True if two rows come from processors and libraries that round alike."""
    first_versions = json.loads(first["versions"])
    second_versions = json.loads(second["versions"])
    same_libraries = all(first_versions.get(name) == second_versions.get(name) for name in _LIBRARIES)
    blas_is_unknown = None in (first["blas"], second["blas"])
    same_blas = blas_is_unknown or first["blas"] == second["blas"]
    return same_libraries and same_blas and first["processor"] == second["processor"]


def differ_beyond_tolerance(
    first: Sequence[float], second: Sequence[float], tolerance: float, scale: float | None = None
) -> bool:
    """Return True if two lists differ in length, or in any entry by more than `tolerance * scale`.

    By default, `scale` is the largest finite magnitude in `first`.
    """
    if len(first) != len(second):
        return True
    if scale is None:
        scale = max((abs(value) for value in first if np.isfinite(value)), default=0.0)
    return not np.allclose(first, second, rtol=0, atol=tolerance * scale, equal_nan=True)


def _reported_values(row: Row) -> dict[str, object]:
    """Return all of a row that tables and figures are drawn from, apart from its times."""
    values = outcome_of(row)
    for name in ("m", "n", "history_metric", *ERROR_CURVE_COLUMNS, *_COUNT_HISTORIES, *_ERROR_HISTORIES):
        values[name] = row[name]
    for name, curve in dict(row["history_metrics"] or ()).items():
        values[f"history_metrics.{name}"] = curve
    if row["status"] == Status.TIME_LIMIT:
        # The solve may have worked on beyond its last iteration, so its final counts cannot be repeated.
        for name in _COUNT_COLUMNS:
            values[name] = None
        for name in _COUNT_HISTORIES:
            values[name] = (row[name] or [])[:-1]
    return values


def _error_curve(row: Row) -> dict[int, float] | None:
    """Return the error at each sampled iteration, or None if the row has no history."""
    if row["history_iterations"] is None or row["history_error"] is None:
        return None
    return dict(zip(row["history_iterations"], row["history_error"], strict=False))


def _has_consistent_times(row: Row) -> bool:
    """Return True if the history has a time for each point, and those rise to the row's total."""
    times = row["history_cpu_seconds"] or []
    if len(times) != len(row["history_iterations"] or ()):
        return False
    if not times:
        return True
    return times == sorted(times) and times[-1] == np.float32(row["cpu_seconds"])  # as the history is stored
