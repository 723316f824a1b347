"""Compare methods on the instances that they share: by paired ratios, and by performance profiles.

**Paired ratios** are computed in `pairs.py`, and judged in `verdicts.py`.

**Performance profiles** are Dolan and Moré's. The profile of a method at τ is the fraction of all instances
that it solves within τ times the least cost of any method. It describes the sample, and has no interval.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ...errors import InputError
from ...store.report_options import check_choice
from ..grid.method_names import resolve_label
from ..study import Study
from ..text.wording import COSTS, ERRORS, is_number
from .ranking import over_least
from .verdicts import COLUMNS, Comparisons


class Profile(NamedTuple):
    """A step function, which has the height `fractions[k]` from `ratios[k]` on. The first ratio is 1."""

    ratios: np.ndarray
    fractions: np.ndarray


def compare(
    trials: pd.DataFrame,
    cost: str = "cpu_seconds",
    baseline: str | None = None,
    *,
    margin: float | None = None,
    overall: bool = False,
) -> pd.DataFrame:
    """Compare methods in each setting, by the median over shared instances of the ratio of their costs.

    A solved run beats an unsolved one, and two unsolved runs tie. If half of the pairs tie in that way,
    there is no ratio. A pair with a crash says nothing about a method, so it is counted apart. Instances
    that either method cannot take are left out. Repeats that share one of several instances make one pair.

    The comparisons of an experiment are judged together, so that if no method differs, at most 5% of
    experiments name any winner. If the experiment repeats until it is decided, that and the intervals hold
    however often you look.

    Parameters
    ----------
    trials : pandas.DataFrame
        Rows of `load_results`. Those that you have given different values of `label` are different methods.
    cost : str
        "cpu_seconds", "iterations", "residuals", "gradients", "projections", "evaluations" or "work"; or the
        error reached, "rse" or "residual_norm".
    baseline : str, optional
        The label of the method in the denominator. By default, each method is compared with every other.
    margin : float, optional
        Two methods tie if neither costs more than 1 + `margin` times the other. The default is the job's,
        or else 0.05.
    overall : bool, optional
        Compare over all the settings of each experiment together, by the geometric mean of a repeat's ratios.
        In a repeat where one method solves more settings, it wins outright.

    Returns
    -------
    pandas.DataFrame
        A row compares the method `label` with `baseline` in one setting, or in so many `settings`, over that
        many `pairs`. `errors` counts the pairs with a crash. The interval from `low` to `high` holds the true
        median `ratio` with probability `coverage`. The `verdict` is "winner", "tie" or "open", and `winner`
        has the winner's label.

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
    if margin is not None and not (is_number(margin) and margin >= 0):
        raise InputError(f"margin must be a number from 0 up, such as 0.05, not {margin!r}.")

    frames = []
    for name, experiment in study.experiments():
        if baseline is not None and baseline not in experiment.labels:
            continue
        measures = [] if overall else [cost]
        comparisons = Comparisons(experiment, baseline, measures, cost if overall else None, margin=margin)
        bases = experiment.labels if baseline is None else [baseline]
        for base in bases:
            if overall:
                frames.append(comparisons.over_all_settings(cost, base).assign(experiment=name))
            else:
                frames.append(comparisons.by_setting(cost, base))
    if overall:
        columns = ["experiment", *COLUMNS[:2], "settings", *COLUMNS[2:]]
        return _concatenate(frames, columns).reset_index(drop=True)
    return with_setting_keys(study, _concatenate(frames, COLUMNS).sort_index(kind="stable"))


def _concatenate(frames: list[pd.DataFrame], columns: list[str]) -> pd.DataFrame:
    nonempty = [frame[columns] for frame in frames if len(frame)]
    return pd.concat(nonempty) if nonempty else pd.DataFrame(columns=columns)


def performance_profiles(trials: pd.DataFrame, cost: str = "cpu_seconds") -> pd.DataFrame:
    """Compute the steps of the Dolan-Moré performance profiles of each experiment.

    The instances are those that every method has run on, even if none solved them. An instance that a
    method cannot take counts as unsolved. If an experiment repeats until it is decided, each setting gives as
    many instances as the one with the fewest.

    Parameters
    ----------
    trials : pandas.DataFrame
        Rows of `load_results`.
    cost : str
        "cpu_seconds", "iterations", "residuals", "gradients", "projections", "evaluations" or "work".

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
    parameters = [parameter for parameter in study.columns.parameters if parameter.column in by_cell]
    keys = keys.rename(columns={each.column: f"{each.section}.{each.name}" for each in parameters})
    return pd.concat([keys.reset_index(drop=True), by_cell.reset_index(drop=True)], axis=1)


def profiles(experiment: Study, cost: str) -> dict[str, Profile]:
    """Return the performance profile of each method, by its label."""
    runs = experiment.runs
    methods_on_instance = runs.groupby("instance")["cell"].transform("nunique")
    runs = runs[methods_on_instance == len(experiment.labels)]
    if experiment.repeat_rule:  # close settings get more repeats, and must not weigh more for that
        runs = runs[runs["repeat"] <= runs.groupby("setting")["repeat"].max().min()]

    solved_costs = runs[cost].replace(np.inf, np.nan)
    # An unsolved run is within no factor of the best, even if no method solved that instance.
    ratios = over_least(solved_costs, runs["instance"]).fillna(np.inf)
    labels = experiment.cells["label"].loc[runs["cell"]].to_numpy()

    by_label = {}
    for label, own_ratios in ratios.groupby(labels, sort=False):
        ordered = np.sort(own_ratios)
        steps = np.unique(np.append(ordered[np.isfinite(ordered)], 1.0))
        by_label[label] = Profile(steps, np.searchsorted(ordered, steps, side="right") / len(ordered))
    return by_label
