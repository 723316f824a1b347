"""Draws one panel."""

import re
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis as DrawnAxis
from matplotlib.ticker import FixedFormatter, FixedLocator, MaxNLocator, NullLocator

from .chart import Axis, Panel, Series
from .styles import Styles
from .ticks import LogLabels, LogTicks

_CROWD = 8  # more bands than this hide the curves


def literal(text: str) -> dict[str, Any]:
    """Text properties that show `text` as it is. Only k_c is set as mathematics."""
    if (
        re.fullmatch(r"[A-Za-z0-9_ \n=.,βξ-]*", text)
        and (pretty := re.sub(r"\bk_c\b", "$k_c$", text)) != text
    ):
        return {"text": pretty, "parse_math": True}
    return {"text": text, "parse_math": False}


def draw_panel(axes: Axes, panel: Panel, styles: Styles) -> None:
    axes.set(xscale="log" if panel.x.log else "linear", yscale="log" if panel.y.log else "linear")
    axes.set(xlim=panel.x.limits, ylim=panel.y.limits)
    width, height = (length / axes.figure.dpi for length in axes.bbox.size)
    _set_ticks(axes.xaxis, panel.x, most=width / 0.36)
    _set_ticks(axes.yaxis, panel.y, most=height / 0.22)
    if panel.diagonal:
        axes.plot(panel.x.limits, panel.x.limits, color="0.55", linewidth=0.7)
    named = replace(panel, series=[series for series in panel.series if not series.faint])
    for series in panel.series:
        if series.faint and series.kind in ("curve", "steps", "joined"):
            axes.plot(series.x, series.y, color="0.82", linewidth=0.6, drawstyle=_drawstyle(series))
    for number, series in enumerate(named.series):
        _draw_series(axes, named, series, styles[series.label], (number + 0.5) / len(named.series))


def _drawstyle(series: Series) -> str:
    return "steps-post" if series.kind == "steps" else "default"


def _set_ticks(drawn: DrawnAxis, axis: Axis, most: float) -> None:
    drawn.set_minor_locator(NullLocator())
    if axis.ticks:
        drawn.set_major_locator(FixedLocator(list(axis.ticks)))
        drawn.set_major_formatter(FixedFormatter([text.replace("$", r"\$") for text in axis.ticks.values()]))
    elif axis.log:
        drawn.set_major_locator(LogTicks(most))
        drawn.set_major_formatter(LogLabels())
    else:
        drawn.set_major_locator(MaxNLocator(5))


def _draw_series(axes: Axes, panel: Panel, series: Series, style: dict[str, Any], phase: float) -> None:
    """`phase`, from 0 to 1, staggers the markers of curves that coincide."""
    bottom, top = panel.y.limits
    colour, label = style["color"], series.label
    if series.kind == "level":
        (line,) = axes.plot(panel.x.limits, series.y.clip(bottom, top)[[0, 0]], label=label, **style)
        line.set(marker="none", clip_on=False)
    elif series.kind in ("curve", "steps"):
        if series.low is not None and series.high is not None:
            low, high = series.low.clip(bottom, top), series.high.clip(bottom, top)
            alpha = 0.18 if len(panel.series) <= _CROWD else 0.08
            axes.fill_between(series.x, low, high, color=colour, alpha=alpha, linewidth=0)
        # A curve that reaches zero or infinity leaves the panel.
        y = series.y.clip(bottom / 10, top * 10) if panel.y.log else series.y
        marks = _marked(series.x, y, panel, phase)
        axes.plot(series.x, y, drawstyle=_drawstyle(series), markevery=marks, label=label, **style)
    else:
        x, y = series.x.clip(*panel.x.limits), series.y.clip(bottom, top)
        unsolved = np.isinf(series.x) | np.isinf(series.y)
        if series.low is not None and series.high is not None:
            bars = np.stack([series.low, series.high, np.full(len(x), np.nan)], axis=1).clip(bottom, top)
            axes.plot(np.repeat(x, 3), bars.ravel(), color=colour, linewidth=0.7)
        look = style | ({"markevery": 1 + len(x) // 16} if series.kind == "joined" else {"linestyle": "none"})
        if panel.diagonal:
            look |= {"alpha": 0.75, "markeredgewidth": 0}
        axes.plot(x, np.where(unsolved, np.nan, y), label=label, **look)
        if unsolved.any():
            _draw_unsolved(axes, x[unsolved], y[unsolved], style)


def _draw_unsolved(axes: Axes, x: np.ndarray, y: np.ndarray, style: dict[str, Any]) -> None:
    (marks,) = axes.plot(x, y, clip_on=False, zorder=3, **style)
    marks.set(linestyle="none", markerfacecolor="white", markersize=5, markeredgewidth=0.9)


def _marked(x: np.ndarray, y: np.ndarray, panel: Panel, phase: float) -> list[int]:
    """A few points spaced evenly along the visible curve, and its end."""
    visible = np.flatnonzero((x >= panel.x.limits[0]) & ~np.isnan(y))
    if not len(visible):
        return []
    across, up = (
        np.log(values[visible]) / np.log(axis.limits[1] / axis.limits[0])
        if axis.log
        else values[visible].clip(*axis.limits) / max(np.ptp(axis.limits) / 1.06, 1e-300)
        for values, axis in ((x, panel.x), (y, panel.y))
    )
    length = np.append(0, np.cumsum(np.hypot(np.diff(across), np.diff(up))))
    spaced = np.searchsorted(length, np.arange(phase * 0.3, length[-1] - 0.05, 0.3))
    return sorted({*visible[spaced].tolist(), int(visible[-1])})
