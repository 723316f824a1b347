"""Compare methods on the instances that they share: by paired ratios, and by performance profiles.

**Paired ratios.** In one setting, let a_i and b_i be the costs of two methods on instance i. The estimate is
the median of the ratios a_i / b_i, with the interval of `grid/medians.py`. Pairing cancels the difficulty of
each instance, which can vary far more than the methods do. The interval assumes that the pairs are
independent. An unsolved run costs infinity, so its ratio is infinite or zero, and two unsolved runs have the
ratio 1. A method wins if an interval of at least 95% excludes 1. There is no correction for the number of
comparisons.

**Performance profiles** are Dolan and Moré's. The profile of a method at τ is the fraction of all instances
that it solves within τ times the least cost of any method. It describes the sample, and has no interval.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ...store.report_options import check_choice
from ..grid.medians import CONFIDENCE_LEVEL, medians
from ..grid.method_names import resolve_label
from ..study import Study
from ..text.wording import COSTS, ERRORS


class Profile(NamedTuple):
    """A step function, which has the height `fractions[k]` from `ratios[k]` on. The first ratio is 1."""

    ratios: np.ndarray
    fractions: np.ndarray


def compare(trials: pd.DataFrame, cost: str = "cpu_seconds", baseline: str | None = None) -> pd.DataFrame:
    """Compare methods in each setting, by the median over shared instances of the ratio of their costs.

    A solved run beats an unsolved one, and two unsolved runs tie. If half of the pairs tie in that way,
    there is no ratio. A pair with a crash says nothing about a method, so it is counted apart. Instances
    that either method cannot take are left out.

    Parameters
    ----------
    trials : pandas.DataFrame
        Rows of `load_results`.
    cost : str
        "cpu_seconds", "iterations", "residuals", "gradients", "evaluations" or "work"; or the error
        reached, "rse" or "residual_norm".
    baseline : str, optional
        The label of the method in the denominator. By default, each method is compared with every other.

    Returns
    -------
    pandas.DataFrame
        A row compares the method `label` with `baseline` in one setting, over that many `pairs`. `errors`
        counts the pairs with a crash. The interval from `low` to `high` holds the true median `ratio` with
        probability `coverage`. There is a `winner` only where that is 95% or more and the interval
        excludes 1.

    Raises
    ------
    InputError
        If the cost is unknown, or `baseline` does not name exactly one method.

    Examples
    --------
    >>> job = {"problem": {"name": "exponential", "m": 20}, "methods": ["nurk", "nskm"]}
    >>> trials = dk.run(job | {"repeats": 6}, "out", serial=True)
    >>> dk.analysis.compare(trials, "iterations", baseline="NURK")[["label", "pairs", "winner"]]
      label  pairs winner
    0  NSKM      6   NSKM
    """
    study = Study.of(trials)
    errors = [error for error in ERRORS if error in study.final_measures]
    check_choice("cost", cost, [*COSTS, *errors])
    if baseline is not None:
        baseline = resolve_label(study.cells, baseline)
    return with_setting_keys(study, paired_ratios(study, cost, baseline))


def performance_profiles(trials: pd.DataFrame, cost: str = "cpu_seconds") -> pd.DataFrame:
    """Compute the steps of the Dolan-Moré performance profiles of each experiment.

    The instances are those that every method has run on, even if none solved them. An instance that a
    method cannot take counts as unsolved.

    Parameters
    ----------
    trials : pandas.DataFrame
        Rows of `load_results`.
    cost : str
        "cpu_seconds", "iterations", "residuals", "gradients", "evaluations" or "work".

    Returns
    -------
    pandas.DataFrame
        A row for each step. In the `experiment`, the method `label` solves that `share` of the instances
        within `ratio` times the least cost of any method.

    Raises
    ------
    InputError
        If the cost is unknown.

    Examples
    --------
    >>> job = {"problem": {"name": "exponential", "m": 20}, "methods": ["nurk", "nskm"]}
    >>> steps = dk.analysis.performance_profiles(dk.run(job, "out", serial=True), "iterations")
    >>> steps.query("ratio == 1")[["label", "share"]].to_numpy().tolist()
    [['NURK', 0.0], ['NSKM', 1.0]]
    """
    check_choice("cost", cost, COSTS)
    steps = []
    for name, experiment in Study.of(trials).experiments():
        for label, profile in profiles(experiment, cost).items():
            columns = {
                "experiment": name,
                "label": label,
                "ratio": profile.ratios,
                "share": profile.fractions,
            }
            steps.append(pd.DataFrame(columns))
    if not steps:
        return pd.DataFrame(columns=["experiment", "label", "ratio", "share"])
    return pd.concat(steps, ignore_index=True)


def with_setting_keys(study: Study, by_cell: pd.DataFrame) -> pd.DataFrame:
    """Put the columns that name the setting in front of some rows that are indexed by cell."""
    keys = study.setting_keys.loc[by_cell.index]
    return pd.concat([keys.reset_index(drop=True), by_cell.reset_index(drop=True)], axis=1)


def paired_ratios(study: Study, measure: str, baseline: str | None) -> pd.DataFrame:
    """Return the statistics of `compare`, indexed by the cell in the numerator.

    `baseline` is the label of the method in the denominator, or None for every method.
    """
    labels = study.cells["label"]
    pairs = _pair_runs(study, measure, baseline)
    values = pairs[measure].to_numpy()
    base_values = pairs[f"{measure}_base"].to_numpy()
    has_crash = (pairs["crashed"] | pairs["crashed_base"]).to_numpy()

    # A comparison is of one cell with another. Its key packs both numbers into one integer.
    cell_count = int(labels.index.max()) + 1 if len(labels) else 1
    key_of_pair = (pairs["cell"] * cell_count + pairs["cell_base"]).to_numpy()
    keys, comparison_of_pair = np.unique(key_of_pair, return_inverse=True)
    cell, base_cell = np.divmod(keys, cell_count)

    ratios = _ratio(values, base_values)
    estimates = medians(key_of_pair[~has_crash], ratios[~has_crash], geometric=True).reindex(keys)
    # Where both methods fail half of the time, a median of 1 would wrongly say that they cost the same.
    both_fail = np.isinf(values) & np.isinf(base_values) & ~has_crash
    mostly_both_fail = 2 * np.bincount(comparison_of_pair, both_fail) >= estimates["count"]
    estimates.loc[mostly_both_fail, ["median", "low", "high"]] = np.nan

    label = labels.loc[cell].to_numpy()
    base_label = labels.loc[base_cell].to_numpy()
    is_confident = estimates["coverage"] >= CONFIDENCE_LEVEL
    wins = (is_confident & (estimates["high"] < 1)).to_numpy()
    loses = (is_confident & (estimates["low"] > 1)).to_numpy()
    winner = np.full(len(keys), None, dtype=object)
    winner[wins] = label[wins]
    winner[loses] = base_label[loses]
    columns = {
        "label": label,
        "baseline": base_label,
        "pairs": estimates["count"].fillna(0).astype(int),
        "errors": np.bincount(comparison_of_pair, has_crash).astype(int),
        "ratio": estimates["median"],
        "low": estimates["low"],
        "high": estimates["high"],
        "coverage": estimates["coverage"],
        "winner": winner,
    }
    return pd.DataFrame(columns, index=keys).set_axis(cell)


def _pair_runs(study: Study, measure: str, baseline: str | None) -> pd.DataFrame:
    """Join each run to the baseline's runs on the same instance, whose columns end in "_base"."""
    runs = study.runs.loc[~study.runs["unsupported"], ["instance", "cell", "crashed", measure]]
    base_runs = runs
    if baseline is not None:
        base_cells = study.cells.index[study.cells["label"] == baseline]
        base_runs = runs[runs["cell"].isin(base_cells)]
    pairs = runs.merge(base_runs, on="instance", suffixes=("", "_base"))
    return pairs[pairs["cell"] != pairs["cell_base"]]


def profiles(experiment: Study, cost: str) -> dict[str, Profile]:
    """Return the performance profile of each method, by its label."""
    runs = experiment.runs
    methods_on_instance = runs.groupby("instance")["cell"].transform("nunique")
    runs = runs[methods_on_instance == len(experiment.labels)]

    costs = runs[cost].to_numpy()
    least_costs = runs.groupby("instance")[cost].transform("min").to_numpy()
    # An unsolved run is within no factor of the best, even if no method solved that instance.
    ratios = pd.Series(np.where(np.isinf(costs), np.inf, _ratio(costs, least_costs)))
    labels = experiment.cells["label"].loc[runs["cell"]].to_numpy()

    by_label = {}
    for label, own_ratios in ratios.groupby(labels, sort=False):
        ordered = np.sort(own_ratios)
        steps = np.unique(np.append(ordered[np.isfinite(ordered)], 1.0))
        by_label[label] = Profile(steps, np.searchsorted(ordered, steps, side="right") / len(ordered))
    return by_label


def _ratio(numerator: np.ndarray, denominator: np.ndarray) -> np.ndarray:
    """Divide, taking 0/0 and ∞/∞ as ties."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(numerator == denominator, 1.0, numerator / denominator)
