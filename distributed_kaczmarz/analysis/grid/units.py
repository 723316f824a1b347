"""The independent units of a cell's runs, which its intervals count.

Runs on one instance have its difficulty in common. So if a setting has several instances, each is a unit, and
its runs are reduced to one figure before any interval is taken. If it has only one, each run is a unit, and
an interval is about that instance alone. Without the job's key `instances`, every run has an instance of its
own.
"""

import numpy as np
import pandas as pd

from .grouping import count_distinct, first_positions, group_numbers
from .medians import means, medians

SAMPLING_COLUMNS = ["unit", "sequential", "pending"]  # of `Study.runs`


def number_units(setting: np.ndarray, repeat: np.ndarray, instance_seed: np.ndarray) -> pd.DataFrame:
    """Return each run's `unit`, and whether its setting has `one instance`.

    Units are numbered alike in all settings, by their first repeat, so that those of a grid can be combined.
    """
    runs = pd.DataFrame({"setting": setting, "repeat": repeat, "seed": instance_seed})
    has_one_instance = count_distinct(runs, ["seed"], within=["setting"]) == 1
    runs["own repeat"] = np.where(has_one_instance, repeat, -1)
    unit_of_run = group_numbers(runs, ["setting", "seed", "own repeat"])

    units = runs.groupby(unit_of_run)[["setting", "repeat"]].min()
    # Rows that are joined from jobs with different seeds have several units with the same first repeat.
    units["namesakes before"] = units.groupby(["setting", "repeat"]).cumcount()
    numbers = group_numbers(units, ["repeat", "namesakes before"])
    return pd.DataFrame({"unit": numbers[unit_of_run], "one instance": has_one_instance})


def count_pending(runs: pd.DataFrame) -> pd.Series:
    """Count, for each sequential run, the missing repeats of its cell that later ones have overtaken."""
    repeats = runs.groupby("cell")["repeat"]
    missing = repeats.transform("max") + 1 - repeats.transform("size")
    return missing.clip(lower=0).where(runs["sequential"], 0)


def reduce_to_units(
    groups: np.ndarray, units: np.ndarray, values: np.ndarray, uses_mean: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """Return the position of the first value of each unit in each group, and that unit's median or mean."""
    unit_of_value, distinct = pd.factorize(groups * (units.max(initial=0) + 1) + units)
    if len(distinct) == len(values):
        return np.arange(len(values)), values
    if uses_mean:
        figures = np.bincount(unit_of_value, values) / np.bincount(unit_of_value)
    else:
        figures = medians(unit_of_value, values)["median"].to_numpy()
    return first_positions(unit_of_value), figures


def estimate(
    groups: np.ndarray, values: np.ndarray, runs: pd.DataFrame, uses_mean: bool = False
) -> pd.DataFrame:
    """Return the columns of `medians` for each group. With `uses_mean`, "median" holds the mean.

    `runs` has the `SAMPLING_COLUMNS` of each value's run. The figure and the count are of all the group's
    values. The interval is of its units' figures, and is widened if need be to hold the figure.
    """
    units, is_sequential, pending = (runs[name].to_numpy() for name in SAMPLING_COLUMNS)

    def summarise(positions: np.ndarray, figures: np.ndarray) -> pd.DataFrame:
        own_groups = groups[positions]
        if uses_mean:
            averages = means(own_groups, figures, is_sequential=is_sequential[positions])
            return averages.rename(columns={"mean": "median"})
        return medians(
            own_groups, figures, is_sequential=is_sequential[positions], pending=pending[positions]
        )

    of_units = summarise(*reduce_to_units(groups, units, values, uses_mean))
    if of_units["count"].sum() == len(values):
        return of_units
    of_values = summarise(np.arange(len(values)), values)
    return of_values.assign(
        low=np.minimum(of_units["low"], of_values["median"]),
        high=np.maximum(of_units["high"], of_values["median"]),
        coverage=of_units["coverage"],
    )
