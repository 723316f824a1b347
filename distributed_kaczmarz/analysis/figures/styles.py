"""One look for each method: a colour, and a marker and dashes that tell it apart without colour."""

from collections.abc import Iterable
from itertools import count
from typing import Any

# Okabe and Ito's colour-blind-safe palette without its yellow, which fades in print; then Paul Tol's.
_COLOURS = ["#0072B2", "#D55E00", "#009E73", "#000000", "#E69F00", "#56B4E9", "#CC79A7"]
_COLOURS += ["#882255", "#332288", "#888888", "#999933"]
# Their sizes differ, so that a method still shows where the next one has the same values.
_MARKERS = [("o", 5.6), ("s", 3.2), ("^", 4.6), ("D", 3.6), ("v", 4.6), ("P", 5.2), ("X", 4.8), ("<", 4.2)]
_MARKERS += [(">", 4.2), ("*", 6)]
_DASHES = ["-", (0, (4, 1.5)), (0, (5, 1.2, 1, 1.2)), (0, (1, 1.2)), (0, (8, 1.5)), (0, (4, 1, 1, 1, 1, 1))]
_PAPER = {"PSKM": 0, "APSKM": 1, "PSGD": 2, "NRK": 3}

Styles = dict[str, dict[str, Any]]


def styles(labels: Iterable[str]) -> Styles:
    """The paper's methods look the same in every job. The others take the free looks in order."""
    distinct = list(dict.fromkeys(labels))
    slots = {label: _PAPER[label] for label in distinct if label in _PAPER}
    free = (slot for slot in count() if slot not in _PAPER.values() or slot not in slots.values())
    return {label: _style(slots[label] if label in slots else next(free)) for label in distinct}


def _style(slot: int) -> dict[str, Any]:
    marker, size = _MARKERS[slot % len(_MARKERS)]
    return {
        "color": _COLOURS[slot % len(_COLOURS)],
        "marker": marker,
        "markersize": size,
        "linestyle": _DASHES[slot % len(_DASHES)],
    }
