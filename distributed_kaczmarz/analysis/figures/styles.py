"""The look of figures, and the line style of each method.

A method has a *style number*, which selects a colour, a marker and a pattern of dashes. The last two tell
methods apart even in grey. The three lists have different lengths, so their combinations repeat only slowly.

Whatever the user has set in matplotlib's rcParams takes precedence over the choices here.
"""

from collections.abc import Iterable
from itertools import count
from typing import Any, NamedTuple

from matplotlib import rcParams, rcParamsDefault
from matplotlib.colors import is_color_like, to_hex

from ...errors import InputError
from ..grid.method_names import chosen_colours
from ..study import Study

LineStyle = dict[str, Any]  # keyword arguments of `Axes.plot`
RcSettings = dict[Any, Any]  # rcParams. matplotlib types their keys as literals, so `str` would not do

# Okabe and Ito's colour-blind-safe palette without its yellow, which fades in print; then Paul Tol's.
_COLOURS = [
    "#0072B2", "#D55E00", "#009E73", "#000000", "#E69F00", "#56B4E9", "#CC79A7",
    "#882255", "#332288", "#888888", "#999933",
]  # fmt: skip
# Each marker with its size. The sizes differ, so that a method still shows behind one with the same values.
_MARKERS = [
    ("o", 5.6), ("s", 3.2), ("^", 4.6), ("D", 3.6), ("v", 4.6), ("P", 5.2), ("X", 4.8), ("<", 4.2),
    (">", 4.2), ("*", 6),
]  # fmt: skip
_DASHES = ["-", (0, (4, 1.5)), (0, (5, 1.2, 1, 1.2)), (0, (1, 1.2)), (0, (8, 1.5)), (0, (4, 1, 1, 1, 1, 1))]

_FONT_SIZES: RcSettings = {"font.size": 8, "axes.titlesize": "medium"}
_HOUSE_STYLE: RcSettings = {
    "axes.titley": 1.0, "axes.linewidth": 0.6, "axes.spines.top": False, "axes.spines.right": False,
    "axes.grid": True, "axes.axisbelow": True, "grid.color": "0.9", "grid.linewidth": 0.5,
    "xtick.major.size": 2.5, "ytick.major.size": 2.5, "xtick.major.width": 0.6, "ytick.major.width": 0.6,
    "lines.linewidth": 1.2, "lines.markeredgewidth": 0.4,
    "legend.frameon": False, "legend.handlelength": 3, "legend.columnspacing": 1.2,
    "legend.labelspacing": 0.3,
    "figure.constrained_layout.hspace": 0.05, "figure.constrained_layout.wspace": 0.04,
    "pdf.fonttype": 42,  # TrueType, since many journals refuse the default, Type 3
}  # fmt: skip


def is_customised(key: Any) -> bool:
    """Return True if this one of the current rcParams differs from matplotlib's default."""
    return bool(rcParams[key] != rcParamsDefault[key])


def house_style() -> RcSettings:
    """Return this package's rcParams, without any that the user has set.

    A user who has set anything about the font keeps its size too.
    """
    has_own_font = any(is_customised(key) for key in rcParamsDefault if key.startswith("font."))
    style = _HOUSE_STYLE if has_own_font else _HOUSE_STYLE | _FONT_SIZES
    return {key: value for key, value in style.items() if not is_customised(key)}


class Looks(NamedTuple):
    """What decides the line style of each label of one figure."""

    numbers: dict[str, int]  # its style number
    colours: dict[str, Any]  # its colour, if the user has chosen one


def looks_for(study: Study, labels: Iterable[str]) -> Looks:
    """Return the looks of the labels of one figure. Raise an InputError for a colour that is none."""
    colours = chosen_colours(study.cells)
    for colour in colours.values():
        if not is_color_like(colour):
            raise InputError(f'{colour!r} is no colour. Write one such as "black", "tab:blue" or "#0072B2".')
    return Looks(_style_numbers_for(study, labels), colours)


def _style_numbers_for(study: Study, labels: Iterable[str]) -> dict[str, int]:
    """Return a distinct style number for each label of one figure.

    A label gets the number that its method has in the whole job, so that it looks the same in every figure.
    If it has none, or an earlier label has taken that, it gets the least that is free in this figure.
    """
    labels = list(labels)
    preferred = _numbers_in_job(study)
    numbers: dict[str, int] = {}
    for label in labels:
        if label in preferred and preferred[label] not in numbers.values():
            numbers[label] = preferred[label]
    taken = set(numbers.values())
    free_numbers = (number for number in count() if number not in taken)
    return {label: numbers[label] if label in numbers else next(free_numbers) for label in labels}


def _numbers_in_job(study: Study) -> dict[str, int]:
    """Return the job's style number for each name that a legend may show, which may be a new name."""
    numbers = {}
    names = study.cells[["label", "alias", "base name", "job label"]].to_numpy()
    for label, alias, base_name, job_label in names[::-1]:  # in reverse, so that the first cell decides
        # Along a swept parameter, a method is shown by its name alone. Elsewhere it has its whole label.
        if base_name in study.style_numbers:
            numbers[alias or base_name] = study.style_numbers[base_name]
        if job_label in study.style_numbers:
            numbers[label] = study.style_numbers[job_label]
    return numbers


def line_styles(looks: Looks) -> dict[str, LineStyle]:
    """Return the line style of each label. A colour that was chosen for one method is given to no other."""
    user_cycle = list(rcParams["axes.prop_cycle"]) if is_customised("axes.prop_cycle") else [{}]
    styles = {}
    for label, number in looks.numbers.items():
        marker, marker_size = _MARKERS[number % len(_MARKERS)]
        style = {
            "color": _COLOURS[number % len(_COLOURS)],
            "marker": rcParams["lines.marker"] if is_customised("lines.marker") else marker,
            "markersize": rcParams["lines.markersize"] if is_customised("lines.markersize") else marker_size,
            "linestyle": _DASHES[number % len(_DASHES)],
        }
        styles[label] = style | user_cycle[number % len(user_cycle)]

    chosen = {to_hex(colour) for colour in looks.colours.values()}
    taken = chosen | {to_hex(style["color"]) for style in styles.values()}
    spare_colours = (colour for colour in reversed(_COLOURS) if to_hex(colour) not in taken)
    for label, style in styles.items():
        if label in looks.colours:
            style["color"] = looks.colours[label]
        elif to_hex(style["color"]) in chosen:
            style["color"] = next(spare_colours, style["color"])
    return styles
