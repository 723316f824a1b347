"""A row for each cell."""

import pandas as pd

from .reference import PUBLISHED_COSTS
from .study import Study
from .wording import COSTS


def summarize(trials: pd.DataFrame, reference: pd.DataFrame | None = None) -> pd.DataFrame:
    """A row for each cell: its parameters, how many trials were solved, and its median costs.

    An unsolved or crashed trial costs infinity, so a median is `inf` when the median run is unsolved.
    Each cost has an interval, `<cost>_low` to `<cost>_high`, that holds the true median with
    probability `coverage`. A `reference` adds `<cost>_published` and `<cost>_ratio`.
    """
    return summary(Study.of(trials, reference))


def summary(study: Study) -> pd.DataFrame:
    cells = study.cells
    columns = ["trials", "solved", "errors", *COSTS]
    columns += [f"{cost}_{end}" for cost in COSTS for end in ("low", "high")] + ["coverage"]
    if "iterations_published" in cells:
        columns += [f"{cost}_{part}" for cost in PUBLISHED_COSTS for part in ("published", "ratio")]
    if cells["tuned"].any():
        columns += ["tuned", "at_edge"]
    return pd.concat([study.keys(), cells[columns]], axis=1).reset_index(drop=True)
