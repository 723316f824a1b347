"""What is measured of each trial, and the medians or means of that in each cell."""

from typing import Any

import numpy as np
import pandas as pd

from ..status import Status
from .cells import grouped
from .medians import means, medians
from .wording import COSTS, ERRORS, METRIC

COUNTED = {"evaluations": ["residuals", "gradients"], "work": ["residuals", "gradients", "projections"]}
_DEFAULT_TOL, _DEFAULT_MAX_ITER = 1e-8, 500_000  # a job's, which its trials store like any others
LIMITS = ["stop.max_iter", "stop.seconds"]


def floats(column: pd.Series) -> np.ndarray:
    return column.to_numpy(dtype=float, na_value=np.nan)


def find_runs(trials: pd.DataFrame, cell: np.ndarray, setting: np.ndarray) -> tuple[pd.DataFrame, list[str]]:
    """A row for each trial, and which errors and metrics are among its columns."""

    def ended(*statuses: Status) -> np.ndarray:
        return trials["status"].isin([status.value for status in statuses]).to_numpy(dtype=bool)

    runs = {"cell": cell, "setting": setting, "repeat": trials["repeat"].to_numpy()}
    instance = pd.DataFrame(runs | {"seed": trials["instance_seed"].to_numpy()})
    runs |= {
        "instance": grouped(instance, ["setting", "repeat", "seed"]),
        "solved": ended(Status.CONVERGED),
        "crashed": ended(Status.ERROR),
        "unsupported": ended(Status.UNSUPPORTED),
        "at_limit": ended(Status.MAX_ITER, Status.TIME_LIMIT),
        "lost": ended(Status.ERROR, Status.UNSUPPORTED, Status.DIVERGED),  # it has no x worth judging
    }
    for cost in COSTS:
        spent = np.sum([floats(trials[column]) for column in COUNTED.get(cost, [cost])], axis=0)
        runs[cost] = np.where(runs["solved"] & ~np.isnan(spent), spent, np.inf)
        runs[f"{cost}_spent"] = np.where(runs["unsupported"], np.nan, spent)

    reached = {}
    for error in ERRORS:
        values = floats(trials[error]) if error in trials else np.full(len(trials), np.nan)
        known = np.bincount(setting, ~np.isnan(values))[setting] > 0
        if known.any():
            reached[error] = np.where(known & runs["lost"], np.inf, values)
    reached |= _metrics(trials["metrics"].tolist() if "metrics" in trials else [])
    return pd.DataFrame(runs | reached), list(reached)


def cell_statistics(runs: pd.DataFrame, reached: list[str], by_mean: np.ndarray) -> pd.DataFrame:
    """`by_mean` says for each cell whether it gets means in place of medians."""
    cell = runs["cell"].to_numpy()
    columns = {"trials": np.bincount(cell)}
    for name, flag in (("solved", "solved"), ("errors", "crashed"), ("unsupported", "unsupported")):
        columns[name] = np.bincount(cell, runs[flag]).astype(int)
    for measure in [*COSTS, *reached, *(f"{cost}_spent" for cost in COSTS)]:
        values = runs[measure].to_numpy()
        known = ~np.isnan(values)
        found = medians(cell[known], values[known])
        if (known := known & by_mean[cell]).any():
            averages = means(cell[known], values[known])
            found.loc[averages.index] = averages.set_axis(found.columns, axis=1)
        found = found.reindex(range(len(by_mean)))
        columns |= {
            measure: found["median"],
            f"{measure}_low": found["low"],
            f"{measure}_high": found["high"],
        }
        columns.setdefault("coverage", found["coverage"])
    return pd.DataFrame(columns)


def targets(cells: pd.DataFrame) -> pd.DataFrame:
    """The keys of the stop rule that are no limits."""
    return cells[[column for column in cells if column.startswith("stop.") and column not in LIMITS]]


def on_a_budget(cells: pd.DataFrame, runs: pd.DataFrame) -> np.ndarray:
    """For each cell, whether its experiment is one of spending a budget, and not of reaching a target.

    That is so if the target is zero, or if the job sets a limit at which runs end and none meets the target.
    A job that sets nothing else has the default target, so there it is enough that most runs end so.
    """
    stop = cells.reindex(columns=["stop.tol", *LIMITS])
    own_limit = (stop["stop.max_iter"] != _DEFAULT_MAX_ITER) | stop["stop.seconds"].notna()
    own_target = (stop["stop.tol"] != _DEFAULT_TOL) | (targets(cells).count(axis=1) > 1)
    experiment = grouped(cells, ["experiment"])

    def total(values: Any) -> np.ndarray:
        return np.bincount(experiment, np.asarray(values, dtype=float))[experiment]

    at_limit = total(np.bincount(runs["cell"], runs["at_limit"]))
    taken = total(cells["trials"] - cells["unsupported"])
    unmet = (at_limit > 0) & (total(cells["solved"]) == 0)
    spent = (total(own_target) == 0) & (2 * at_limit >= taken)
    endless = total(~targets(cells).eq(0).any(axis=1)) == 0
    return (taken > 0) & (endless | ((total(~own_limit) == 0) & (unmet | spent)))


def _metrics(given: list[Any]) -> dict[str, np.ndarray]:
    found = [dict(one) if isinstance(one, dict | list) else {} for one in given]
    names = dict.fromkeys(name for one in found for name in one)
    return {METRIC + name: np.array([one.get(name) for one in found], dtype=float) for name in names}
