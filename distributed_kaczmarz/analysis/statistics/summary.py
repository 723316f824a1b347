"""`summarize`: a row for each cell, with the median or the mean of each measure over its repeats.

The estimate is the sample median, with an interval of order statistics that assumes only independent
instances. Or it is the sample mean, with Student's interval, which also assumes that they are normal. An
unsolved run counts as infinitely costly. A `Study` has computed all this already (see `grid/medians.py`),
and this file chooses the columns that the user sees, here and in the report's `summary.csv`.
"""

import pandas as pd

from ..study import Study
from ..text.wording import COSTS, TABLE_COSTS


def summarize(
    trials: pd.DataFrame, reference: pd.DataFrame | None = None, *, statistic: str = "median"
) -> pd.DataFrame:
    """Summarise each method in each setting: its parameters, how many runs were solved, and their costs.

    An unsolved or crashed run costs infinity. So a median is `inf` if half of the runs are unsolved, and a
    mean is `inf` if any is.

    Parameters
    ----------
    trials : pandas.DataFrame
        Rows of `load_results`.
    reference : pandas.DataFrame, optional
        Published figures, with the columns of a job's reference file. They add the columns
        `<name>_published` and `<name>_ratio`.
    statistic : str
        "median" or "mean".

    Returns
    -------
    pandas.DataFrame
        A row for each method in each setting. `rse`, `residual_norm`, `violation` and `metrics.<name>` are
        the values at the end, solved or not. Each figure has an interval, `<name>_low` to `<name>_high`,
        that holds the true one with probability `coverage`. If some runs lack a metric, `<name>_runs` counts
        those that have it, and its interval has `<name>_coverage`.

    Raises
    ------
    InputError
        If `trials` lacks columns that `load_results` gives, or the statistic is unknown.

    Examples
    --------
    >>> job = {"problem": {"name": "exponential", "m": 20}, "methods": ["nurk", "nskm"]}
    >>> dk.analysis.summarize(dk.run(job, "out", serial=True))[["label", "m"]]
      label   m
    0  NURK  20
    1  NSKM  20
    """
    return summary_rows(Study.of(trials, reference, statistic=statistic))


def summary_rows(study: Study) -> pd.DataFrame:
    """Return the rows of `summarize`. Columns that would say nothing about this study are left out."""
    cells = study.cells
    keys = study.cell_keys

    columns = ["trials", "solved", "errors", *TABLE_COSTS]
    for cost in TABLE_COSTS:
        columns += [f"{cost}_low", f"{cost}_high"]
    columns.append("coverage")
    # A parameter's name may end in this way too, but it is among the keys.
    columns += [name for name in cells if name.endswith(("_published", "_ratio")) and name not in keys]
    if cells["tuned"].any():
        columns += ["tuned", "at_edge"]
    for measure in [*COSTS, *study.final_measures]:
        if measure not in TABLE_COSTS:
            columns += [measure, f"{measure}_low", f"{measure}_high"]
    if cells["unsupported"].any():
        columns.append("unsupported")
    if cells["budget"].any():
        columns += [f"{cost}_spent" for cost in [*TABLE_COSTS, "projections"]]

    figures = cells[list(dict.fromkeys(columns))]
    for measure in study.incomplete_measures:
        figures[f"{measure}_runs"] = cells[f"{measure} runs"]
        figures[f"{measure}_coverage"] = cells[f"{measure} coverage"]
    return pd.concat([keys, figures], axis=1).reset_index(drop=True)
