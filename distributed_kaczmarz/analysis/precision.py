"""Work against precision: what it costs a method to reach each error."""

import numpy as np
import pandas as pd

from .convergence import AGAINST, by_cell, histories
from .medians import medians
from .options import check_choice
from .study import Study


def work_precision(trials: pd.DataFrame, cost: str = "evaluations") -> pd.DataFrame:
    """For each cell and each `error` of a ladder, the `median` cost of first reaching it.

    `metric` says what the error is, and `low` to `high` is the median's interval. A run that never
    gets there costs infinity, and the rows end with the least error that the median run reaches.

    trials: rows of `load_results`.
    cost: "evaluations", which is "residuals" plus "gradients", either alone, "cpu_seconds" or "iterations".

    >>> job = {"problem": {"name": "exponential", "m": 20}, "methods": ["nurk", "nskm"]}
    >>> points = dk.analysis.work_precision(dk.run(job, "out", serial=True))
    >>> points.query("label == 'NSKM'")["median"].is_monotonic_increasing
    True
    """
    study = Study.of(trials)
    check_choice("cost", cost, AGAINST)
    return by_cell(study, lambda runs: first_reached(study, runs, cost), "error")


def first_reached(study: Study, runs: pd.DataFrame, cost: str) -> pd.DataFrame | None:
    """The rows of one cell's `runs`, or None if they have no history, or get nowhere.

    Nothing is interpolated, since an outside solver may show its x only at the end.
    """
    metric, known = histories(study, runs, cost)
    least = [
        np.minimum.accumulate(np.where(np.isnan(errors), np.inf, errors)) for _, errors in known.values()
    ]
    ends = [errors[-1] for errors in least] + [np.inf] * (len(runs) - len(known))
    end = np.quantile(ends, 0.5, method="higher")
    start = np.median([errors[0] for errors in least]) if known else np.inf
    if not end < start < np.inf:
        return None
    # Quarter decades, the same for all methods. One that lands on the root is drawn to rounding level.
    end = end or start * (1e-32 if metric == "rse" else 1e-16)
    ladder = 10 ** (np.arange(np.ceil(4 * np.log10(start)) - 1, 4 * np.log10(end), -1) / 4)
    ladder = np.append(ladder[ladder > end], end)
    costs = np.full((len(runs), len(ladder)), np.inf)
    for (run, (spent, _)), errors in zip(known.items(), least, strict=True):
        costs[run] = np.append(spent, np.inf)[np.searchsorted(-errors, -ladder)]
    found = medians(np.tile(np.arange(len(ladder)), len(runs)), costs.ravel())
    return pd.DataFrame({"metric": metric, "error": ladder, **found[["median", "low", "high"]]})
