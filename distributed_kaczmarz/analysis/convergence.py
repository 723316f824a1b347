"""Median and quartile curves of runs that end at different points.

No run ever leaves the sample, or the slow ones would pull the curve up as the fast ones finish. After
its end a run keeps its last error. One that diverged counts as infinite from there, and one that left
no history counts as infinite throughout.
"""

import numpy as np
import pandas as pd

from ..status import Status
from .study import Study, check_choice, require_columns

AGAINST = ("cpu_seconds", "iterations")
_POINTS = 120
_TINY = np.finfo(float).tiny


def convergence_curves(trials: pd.DataFrame, against: str = "cpu_seconds") -> pd.DataFrame:
    """For each cell, the `median` error and its quartiles, `low` and `high`, along `against`.

    `metric` says what the error is. The `median` is NaN once the median run has converged, and the
    rows end once three quarters of the runs have.
    """
    study = Study.of(trials)
    check_choice("axis", against, AGAINST)
    found = {cell: curve(study, runs, against) for cell, runs in study.runs.groupby("cell")}
    points = [frame.set_axis([cell] * len(frame)) for cell, frame in found.items() if frame is not None]
    if not points:
        return pd.DataFrame(columns=[*study.keys(), "metric", against, "median", "low", "high"])
    rows = pd.concat(points)
    return pd.concat([study.keys().loc[rows.index], rows], axis=1).reset_index(drop=True)


def curve(study: Study, runs: pd.DataFrame, against: str) -> pd.DataFrame | None:
    """The curve of one cell's `runs`, or None if they have no history."""
    columns = [f"history_{against}", "history_error", "status", "history_metric"]
    require_columns(study.trials, columns)
    spent, errors, statuses, metrics = (study.trials[name].array[runs.index] for name in columns)
    known = [run for run, history in enumerate(spent) if np.ndim(history) and len(history)]
    if not known:
        return None
    ends = np.array([spent[run][-1] for run in known], dtype=float)
    solved_at = np.full(len(runs), np.inf)
    solved_at[known] = np.where(runs["solved"].to_numpy()[known], ends, np.inf)
    median_end, last = np.minimum(np.quantile(solved_at, [0.5, 0.75], method="higher"), ends.max())

    # Before most runs have a record of their own, a curve would be nothing but interpolation.
    starts = [np.min(spent[run], where=np.asarray(spent[run]) > 0, initial=last) for run in known]
    first = float(np.quantile(starts, 0.75, method="higher"))
    grid = np.geomspace(first, last, _POINTS)[:-1] if 0 < first < last else np.zeros(0)
    if against == "iterations":
        grid = grid.round()
    grid = np.unique(np.concatenate([[0, median_end, last], grid, ends[ends < last][:_POINTS]]))

    logs = np.full((len(runs), len(grid)), np.inf)
    for run in known:
        error = np.log(np.maximum(errors[run], _TINY))
        finite = np.isfinite(error)
        if finite.any():
            at = np.asarray(spent[run])[finite]
            lost = statuses[run] == Status.DIVERGED or not finite[-1]
            logs[run] = np.interp(grid, at, error[finite], right=np.inf if lost else None)
    logs.sort(axis=0)
    low, median, high = (_quantile(logs, share) for share in (0.25, 0.5, 0.75))
    median[grid > median_end] = np.nan
    return pd.DataFrame(
        {"metric": metrics[known[0]], against: grid, "median": median, "low": low, "high": high}
    )


def _quantile(ordered_logs: np.ndarray, share: float) -> np.ndarray:
    """NumPy's own gives NaN beside an infinity."""
    below, part = divmod(share * (len(ordered_logs) - 1), 1)
    logs = ordered_logs[int(below)]
    if part:
        logs = (1 - part) * logs + part * ordered_logs[int(below) + 1]
    values = np.exp(logs)
    return np.where(values < 2 * _TINY, 0, values)
