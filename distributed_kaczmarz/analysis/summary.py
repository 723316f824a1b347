"""A row for each cell."""

import pandas as pd

from .study import Study
from .wording import COSTS, TABLE_COSTS


def summarize(
    trials: pd.DataFrame, reference: pd.DataFrame | None = None, *, statistic: str = "median"
) -> pd.DataFrame:
    """A row for each method in each setting: its parameters, how many runs were solved, and their costs.

    An unsolved or crashed run costs infinity. So a median is `inf` if half of the runs are unsolved, and a
    mean if any is.
    `rse`, `residual_norm`, `violation` and `metrics.<name>` are the values at the end, solved or not.
    Each figure has an interval, `<name>_low` to `<name>_high`, that holds the true one with
    probability `coverage`.

    trials: rows of `load_results`.
    reference: published figures, with the columns of a job's reference file. It adds
        `<name>_published` and `<name>_ratio`.
    statistic: "median" or "mean".

    >>> job = {"problem": {"name": "exponential", "m": 20}, "methods": ["nurk", "nskm"]}
    >>> dk.analysis.summarize(dk.run(job, "out", serial=True))[["label", "m"]]
      label   m
    0  NURK  20
    1  NSKM  20
    """
    return summary(Study.of(trials, reference, statistic=statistic))


def summary(study: Study) -> pd.DataFrame:
    cells, keys = study.cells, study.keys()
    columns = ["trials", "solved", "errors", *TABLE_COSTS]
    columns += [f"{cost}_{end}" for cost in TABLE_COSTS for end in ("low", "high")] + ["coverage"]
    columns += [
        column for column in cells if column.endswith(("_published", "_ratio")) and column not in keys
    ]
    if cells["tuned"].any():
        columns += ["tuned", "at_edge"]
    others = [measure for measure in [*COSTS, *study.reached] if measure not in TABLE_COSTS]
    columns += [measure + end for measure in others for end in ("", "_low", "_high")]
    if cells["unsupported"].any():
        columns += ["unsupported"]
    if cells["budget"].any():
        columns += [f"{cost}_spent" for cost in TABLE_COSTS]
    return pd.concat([keys, cells[list(dict.fromkeys(columns))]], axis=1).reset_index(drop=True)
