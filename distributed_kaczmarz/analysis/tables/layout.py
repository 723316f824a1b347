"""Lays a table out: one axis or the methods across, the rest down, and a row for each measure."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd

from ..cells import grouped
from ..study import Study
from ..sweeps import chosen_axis, families
from ..wording import is_number, symbol, value_text

MOST_CELLS = 600
_MOST_COLUMNS = 8
_MOST_LISTED = 36  # cells that get a row each; more are set out with the methods across
_MOST_STACKED = 3  # methods whose measures go down a single column

Cell = dict[str, Any]


@dataclass(frozen=True)
class Entry:
    text: str = ""
    best: bool = False
    shade: float = 0  # up to 1, where a format has colour


@dataclass(frozen=True)
class Row:
    block: str
    method: str
    measure: str
    entries: list[Entry]
    minor: bool = False  # supports the row above it


@dataclass(frozen=True)
class Table:
    title: str
    corner: str  # what the columns are values of; or with `by_setting`, the rows
    columns: list[str]
    rows: list[Row]
    notes: list[str] = field(default_factory=list)
    by_setting: bool = False  # its columns are methods, and the `method` of a row is a setting

    def marked(self, note: str) -> "Table":
        return replace(self, notes=[note, *self.notes]) if note else self

    def corners(self) -> list[str]:
        """The headings of the columns that hold the rows' headings."""
        blanks = [""] * (1 + any(row.block for row in self.rows))
        return [self.corner, *blanks] if self.by_setting else [*blanks, self.corner]

    def stubs(self) -> Iterator[tuple[list[str], Row]]:
        """Each row with its headings, which are blank where they would repeat those above."""
        blocks = any(row.block for row in self.rows)
        above = None
        for row in self.rows:
            new_block = above is None or above.block != row.block
            new_method = above is None or new_block or above.method != row.method
            yield [*[row.block * new_block] * blocks, row.method * new_method, row.measure], row
            above = row


@dataclass(frozen=True)
class Measure:
    """A row for each method. It is left out where all its entries are empty."""

    name: str
    entry: Callable[[Cell], Entry]
    minor: bool = False
    when: Callable[[Cell], bool] = lambda cell: True  # it is also left out unless a cell of it passes this


def ordered(values: Iterable[Any]) -> list[Any]:
    """The distinct values of an axis: numbers by size, and any other mix as the job has them."""
    distinct = list(dict.fromkeys(values))
    return sorted(distinct) if all(map(is_number, distinct)) else distinct


def across(settings: pd.DataFrame) -> str | None:
    """The axis for the columns: the longest that all settings have, and that fits and half fills them.

    The paper puts k_c down.
    """
    lengths = {axis: len(set(settings[axis].tolist())) for axis in settings}
    fitting = [
        axis
        for axis, length in lengths.items()
        if length <= _MOST_COLUMNS
        and settings[axis].notna().all()
        and length * (grouped(settings, settings.columns.drop(axis)).max() + 1) <= 2 * len(settings)
    ]
    return max(fitting, key=lambda axis: (axis != "k_c", lengths[axis]), default=None)


def arrange(experiment: Study, cells: dict[int, Cell], measures: list[Measure], title: str) -> Table:
    settings, labels = experiment.settings, experiment.labels
    shown = settings.axes.loc[ordered(cell["setting"] for cell in cells.values())]
    axis = chosen_axis(experiment) or across(shown)
    if not axis and len(cells) > _MOST_LISTED and 1 < len(labels) <= _MOST_COLUMNS:
        axis = "method"
    rank = {label: position for position, label in enumerate(labels)}
    cells = dict(sorted(cells.items(), key=lambda item: (item[1]["setting"], rank[item[1]["label"]])))
    if not axis and (len(shown) > 1 or len(cells) > _MOST_STACKED):
        listed = {(settings.title(cell["setting"]), cell["label"]): cell for cell in cells.values()}
        return _measures_across(listed, measures, title)

    corner, headings, places = _places(experiment, cells, axis)
    blocks: dict[str, dict[str, dict[Any, Cell]]] = defaultdict(lambda: defaultdict(dict))
    for (block, name, column), cell in zip(places, cells.values(), strict=True):
        blocks[block][name][column] = cell
    columns = [label for label in labels if label in headings] if axis == "method" else ordered(headings)
    rows = []
    for block, lines in blocks.items():
        for name, line in lines.items():
            for measure in measures:
                entries = [measure.entry(line[column]) if column in line else Entry() for column in columns]
                if any(entry.text for entry in entries) and any(map(measure.when, line.values())):
                    rows.append(Row(block, name, measure.name, entries, measure.minor))
    return Table(title, corner, [headings[column] for column in columns], rows, by_setting=axis == "method")


def _places(
    experiment: Study, cells: dict[int, Cell], axis: str | None
) -> tuple[str, dict[Any, str], list[tuple[str, str, Any]]]:
    """The table's corner, its columns with their headings, and each cell's block, row and column."""
    settings = experiment.settings
    own = [(cell["setting"], cell["label"]) for cell in cells.values()]
    if axis is None:
        return "", {None: "value"}, [("", label, None) for _, label in own]
    if axis == "method":
        headings = {label: label for _, label in own}
        if len(settings.axes.columns) != 1:
            return "", headings, [("", settings.title(setting), label) for setting, label in own]
        (only,) = settings.axes
        places = [("", settings.value(setting, only), label) for setting, label in own]
        return settings.heading(only), headings, places
    if axis in settings.axes:
        values = settings.axes[axis].to_dict()
        headings = {values[setting]: settings.value(setting, axis) for setting, _ in own}
        places = [(settings.title(setting, axis), label, values[setting]) for setting, label in own]
        return settings.heading(axis), headings, places
    names = families(experiment, axis)
    places = [(settings.title(cell["setting"]), names[number], cell[axis]) for number, cell in cells.items()]
    return symbol(axis), {value: value_text(value) or "tuned" for *_, value in places}, places


def _measures_across(cells: dict[tuple[str, str], Cell], measures: list[Measure], title: str) -> Table:
    """With no axis for the columns, the measures take them, and each method gets just one row."""
    columns = [(measure, [measure.entry(cell) for cell in cells.values()]) for measure in measures]
    columns = [
        (measure, entries)
        for measure, entries in columns
        if any(entry.text for entry in entries) and any(map(measure.when, cells.values()))
    ]
    rows = [Row(*place, "", [entries[k] for _, entries in columns]) for k, place in enumerate(cells)]
    return Table(title, "", [measure.name for measure, _ in columns], rows if columns else [])
