"""The data of the figures that follow runs: convergence, and work against precision."""

from dataclasses import replace

import numpy as np

from ..convergence import curve
from ..precision import first_reached
from ..study import Study
from ..wording import ERRORS, METRIC, axis_name, described
from .chart import Axis, Panel, Series, axis_for, log_limits


def convergence_panels(experiment: Study, against: str, metric: str | None = None) -> list[Panel]:
    """A panel for each setting in `experiment.runs` that has a history."""
    panels = []
    for setting, runs in experiment.runs.groupby("setting"):
        series, error = [], ""
        for cell, repeats in runs.groupby("cell"):
            if (points := curve(experiment, repeats, against, metric)) is not None:
                x, y, low, high = (
                    points[column].to_numpy(dtype=float)[len(points) > 1 :]  # a log axis has no place for 0
                    for column in (against, "median", "low", "high")
                )
                series.append(Series(experiment.cells.at[cell, "label"], "curve", x, y, low, high))
                error = ERRORS.get(points["metric"].iloc[0], "error")
        if any(one.x[-1] > 0 for one in series):
            title = described(experiment.settings.loc[setting].items())
            if metric is None:
                panels.append(_convergence_panel(title, series, axis_name(against), error))
            else:
                across = Axis(axis_name(against), log_limits(*(one.x for one in series), margin=0.03))
                panels.append(Panel(title, across, across, series))
    return panels if metric is None else _on_one_scale(panels, METRIC + metric)


def precision_panels(experiment: Study, cost: str) -> list[Panel]:
    """A panel for each setting in `experiment.runs` in which some method lowers the error."""
    panels = []
    for setting, runs in experiment.runs.groupby("setting"):
        series, error = [], ""
        for cell, repeats in runs.groupby("cell"):
            if (points := first_reached(experiment, repeats, cost)) is not None:
                x, y, low, high = (points[column].to_numpy() for column in ("error", "median", "low", "high"))
                high = np.where(np.isinf(high), np.nan, high)  # an endless band would hide the others
                series.append(Series(experiment.cells.at[cell, "label"], "curve", x, y, low, high))
                error = ERRORS.get(points["metric"].iloc[0], "error")
        if series:
            across = Axis(f"{error} reached", log_limits(*(one.x for one in series), margin=0.04))
            panels.append(Panel(described(experiment.settings.loc[setting].items()), across, across, series))
    return _on_one_scale(panels, cost)


def _on_one_scale(panels: list[Panel], measure: str) -> list[Panel]:
    """The panels, with a y axis for `measure` that holds all their lines."""
    y = axis_for(measure, np.concatenate([[], *(one.y for panel in panels for one in panel.series)]))
    return [replace(panel, y=y) for panel in panels]


def _convergence_panel(title: str, series: list[Series], across: str, metric: str) -> Panel:
    # A run that blows up must not flatten the rest.
    start = max((one.y[0] for one in series if np.isfinite(one.y[0])), default=1.0)
    bottom, top = log_limits(*(one.y[one.y <= start * 1e3] for one in series), margin=0.04)
    # Nor must the decades in which nothing has happened yet take up the panel.
    visible = top**0.005 / bottom**0.005
    moved = [one.x[(one.y < one.y[0] / visible) | (one.y > one.y[0] * visible)][:1] for one in series]
    ends = [one.x[-1:] for one in series]
    first = min(one.x[one.x > 0].min(initial=np.inf) for one in series)
    spans = (np.maximum(part, first) for part in (*moved, *ends, np.concatenate(ends) / 10))
    limits = log_limits(*spans, margin=0.03)
    if any((one.y == 0).any() for one in series):
        bottom /= 100  # room for a fall to exactly zero
    shown = [replace(one, x=np.maximum(one.x, limits[0] / 10)) for one in series]
    return Panel(title, Axis(across, limits), Axis(metric, (bottom, top)), shown)
