"""Lays a chart out as a matplotlib figure, or draws it on the user's own axes."""

import io
import math
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib import rc_context, rcParams
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.lines import Line2D

from ...errors import InputError
from ..markup import Markup
from .chart import Chart, Panel
from .marks import draw_panel
from .styles import house_style, is_set, line_styles
from .texts import LETTER, longest, wrapped, write

# Inches.
_COLUMN, _PAGE = 3.3, 6.5  # the text of a journal's column, and of its page
_NARROWEST, _LOWEST = 1.9, 1.2  # a panel with its ticks, in 8 points


class InlineFigure(Figure):
    """Shows in a notebook even before pyplot has been used there."""

    def tight_layout(self, **padding: Any) -> None:
        """Does nothing: the figure lays itself out, and a tight layout would put the legend over a panel."""

    def _repr_png_(self) -> tuple[bytes, dict[str, int]]:
        self.savefig(png := io.BytesIO(), format="png", dpi=200)
        return png.getvalue(), {"width": round(self.get_figwidth() * 120)}


def draw(chart: Chart, looks: dict[str, int], markup: Markup) -> Figure:
    panels, styles = chart.panels, line_styles(looks)
    with rc_context(house_style()):
        width = (
            rcParams["figure.figsize"][0] if is_set("figure.figsize") else _PAGE if panels[1:] else _COLUMN
        )
        narrowest = _NARROWEST / (2 if panels[0].picture is not None else 1)
        columns = max(1, min(chart.columns, int(width / narrowest)))
        rows = math.ceil(len(panels) / columns)
        figure = InlineFigure(figsize=(width, 1), layout="constrained")
        grid = figure.add_gridspec(rows, columns)
        # Rows that bring out different methods have a legend each, at their side.
        apart = any(series.faint for panel in panels for series in panel.series)
        room = width * (0.72 if apart else 1) / columns
        handles: dict[str, Line2D] = {}
        for number, panel in enumerate(panels):
            axes, first = figure.add_subplot(grid[divmod(number, columns)]), number - number % columns
            if number >= columns and panel.title == panels[number - columns].title:
                panel = replace(panel, title="")
            own = _draw_on(axes, panel, styles, markup, room)
            handles |= own
            if number > first and all(other.y == panel.y for other in panels[first : first + columns]):
                axes.set_ylabel("")
                axes.tick_params(labelleft=False, left=False)
            if apart and number % columns == columns - 1:
                _legend(axes, own, markup, 0.28 * width, loc="center left", bbox_to_anchor=(1, 0.5))
        above = 0.0
        if handles and not apart:
            named = {label: handles[label] for label in [*chart.labels, *handles] if label in handles}
            above = _legend(figure, named, markup, width, loc="outside upper center")
        figure.set_figheight(_height(chart, rows, room, above))
        if chart.note:
            note = figure.supxlabel("", x=0.99, ha="right", size="medium", color="#a40000")
            write(note, chart.note, markup, width)
    return figure


def draw_on(given: Any, chart: Chart, looks: dict[str, int], markup: Markup) -> Figure:
    """`given` is an Axes, or one for each panel. They keep their style, and the first gets the legend."""
    every = [given] if isinstance(given, Axes) else list(np.ravel(np.array(given, dtype=object)))
    if not every or not all(isinstance(axes, Axes) for axes in every):
        raise InputError(f"ax must be a matplotlib Axes, or a list of them, not a {type(given).__name__}.")
    if len(every) < len(chart.panels):
        titles = "; ".join(filter(None, (panel.title for panel in chart.panels[:3])))
        raise InputError(
            f"These trials need {len(chart.panels)} panels{f' ({titles})' * bool(titles)}, and ax has "
            f"{len(every)}. Select the rows of one, or pass a list with an Axes for each."
        )
    handles: dict[str, Line2D] = {}
    for axes, panel in zip(every, chart.panels, strict=False):
        inches = axes.bbox.width / axes.figure.dpi
        handles |= _draw_on(axes, panel, line_styles(looks), markup, inches + 0.5)
    if handles:
        place: dict[str, Any] = {"ncols": 1}
        if chart.panels[0].map is not None:  # which has no free corner
            place = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "borderaxespad": 4, "frameon": False}
        smaller = "font.size" in house_style() and not is_set("legend.fontsize")  # so that it hides less
        with rc_context({"legend.fontsize": "small"} if smaller else {}):
            _legend(every[0], handles, markup, every[0].bbox.width / every[0].figure.dpi + 0.5, **place)
    return every[0].figure.figure  # a subfigure's is the whole figure, and a figure's is itself


def _draw_on(
    axes: Axes, panel: Panel, styles: dict[str, dict[str, Any]], markup: Markup, inches: float
) -> dict[str, Line2D]:
    """Gives the lines for the legend."""
    handles = draw_panel(axes, panel, styles, markup, inches - 0.5)
    for label, line in handles.items():
        line.set_label(markup.renamed(label))  # for a legend of the user's own
    if panel.title:
        write(axes.set_title(""), panel.title, markup, inches - 0.3)
    write(axes.xaxis.label, panel.x.label, markup, inches - 0.3, lines=2)
    write(axes.yaxis.label, panel.y.label, markup, max(inches * 0.8, 2), lines=2)
    return handles


def _legend(
    owner: Figure | Axes, handles: dict[str, Line2D], markup: Markup, inches: float, **place: Any
) -> float:
    """In as many columns as fit. Gives its height in inches."""
    size = FontProperties(size=rcParams["legend.fontsize"]).get_size_in_points()
    dashes = any(line.get_linestyle() != "None" for line in handles.values())
    place["handlelength"] = rcParams["legend.handlelength"] if dashes else 0.8
    handle = (place["handlelength"] + rcParams["legend.handletextpad"]) * size / 72
    gap, letter = rcParams["legend.columnspacing"] * size / 72, LETTER * size
    room = max(min(inches - handle - gap, 3), 1.2)
    texts = np.array(
        [wrapped(markup.renamed(label), markup, room / letter, 4) for label in handles], dtype=object
    )

    def fits(columns: int) -> bool:
        letters = sum(longest(list(column), markup) for column in np.array_split(texts, columns))
        return columns * (handle + gap) + letters * letter <= inches

    rows = math.ceil(len(texts) / max(filter(fits, range(1, len(texts) + 1)), default=1))
    legend = owner.legend(
        [*handles.values()], ["-"] * len(texts), **{"ncols": math.ceil(len(texts) / rows)} | place
    )
    for artist, label in zip(legend.get_texts(), handles, strict=True):
        write(artist, label, markup, room)  # only now, since a legend would hide a name that starts with "_"
    return (1 + 1.4 * rows * max(text.count("\n") + 1 for text in texts)) * size / 72


def _height(chart: Chart, rows: int, width: float, legend: float) -> float:
    """Of the figure, given the width of a panel and the height of the legend."""
    line, first = rcParams["font.size"] / 72, chart.panels[0]
    if is_set("figure.figsize") and (rcParams["figure.figsize"][1] - legend) / rows >= _LOWEST:
        return float(rcParams["figure.figsize"][1])
    if first.picture is not None:
        return rows * (width * first.picture.shape[0] / first.picture.shape[1] + 3 * line)
    named = max(sum(not series.faint for series in panel.series) for panel in chart.panels)
    # Many curves need room between them, and slanted names room below.
    plot = max(width * (0.8 if first.diagonal else 0.62 if rows == 1 else 0.5), min(1 + 0.12 * named, 3), 1.4)
    names = max((len(text) for panel in chart.panels for text in panel.x.ticks.values()), default=0)
    return legend + rows * (plot + line * (3.5 + 2 * bool(first.title) + 0.3 * max(names - 8, 0)))
