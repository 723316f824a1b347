"""Lay a `Chart` out as a matplotlib figure, or draw it on the user's own axes.

A figure is made at the size at which a journal would print it: one column wide for a single panel, and else
the width of a page. Its height follows from its rows and its legend. `marks.py` draws inside each panel.

All lengths are in inches, and those of text are estimates, since nothing is measured before it is drawn.
"""

import io
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib import rc_context, rcParams
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.lines import Line2D

from ...errors import InputError
from ..text.markup import Markup
from ..text.wording import join_nonempty
from .chart import Chart, Panel
from .lettering import POINTS_PER_INCH, letter_width, longest_line, set_text, wrap
from .marks import draw_contents
from .styles import LineStyle, Looks, house_style, is_customised, line_styles

_COLUMN_WIDTH = 3.3  # of the text in a journal's column
_PAGE_WIDTH = 6.5
# The least width of a panel together with its ticks, and the least height of its axes alone. They hold for
# type of ordinary size, and grow with any that is larger.
_MIN_PANEL_WIDTH = 1.9
_MIN_AXES_HEIGHT = 0.7
_MAX_ORDINARY_FONT_SIZE = 10  # in points
_Y_LABELS_WIDTH = 0.5  # what the ticks and the label of the y axis take from the width of a panel
_TITLE_MARGIN = 0.3
_SIDE_LEGEND_FRACTION = 0.28  # of the figure's width, where each row has a legend at its side

_MIN_LEGEND_TEXT_WIDTH = 1.2
_MAX_LEGEND_TEXT_WIDTH = 3
_MAX_LEGEND_LINES = 4  # for one name


class NotebookFigure(Figure):
    """A figure that lays itself out, and that shows in a notebook even before pyplot has been used there."""

    def tight_layout(self, **padding: Any) -> None:
        """Do nothing. The figure has its layout, and a tight one would put the legend over a panel."""

    def _repr_png_(self) -> tuple[bytes, dict[str, int]]:
        """Return the image for a notebook, and the width in pixels at which to show it."""
        png = io.BytesIO()
        self.savefig(png, format="png", dpi=200)
        return png.getvalue(), {"width": round(self.get_figwidth() * 120)}


def draw_figure(chart: Chart, looks: Looks, markup: Markup) -> Figure:
    """Draw a chart as a new figure, in the house style, except where the user's rcParams say otherwise."""
    panels = chart.panels
    styles = line_styles(looks)
    with rc_context(house_style()):
        width = _figure_width(chart)
        min_panel_width = _MIN_PANEL_WIDTH if panels[0].picture is None else _MIN_PANEL_WIDTH / 2
        columns = max(1, min(chart.columns, int(width / min_panel_width / _font_scale())))
        rows = math.ceil(len(panels) / columns)
        figure = NotebookFigure(figsize=(width, 1), layout="constrained")  # its height is set below
        grid = figure.add_gridspec(rows, columns)

        # Rows that highlight different methods have a legend each, at their side.
        has_side_legends = any(series.is_faint for panel in panels for series in panel.series)
        legend_fraction = _SIDE_LEGEND_FRACTION if has_side_legends else 0
        panel_width = width * (1 - legend_fraction) / columns
        all_lines: dict[str, Line2D] = {}
        for number, panel in enumerate(panels):
            row, column = divmod(number, columns)
            axes = figure.add_subplot(grid[row, column])
            if row > 0 and panel.title == panels[number - columns].title:
                panel = replace(panel, title="")
            lines = _draw_panel(axes, panel, styles, markup, panel_width)
            all_lines |= lines

            panels_of_row = panels[row * columns : (row + 1) * columns]
            if column > 0 and all(other.y == panel.y for other in panels_of_row):
                axes.set_ylabel("")
                axes.tick_params(labelleft=False, left=False)
            if has_side_legends and column == columns - 1:
                _add_legend(
                    axes, lines, markup, legend_fraction * width, loc="center left", bbox_to_anchor=(1, 0.5)
                )

        legend_height = 0.0
        if all_lines and not has_side_legends:
            # The methods come first, and then any marks of a heat map.
            ordered = {name: all_lines[name] for name in [*chart.labels, *all_lines] if name in all_lines}
            legend_height = _add_legend(figure, ordered, markup, width, loc="outside upper center")
        title_lines = max(len(axes.get_title().splitlines()) for axes in figure.axes)
        figure.set_figheight(_figure_height(chart, rows, panel_width, legend_height, title_lines))
        if chart.note:
            note = figure.supxlabel("", x=0.99, ha="right", size="medium", color="#a40000")
            set_text(note, chart.note, markup, width)
    return figure


def draw_on_axes(given: Axes | Sequence[Axes], chart: Chart, looks: Looks, markup: Markup) -> Figure:
    """Draw a chart on the user's axes, one for each panel, and return their figure.

    The axes keep their own style, and the first of them gets the legend.
    """
    all_axes = _check_axes(given, chart)
    styles = line_styles(looks)
    lines: dict[str, Line2D] = {}
    for axes, panel in zip(all_axes, chart.panels, strict=False):
        lines |= _draw_panel(axes, panel, styles, markup, _width_with_labels(axes))

    first_axes = all_axes[0]
    if lines:
        placement: dict[str, Any] = {"ncols": 1}
        if chart.panels[0].heat_map is not None:  # it has no free corner, so its legend goes below
            placement = {
                "loc": "upper center",
                "bbox_to_anchor": (0.5, 0),
                "borderaxespad": 4,
                "frameon": False,
            }
        # Smaller type hides less of the panel, but a user's choice of font or size stands.
        may_shrink = "font.size" in house_style() and not is_customised("legend.fontsize")
        with rc_context({"legend.fontsize": "small"} if may_shrink else {}):
            _add_legend(first_axes, lines, markup, _width_with_labels(first_axes), **placement)
    # The axes may be in a subfigure, whose `figure` is the whole one. That of a whole figure is itself.
    return first_axes.figure.figure


def _check_axes(given: Axes | Sequence[Axes], chart: Chart) -> list[Axes]:
    """Return the user's `ax` as a flat list. Raise an InputError unless it has an Axes for each panel."""
    all_axes = [given] if isinstance(given, Axes) else list(np.ravel(np.array(given, dtype=object)))
    if not all_axes or not all(isinstance(axes, Axes) for axes in all_axes):
        raise InputError(f"ax must be a matplotlib Axes, or a list of them, not a {type(given).__name__}.")
    if len(all_axes) < len(chart.panels):
        needed = f"{len(chart.panels)} panels"
        first_titles = join_nonempty("; ", (panel.title for panel in chart.panels[:3]))
        if first_titles:
            needed += f" ({first_titles})"
        raise InputError(
            f"These trials need {needed}, and ax has {len(all_axes)}. Select the rows of one, or pass a list "
            "with an Axes for each."
        )
    return all_axes


def _width_with_labels(axes: Axes) -> float:
    return axes.bbox.width / axes.figure.dpi + _Y_LABELS_WIDTH


def _draw_panel(
    axes: Axes, panel: Panel, styles: dict[str, LineStyle], markup: Markup, width: float
) -> dict[str, Line2D]:
    """Draw a panel with its title and labels, in about that width, and return the lines for the legend."""
    lines = draw_contents(axes, panel, styles, markup, width - _Y_LABELS_WIDTH)
    for name, line in lines.items():
        line.set_label(markup.substitute_symbols(name))  # in case the user makes a legend of their own
    if panel.title:
        set_text(axes.set_title(""), panel.title, markup, width - _TITLE_MARGIN)
    set_text(axes.xaxis.label, panel.x.label, markup, width - _TITLE_MARGIN, max_lines=2)
    likely_height = max(width * 0.8, 2)
    set_text(axes.yaxis.label, panel.y.label, markup, likely_height, max_lines=2)
    return lines


def _add_legend(
    owner: Figure | Axes, lines: dict[str, Line2D], markup: Markup, width: float, **placement: Any
) -> float:
    """Add a legend, in as many columns as fit the width, and return its height.

    `placement` has further arguments for matplotlib's `legend`, and may fix the number of columns.
    """
    # matplotlib gives the lengths of a legend in units of its font size.
    font_size = FontProperties(size=rcParams["legend.fontsize"]).get_size_in_points()
    em = font_size / POINTS_PER_INCH
    has_dashes = any(line.get_linestyle() != "None" for line in lines.values())
    handle_length = rcParams["legend.handlelength"] if has_dashes else 0.8
    column_overhead = (
        handle_length + rcParams["legend.handletextpad"] + rcParams["legend.columnspacing"]
    ) * em

    letter = letter_width(font_size)
    text_width = max(min(width - column_overhead, _MAX_LEGEND_TEXT_WIDTH), _MIN_LEGEND_TEXT_WIDTH)
    texts = [
        wrap(markup.substitute_symbols(name), markup, text_width / letter, _MAX_LEGEND_LINES)
        for name in lines
    ]

    def fits(column_count: int) -> bool:
        columns = np.array_split(np.array(texts, dtype=object), column_count)
        letters = sum(longest_line(column, markup) for column in columns)
        return column_count * column_overhead + letters * letter <= width

    max_columns = max(filter(fits, range(1, len(texts) + 1)), default=1)
    rows = math.ceil(len(texts) / max_columns)
    arguments: dict[str, Any] = {"ncols": math.ceil(len(texts) / rows), "handlelength": handle_length}
    arguments |= placement
    # A legend would leave out a name that starts with "_", so the names are put in afterwards.
    legend = owner.legend(list(lines.values()), ["-"] * len(texts), **arguments)
    for artist, name in zip(legend.get_texts(), lines, strict=True):
        set_text(artist, name, markup, text_width, _MAX_LEGEND_LINES)

    lines_per_row = max(text.count("\n") + 1 for text in texts)
    return (1 + 1.4 * rows * lines_per_row) * font_size / POINTS_PER_INCH  # a margin, and the spaced lines


def _figure_width(chart: Chart) -> float:
    if is_customised("figure.figsize"):
        return rcParams["figure.figsize"][0]
    return _PAGE_WIDTH if len(chart.panels) > 1 else _COLUMN_WIDTH


def _font_scale() -> float:
    """Return how many times larger than ordinary the type is, and at least 1."""
    return max(float(rcParams["font.size"]) / _MAX_ORDINARY_FONT_SIZE, 1.0)


def _figure_height(
    chart: Chart, rows: int, panel_width: float, legend_height: float, title_lines: int
) -> float:
    """Return the height that the user has set, if the rows fit in it, and else one that suits the panels."""
    line_height = rcParams["font.size"] / POINTS_PER_INCH
    first = chart.panels[0]
    text_lines = 0.0
    if title_lines:
        text_lines += 0.8 + 1.2 * title_lines
    if first.picture is None:
        text_lines += 3.5  # for the ticks and the label of the x axis
        ticks = [text for panel in chart.panels for text in panel.x.ticks.values()]
        longest_tick = max(map(len, ticks), default=0)
        text_lines += 0.3 * max(longest_tick - 8, 0)  # long names are slanted, and need room below
    text_height = line_height * text_lines

    if is_customised("figure.figsize"):
        chosen_height = float(rcParams["figure.figsize"][1])
        if (chosen_height - legend_height) / rows - text_height >= _MIN_AXES_HEIGHT * _font_scale():
            return chosen_height

    if first.picture is not None:
        pixel_rows, pixel_columns = first.picture.shape
        return rows * (panel_width * pixel_rows / pixel_columns + max(text_height, 3 * line_height))

    if first.has_diagonal:
        aspect_ratio = 0.8
    elif rows == 1:
        aspect_ratio = 0.62
    else:
        aspect_ratio = 0.5
    curve_count = max(sum(not series.is_faint for series in panel.series) for panel in chart.panels)
    height_for_curves = min(1 + 0.12 * curve_count, 3)  # many curves need room between them
    plot_height = max(panel_width * aspect_ratio, height_for_curves, 1.4 * _font_scale())
    return legend_height + rows * (plot_height + text_height)
