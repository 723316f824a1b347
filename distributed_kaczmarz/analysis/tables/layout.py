"""The paper's layout: one axis across, the others down in blocks, and a few rows for each method."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd

from ..cells import grouped
from ..study import Study
from ..wording import described, is_number, symbol, value_text

MOST_CELLS = 600
_MOST_COLUMNS = 8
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
    corner: str  # what the columns are values of
    columns: list[str]
    rows: list[Row]
    notes: list[str] = field(default_factory=list)
    by_setting: bool = False  # its columns are methods, and the `method` of a row is a setting

    def marked(self, note: str) -> "Table":
        return replace(self, notes=[note, *self.notes]) if note else self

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
    """The axis for the columns: the longest that fits and half fills them. The paper puts k_c down."""
    lengths = {axis: len(set(settings[axis].tolist())) for axis in settings}
    fitting = [
        axis
        for axis, length in lengths.items()
        if length <= _MOST_COLUMNS
        and length * (grouped(settings, settings.columns.drop(axis)).max() + 1) <= 2 * len(settings)
    ]
    return max(fitting, key=lambda axis: (axis != "k_c", lengths[axis]), default=None)


def arrange(experiment: Study, cells: dict[int, Cell], measures: list[Measure], title: str) -> Table:
    settings = experiment.settings.loc[ordered(cell["setting"] for cell in cells.values())]
    axis = across(settings)
    columns = ordered(settings[axis]) if axis else [None]

    places = {
        setting: (described(item for item in row.items() if item[0] != axis), row.get(axis))
        for setting, row in zip(settings.index, settings.to_dict("records") or [{}], strict=True)
    }
    blocks: dict[str, dict[str, dict[Any, Cell]]] = defaultdict(lambda: defaultdict(dict))
    for cell in cells.values():
        block, column = places[cell["setting"]]
        blocks[block][cell["label"]][column] = cell

    rank = {label: position for position, label in enumerate(experiment.labels)}
    if not axis and (len(settings) > 1 or len(cells) > _MOST_STACKED):
        ranked = {
            (block, label): methods[label][None]
            for block, methods in blocks.items()
            for label in sorted(methods, key=rank.__getitem__)
        }
        return _measures_across(ranked, measures, title)
    rows = []
    for block, methods in blocks.items():
        for label in sorted(methods, key=rank.__getitem__):
            line = methods[label]
            for measure in measures:
                entries = [measure.entry(line[column]) if column in line else Entry() for column in columns]
                if any(entry.text for entry in entries) and any(map(measure.when, line.values())):
                    rows.append(Row(block, label, measure.name, entries, measure.minor))
    if not axis:
        return Table(title, "", ["value"], rows)
    return Table(title, symbol(axis), [value_text(column) for column in columns], rows)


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
