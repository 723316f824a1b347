"""Take the measures of each run from its row, and summarise them over the repeats of each cell.

A measure is a cost, an error at the end, or one of the problem's own metrics at the end. No run is dropped
for having failed, or a method that fails quickly would look fast:

- The cost of an unsolved run is infinite. What it really spent is kept apart, as `<cost>_spent`.
- The error of a run that left no x worth judging is infinite.
- A metric has no worst value, so it is NaN where it is missing. Statistics leave NaN out.

`medians.py` has the estimators, and `units.py` says which runs count as independent.
"""

import numpy as np
import pandas as pd

from ...status import Status
from ...store.job_columns import METRIC_PREFIX
from ..text.wording import COSTS, ERRORS
from .grouping import group_numbers
from .units import SAMPLING_COLUMNS, estimate, number_units

# The costs that are not stored, but are sums of stored counts.
SUMMED_COSTS = {"evaluations": ["residuals", "gradients"], "work": ["residuals", "gradients", "projections"]}
# The parameters of the stop rule that are limits. Its others are tolerances.
LIMIT_AXES = ["stop.max_iter", "stop.seconds", "stop.cpu_seconds"]


def to_floats(column: pd.Series) -> np.ndarray:
    """Convert a column to floats, with NaN for a missing value."""
    return column.to_numpy(dtype=float, na_value=np.nan)


def measure_runs(
    trials: pd.DataFrame, cell: np.ndarray, setting: np.ndarray
) -> tuple[pd.DataFrame, list[str]]:
    """Return a row for each trial, and the names of the errors and metrics among its columns.

    `cell` and `setting` have each trial's number of those. `Study` describes the columns.
    """

    def has_status(*statuses: Status) -> np.ndarray:
        return trials["status"].isin([status.value for status in statuses]).to_numpy(dtype=bool)

    runs = {"cell": cell, "setting": setting, "repeat": trials["repeat"].to_numpy()}
    with_seeds = pd.DataFrame(runs | {"seed": trials["instance_seed"].to_numpy()})
    runs["instance"] = group_numbers(with_seeds, ["setting", "repeat", "seed"])
    units = number_units(setting, runs["repeat"], with_seeds["seed"].to_numpy())
    runs |= {name: values.to_numpy() for name, values in units.items()}
    runs["solved"] = has_status(Status.CONVERGED)
    runs["crashed"] = has_status(Status.ERROR)
    runs["unsupported"] = has_status(Status.UNSUPPORTED)
    runs["lost"] = has_status(Status.ERROR, Status.UNSUPPORTED, Status.DIVERGED)

    for cost in COSTS:
        counts = [to_floats(trials[column]) for column in SUMMED_COSTS.get(cost, [cost])]
        spent = np.sum(counts, axis=0)
        runs[cost] = np.where(runs["solved"] & ~np.isnan(spent), spent, np.inf)
        runs[f"{cost}_spent"] = np.where(runs["unsupported"], np.nan, spent)

    final_values = _final_errors(trials, setting, runs["lost"]) | _final_metrics(trials)
    return pd.DataFrame(runs | final_values), list(final_values)


def _final_errors(trials: pd.DataFrame, setting: np.ndarray, is_lost: np.ndarray) -> dict[str, np.ndarray]:
    """Return each run's value of each error that some run has."""
    errors = {}
    for error in ERRORS:
        if error not in trials:
            continue
        values = to_floats(trials[error])
        # An error may not exist in a setting, as the RSE does not without a known solution. There it stays
        # NaN, even for a lost run.
        exists = np.bincount(setting, ~np.isnan(values))[setting] > 0
        if exists.any():
            errors[error] = np.where(exists & is_lost, np.inf, values)
    return errors


def _final_metrics(trials: pd.DataFrame) -> dict[str, np.ndarray]:
    """Return each run's value of each metric that some run has."""
    if "metrics" not in trials:
        return {}
    # An entry is a dict, a list of pairs as Arrow gives a map, or missing.
    by_run = [dict(entry) if isinstance(entry, dict | list) else {} for entry in trials["metrics"].tolist()]
    names = dict.fromkeys(name for metrics in by_run for name in metrics)
    return {
        METRIC_PREFIX + name: np.array([metrics.get(name) for metrics in by_run], dtype=float)
        for name in names
    }


def summarise_cells(runs: pd.DataFrame, final_measures: list[str], uses_mean: np.ndarray) -> pd.DataFrame:
    """Return a row for each cell, with its counts of trials, and each measure's statistic and interval.

    `uses_mean` says for each cell whether its statistic is the mean, and not the median.
    """
    cell = runs["cell"].to_numpy()
    columns = {
        "trials": np.bincount(cell),
        "solved": np.bincount(cell, runs["solved"]).astype(int),
        "errors": np.bincount(cell, runs["crashed"]).astype(int),
        "unsupported": np.bincount(cell, runs["unsupported"]).astype(int),
    }
    for measure in [*COSTS, *final_measures, *(f"{cost}_spent" for cost in COSTS)]:
        estimates = _estimate(runs, measure, uses_mean)
        columns[measure] = estimates["median"]
        columns[f"{measure}_low"] = estimates["low"]
        columns[f"{measure}_high"] = estimates["high"]
        if measure == "iterations":  # every run has each cost, so all the costs have this coverage
            columns["coverage"] = estimates["coverage"]
        if measure in final_measures:
            columns[f"{measure} runs"] = estimates["count"].fillna(0).astype(int)
            columns[f"{measure} coverage"] = estimates["coverage"]
    return pd.DataFrame(columns)


def _estimate(runs: pd.DataFrame, measure: str, uses_mean: np.ndarray) -> pd.DataFrame:
    """Return the columns of `medians` for every cell. Where a cell `uses_mean`, "median" holds its mean."""
    cell = runs["cell"].to_numpy()
    values = runs[measure].to_numpy()
    sampling = runs[SAMPLING_COLUMNS]
    is_known = ~np.isnan(values)
    estimates = estimate(cell[is_known], values[is_known], sampling[is_known])
    is_averaged = is_known & uses_mean[cell]
    if is_averaged.any():
        averages = estimate(cell[is_averaged], values[is_averaged], sampling[is_averaged], uses_mean=True)
        estimates.loc[averages.index] = averages
    return estimates.reindex(range(len(uses_mean)))


def has_fixed_budget(cells: pd.DataFrame) -> np.ndarray:
    """Return, for each cell, whether its experiment spends a fixed budget instead of seeking a tolerance.

    A job asks for that with a tolerance of zero, as in `stop: {tol: 0, max_iter: 1000}`, in every setting of
    the experiment. A limit alone does not say so: the job then has the default tolerance. An experiment
    whose trials are all unsupported has spent nothing, and does not count.
    """
    tolerance_axes = [axis for axis in cells if axis.startswith("stop.") and axis not in LIMIT_AXES]
    has_zero_tolerance = cells[tolerance_axes].eq(0).any(axis=1)
    has_run = cells["unsupported"] < cells["trials"]

    experiment = group_numbers(cells, ["experiment"])
    is_zero_throughout = has_zero_tolerance.groupby(experiment).transform("all")
    has_any_run = has_run.groupby(experiment).transform("any")
    return is_zero_throughout.to_numpy(bool) & has_any_run.to_numpy(bool)
