"""What a figure shows, apart from how it is drawn.

A `Chart` is a grid of panels. A `Panel` has two axes, and holds a `Series` for each method, or a heat map,
or a picture. This file also chooses the limits of axes, and arranges panels into a chart.
"""

import math
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from ...store.job_columns import METRIC_PREFIX
from ..text.wording import MAX_METHODS_TOGETHER, measure_with_unit

_MAX_COLUMNS = 3
_MAX_METHODS_PER_ROW = 7  # where a crowd of methods is spread over several rows

_MAX_DECADES = 200  # values are clipped to 10²⁰⁰, so that the limits around them cannot overflow
_MAX_LINEAR_RATIO = 30  # a metric whose values span a larger ratio gets a logarithmic axis


@dataclass(frozen=True)
class Series:
    """One method in one panel. Infinity means unsolved, and is drawn on the edge of the panel.

    Its `kind` is one of:

        curve   a line, with a band from `low` to `high`
        steps   a step function
        joined  points joined by a line, each with a bar from `low` to `high`
        points  the same without the line
        level   one value, which holds across the whole panel
        bound   a theoretical line that belongs to no method, and is drawn plain
    """

    label: str
    kind: Literal["curve", "steps", "joined", "points", "level", "bound"]
    x: np.ndarray
    y: np.ndarray
    low: np.ndarray | None = None
    high: np.ndarray | None = None
    is_faint: bool = False  # a grey line behind the others, which another row of panels names


@dataclass(frozen=True)
class Axis:
    """One axis of a panel."""

    label: str
    limits: tuple[float, float]
    is_log: bool = True
    ticks: dict[float, str] = field(default_factory=dict)  # texts by position; if empty, round numbers


@dataclass(frozen=True)
class HeatMap:
    """A value for each pair of ticks of a panel, which are at 0, 1, 2 and so on."""

    label: str  # of the colour bar
    values: np.ndarray  # with a row for each tick of y
    marks: dict[str, np.ndarray]  # the points to mark, as rows of x and y, by their name in the legend


@dataclass(frozen=True)
class Panel:
    """One pair of axes, with some series, a heat map, or a picture."""

    title: str
    x: Axis
    y: Axis
    series: list[Series]
    has_diagonal: bool = False  # the line y = x
    heat_map: HeatMap | None = None
    picture: np.ndarray | None = None  # in greys, with the limits of `y` as black and white


@dataclass(frozen=True)
class Chart:
    """The panels of a figure, row by row."""

    panels: list[Panel]
    columns: int
    caption: str = ""
    note: str = ""  # a warning that is drawn in the figure, since it must not be separated from it

    @property
    def labels(self) -> list[str]:
        """The names for the legend."""
        return _labels_of(self.panels)


def arrange_panels(panels: list[Panel], caption: str = "", may_split: bool = True) -> Chart:
    """Arrange panels in rows of up to three. Those that show the same quantity get the same scale.

    With `may_split`, a single row with too many methods is repeated, and highlights a few of them each time.
    """
    has_two_columns = len(panels) == 4 or panels[0].heat_map is not None
    columns = min(len(panels), 2 if has_two_columns else _MAX_COLUMNS)
    scaled = [panel if panel.heat_map else _with_shared_scale(panel, panels) for panel in panels]

    labels = _labels_of(panels[::-1])  # in the order of the last panel, which has the deciding cost
    if not may_split or len(labels) <= MAX_METHODS_TOGETHER or len(panels) > _MAX_COLUMNS:
        return Chart(scaled, columns, caption)

    row_count = math.ceil(len(labels) / _MAX_METHODS_PER_ROW)
    repeated = []
    for row, group in enumerate(np.array_split(np.array(labels, dtype=object), row_count)):
        for panel in scaled:
            title = panel.title if row == 0 else ""
            repeated.append(replace(panel, title=title, series=_highlight(panel.series, list(group))))
    return Chart(repeated, columns, caption)


def _labels_of(panels: list[Panel]) -> list[str]:
    labels = (series.label for panel in panels for series in panel.series if not series.is_faint)
    return list(dict.fromkeys(labels))


def _with_shared_scale(panel: Panel, panels: list[Panel]) -> Panel:
    """Widen the y axis of a panel to hold those of all the `panels` that show the same quantity."""
    alike = [
        other.y for other in panels if other.y.label == panel.y.label and other.y.is_log == panel.y.is_log
    ]
    bottom = min(axis.limits[0] for axis in alike)
    top = max(axis.limits[1] for axis in alike)
    return replace(panel, y=replace(panel.y, limits=(bottom, top)))


def _highlight(all_series: list[Series], labels: list[str]) -> list[Series]:
    """Return the series with those of `labels` in front, in that order, and the others faint behind them."""
    behind = [replace(series, is_faint=True) for series in all_series if series.label not in labels]
    in_front = [series for label in labels for series in all_series if series.label == label]
    return behind + in_front


def axis_for_measure(measure: str, values: np.ndarray, label: str = "", margin: float = 0.06) -> Axis:
    """Return an axis that holds the finite values, with a `margin` of that fraction at each end.

    It is logarithmic, unless it is for a metric that goes below zero or stays within a decade or two.
    """
    label = label or measure_with_unit(measure)
    finite = values[np.isfinite(values)].clip(-(10.0**_MAX_DECADES), 10.0**_MAX_DECADES)
    if measure.startswith(METRIC_PREFIX) and len(finite):
        low = finite.min()
        high = finite.max()
        least_positive = finite[finite > 0].min(initial=np.inf)
        if low < 0 or high <= _MAX_LINEAR_RATIO * least_positive:
            return Axis(label, _linear_limits(low, high, margin), is_log=False)
    return Axis(label, log_limits(finite, margin=margin))


def _linear_limits(low: float, high: float, margin: float) -> tuple[float, float]:
    if high - low > 1e-9 * abs(high):
        padding = margin * (high - low)
    elif high != 0:  # the values are all the same, but for rounding
        padding = 0.1 * abs(high)
    else:
        padding = 1
    return float(low - padding), float(high + padding)


def log_limits(*arrays: np.ndarray, margin: float = 0.06) -> tuple[float, float]:
    """Return limits of a logarithmic axis around the positive, finite values, or else around 1."""
    values = np.concatenate([np.zeros(0), *arrays])
    logs = np.log10(values[np.isfinite(values) & (values > 0)]).clip(-_MAX_DECADES, _MAX_DECADES)
    if not len(logs):
        return 0.5, 2.0
    decades = np.ptp(logs)
    padding = margin * decades if decades > 0.02 else 0.1  # values that hardly differ get a fixed margin
    return float(10 ** (logs.min() - padding)), float(10 ** (logs.max() + padding))
