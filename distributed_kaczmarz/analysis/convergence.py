"""Median and quartile curves of runs that end at different points.

No run ever leaves the sample, or the slow ones would pull the curve up as the fast ones finish. After
its end a run keeps its last error. One that diverged counts as infinite from there, and one that left
no history counts as infinite throughout. A metric has no worst value, so its curve is of the runs that
have one.
"""

from collections.abc import Callable

import numpy as np
import pandas as pd

from .options import check_choice
from .runs import COUNTED
from .study import Study
from .wording import METRIC

AGAINST = ("cpu_seconds", "iterations", "residuals", "gradients", "evaluations")
_POINTS = 120
_TINY = np.finfo(float).tiny


def convergence_curves(
    trials: pd.DataFrame, against: str = "cpu_seconds", metric: str | None = None
) -> pd.DataFrame:
    """For each cell, the `median` error and its quartiles, `low` and `high`, along the runs.

    The column `metric` says what the error is. The `median` is NaN once the median run has converged,
    and the rows end once three quarters of the runs have.

    trials: rows of `load_results`.
    against: "cpu_seconds", "iterations", "residuals", "gradients", or their sum, "evaluations".
    metric: the name of one of the problem's own `metrics`, to follow in place of the error.

    >>> job = {"problem": {"name": "exponential", "m": 20}, "methods": ["nurk", "nskm"]}
    >>> points = dk.analysis.convergence_curves(dk.run(job, "out", serial=True), "evaluations")
    >>> points.loc[0, ["label", "metric"]].tolist()
    ['NURK', 'rse']
    """
    study = Study.of(trials)
    check_curve(study, against, metric)
    return by_cell(study, lambda runs: curve(study, runs, against, metric), against)


def check_curve(study: Study, against: str, metric: str | None) -> None:
    check_choice("axis", against, AGAINST)
    if metric is not None:
        check_choice("metric", metric, [name.removeprefix(METRIC) for name in study.metrics])


def by_cell(study: Study, points_of: Callable[[pd.DataFrame], pd.DataFrame | None], x: str) -> pd.DataFrame:
    """The points that each cell's runs give, beside its keys."""
    found = {cell: points_of(runs) for cell, runs in study.runs.groupby("cell")}
    points = [frame.set_axis([cell] * len(frame)) for cell, frame in found.items() if frame is not None]
    if not points:
        return pd.DataFrame(columns=[*study.keys(), "metric", x, "median", "low", "high"])
    rows = pd.concat(points)
    return pd.concat([study.keys().loc[rows.index], rows], axis=1).reset_index(drop=True)


def histories(
    study: Study, runs: pd.DataFrame, against: str, metric: str | None = None
) -> tuple[str, dict[int, tuple[np.ndarray, np.ndarray]]]:
    """What the values are, and for each of `runs` that has them, by position: its costs and values."""
    columns = ["history_metric", "history_error" if metric is None else "history_metrics"]
    columns += [f"history_{count}" for count in COUNTED.get(against, [against])]
    names, values, *counts = (study.history(column, runs) for column in columns)
    if metric is not None:
        values = [dict(own or {}).get(metric) for own in values]
    known = {
        run: (np.sum([count[run] for count in counts], axis=0, dtype=float), np.asarray(values[run], float))
        for run in range(len(runs))
        if all(np.ndim(history[run]) and len(history[run]) for history in (values, *counts))
    }
    return metric or next((names[run] for run in known), ""), known


def curve(study: Study, runs: pd.DataFrame, against: str, metric: str | None = None) -> pd.DataFrame | None:
    """The curve of one cell's `runs`, or None if they have no history."""
    name, known = histories(study, runs, against, metric)
    if not known:
        return None
    ends = np.array([spent[-1] for spent, _ in known.values()])
    solved_at = np.full(len(runs), np.inf)
    solved_at[[*known]] = np.where(runs["solved"].to_numpy()[[*known]], ends, np.inf)
    median_end, last = np.minimum(np.quantile(solved_at, [0.5, 0.75], method="higher"), ends.max())

    # Before most runs have a record of their own, a curve would be nothing but interpolation.
    starts = [np.min(spent, where=spent > 0, initial=last) for spent, _ in known.values()]
    first = float(np.quantile(starts, 0.75, method="higher"))
    grid = np.geomspace(first, last, _POINTS)[:-1] if 0 < first < last else np.zeros(0)
    if against != "cpu_seconds":
        grid = grid.round()
    grid = np.unique(np.concatenate([[0, median_end, last], grid, ends[ends < last][:_POINTS]]))

    geometric = metric is None or not any((values <= 0).any() for _, values in known.values())
    lost = runs["lost"].to_numpy()
    lines = np.full((len(runs), len(grid)), np.inf)
    for run, (spent, values) in known.items():
        line = np.log(np.maximum(values, _TINY)) if geometric else values
        if (finite := np.isfinite(line)).any():
            beyond = np.inf if metric is None and (lost[run] or not finite[-1]) else None
            lines[run] = np.interp(grid, spent[finite], line[finite], right=beyond)
    lines = np.sort(lines if metric is None else lines[[*known]], axis=0)
    low, median, high = (_quantile(lines, share, geometric) for share in (0.25, 0.5, 0.75))
    median = np.where(grid > median_end, np.nan, median)
    return pd.DataFrame({"metric": name, against: grid, "median": median, "low": low, "high": high})


def _quantile(ordered: np.ndarray, share: float, logarithms: bool) -> np.ndarray:
    """NumPy's own gives NaN beside an infinity."""
    below, part = divmod(share * (len(ordered) - 1), 1)
    values = ordered[int(below)]
    if part:
        values = (1 - part) * values + part * ordered[int(below) + 1]
    return np.where(values < np.log(2 * _TINY), 0, np.exp(values)) if logarithms else values
