"""What a figure shows, apart from how it is drawn."""

from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from ..wording import CROWD, METRIC, axis_name

_METHODS_A_ROW = 7


@dataclass(frozen=True)
class Series:
    """One method in one panel. Infinity, which means unsolved, is drawn on the panel's edge.

    A `curve` has a band from `low` to `high`, and `joined` and `points` have bars. A `level` is one
    value that holds across the panel. A `bound` is no method's, and is drawn plain.
    """

    label: str
    kind: Literal["curve", "steps", "joined", "points", "level", "bound"]
    x: np.ndarray
    y: np.ndarray
    low: np.ndarray | None = None
    high: np.ndarray | None = None
    faint: bool = False  # a grey line behind the others, which another row of panels names


@dataclass(frozen=True)
class Axis:
    label: str
    limits: tuple[float, float]
    log: bool = True
    ticks: dict[float, str] = field(default_factory=dict)  # chosen from the limits if there are none


@dataclass(frozen=True)
class Map:
    label: str
    values: np.ndarray  # a row for each tick of y
    marks: dict[str, np.ndarray]  # what the legend calls them, and their places as rows of x and y


@dataclass(frozen=True)
class Panel:
    title: str
    x: Axis
    y: Axis
    series: list[Series]
    diagonal: bool = False
    map: Map | None = None
    picture: np.ndarray | None = None


@dataclass(frozen=True)
class Chart:
    panels: list[Panel]
    columns: int
    caption: str = ""
    note: str = ""  # a warning that must stay with the figure

    @property
    def labels(self) -> list[str]:
        return labels_of(self.panels)


def labels_of(panels: list[Panel]) -> list[str]:
    return list(dict.fromkeys(one.label for panel in panels for one in panel.series if not one.faint))


def arranged(panels: list[Panel], caption: str = "", split: bool = True) -> Chart:
    """Up to three panels a row. Those that show the same quantity get the same scale.

    With `split`, a single row with a crowd of methods is repeated, and brings out a few of them each time.
    """

    def scaled(y: Axis) -> Axis:
        bottoms, tops = zip(
            *(p.y.limits for p in panels if (p.y.label, p.y.log) == (y.label, y.log)), strict=True
        )
        return replace(y, limits=(min(bottoms), max(tops)))

    alike = [panel if panel.map else replace(panel, y=scaled(panel.y)) for panel in panels]
    labels = labels_of(panels[::-1])  # in the order of the last panel, which has the deciding cost
    if split and len(labels) > CROWD and len(panels) <= 3:
        groups = np.array_split(np.array(labels, dtype=object), -(-len(labels) // _METHODS_A_ROW))
        alike = [
            _featuring(panel, list(group), not row) for row, group in enumerate(groups) for panel in alike
        ]
    return Chart(alike, min(len(panels), 2 if len(panels) == 4 or panels[0].map else 3), caption)


def _featuring(panel: Panel, labels: list[str], titled: bool) -> Panel:
    others = [replace(one, faint=True) for one in panel.series if one.label not in labels]
    own = [one for label in labels for one in panel.series if one.label == label]
    return replace(panel, title=panel.title * titled, series=others + own)


def axis_for(measure: str, values: np.ndarray, label: str = "", margin: float = 0.06) -> Axis:
    """Logarithmic, unless it is for a metric that goes below zero or stays within a decade or two."""
    label, finite = label or axis_name(measure), values[np.isfinite(values)].clip(-1e200, 1e200)
    if measure.startswith(METRIC) and len(finite):
        low, high = finite.min(), finite.max()
        if low < 0 or high <= 30 * finite[finite > 0].min(initial=np.inf):
            room = margin * (high - low) if high - low > 1e-9 * abs(high) else 0.1 * abs(high) or 1
            return Axis(label, (float(low - room), float(high + room)), log=False)
    return Axis(label, log_limits(finite, margin=margin))


def log_limits(*values: np.ndarray | None, margin: float = 0.06) -> tuple[float, float]:
    """Limits around the positive, finite values."""
    joined = np.concatenate([np.zeros(0), *(part for part in values if part is not None)])
    logs = np.log10(joined[np.isfinite(joined) & (joined > 0)]).clip(-200, 200)
    if not len(logs):
        return 0.5, 2.0
    room = margin * np.ptp(logs) if np.ptp(logs) > 0.02 else 0.1
    return float(10 ** (logs.min() - room)), float(10 ** (logs.max() + room))
