"""What a figure shows, apart from how it is drawn."""

from dataclasses import dataclass, field
from typing import Literal

import numpy as np


@dataclass(frozen=True)
class Series:
    """One method in one panel. Infinity, which means unsolved, is drawn on the panel's edge.

    A `curve` has a band from `low` to `high`, and `joined` and `points` have bars. A `level` is one
    value that holds across the panel.
    """

    label: str
    kind: Literal["curve", "steps", "joined", "points", "level"]
    x: np.ndarray
    y: np.ndarray
    low: np.ndarray | None = None
    high: np.ndarray | None = None


@dataclass(frozen=True)
class Axis:
    label: str
    limits: tuple[float, float]
    log: bool = True
    ticks: dict[float, str] = field(default_factory=dict)  # chosen from the limits if there are none


@dataclass(frozen=True)
class Panel:
    title: str
    x: Axis
    y: Axis
    series: list[Series]
    diagonal: bool = False


@dataclass(frozen=True)
class Chart:
    panels: list[Panel]
    columns: int
    note: str = ""  # a warning that must stay with the figure

    @property
    def labels(self) -> list[str]:
        return list(dict.fromkeys(series.label for panel in self.panels for series in panel.series))


def log_limits(*values: np.ndarray | None, margin: float = 0.06) -> tuple[float, float]:
    """Limits around the positive, finite values."""
    joined = np.concatenate([np.zeros(0), *(part for part in values if part is not None)])
    logs = np.log10(joined[np.isfinite(joined) & (joined > 0)]).clip(-200, 200)
    if not len(logs):
        return 0.5, 2.0
    room = margin * np.ptp(logs) if np.ptp(logs) > 0.02 else 0.1
    return float(10 ** (logs.min() - room)), float(10 ** (logs.max() + room))
