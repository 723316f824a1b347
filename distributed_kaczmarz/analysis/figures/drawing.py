"""Lays a chart out as a matplotlib figure, as wide as a page's text.

Margins are worked out from the texts' lengths: matplotlib's layout engines would draw all twice more.
"""

import io
import math
import textwrap
from contextlib import AbstractContextManager
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from .chart import Chart, Panel, labels_of
from .marks import draw_panel, literal
from .styles import Styles

# Inches.
_WIDTH, _LEFT, _RIGHT, _GAP = 6.5, 0.78, 0.14, 0.2
_LINE, _LETTER, _HANDLE = 0.145, 0.066, 0.56

_LOOK: dict[str, Any] = {
    "font.size": 8, "axes.titlesize": 8, "xtick.labelsize": 7.5, "ytick.labelsize": 7.5,
    "mathtext.default": "regular", "axes.titley": 1.0, "axes.titlepad": 6,
    "axes.linewidth": 0.6, "axes.spines.top": False, "axes.spines.right": False,
    "axes.grid": True, "axes.axisbelow": True, "grid.color": "0.9", "grid.linewidth": 0.5,
    "xtick.major.size": 2.5, "ytick.major.size": 2.5, "xtick.major.width": 0.6, "ytick.major.width": 0.6,
    "lines.linewidth": 1.2, "lines.markeredgewidth": 0.4,
    "legend.frameon": False, "legend.handlelength": 3, "legend.columnspacing": 1.2,
    "legend.labelspacing": 0.3,
    "pdf.fonttype": 42,  # many journals refuse the default, Type 3
}  # fmt: skip


class InlineFigure(Figure):
    """Shows in a notebook even before pyplot has been used there."""

    def _repr_png_(self) -> tuple[bytes, dict[str, int]]:
        self.savefig(png := io.BytesIO(), format="png", dpi=200)
        return png.getvalue(), {"width": round(self.get_figwidth() * 110)}


def house_style() -> AbstractContextManager[None]:
    """The same look whatever the user's matplotlibrc says."""
    return matplotlib.style.context(["default", _LOOK])


def draw(chart: Chart, styles: Styles) -> Figure:
    columns = chart.columns
    rows = [chart.panels[start : start + columns] for start in range(0, len(chart.panels), columns)]
    shared = all(panel.y == row[0].y for row in rows for panel in row)
    gap = _GAP if shared else _LEFT + _GAP
    width = min((_WIDTH - _LEFT - _RIGHT - gap * (columns - 1)) / columns, 4.2)
    left = (_WIDTH + _LEFT - _RIGHT - width * columns - gap * (columns - 1)) / 2
    height = width * 0.9 if chart.panels[0].diagonal else max(width * (0.72 if len(rows) == 1 else 0.6), 1.45)

    # Rows that bring out different methods have a legend each.
    apart = any(series.faint for panel in chart.panels for series in panel.series)
    named = [labels_of(row) for row in rows] if apart else [chart.labels] + [[]] * (len(rows) - 1)
    legends = [{label: _wrapped(label, 2.5) for label in labels} for labels in named]
    legend_heights = [_legend_shape(list(labels.values()))[1] if labels else 0 for labels in legends]
    height = max(height, min(1 + 0.12 * len(named[0]), 3))  # many curves need room between them
    titles = [[_wrapped(panel.title, width + _GAP / 2) for panel in row] for row in rows]
    above = [0.1 + _LINE * max(len(title.splitlines()) for title in row) for row in titles]
    below = [0.42 + max(_tick_room(panel, width)[1] for panel in row) for row in rows]
    total = sum(legend_heights) + sum(above) + height * len(rows) + sum(below) + _LINE * bool(chart.note)

    with house_style():
        figure = InlineFigure(figsize=(_WIDTH, total))
        top = total
        for number, row in enumerate(rows):
            if legends[number]:
                _add_legend(figure, chart, legends[number], styles, top / total)
            bottom = top - legend_heights[number] - above[number] - height
            for column, (panel, title) in enumerate(zip(row, titles[number], strict=True)):
                box = (
                    (left + column * (width + gap)) / _WIDTH,
                    bottom / total,
                    width / _WIDTH,
                    height / total,
                )
                axes = figure.add_axes(box)
                draw_panel(axes, panel, styles)
                _add_texts(axes, panel, title, width, not (column and shared))
            top = bottom - below[number]
        _align_y_labels(figure, columns, width)
        if chart.note:
            figure.text(0.99, 0.04 / total, "", ha="right", color="#a40000").set(**literal(chart.note))
    return figure


def _add_texts(axes: Axes, panel: Panel, title: str, width: float, with_y: bool) -> None:
    axes.set_title("").set(**literal(title))
    axes.xaxis.label.set(**literal(_wrapped(panel.x.label, width, lines=1)))
    slanted, room = _tick_room(panel, width)
    height = axes.bbox.height / axes.figure.dpi
    axes.xaxis.set_label_coords(0.5, -(0.23 + room) / height)
    axes.tick_params(labelsize=7.5)
    if with_y:
        axes.yaxis.label.set(**literal(_wrapped(panel.y.label, height + 0.5, lines=2)))
    else:
        axes.tick_params(labelleft=False, left=False)
    if slanted:
        for text in axes.get_xticklabels():
            text.set(rotation=45, ha="right", rotation_mode="anchor")


def _align_y_labels(figure: Figure, columns: int, width: float) -> None:
    for column in range(columns):
        stack = [axes.yaxis for axes in figure.axes[column::columns]]
        numbers = [
            text for y in stack for text in y.get_major_formatter().format_ticks([*y.get_majorticklocs()])
        ]
        room = min(0.14 + _LETTER * max(map(len, numbers), default=0), _LEFT - 0.15)
        for y in stack:
            y.set_label_coords(-room / width, 0.5)


def _add_legend(figure: Figure, chart: Chart, labels: dict[str, str], styles: Styles, top: float) -> None:
    kinds = {series.label: series.kind for panel in chart.panels for series in panel.series}
    handles = [Line2D([], [], **styles[label]) for label in labels]
    for label, handle in zip(labels, handles, strict=True):
        if kinds[label] == "points":
            handle.set_linestyle("none")
        elif kinds[label] == "level":
            handle.set_marker("none")
    place: dict[str, Any] = {"loc": "upper center", "bbox_to_anchor": (0, 0, 1, top), "borderaxespad": 0.2}
    legend = figure.legend(handles, ["-"] * len(labels), ncols=_legend_shape([*labels.values()])[0], **place)
    for text, label in zip(legend.get_texts(), labels.values(), strict=True):
        text.set(**literal(label))  # only now, since a legend would hide a name that starts with "_"


def _legend_shape(labels: list[str]) -> tuple[int, float]:
    longest = max((len(line) for label in labels for line in label.splitlines()), default=0)
    rows = math.ceil(len(labels) / max(1, int(_WIDTH / (_HANDLE + longest * _LETTER))))
    if sum(_HANDLE + len(label) * _LETTER for label in labels) <= _WIDTH:
        rows = 1
    lines = max(label.count("\n") + 1 for label in labels)
    return math.ceil(len(labels) / rows), 0.1 + rows * lines * (_LINE + 0.01)


def _tick_room(panel: Panel, width: float) -> tuple[bool, float]:
    """Whether the x ticks are too long to stand side by side, and how much extra height they need."""
    texts = panel.x.ticks.values()
    longest = max((len(line) for text in texts for line in text.splitlines()), default=0) * _LETTER
    places = (np.log if panel.x.log else np.array)([*panel.x.limits, *panel.x.ticks])
    closest = np.diff(places[2:]).min(initial=np.inf) / (places[1] - places[0]) * width
    slant = longest * 0.65 if longest * len(texts) > width or closest < 0.9 * longest else 0
    return bool(slant), slant + 0.17 * any("\n" in text for text in texts)


def _wrapped(text: str, width: float, lines: int = 4) -> str:
    glued = text.replace(" = ", "\xa0=\xa0")
    wrapped = textwrap.fill(glued, int(width / _LETTER), max_lines=lines, placeholder="…")
    return "".join(c if c.isprintable() or c == "\n" else " " for c in wrapped)
