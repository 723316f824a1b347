"""Draws one panel."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis as DrawnAxis
from matplotlib.colors import LogNorm, Normalize
from matplotlib.lines import Line2D
from matplotlib.ticker import FixedLocator, NullLocator

from ..markup import Markup
from .chart import Axis, Map, Panel, Series
from .texts import LETTER, Names, longest, write
from .ticks import Numbers, Ticks

_CROWD = 8  # more bands than this hide the curves
_BOUND: dict[str, Any] = {"color": "0.45", "linestyle": "-", "linewidth": 0.9, "marker": "none"}
_MAP_MARKS: dict[str, dict[str, Any]] = {
    "best": {"marker": "*", "markersize": 9, "markerfacecolor": "white"},
    "unsolved": {"marker": "x", "markersize": 4.5},
    "some runs unsolved": {"marker": "o", "markersize": 3, "markerfacecolor": "white"},
}


def draw_panel(
    axes: Axes, panel: Panel, styles: dict[str, dict[str, Any]], markup: Markup, inches: float
) -> dict[str, Line2D]:
    """Gives the lines for the legend. `inches` is about how wide the panel will be."""
    if panel.picture is not None:
        axes.imshow(
            panel.picture, "gray", vmin=panel.y.limits[0], vmax=panel.y.limits[1], interpolation="none"
        )
        axes.set_axis_off()
        return {}
    axes.set(xscale="log" if panel.x.log else "linear", yscale="log" if panel.y.log else "linear")
    axes.set(xlim=panel.x.limits, ylim=panel.y.limits)
    _set_ticks(axes.xaxis, panel.x, markup)
    _set_ticks(axes.yaxis, panel.y, markup)
    if panel.map is not None:
        return _draw_map(axes, panel, panel.map, markup, inches)
    _slant_ticks(axes, panel.x, markup, inches)
    if panel.diagonal:
        axes.plot(panel.x.limits, panel.x.limits, color="0.55", linewidth=0.7)
    named = replace(panel, series=[series for series in panel.series if not series.faint])
    for series in panel.series:
        if series.faint and series.kind in ("curve", "steps", "joined"):
            axes.plot(series.x, series.y, color="0.82", linewidth=0.6, drawstyle=_drawstyle(series))
    return {
        series.label: _draw_series(
            axes, named, series, styles[series.label], (number + 0.5) / len(named.series)
        )
        for number, series in enumerate(named.series)
    }


def _drawstyle(series: Series) -> str:
    return "steps-post" if series.kind == "steps" else "default"


def _set_ticks(drawn: DrawnAxis, axis: Axis, markup: Markup) -> None:
    drawn.set_minor_locator(NullLocator())
    if axis.ticks:
        drawn.set_major_locator(FixedLocator(list(axis.ticks)))
        drawn.set_major_formatter(Names(axis.ticks, markup))
    else:
        drawn.set_major_locator(Ticks(axis.log))
        drawn.set_major_formatter(Numbers())
    drawn.majorTicks[0]


def _letter(axes: Axes) -> float:
    return LETTER * float(axes.xaxis.majorTicks[0].label1.get_fontsize())


def _slant_ticks(axes: Axes, x: Axis, markup: Markup, inches: float) -> None:
    """If they are too long to stand side by side."""
    places = (np.log if x.log else np.array)([*x.limits, *x.ticks])
    closest = np.diff(places[2:]).min(initial=np.inf) / (places[1] - places[0]) * inches
    if closest < longest([*x.ticks.values()], markup) * _letter(axes):
        for text in axes.get_xticklabels():
            text.set(rotation=45, ha="right", rotation_mode="anchor")


def _draw_map(axes: Axes, panel: Panel, field: Map, markup: Markup, inches: float) -> dict[str, Line2D]:
    values = np.ma.masked_invalid(field.values)
    low, high = (values.min(), values.max()) if values.count() else (1, 2)
    log = 0 < 4 * low < high
    edges = (np.arange(count + 1) - 0.5 for count in values.shape[::-1])
    mesh = axes.pcolormesh(
        *edges, values, norm=(LogNorm if log else Normalize)(low, high), edgecolors="face", lw=0.3
    )
    axes.grid(False)
    bar = axes.figure.colorbar(mesh, ax=axes, pad=0.03)
    if bar.solids is not None:
        bar.solids.set(rasterized=False, edgecolor="face")  # a raster would be a second file beside a PGF
    _set_ticks(bar.ax.yaxis, Axis("", (low, high), log), markup)
    write(bar.ax.yaxis.label, field.label, markup, 2, lines=2)
    across = (longest([*panel.x.ticks.values()], markup) + 0.3) * _letter(axes) / (0.8 * inches)
    for drawn, ticks, share in (
        (axes.xaxis, panel.x.ticks, across),
        (axes.yaxis, panel.y.ticks, 4 * _letter(axes) / inches),
    ):
        drawn.set_major_locator(FixedLocator(list(ticks)[:: math.ceil(len(ticks) * share)]))
    plain: dict[str, Any] = {"linestyle": "none", "markeredgecolor": "black", "markeredgewidth": 0.6}
    return {name: axes.plot(*at.T, **plain, **_MAP_MARKS[name])[0] for name, at in field.marks.items()}


def _draw_series(axes: Axes, panel: Panel, series: Series, style: dict[str, Any], phase: float) -> Line2D:
    """`phase`, from 0 to 1, staggers the markers of curves that coincide."""
    bottom, top = panel.y.limits
    colour = style["color"]
    if series.kind == "bound":
        return axes.plot(series.x, series.y, **_BOUND)[0]
    if series.kind == "level":
        look: dict[str, Any] = style | {"marker": "none", "clip_on": False}
        return axes.plot(panel.x.limits, series.y.clip(bottom, top)[[0, 0]], **look)[0]
    if series.kind in ("curve", "steps"):
        if series.low is not None and series.high is not None:
            low, high = series.low.clip(bottom, top), series.high.clip(bottom, top)
            alpha = 0.18 if len(panel.series) <= _CROWD else 0.08
            axes.fill_between(series.x, low, high, color=colour, alpha=alpha, linewidth=0)
        # A curve that reaches zero or infinity leaves the panel.
        y = series.y.clip(bottom / 10, top * 10) if panel.y.log else series.y
        marks = _marked(series.x, y, panel, phase)
        return axes.plot(series.x, y, drawstyle=_drawstyle(series), markevery=marks, **style)[0]
    x, y = series.x.clip(*panel.x.limits), series.y.clip(bottom, top)
    unsolved = np.isinf(series.x) | np.isinf(series.y)
    if series.low is not None and series.high is not None:
        bars = np.stack([series.low, series.high, np.full(len(x), np.nan)], axis=1).clip(bottom, top)
        axes.plot(np.repeat(x, 3), bars.ravel(), color=colour, linewidth=0.7, linestyle="-", marker="none")
    look = style | ({"markevery": 1 + len(x) // 16} if series.kind == "joined" else {"linestyle": "none"})
    if panel.diagonal:
        look |= {"alpha": 0.75, "markeredgewidth": 0}
    (line,) = axes.plot(x, np.where(unsolved, np.nan, y), **look)
    if unsolved.any():
        _draw_unsolved(axes, x[unsolved], y[unsolved], style)
    return line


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
