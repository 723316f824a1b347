"""Summarise the histories of a cell's runs: the error after each cost, and the cost of each error.

A run's *history* is its error, or a metric, at some points along the way, with the cost spent up to each.
Runs record different points, and end at different costs.

**Convergence curves** are the pointwise median or mean of the runs, and their quartiles. Each history is
interpolated onto a common grid, linearly in the logarithm of the error, which is exact for a linear rate of
convergence. The quartiles show the spread of the runs, and are not a confidence interval. No run ever leaves
the sample, or the slow ones would pull the curve up as the fast ones finish:

- After its end, a run keeps its last error.
- A run that diverged counts as infinite from there on, and one that left no history does so throughout.
- A metric has no worst value, so its curve is of the runs that have it.

**Work against precision** is the median cost at which the runs first record an error at or below each of
some levels. The levels end where the stop rule began to end runs, since a run that was stopped might have
gone lower. A run that never gets to a level costs infinity. Nothing is interpolated, since an outside solver
may show its x only at the end.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...store.job_columns import METRIC_PREFIX
from ...store.report_options import check_choice
from ..grid.measures import LIMIT_AXES, SUMMED_COSTS
from ..grid.units import SAMPLING_COLUMNS, estimate
from ..study import Study
from ..text.wording import COSTS, CURVE_ERRORS

_GRID_POINTS = 120
_LEVELS_PER_DECADE = 4
_TINY = np.finfo(float).tiny  # stands for an error of zero, which has no logarithm
_ROUNDING_LEVEL = 1e-16  # of a norm, relative to its first value
_SQUARED_ROUNDING_LEVEL = 1e-32  # of the RSE, which is a square


class RunHistory(NamedTuple):
    """The points that one run recorded."""

    costs: np.ndarray
    values: np.ndarray


def convergence_curves(
    trials: pd.DataFrame,
    against: str = "cpu_seconds",
    metric: str | None = None,
    *,
    statistic: str = "median",
) -> pd.DataFrame:
    """Compute the median error and its quartiles along the runs, for each method in each setting.

    Parameters
    ----------
    trials : pandas.DataFrame
        Rows of `load_results`.
    against : str
        "cpu_seconds", "iterations", "residuals", "gradients", "projections", "evaluations" or "work".
    metric : str, optional
        What to follow in place of the error: one of the problem's own `metrics`, the "violation" of the sets,
        or what the stop rule tests, which is "residual_norm", or for `tol` "max_residual".
    statistic : str
        "median" or "mean", which is then the name of that column too. Theorems usually bound the mean.

    Returns
    -------
    pandas.DataFrame
        A row for each point of each curve, with the cost, the `median`, and the quartiles `low` and `high`.
        The column `metric` says what the error is. The `median` is NaN once the median run has converged,
        and a curve ends once three quarters of the runs have.

    Raises
    ------
    InputError
        If the cost or the metric is unknown, or `trials` lacks the histories.

    Examples
    --------
    >>> job = {"problem": {"name": "exponential", "m": 20}, "methods": ["nurk", "nskm"]}
    >>> points = dk.analysis.convergence_curves(dk.run(job, "out", serial=True), "evaluations")
    >>> points.loc[0, ["label", "metric"]].tolist()
    ['NURK', 'rse']
    """
    study = Study.of(trials, curves=statistic)
    measure = resolve_curve(study, against, metric)
    return _points_of_all_cells(study, lambda runs: convergence_curve(study, runs, against, measure), against)


def work_precision(trials: pd.DataFrame, cost: str = "evaluations") -> pd.DataFrame:
    """Compute the median cost of first reaching each level of error, for each method in each setting.

    A run that never gets there costs infinity.

    Parameters
    ----------
    trials : pandas.DataFrame
        Rows of `load_results`.
    cost : str
        "cpu_seconds", "iterations", "residuals", "gradients", "projections", "evaluations" or "work".

    Returns
    -------
    pandas.DataFrame
        A row for each level of `error`, with the `median` cost and its interval, `low` to `high`. `metric`
        says what the error is. The levels end with the tolerance, or with the least error that the median
        run and all the solved runs reach.

    Raises
    ------
    InputError
        If the cost is unknown, or `trials` lacks the histories.

    Examples
    --------
    >>> job = {"problem": {"name": "exponential", "m": 20}, "methods": ["nurk", "nskm"]}
    >>> points = dk.analysis.work_precision(dk.run(job, "out", serial=True))
    >>> points.query("label == 'NSKM'")["median"].is_monotonic_increasing
    True
    """
    study = Study.of(trials)
    check_choice("cost", cost, COSTS)
    return _points_of_all_cells(study, lambda runs: cost_of_precision(study, runs, cost), "error")


def resolve_curve(study: Study, against: str, metric: str | None) -> str | None:
    """Check the arguments of a curve, and return the measure to follow, or None for each run's own error."""
    check_choice("axis", against, COSTS)
    if metric is None:
        return None
    if METRIC_PREFIX + metric in study.metrics:
        return METRIC_PREFIX + metric
    metrics = [name.removeprefix(METRIC_PREFIX) for name in study.metrics]
    check_choice("metric", metric, [*metrics, *CURVE_ERRORS])
    return metric


def convergence_curve(
    study: Study, runs: pd.DataFrame, against: str, measure: str | None = None
) -> pd.DataFrame | None:
    """Return the curve of one cell's `runs`, or None if they have no history of that error or metric."""
    name, histories = read_histories(study, runs, against, measure)
    if not histories:
        return None
    with_history = list(histories)
    ends = np.array([history.costs[-1] for history in histories.values()])
    cost_to_solve = np.full(len(runs), np.inf)
    cost_to_solve[with_history] = np.where(runs["solved"].to_numpy()[with_history], ends, np.inf)
    median_end, curve_end = np.minimum(np.quantile(cost_to_solve, [0.5, 0.75], method="higher"), ends.max())

    grid = _geometric_grid(list(histories.values()), curve_end)
    if against != "cpu_seconds":
        grid = grid.round()  # the other costs are counts
    corners = ends[ends < curve_end][:_GRID_POINTS]  # where a run ends, the quantiles may bend
    grid = np.unique(np.concatenate([[0, median_end, curve_end], grid, corners]))

    # A metric may be zero or negative, and is then interpolated as it is.
    is_metric = measure is not None and measure.startswith(METRIC_PREFIX)
    use_logarithms = not (is_metric and any((history.values <= 0).any() for history in histories.values()))
    is_lost = runs["lost"].to_numpy()
    on_grid = np.full((len(runs), len(grid)), np.inf)
    for run, history in histories.items():
        is_finite = np.isfinite(history.values)
        if not is_finite.any():
            continue
        costs = history.costs[is_finite]
        values = history.values[is_finite]
        has_diverged = not is_metric and (is_lost[run] or not is_finite[-1])
        after_end = np.inf if has_diverged else None  # with None, the last value is kept
        if not use_logarithms:
            on_grid[run] = np.interp(grid, costs, values, right=after_end)
            continue
        on_grid[run] = np.interp(grid, costs, _logarithm(values), right=after_end)
        if measure == "violation":  # x is often inside all the sets, and beside a 0 logarithms say nothing
            is_beside_zero = np.interp(grid, costs, values == 0, right=0) > 0
            on_grid[run, is_beside_zero] = _logarithm(np.interp(grid[is_beside_zero], costs, values))
    if is_metric:
        on_grid = on_grid[with_history]

    ordered = np.sort(on_grid, axis=0)
    quantile = _quantile_from_logarithms if use_logarithms else _quantile
    low, centre, high = (quantile(ordered, fraction) for fraction in (0.25, 0.5, 0.75))
    statistic = study.options.curves
    if statistic == "mean":
        values = _from_logarithm(on_grid) if use_logarithms else on_grid
        centre = (values / len(values)).sum(axis=0)  # divided first, so that the sum cannot overflow
    centre = np.where(grid > median_end, np.nan, centre)
    return pd.DataFrame({"metric": name, against: grid, statistic: centre, "low": low, "high": high})


def _logarithm(values: np.ndarray) -> np.ndarray:
    return np.log(np.maximum(values, _TINY))


def _from_logarithm(logs: np.ndarray) -> np.ndarray:
    return np.where(logs < np.log(2 * _TINY), 0, np.exp(logs))


def _geometric_grid(histories: list[RunHistory], end: float) -> np.ndarray:
    """Return geometrically spaced costs up to `end`, which is left out.

    They start once three quarters of the runs have recorded a point of positive cost. Before that, a curve
    would be nothing but interpolation.
    """
    first_costs = [np.min(history.costs, where=history.costs > 0, initial=end) for history in histories]
    start = float(np.quantile(first_costs, 0.75, method="higher"))
    if not 0 < start < end:
        return np.zeros(0)
    return np.geomspace(start, end, _GRID_POINTS)[:-1]


def _quantile(ordered: np.ndarray, fraction: float) -> np.ndarray:
    """Return a quantile of each sorted column. NumPy's own would give NaN beside an infinity."""
    row, weight = divmod(fraction * (len(ordered) - 1), 1)
    below = ordered[int(row)]
    if weight == 0:
        return below
    return (1 - weight) * below + weight * ordered[int(row) + 1]


def _quantile_from_logarithms(ordered: np.ndarray, fraction: float) -> np.ndarray:
    """Return a quantile of the values that have these logarithms. It is geometric, except beside a 0."""
    row, weight = divmod(fraction * (len(ordered) - 1), 1)
    neighbours = _from_logarithm(ordered[int(row) : int(row) + 2])
    geometric = _from_logarithm(_quantile(ordered, fraction))
    return np.where(neighbours[0] == 0, _quantile(neighbours, weight), geometric)


def cost_of_precision(study: Study, runs: pd.DataFrame, cost: str) -> pd.DataFrame | None:
    """Return the rows of `work_precision` for one cell's `runs`.

    Return None if they have no history, or if the median run does not lower its error.
    """
    name, histories = read_histories(study, runs, cost)
    if not histories:
        return None
    least_so_far = {
        run: np.minimum.accumulate(np.where(np.isnan(history.values), np.inf, history.values))
        for run, history in histories.items()
    }
    first_error = np.median([errors[0] for errors in least_so_far.values()])
    least_errors = [least_so_far[run][-1] if run in histories else np.inf for run in range(len(runs))]
    last_error = np.quantile(least_errors, 0.5, method="higher")
    solved_errors = np.array(least_errors)[runs["solved"].to_numpy()]
    solved_errors = solved_errors[np.isfinite(solved_errors)]
    if len(solved_errors):
        last_error = max(last_error, solved_errors.max(), _tolerance_on(name, study, runs))
    if not last_error < first_error < np.inf:
        return None
    if last_error == 0:  # a method that lands on the root is drawn down to the level of rounding
        last_error = first_error * (_SQUARED_ROUNDING_LEVEL if name == "rse" else _ROUNDING_LEVEL)

    levels = _error_levels(first_error, last_error)
    costs = np.full((len(runs), len(levels)), np.inf)
    for run, errors in least_so_far.items():
        first_reached = np.searchsorted(-errors, -levels)  # past the end, if the level is never reached
        costs[run] = np.append(histories[run].costs, np.inf)[first_reached]
    level_of_cost = np.tile(np.arange(len(levels)), len(runs))
    run_of_cost = np.arange(len(runs)).repeat(len(levels))
    estimates = estimate(level_of_cost, costs.ravel(), runs[SAMPLING_COLUMNS].iloc[run_of_cost])
    return pd.DataFrame({"metric": name, "error": levels, **estimates[["median", "low", "high"]]})


def _tolerance_on(error: str, study: Study, runs: pd.DataFrame) -> float:
    """Return the tolerance of a cell's stop rule if that is on this error alone, and else 0."""
    parameters = study.cells.at[runs["cell"].iloc[0], "first request"].parameters
    tolerances = {
        name: value
        for (section, name), value in parameters.items()
        if section == "stop" and value is not None and f"stop.{name}" not in LIMIT_AXES
    }
    return tolerances[error] if list(tolerances) == [error] else 0.0


def _error_levels(first: float, last: float) -> np.ndarray:
    """Return the quarter decades between two errors, which are the same for all methods, and then `last`."""
    top = np.ceil(_LEVELS_PER_DECADE * np.log10(first)) - 1
    bottom = _LEVELS_PER_DECADE * np.log10(last)
    levels = 10 ** (np.arange(top, bottom, -1) / _LEVELS_PER_DECADE)
    return np.append(levels[levels > last], last)


def read_histories(
    study: Study, runs: pd.DataFrame, cost: str, measure: str | None = None
) -> tuple[str, dict[int, RunHistory]]:
    """Return the name of the error or metric, and the history of each run that has one, by its position."""
    error_names = study.history("history_metric", runs)
    values: Sequence[Any] | np.ndarray
    if measure is None:
        values = study.history("history_error", runs)
    elif measure.startswith(METRIC_PREFIX):
        metric = measure.removeprefix(METRIC_PREFIX)
        values = [dict(metrics or {}).get(metric) for metrics in study.history("history_metrics", runs)]
    else:  # it is a run's own error, or else has a column, as all but the RSE do
        others = [None] * len(runs) if measure == "rse" else study.history(f"history_{measure}", runs)
        choices = zip(error_names, study.history("history_error", runs), others, strict=True)
        values = [own if name == measure else other for name, own, other in choices]
    counts = [study.history(f"history_{count}", runs) for count in SUMMED_COSTS.get(cost, [cost])]

    histories = {}
    for run in range(len(runs)):
        own_counts = [count[run] for count in counts]
        # A missing history is None or NaN, and so has no dimension.
        if all(np.ndim(array) and len(array) for array in (values[run], *own_counts)):
            histories[run] = RunHistory(
                np.sum(own_counts, axis=0, dtype=float), np.asarray(values[run], float)
            )
    if measure:
        return measure.removeprefix(METRIC_PREFIX), histories
    return next((error_names[run] for run in histories), ""), histories


def _points_of_all_cells(
    study: Study, points_of: Callable[[pd.DataFrame], pd.DataFrame | None], x_column: str
) -> pd.DataFrame:
    """Apply `points_of` to each cell's runs, and return all the points beside the keys of their cells."""
    frames = []
    for cell, runs in study.runs.groupby("cell"):
        points = points_of(runs)
        if points is not None:
            frames.append(points.set_axis([cell] * len(points)))
    if not frames:
        return pd.DataFrame(
            columns=[*study.cell_keys, "metric", x_column, study.options.curves, "low", "high"]
        )
    rows = pd.concat(frames)
    return pd.concat([study.cell_keys.loc[rows.index], rows], axis=1).reset_index(drop=True)
