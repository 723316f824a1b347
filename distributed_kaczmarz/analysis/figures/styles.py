"""The look of figures, and of each method: a colour, and a marker and dashes that tell it apart without."""

from collections.abc import Iterable, Mapping
from itertools import count
from typing import Any

from matplotlib import rcParams, rcParamsDefault

from ..study import Study

# Okabe and Ito's colour-blind-safe palette without its yellow, which fades in print; then Paul Tol's.
_COLOURS = ["#0072B2", "#D55E00", "#009E73", "#000000", "#E69F00", "#56B4E9", "#CC79A7"]
_COLOURS += ["#882255", "#332288", "#888888", "#999933"]
# Their sizes differ, so that a method still shows where the next one has the same values.
_MARKERS = [("o", 5.6), ("s", 3.2), ("^", 4.6), ("D", 3.6), ("v", 4.6), ("P", 5.2), ("X", 4.8), ("<", 4.2)]
_MARKERS += [(">", 4.2), ("*", 6)]
_DASHES = ["-", (0, (4, 1.5)), (0, (5, 1.2, 1, 1.2)), (0, (1, 1.2)), (0, (8, 1.5)), (0, (4, 1, 1, 1, 1, 1))]

_SIZES: dict[Any, Any] = {"font.size": 8, "axes.titlesize": "medium"}
_HOUSE: dict[Any, Any] = {
    "axes.titley": 1.0, "axes.linewidth": 0.6, "axes.spines.top": False, "axes.spines.right": False,
    "axes.grid": True, "axes.axisbelow": True, "grid.color": "0.9", "grid.linewidth": 0.5,
    "xtick.major.size": 2.5, "ytick.major.size": 2.5, "xtick.major.width": 0.6, "ytick.major.width": 0.6,
    "lines.linewidth": 1.2, "lines.markeredgewidth": 0.4,
    "legend.frameon": False, "legend.handlelength": 3, "legend.columnspacing": 1.2,
    "legend.labelspacing": 0.3,
    "figure.constrained_layout.hspace": 0.05, "figure.constrained_layout.wspace": 0.04,
    "pdf.fonttype": 42,  # many journals refuse the default, Type 3
}  # fmt: skip


def is_set(key: Any) -> bool:
    """Whether the user's rcParams differ from matplotlib's own there."""
    return bool(rcParams[key] != rcParamsDefault[key])


def house_style() -> dict[Any, Any]:
    """Our rcParams, but for those that the user has set. One who has chosen a font keeps its size too."""
    own_font = any(is_set(key) for key in rcParamsDefault if key.startswith("font."))
    return {key: value for key, value in (_HOUSE | ({} if own_font else _SIZES)).items() if not is_set(key)}


def look_numbers(study: Study, labels: Iterable[str]) -> dict[str, int]:
    """Each label of a figure has the number that the whole job gives it, or else one that is free here."""
    known: dict[str, int] = {}
    for label, alias, base, of_job in study.cells[["label", "alias", "base name", "job label"]].to_numpy()[
        ::-1
    ]:
        known |= {
            name: study.looks[key]
            for name, key in ((alias or base, base), (label, of_job))
            if key in study.looks
        }
    labels = list(labels)
    first = {known[label]: label for label in reversed(labels) if label in known}
    numbers = {label: number for number, label in first.items()}
    free = (number for number in count() if number not in first)
    return {label: numbers[label] if label in numbers else next(free) for label in labels}


def line_styles(numbers: Mapping[str, int]) -> dict[str, dict[str, Any]]:
    cycle = list(rcParams["axes.prop_cycle"]) if is_set("axes.prop_cycle") else [{}]
    found = {}
    for label, number in numbers.items():
        marker, size = _MARKERS[number % len(_MARKERS)]
        found[label] = {
            "color": _COLOURS[number % len(_COLOURS)],
            "marker": rcParams["lines.marker"] if is_set("lines.marker") else marker,
            "markersize": rcParams["lines.markersize"] if is_set("lines.markersize") else size,
            "linestyle": _DASHES[number % len(_DASHES)],
        } | cycle[number % len(cycle)]
    return found
