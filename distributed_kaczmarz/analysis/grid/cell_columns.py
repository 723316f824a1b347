"""Add to a grid's cells what comes from their rows, the job's options and its reference.

`Study` describes the columns.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from ...store.repeat_rule import REPEAT_RULE_COLUMN, RepeatRule
from ...store.report_options import ReportOptions
from .cells import ParsedRequest
from .grouping import first_positions
from .measures import has_fixed_budget, summarise_cells, to_floats
from .method_names import rename_and_order


def repeat_rules_of(cells: pd.DataFrame, trials: pd.DataFrame, stored: Mapping[str, str]) -> pd.Series:
    """Return the `RepeatRule` of each cell's experiment, from any of its rows or as `stored`, or None."""
    texts = dict(stored)
    if REPEAT_RULE_COLUMN in trials:
        texts |= dict(
            trials[["experiment", REPEAT_RULE_COLUMN]].dropna().drop_duplicates().to_numpy().tolist()
        )
    rules = {name: RepeatRule.from_json(text) for name, text in texts.items()}
    return pd.Series([rules.get(name) for name in cells["experiment"]], dtype=object)


def with_results(
    cells: pd.DataFrame, trials: pd.DataFrame, runs: pd.DataFrame, final_measures: list[str]
) -> pd.DataFrame:
    """Return the cells with their statistics, and with the other columns that come from their trials."""
    cell_of_trial = runs["cell"].to_numpy()
    uses_mean = np.array([options.statistic == "mean" for options in cells["report options"]], dtype=bool)
    cells = pd.concat([cells, summarise_cells(runs, final_measures, uses_mean)], axis=1)

    cells["own label"] = cells["label"]
    cells["job label"] = cells["label"]
    if "label" in trials:
        job_labels = trials["label"].iloc[first_positions(cell_of_trial)]
        cells["job label"] = pd.Series(map(str, job_labels), dtype=object)

    has_errors_to_compare = "rse" in final_measures or "residual_norm" in final_measures
    cells["budget"] = has_fixed_budget(cells) & has_errors_to_compare

    # A trial that crashed may not know its size, and `max` skips its NaN.
    cells["equations"] = pd.Series(to_floats(trials["m"])).groupby(cell_of_trial).max()
    cells["unknowns"] = pd.Series(to_floats(trials["n"])).groupby(cell_of_trial).max()

    edges = map(ParsedRequest.tuned_at_edge, cells["first request"], cells["chosen"], cells["equations"])
    cells["edges"] = pd.Series(edges, dtype=object)
    cells["at_edge"] = cells["edges"].astype(bool)
    return cells


def with_published(cells: pd.DataFrame, published: dict[str, np.ndarray]) -> pd.DataFrame:
    """Return the cells with their published figures, and with the ratios where both figures are finite."""
    columns = {}
    for measure, figures in published.items():
        are_both_finite = np.isfinite(cells[measure] + figures)
        columns[f"{measure}_published"] = figures
        columns[f"{measure}_ratio"] = (cells[measure] / figures).where(are_both_finite)
    return cells.assign(**columns)


def apply_labels_and_order(
    cells: pd.DataFrame, options: dict[str, ReportOptions], job_labels: dict[str, dict[str, str] | None]
) -> pd.DataFrame:
    """Rename and order the methods of each experiment. Its `options` override the job's own labels."""
    has_changes = any(job_labels.values()) or any(own.labels or own.order for own in options.values())
    if not has_changes or cells.empty:
        return cells
    parts = []
    for name, own_cells in cells.groupby("experiment", sort=False):
        labels = {**(job_labels.get(name) or {}), **(options[name].labels or {})}
        parts.append(rename_and_order(own_cells, replace(options[name], labels=labels)))
    return pd.concat(parts)
