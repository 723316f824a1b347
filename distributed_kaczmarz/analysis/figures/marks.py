"""Draw the contents of one `Panel` on matplotlib's axes: its ticks, and its series, heat map or picture.

`drawing.py` makes the axes, and adds the titles and the legend.
"""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis as MatplotlibAxis
from matplotlib.colors import LogNorm, Normalize
from matplotlib.lines import Line2D
from matplotlib.ticker import FixedLocator, NullLocator

from ..text.markup import Markup
from .chart import Axis, HeatMap, Panel, Series
from .lettering import NameFormatter, letter_width, longest_line, set_text
from .styles import LineStyle
from .ticks import NumberFormatter, RoundNumberLocator

_MAX_DARK_BANDS = 8  # more bands than this would hide the curves, so they are drawn paler
_MAX_MARKERS = 16  # on a line that joins points
_MARKER_SPACING = 0.3  # along a curve, as a fraction of the size of the panel
_MIN_LOG_COLOUR_RATIO = 4  # a heat map whose values span a larger ratio gets logarithmic colours

_BOUND_STYLE: LineStyle = {"color": "0.45", "linestyle": "-", "linewidth": 0.9, "marker": "none"}
_MAP_MARK_STYLE: LineStyle = {"linestyle": "none", "markeredgecolor": "black", "markeredgewidth": 0.6}
_MAP_MARKERS: dict[str, LineStyle] = {
    "best": {"marker": "*", "markersize": 9, "markerfacecolor": "white"},
    "unsolved": {"marker": "x", "markersize": 4.5},
    "some runs unsolved": {"marker": "o", "markersize": 3, "markerfacecolor": "white"},
}


def draw_contents(
    axes: Axes, panel: Panel, styles: dict[str, LineStyle], markup: Markup, width: float
) -> dict[str, Line2D]:
    """Draw a panel that will be about `width` inches wide, and return the lines for the legend, by name."""
    if panel.picture is not None:
        black, white = panel.y.limits
        axes.imshow(panel.picture, "gray", vmin=black, vmax=white, interpolation="none")
        axes.set_axis_off()
        return {}

    axes.set(xscale="log" if panel.x.is_log else "linear", yscale="log" if panel.y.is_log else "linear")
    axes.set(xlim=panel.x.limits, ylim=panel.y.limits)
    _set_ticks(axes.xaxis, panel.x, markup)
    _set_ticks(axes.yaxis, panel.y, markup)
    if panel.heat_map is not None:
        _thin_map_ticks(axes, panel, markup, width)
        return _draw_heat_map(axes, panel.heat_map, markup)

    _slant_crowded_ticks(axes, panel.x, markup, width)
    if panel.has_diagonal:
        axes.plot(panel.x.limits, panel.x.limits, color="0.55", linewidth=0.7)
    return _draw_all_series(axes, panel, styles)


def _set_ticks(target: MatplotlibAxis, axis: Axis, markup: Markup) -> None:
    target.set_minor_locator(NullLocator())
    if axis.ticks:
        target.set_major_locator(FixedLocator(list(axis.ticks)))
        target.set_major_formatter(NameFormatter(axis.ticks, markup))
    else:
        target.set_major_locator(RoundNumberLocator(axis.is_log))
        target.set_major_formatter(NumberFormatter())
    # matplotlib makes the first tick on first use, and copies its style to the others. Use it now, while the
    # rcParams of this figure are in force.
    target.majorTicks[0]


def _tick_letter_width(axes: Axes) -> float:
    return letter_width(float(axes.xaxis.majorTicks[0].label1.get_fontsize()))


def _slant_crowded_ticks(axes: Axes, x: Axis, markup: Markup, width: float) -> None:
    """Slant the names along the x axis if they are too long to stand side by side."""
    scale = np.log if x.is_log else np.array
    left, right = scale(x.limits)
    least_gap = np.diff(scale(list(x.ticks))).min(initial=np.inf) / (right - left) * width
    if least_gap < longest_line(x.ticks.values(), markup) * _tick_letter_width(axes):
        for text in axes.get_xticklabels():
            text.set(rotation=45, ha="right", rotation_mode="anchor")


def _thin_map_ticks(axes: Axes, panel: Panel, markup: Markup, width: float) -> None:
    """Keep only every so many ticks of a heat map, so that their names do not overlap."""
    letter = _tick_letter_width(axes)
    # The fraction of its axis that each name needs. The colour bar takes about a fifth of the width.
    x_fraction = (longest_line(panel.x.ticks.values(), markup) + 0.3) * letter / (0.8 * width)
    y_fraction = 4 * letter / width
    for target, axis, fraction in ((axes.xaxis, panel.x, x_fraction), (axes.yaxis, panel.y, y_fraction)):
        stride = math.ceil(len(axis.ticks) * fraction)
        target.set_major_locator(FixedLocator(list(axis.ticks)[::stride]))


def _draw_heat_map(axes: Axes, heat_map: HeatMap, markup: Markup) -> dict[str, Line2D]:
    """Draw a heat map with its colour bar, and return the lines of its marks."""
    values = np.ma.masked_invalid(heat_map.values)
    low, high = (values.min(), values.max()) if values.count() else (1, 2)
    is_log = 0 < _MIN_LOG_COLOUR_RATIO * low < high
    norm = LogNorm(low, high) if is_log else Normalize(low, high)
    rows, columns = values.shape
    x_edges = np.arange(columns + 1) - 0.5
    y_edges = np.arange(rows + 1) - 0.5
    mesh = axes.pcolormesh(x_edges, y_edges, values, norm=norm, edgecolors="face", lw=0.3)
    axes.grid(False)

    bar = axes.figure.colorbar(mesh, ax=axes, pad=0.03)
    if bar.solids is not None:
        bar.solids.set(rasterized=False, edgecolor="face")  # a raster would be a second file beside a PGF
    _set_ticks(bar.ax.yaxis, Axis("", (low, high), is_log), markup)
    set_text(bar.ax.yaxis.label, heat_map.label, markup, width=2, max_lines=2)

    lines = {}
    for name, points in heat_map.marks.items():
        (lines[name],) = axes.plot(*points.T, **_MAP_MARK_STYLE, **_MAP_MARKERS[name])
    return lines


def _draw_all_series(axes: Axes, panel: Panel, styles: dict[str, LineStyle]) -> dict[str, Line2D]:
    """Draw the faint series and then the named ones, and return the lines of those."""
    for series in panel.series:
        if series.is_faint and series.kind in ("curve", "steps", "joined"):
            axes.plot(series.x, series.y, color="0.82", linewidth=0.6, drawstyle=_drawstyle(series))

    named = [series for series in panel.series if not series.is_faint]
    band_opacity = 0.18 if len(named) <= _MAX_DARK_BANDS else 0.08
    lines = {}
    for number, series in enumerate(named):
        style = styles[series.label]
        if series.kind == "bound":
            (line,) = axes.plot(series.x, series.y, **_BOUND_STYLE)
        elif series.kind == "level":
            line = _draw_level(axes, panel, series, style)
        elif series.kind in ("curve", "steps"):
            _draw_band(axes, panel, series, style["color"], band_opacity)
            line = _draw_curve(axes, panel, series, style, phase=(number + 0.5) / len(named))
        else:
            line = _draw_points(axes, panel, series, style)
        lines[series.label] = line
    return lines


def _drawstyle(series: Series) -> str:
    return "steps-post" if series.kind == "steps" else "default"


def _draw_level(axes: Axes, panel: Panel, series: Series, style: LineStyle) -> Line2D:
    height = series.y.clip(*panel.y.limits)[0]
    style = style | {"marker": "none", "clip_on": False}  # unclipped, so that it shows on the panel's edge
    (line,) = axes.plot(panel.x.limits, [height, height], **style)
    return line


def _draw_band(axes: Axes, panel: Panel, series: Series, colour: str, opacity: float) -> None:
    if series.low is not None and series.high is not None:
        low = series.low.clip(*panel.y.limits)
        high = series.high.clip(*panel.y.limits)
        axes.fill_between(series.x, low, high, color=colour, alpha=opacity, linewidth=0)


def _draw_curve(axes: Axes, panel: Panel, series: Series, style: LineStyle, phase: float) -> Line2D:
    """Draw a curve with a few markers. `phase`, from 0 to 1, staggers the markers of curves that coincide."""
    y = series.y
    if panel.y.is_log:
        # Zero and infinity cannot be drawn, so a curve that reaches them is led out of the panel instead.
        bottom, top = panel.y.limits
        y = y.clip(bottom / 10, top * 10)
    markers = _marker_indices(series.x, y, panel, phase)
    (line,) = axes.plot(series.x, y, drawstyle=_drawstyle(series), markevery=markers, **style)
    return line


def _draw_points(axes: Axes, panel: Panel, series: Series, style: LineStyle) -> Line2D:
    """Draw points with their bars. An unsolved point is a hollow marker on the edge of the panel."""
    x = series.x.clip(*panel.x.limits)
    y = series.y.clip(*panel.y.limits)
    if series.low is not None and series.high is not None:
        # All the bars are one line, which NaN breaks after each.
        ends = np.stack([series.low, series.high, np.full(len(x), np.nan)], axis=1).clip(*panel.y.limits)
        bar_style: LineStyle = {"color": style["color"], "linewidth": 0.7, "linestyle": "-", "marker": "none"}
        axes.plot(np.repeat(x, 3), ends.ravel(), **bar_style)

    point_style = dict(style)
    if series.kind == "joined":
        point_style["markevery"] = 1 + len(x) // _MAX_MARKERS
    else:
        point_style["linestyle"] = "none"
    if panel.has_diagonal:  # the points of a scatter plot overlap
        point_style |= {"alpha": 0.75, "markeredgewidth": 0}
    is_unsolved = np.isinf(series.x) | np.isinf(series.y)
    (line,) = axes.plot(x, np.where(is_unsolved, np.nan, y), **point_style)

    if is_unsolved.any():
        (hollow,) = axes.plot(x[is_unsolved], y[is_unsolved], clip_on=False, zorder=3, **style)
        hollow.set(linestyle="none", markerfacecolor="white", markersize=5, markeredgewidth=0.9)
    return line


def _marker_indices(x: np.ndarray, y: np.ndarray, panel: Panel, phase: float) -> list[int]:
    """Return the indices of a few points that are evenly spaced along the visible curve, and of its end."""
    visible = np.flatnonzero((x >= panel.x.limits[0]) & ~np.isnan(y))
    if not len(visible):
        return []
    x_steps = np.diff(_in_panel_units(x[visible], panel.x))
    y_steps = np.diff(_in_panel_units(y[visible], panel.y))
    arc_length = np.append(0, np.cumsum(np.hypot(x_steps, y_steps)))
    # They stop a little short of the end, which has a marker of its own.
    marked_lengths = np.arange(phase * _MARKER_SPACING, arc_length[-1] - 0.05, _MARKER_SPACING)
    spaced = visible[np.searchsorted(arc_length, marked_lengths)]
    return sorted({*spaced.tolist(), int(visible[-1])})


def _in_panel_units(values: np.ndarray, axis: Axis) -> np.ndarray:
    """Scale coordinates so that the length of their axis is about 1."""
    low, high = axis.limits
    if axis.is_log:
        return np.log(values) / np.log(high / low)
    length_without_margins = (high - low) / 1.06
    return values.clip(low, high) / max(length_without_margins, 1e-300)
