"""The panels of a cost against one swept axis, and of a heat map of it over two.

An axis may be a parameter of the settings, such as m, or of a method, such as β. The "cost" may be any
measure. A *family* is the cells that differ only along the axis, and so make one line. A *facet* is one
combination of the settings' other axes, and so makes one panel.
"""

from typing import Any

import numpy as np
import pandas as pd

from ...store.job_columns import METRIC_PREFIX
from ..grid.cells import TUNED, values_used
from ..grid.grouping import distinct_in_order, group_numbers
from ..statistics.growth import SIZE_AXES
from ..statistics.method_sweeps import labels_without
from ..study import Study
from ..text.wording import format_parameter, is_number, join_nonempty, measure_with_unit, symbol
from .chart import Axis, HeatMap, Panel, Series, axis_for_measure, log_limits

_MAX_TICKS = 7  # an axis with more numbers than this is marked at round numbers, and not at its own
_MAX_TICK_LENGTH = 30  # in characters
_MAX_LEVELS = 3  # methods without the axis, each of which is drawn as a level line
_DODGE_WIDTH = 0.6  # over which the methods are spread at each name of an axis, where names are 1 apart


def points_along(experiment: Study, axis: str) -> pd.DataFrame:
    """Return the `value` on an axis, the `family` and the `facet` of each cell that is worth drawing.

    Facets with a single value are left out, unless all are so. So are the methods that lack the axis, if
    they are many.
    """
    settings = experiment.settings.table
    leader = experiment.settings.leader(axis)
    other_axes = [other for other in settings if other != leader]
    points = pd.DataFrame(
        {
            "value": _coordinates(experiment, axis),
            "family": labels_without(experiment, axis),
            "facet": group_numbers(settings.loc[experiment.cells["setting"]], other_axes),
        }
    )

    value_number = pd.Series(group_numbers(points, ["value"]), points.index)  # None counts as a value too
    has_several_values = value_number.groupby(points["facet"]).transform("nunique") > 1
    is_kept = has_several_values | (not has_several_values.any())
    if leader not in settings:
        is_level = points["value"].isna()
        if points["family"][is_level].nunique() > _MAX_LEVELS:
            is_kept &= ~is_level
    return points[is_kept]


def cost_panels(experiment: Study, axis: str, cost: str, points: pd.DataFrame) -> list[Panel]:
    """Return a panel of a cost and its interval for each facet of `points`, which are from `points_along`."""
    is_method_axis = experiment.sections.get(axis) == "method"
    cells = experiment.cells.loc[points.index]
    estimates = cells[[cost, f"{cost}_low", f"{cost}_high"]]
    y = axis_for_measure(cost, estimates.to_numpy(), margin=0.08)
    has_result = (cells["unsupported"] < cells["trials"]) & cells[cost].notna()

    panels = []
    for _, facet in points[has_result].groupby("facet"):
        # A setting without the parameter gets a place called "none". A method without it is a level line.
        values = distinct_in_order(
            value for value in facet["value"] if value is not None or not is_method_axis
        )
        is_numeric = all(map(is_number, values))
        x = _numeric_axis(axis, values) if is_numeric and values else _named_axis(axis, values)
        setting = cells.at[facet.index[0], "setting"]
        title = experiment.settings.title(setting, experiment.settings.leader(axis))
        panels.append(Panel(title, x, y, _family_series(facet, estimates, values, is_numeric)))
    return panels


def _family_series(
    facet: pd.DataFrame, estimates: pd.DataFrame, values: list[Any], is_numeric: bool
) -> list[Series]:
    """Return a series for each family of one facet. `estimates` has each cell's cost, low and high."""
    position_of_value = {value: value if is_numeric else index for index, value in enumerate(values)}
    families = facet.groupby("family", sort=False)
    series = []
    for number, (label, points) in enumerate(families):
        x = np.array([position_of_value.get(value, np.nan) for value in points["value"]], dtype=float)
        order = np.argsort(x)
        cost, low, high = estimates.loc[points.index].to_numpy()[order].T
        if np.isnan(x).all():
            series.append(Series(label, "level", x, cost))
        elif is_numeric:
            series.append(Series(label, "joined", x[order], cost, low, high))
        else:
            offset = _DODGE_WIDTH * ((number + 0.5) / len(families) - 0.5)
            series.append(Series(label, "points", x[order] + offset, cost, low, high))
    return series


def _numeric_axis(axis: str, values: list[float]) -> Axis:
    """Return an axis for some sorted numbers. It is logarithmic for a size, or if they span a decade."""
    x = np.array(values, dtype=float)
    is_log = bool(x[0] > 0 and (axis in SIZE_AXES or x[-1] >= 10 * x[0]))
    if is_log:
        limits = log_limits(x)
    else:
        padding = 0.06 * np.ptp(x)
        if padding == 0:  # there is only one value
            padding = 1
        limits = (x[0] - padding, x[-1] + padding)

    positions = np.log(x) if is_log else x
    are_well_apart = len(x) <= _MAX_TICKS and np.all(np.diff(positions) >= np.ptp(positions) / _MAX_TICKS)
    ticks = {float(value): format_parameter(value) for value in values} if are_well_apart else {}
    return Axis(symbol(axis), limits, is_log, ticks)


def _named_axis(axis: str, values: list[object]) -> Axis:
    """Return an axis with the values as names, at 0, 1, 2 and so on."""
    ticks = {}
    for position, value in enumerate(values):
        text = format_parameter(value)
        if len(values) <= _MAX_TICKS:
            text = text.replace(", ", "\n", 1)  # a problem's name, and its parameters below
        if len(text) > _MAX_TICK_LENGTH:
            text = text[: _MAX_TICK_LENGTH - 1] + "…"
        ticks[float(position)] = text
    return Axis(symbol(axis), (-0.5, max(len(values), 1) - 0.5), is_log=False, ticks=ticks)


def map_panels(experiment: Study, x: str, y: str, cost: str) -> list[Panel]:
    """Return a heat map of a cost for each facet, and for each method that has both axes."""
    settings = experiment.settings
    mapped_axes = [settings.leader(x), settings.leader(y)]
    points = pd.DataFrame({"x": _coordinates(experiment, x), "y": _coordinates(experiment, y)})
    points["family"] = labels_without(experiment, x, y)
    points["facet"] = [settings.title(setting, *mapped_axes) for setting in experiment.cells["setting"]]
    points = points.dropna(subset=["x", "y"])

    panels = []
    for _, own_points in points.groupby(group_numbers(points, ["facet", "family"])):
        x_values = distinct_in_order(own_points["x"])
        y_values = distinct_in_order(own_points["y"])
        column = np.array([x_values.index(value) for value in own_points["x"]])
        row = np.array([y_values.index(value) for value in own_points["y"]])
        cells = experiment.cells.loc[own_points.index]
        values = np.full((len(y_values), len(x_values)), np.nan)
        values[row, column] = cells[cost].to_numpy()

        positions = np.column_stack([column, row])
        masks = _points_to_mark(cells, cost, experiment.has_budget)
        marks = {name: positions[mask] for name, mask in masks.items() if mask.any()}
        heat_map = HeatMap(measure_with_unit(cost), values, marks)
        title = join_nonempty(", ", own_points[["family", "facet"]].iloc[0])
        panels.append(Panel(title, _map_axis(x, x_values), _map_axis(y, y_values), [], heat_map=heat_map))
    return panels


def _points_to_mark(cells: pd.DataFrame, cost: str, has_budget: bool) -> dict[str, np.ndarray]:
    """Return a mask of the cells for each kind of mark, by its name in the legend."""
    costs = cells[cost].to_numpy()
    masks = {}
    if not cost.startswith(METRIC_PREFIX):  # a larger metric may be the better one
        least = np.min(costs, where=np.isfinite(costs), initial=np.inf)
        masks["best"] = (costs == least) & np.isfinite(costs)
    masks["unsolved"] = np.isinf(costs)
    if not has_budget:
        masks["some runs unsolved"] = (cells["solved"] < cells["trials"]).to_numpy() & ~np.isinf(costs)
    return masks


def _map_axis(axis: str, values: list[object]) -> Axis:
    ticks = {
        float(position): f"{value:.4g}" if isinstance(value, float) else format_parameter(value)
        for position, value in enumerate(values)
    }
    return Axis(symbol(axis), (-0.5, len(values) - 0.5), is_log=False, ticks=ticks)


def _coordinates(experiment: Study, axis: str) -> pd.Series:
    """Return each cell's value on an axis, or None for a method that has no fixed value on it."""
    cells = experiment.cells
    settings = experiment.settings
    if axis in settings.table:
        return settings.table.loc[cells["setting"], axis].set_axis(cells.index)
    if settings.leader(axis) != axis:  # it follows another axis, perhaps by a formula
        return values_used(cells, axis)
    return cells[axis].where(cells[axis] != TUNED, None)
