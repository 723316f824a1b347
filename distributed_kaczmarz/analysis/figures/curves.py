"""The data of the figures that follow runs: convergence, and work against precision."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from ..convergence import curve
from ..precision import first_reached
from ..study import Study
from ..wording import ERRORS, METRIC, axis_name
from .chart import Axis, Panel, Series, axis_for, log_limits

_LINEAR_WITHIN = 20  # the longest curve over the shortest, which then still has 5% of a linear axis


def convergence_panels(experiment: Study, against: str, metric: str | None = None) -> list[Panel]:
    """A panel for each setting in `experiment.runs` that has a history."""
    found = _curves(experiment, lambda runs: curve(experiment, runs, against, metric), against)
    settings = [(*one, ends) for one in found if (ends := [own.x[-1] for own in one[2] if own.x[-1] > 0])]
    alike = all(max(ends) <= _LINEAR_WITHIN * min(ends) for *_, ends in settings)
    panels = []
    for runs, error, series, ends in settings:
        start = max((one.y[0] for one in series if np.isfinite(one.y[0])), default=1.0)
        x, y = Axis(axis_name(against), (0, 1.03 * max(ends)), log=False), _error_axis(error, series, start)
        if (experiment.options.xscale or ("linear" if alike else "log")) == "log":
            series = [_without_start(one) for one in series]
            x = Axis(
                x.label, _log_range(series, y) if metric is None else log_limits(*(one.x for one in series))
            )
        if against == "iterations" and metric is None:
            series += _bound(experiment, runs, x, start)
        panels.append(Panel(experiment.settings.title(runs["setting"].iloc[0]), x, y, series))
    return panels if metric is None else _on_one_scale(panels, METRIC + metric)


def precision_panels(experiment: Study, cost: str) -> list[Panel]:
    """A panel for each setting in `experiment.runs` in which some method lowers the error."""
    panels = []
    for runs, error, series in _curves(
        experiment, lambda runs: first_reached(experiment, runs, cost), "error"
    ):
        across = Axis(f"{error} reached", log_limits(*(one.x for one in series), margin=0.04))
        # An endless band would hide the others.
        series = [
            replace(one, high=np.where(np.isinf(one.high), np.nan, one.high))
            for one in series
            if one.high is not None
        ]
        panels.append(Panel(experiment.settings.title(runs["setting"].iloc[0]), across, across, series))
    return _on_one_scale(panels, cost)


def _curves(
    experiment: Study, points_of: Callable[[pd.DataFrame], pd.DataFrame | None], x: str
) -> Iterator[tuple[pd.DataFrame, str, list[Series]]]:
    """For each setting that has any: its runs, the name of their error, and each method's curve."""
    for _, runs in experiment.runs.groupby("setting"):
        series, error = [], ""
        for cell, repeats in runs.groupby("cell"):
            if (points := points_of(repeats)) is not None:
                columns = (points[column].to_numpy(dtype=float) for column in (x, "median", "low", "high"))
                series.append(Series(experiment.cells.at[cell, "label"], "curve", *columns))
                error = ERRORS.get(points["metric"].iloc[0], "error")
        if series:
            yield runs, error, sorted(series, key=lambda one: experiment.labels.index(one.label))


def _bound(experiment: Study, runs: pd.DataFrame, x: Axis, start: float) -> list[Series]:
    """The first error times ρ to the power k. A metric gives the largest ρ of the setting's instances."""
    rate = experiment.options.bound
    if isinstance(rate, str):
        rate = runs[METRIC + rate].max() if METRIC + rate in runs else None
    if rate is None or not 0 < rate <= 1:
        return []
    k = (np.geomspace if x.log else np.linspace)(*x.limits, 100)
    return [Series("bound", "bound", k, np.maximum(start * rate**k, np.finfo(float).tiny))]


def _on_one_scale(panels: list[Panel], measure: str) -> list[Panel]:
    """The panels, with a y axis for `measure` that holds all their lines."""
    y = axis_for(measure, np.concatenate([[], *(one.y for panel in panels for one in panel.series)]))
    return [replace(panel, y=y) for panel in panels]


def _error_axis(name: str, series: list[Series], start: float) -> Axis:
    # A run that blows up must not flatten the rest.
    bottom, top = log_limits(*(one.y[one.y <= start * 1e3] for one in series), margin=0.04)
    room = 100 if any((one.y == 0).any() for one in series) else 1  # for a fall to exactly zero
    return Axis(name, (bottom / room, top))


def _without_start(series: Series) -> Series:
    """A logarithmic axis has no place for 0."""
    later = {name: getattr(series, name)[len(series.x) > 1 :] for name in ("x", "y", "low", "high")}
    return replace(series, **later)


def _log_range(series: list[Series], y: Axis) -> tuple[float, float]:
    """Without the decades in which nothing has happened yet."""
    visible = y.limits[1] ** 0.005 / y.limits[0] ** 0.005
    moved = [one.x[(one.y < one.y[0] / visible) | (one.y > one.y[0] * visible)][:1] for one in series]
    ends = [one.x[-1:] for one in series]
    first = min(one.x[one.x > 0].min(initial=np.inf) for one in series)
    return log_limits(
        *(np.maximum(part, first) for part in (*moved, *ends, np.concatenate(ends) / 10)), margin=0.03
    )
