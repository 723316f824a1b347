"""The panels of the figures that follow the runs: convergence, and work against precision.

Each has a panel for each setting, with a curve for each method. `statistics/convergence.py` computes the
curves, and this file chooses their axes.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...store.job_columns import METRIC_PREFIX
from ..statistics.convergence import convergence_curve, cost_of_precision
from ..study import Study
from ..text.wording import CURVE_ERRORS, measure_with_unit
from .chart import Axis, Panel, Series, axis_for_measure, log_limits

# The axis of cost is linear if no curve is longer than this many times another, which then has 5% of it.
MAX_LINEAR_LENGTH_RATIO = 20
# The axis of error holds a curve until it has grown by this factor. One that blows up would flatten the rest.
_MAX_ERROR_GROWTH = 1e3
# An error of exactly zero is drawn as a fall out of the panel, whose bottom is lowered by this factor for it.
_ROOM_FOR_ZERO = 100
# A curve has visibly moved once it has covered this fraction of the panel's height.
_MIN_VISIBLE_FRACTION = 0.005
_BOUND_POINTS = 100


class _SettingCurves(NamedTuple):
    """The curves of all the methods in one setting."""

    title: str
    runs: pd.DataFrame
    error_name: str  # as it is shown, such as "RSE"
    series: list[Series]

    @property
    def lengths(self) -> list[float]:
        """The cost at the end of each curve, for those that have any."""
        return [series.x[-1] for series in self.series if series.x[-1] > 0]


def convergence_panels(experiment: Study, against: str, measure: str | None = None) -> list[Panel]:
    """Return a panel of the error, or of `measure`, for each setting in `experiment.runs` with a history."""
    settings = _curves_by_setting(
        experiment,
        lambda runs: convergence_curve(experiment, runs, against, measure),
        against,
        experiment.options.curves,
    )
    settings = [setting for setting in settings if setting.lengths]
    if experiment.options.xscale:
        is_log = experiment.options.xscale == "log"
    else:
        is_log = any(max(one.lengths) > MAX_LINEAR_LENGTH_RATIO * min(one.lengths) for one in settings)

    panels = []
    for setting in settings:
        series = setting.series
        first_error = max((curve.y[0] for curve in series if np.isfinite(curve.y[0])), default=1.0)
        y = _error_axis(setting.error_name, series, first_error)
        if is_log:
            series = [_without_first_point(curve) for curve in series]
            x_limits = (
                _eventful_range(series, y) if measure is None else log_limits(*(one.x for one in series))
            )
        else:
            x_limits = (0, 1.03 * max(setting.lengths))
        x = Axis(measure_with_unit(against), x_limits, is_log)
        if against == "iterations" and measure is None:
            series = series + _bound_series(experiment, setting.runs, x, first_error)
        panels.append(Panel(setting.title, x, y, series))
    return panels if measure is None else _with_common_y_axis(panels, measure)


def precision_panels(experiment: Study, cost: str) -> list[Panel]:
    """Return a panel of cost against error for each setting in `experiment.runs` where the error falls."""
    settings = _curves_by_setting(
        experiment, lambda runs: cost_of_precision(experiment, runs, cost), "error", "median"
    )
    panels = []
    for setting in settings:
        x_limits = log_limits(*(curve.x for curve in setting.series), margin=0.04)
        x = Axis(f"{setting.error_name} reached", x_limits)
        series = [_without_endless_band(curve) for curve in setting.series]
        panels.append(Panel(setting.title, x, x, series))  # the y axis is replaced below
    return _with_common_y_axis(panels, cost)


def _curves_by_setting(
    experiment: Study, points_of: Callable[[pd.DataFrame], pd.DataFrame | None], x_column: str, y_column: str
) -> list[_SettingCurves]:
    """Apply `points_of` to each cell's runs, and collect the curves of each setting that has any."""
    settings = []
    for setting, runs in experiment.runs.groupby("setting"):
        series = []
        error_name = ""
        for cell, repeats in runs.groupby("cell"):
            points = points_of(repeats)
            if points is None:
                continue
            x, y, low, high = (points[name].to_numpy(float) for name in (x_column, y_column, "low", "high"))
            series.append(Series(experiment.cells.at[cell, "label"], "curve", x, y, low, high))
            error_name = CURVE_ERRORS.get(points["metric"].iloc[0], "error")
        if series:
            series.sort(key=lambda curve: experiment.labels.index(curve.label))
            settings.append(_SettingCurves(experiment.settings.title(setting), runs, error_name, series))
    return settings


def _bound_series(experiment: Study, runs: pd.DataFrame, x: Axis, first_error: float) -> list[Series]:
    """Return a list with the line `first_error` · ρᵏ, or an empty list if the `bound` option gives no ρ.

    If that option names a metric, ρ is its largest value in these runs, so that it holds for every instance.
    """
    rate = experiment.options.bound
    if isinstance(rate, str):
        rate = runs[METRIC_PREFIX + rate].max() if METRIC_PREFIX + rate in runs else None
    if rate is None or not 0 < rate <= 1:
        return []
    spaced = np.geomspace if x.is_log else np.linspace
    iterations = spaced(*x.limits, _BOUND_POINTS)
    errors = np.maximum(first_error * rate**iterations, np.finfo(float).tiny)
    return [Series("bound", "bound", iterations, errors)]


def _with_common_y_axis(panels: list[Panel], measure: str) -> list[Panel]:
    """Give all the panels one y axis for `measure`, which holds all their lines."""
    lines = [series.y for panel in panels for series in panel.series]
    y = axis_for_measure(measure, np.concatenate([np.zeros(0), *lines]))
    return [replace(panel, y=y) for panel in panels]


def _error_axis(name: str, series: list[Series], first_error: float) -> Axis:
    shown_errors = [curve.y[curve.y <= first_error * _MAX_ERROR_GROWTH] for curve in series]
    bottom, top = log_limits(*shown_errors, margin=0.04)
    if any((curve.y == 0).any() for curve in series):
        bottom /= _ROOM_FOR_ZERO
    return Axis(name, (bottom, top))


def _without_first_point(curve: Series) -> Series:
    """Drop a curve's point at zero cost, which has no place on a logarithmic axis, unless it has no other."""
    if len(curve.x) == 1:
        return curve
    assert curve.low is not None
    assert curve.high is not None
    return replace(curve, x=curve.x[1:], y=curve.y[1:], low=curve.low[1:], high=curve.high[1:])


def _without_endless_band(curve: Series) -> Series:
    """Drop a curve's band where it has no upper end, as it would hide the other curves."""
    assert curve.high is not None
    return replace(curve, high=np.where(np.isinf(curve.high), np.nan, curve.high))


def _eventful_range(series: list[Series], y: Axis) -> tuple[float, float]:
    """Return limits for a logarithmic axis of cost, without the first decades in which no curve moves.

    They hold the first visible move of each curve, and its last decade, as far as the curves have points.
    """
    bottom, top = y.limits
    visible_factor = top**_MIN_VISIBLE_FRACTION / bottom**_MIN_VISIBLE_FRACTION
    costs_to_show = []
    for curve in series:
        has_moved = (curve.y < curve.y[0] / visible_factor) | (curve.y > curve.y[0] * visible_factor)
        first_move = curve.x[has_moved][:1]
        end = curve.x[-1:]
        costs_to_show += [first_move, end, end / 10]
    least_cost = min(curve.x[curve.x > 0].min(initial=np.inf) for curve in series)
    return log_limits(np.maximum(np.concatenate(costs_to_show), least_cost), margin=0.03)
