"""Methods against each other, on the instances that they share."""

import numpy as np
import pandas as pd

from .medians import LEVEL, medians
from .names import one_label
from .options import check_choice
from .study import Study
from .wording import COSTS, ERRORS


def compare(trials: pd.DataFrame, cost: str = "cpu_seconds", baseline: str | None = None) -> pd.DataFrame:
    """In each setting, the median over shared instances of one method's cost over another's.

    A row compares the method `label` with `baseline`, which is each other method unless it is given.
    `low` to `high` holds the true median `ratio` with probability `coverage`. There is a `winner` only
    where that is 95% or more and the interval excludes 1. A solved run beats an unsolved one, and two
    unsolved runs tie; if half of the pairs do, there is no ratio. Pairs with a crash say nothing of a
    method: they are counted apart, as `errors`. Instances that either cannot take are left out.

    trials: rows of `load_results`.
    cost: "cpu_seconds", "iterations", "residuals", "gradients", "evaluations" or "work"; or the error
        reached, "rse" or "residual_norm".
    baseline: the label of the method in the denominator.

    >>> job = {"problem": {"name": "exponential", "m": 20}, "methods": ["nurk", "nskm"]}
    >>> trials = dk.run(job | {"repeats": 6}, "out", serial=True)
    >>> dk.analysis.compare(trials, "iterations", baseline="NURK")[["label", "pairs", "winner"]]
      label  pairs winner
    0  NSKM      6   NSKM
    """
    study = Study.of(trials)
    check_choice("cost", cost, [*COSTS, *(error for error in ERRORS if error in study.reached)])
    if baseline is not None:
        baseline = one_label(study.cells, baseline)
    return with_settings(study, paired_ratios(study, cost, baseline))


def performance_profiles(trials: pd.DataFrame, cost: str = "cpu_seconds") -> pd.DataFrame:
    """The steps of each experiment's Dolan-Moré profiles.

    The method `label` solves the `share` of instances within `ratio` times the least cost of any
    method. The instances are those that every method has met, even if none solved them. One
    that a method cannot take counts as unsolved.

    trials: rows of `load_results`.
    cost: "cpu_seconds", "iterations", "residuals", "gradients", "evaluations" or "work".

    >>> job = {"problem": {"name": "exponential", "m": 20}, "methods": ["nurk", "nskm"]}
    >>> steps = dk.analysis.performance_profiles(dk.run(job, "out", serial=True), "iterations")
    >>> steps.query("ratio == 1")[["label", "share"]].to_numpy().tolist()
    [['NURK', 0.0], ['NSKM', 1.0]]
    """
    check_choice("cost", cost, COSTS)
    steps = [
        pd.DataFrame({"experiment": name, "label": label, "ratio": ratio, "share": share})
        for name, experiment in Study.of(trials).experiments()
        for label, (ratio, share) in profiles(experiment, cost).items()
    ]
    columns = ["experiment", "label", "ratio", "share"]
    return pd.concat(steps, ignore_index=True) if steps else pd.DataFrame(columns=columns)


def with_settings(study: Study, by_cell: pd.DataFrame) -> pd.DataFrame:
    settings = study.keys(method=False).loc[by_cell.index]
    return pd.concat([settings.reset_index(drop=True), by_cell.reset_index(drop=True)], axis=1)


def paired_ratios(study: Study, cost: str, baseline: str | None) -> pd.DataFrame:
    """The statistics of `compare`, indexed by the cell in the numerator."""
    labels = study.cells["label"]
    runs = study.runs.loc[~study.runs["unsupported"], ["instance", "cell", "crashed", cost]]
    bases = runs if baseline is None else runs[runs["cell"].isin(labels.index[labels == baseline])]
    pairs = runs.merge(bases, on="instance", suffixes=("", "_base"))
    pairs = pairs[pairs["cell"] != pairs["cell_base"]]
    width = int(labels.index.max()) + 1 if len(labels) else 1
    key = (pairs["cell"] * width + pairs["cell_base"]).to_numpy()
    crashed = (pairs["crashed"] | pairs["crashed_base"]).to_numpy()
    ratio = _ratio(pairs[cost].to_numpy(), pairs[f"{cost}_base"].to_numpy())

    keys, pair = np.unique(key, return_inverse=True)
    found = medians(key[~crashed], ratio[~crashed], geometric=True).reindex(keys)
    ties = np.isinf(pairs[[cost, f"{cost}_base"]]).all(axis=1).to_numpy() & ~crashed
    found.loc[2 * np.bincount(pair, ties) >= found["count"], ["median", "low", "high"]] = np.nan
    label, base = labels.loc[keys // width].to_numpy(), labels.loc[keys % width].to_numpy()
    sure = found["coverage"] >= LEVEL
    winner = np.where(sure & (found["high"] < 1), label, np.where(sure & (found["low"] > 1), base, None))
    columns = {
        "label": label,
        "baseline": base,
        "pairs": found["count"].fillna(0).astype(int),
        "errors": np.bincount(pair, crashed).astype(int),
        "ratio": found["median"],
        **found[["low", "high", "coverage"]],
        "winner": winner,
    }
    return pd.DataFrame(columns, index=keys).set_axis(keys // width)


def profiles(experiment: Study, cost: str) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """For each method, the ratios from 1 on at which its profile steps, and its height from there."""
    runs = experiment.runs
    runs = runs[runs.groupby("instance")["cell"].transform("nunique") == len(experiment.labels)]
    spent = runs[cost].to_numpy()
    least = runs.groupby("instance")[cost].transform("min").to_numpy()
    ratios = pd.Series(np.where(np.isinf(spent), np.inf, _ratio(spent, least)))
    found = {}
    for label, own in ratios.groupby(experiment.cells["label"].loc[runs["cell"]].to_numpy(), sort=False):
        ordered = np.sort(own)
        steps = np.unique(np.append(ordered[np.isfinite(ordered)], 1.0))
        found[label] = steps, np.searchsorted(ordered, steps, side="right") / len(ordered)
    return found


def _ratio(cost: np.ndarray, base: np.ndarray) -> np.ndarray:
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(cost == base, 1.0, cost / base)
