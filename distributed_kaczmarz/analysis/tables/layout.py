"""The `Table`, which is independent of any format, and how the cells of an experiment are arranged in one.

The usual layout has one axis across, the other axes down in *blocks*, and within each block a few rows for
each method, one for each measure:

                           m    3000   5000        the corner, and the columns
    k_c = 300   PSKM   IT        812   1390        a block, a method and a measure: the row's *stubs*
                       CPU     0.845   2.15
                APSKM  IT        ...

There are two others. The methods may go across, with the settings down. Or, if no axis suits the columns,
the measures go across, and each method has a single row.
"""

from collections import defaultdict
from collections.abc import Callable, Collection, Hashable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import pandas as pd

from ..grid.grouping import distinct_in_order, group_numbers
from ..statistics.method_sweeps import labels_without, requested_column_axis
from ..study import Study
from ..text.wording import format_parameter, symbol

MAX_CELLS = 600  # in one table; summary.csv has them all
_MAX_COLUMNS = 8
_MAX_LISTED_CELLS = 36  # that get a row each. More are set out with the methods across
_MAX_STACKED_METHODS = 3  # whose measures go down a single column

Cell = dict[str, Any]  # a row of `Study.cells`, by column


@dataclass(frozen=True)
class Entry:
    """One figure of a table."""

    text: str = ""
    is_best: bool = False
    shade: float = 0  # from 0 to 1, for a format that has colour


@dataclass(frozen=True)
class Row:
    """A row's three headings, any of which may be empty, and an entry for each column."""

    block: str
    method: str
    measure: str
    entries: list[Entry]
    is_minor: bool = False  # it only supports the row above, as an interval does


class Stubs(NamedTuple):
    """The headings of a row as they are shown. Each is blank where it would repeat the one above."""

    block: str | None  # None if the table has no column for blocks
    method: str
    measure: str

    @property
    def texts(self) -> list[str]:
        """A text for each column of stubs that the table has."""
        if self.block is None:
            return [self.method, self.measure]
        return [self.block, self.method, self.measure]

    @property
    def starts_block(self) -> bool:
        return bool(self.block)

    @property
    def starts_method(self) -> bool:
        """Whether this is the first row of a method that has a row for each measure."""
        return bool(self.method and self.measure)


@dataclass(frozen=True)
class Table:
    """A table of plain texts, which each format escapes and writes in its own way."""

    title: str
    corner: str  # the axis whose values are the columns, or if the methods go across, the rows
    columns: list[str]
    rows: list[Row]
    notes: list[str] = field(default_factory=list)
    has_methods_across: bool = False  # if so, the `method` of a row names a setting

    @property
    def has_blocks(self) -> bool:
        return any(row.block for row in self.rows)

    @property
    def stub_count(self) -> int:
        """The number of columns that hold the rows' headings."""
        return 3 if self.has_blocks else 2

    def with_first_note(self, note: str) -> "Table":
        """Return the table with a note before its others, unless that note is empty."""
        return replace(self, notes=[note, *self.notes]) if note else self

    def stub_headings(self) -> list[str]:
        """Return the headings of the stubs' columns. The corner stands next to what it names."""
        blanks = [""] * (self.stub_count - 1)
        return [self.corner, *blanks] if self.has_methods_across else [*blanks, self.corner]

    def rows_with_stubs(self) -> Iterator[tuple[Stubs, Row]]:
        """Yield each row with its headings as they are shown."""
        blank_block = "" if self.has_blocks else None
        above = None
        for row in self.rows:
            if above is None or above.block != row.block:
                yield Stubs(row.block or blank_block, row.method, row.measure), row
            elif above.method != row.method:
                yield Stubs(blank_block, row.method, row.measure), row
            else:
                yield Stubs(blank_block, "", row.measure), row
            above = row


@dataclass(frozen=True)
class RowSpec:
    """A row that each method can have: its heading, and how to make its entry from a cell."""

    heading: str
    make_entry: Callable[[Cell], Entry]
    is_minor: bool = False
    is_needed_for: Callable[[Cell], bool] = lambda cell: True

    def is_worth_showing(self, cells: Collection[Cell], entries: list[Entry]) -> bool:
        """Return False if the entries of these cells are all empty, or none of the cells needs the row."""
        return any(entry.text for entry in entries) and any(map(self.is_needed_for, cells))


class _Position(NamedTuple):
    """Where a cell goes in a table."""

    block: str
    line: str  # the heading of its rows: its method, or its setting if the methods go across
    column: Hashable  # its value on the axis that goes across
    column_heading: str


def default_column_axis(settings: pd.DataFrame) -> str | None:
    """Choose the axis to go across, given rows of `SettingAxes.table`. Return None if none suits.

    An axis suits if every setting has a value on it, its values fit across, and the table would be at least
    half full. The longest is chosen, but k_c only as a last resort, since the paper puts that down.
    """
    suitable = {}
    for axis in settings:
        column_count = len(set(settings[axis].tolist()))
        if column_count > _MAX_COLUMNS or settings[axis].isna().any():
            continue
        block_count = group_numbers(settings, settings.columns.drop(axis)).max() + 1
        if column_count * block_count <= 2 * len(settings):
            suitable[axis] = column_count
    return max(suitable, key=lambda axis: (axis != "k_c", suitable[axis]), default=None)


def arrange(experiment: Study, cells: dict[int, Cell], specs: list[RowSpec], title: str) -> Table:
    """Lay out some of an experiment's cells, given by number, with the rows `specs` for each method."""
    settings = experiment.settings.table.loc[distinct_in_order(cell["setting"] for cell in cells.values())]
    labels = experiment.labels
    axis = requested_column_axis(experiment) or default_column_axis(settings)
    if not axis and len(cells) > _MAX_LISTED_CELLS and 1 < len(labels) <= _MAX_COLUMNS:
        axis = "method"

    rank_of_label = {label: rank for rank, label in enumerate(labels)}
    order = sorted(
        cells, key=lambda number: (cells[number]["setting"], rank_of_label[cells[number]["label"]])
    )
    cells = {number: cells[number] for number in order}
    if not axis and (len(settings) > 1 or len(cells) > _MAX_STACKED_METHODS):
        return _arrange_with_measures_across(experiment, cells, specs, title)

    corner, positions = _position_cells(experiment, cells, axis)
    headings = {position.column: position.column_heading for position in positions}
    if axis == "method":
        columns: list[Hashable] = [label for label in labels if label in headings]
    else:
        columns = distinct_in_order(headings)
    blocks: dict[str, dict[str, dict[Hashable, Cell]]] = defaultdict(lambda: defaultdict(dict))
    for position, cell in zip(positions, cells.values(), strict=True):
        blocks[position.block][position.line][position.column] = cell

    rows = []
    for block, lines in blocks.items():
        for name, line in lines.items():
            for spec in specs:
                entries = [spec.make_entry(line[column]) if column in line else Entry() for column in columns]
                if spec.is_worth_showing(line.values(), entries):
                    rows.append(Row(block, name, spec.heading, entries, spec.is_minor))
    column_headings = [headings[column] for column in columns]
    return Table(title, corner, column_headings, rows, has_methods_across=axis == "method")


def _position_cells(
    experiment: Study, cells: dict[int, Cell], axis: str | None
) -> tuple[str, list[_Position]]:
    """Return the table's corner and the position of each cell, with `axis` across."""
    settings = experiment.settings
    keys = [(cell["setting"], cell["label"]) for cell in cells.values()]

    if axis is None:  # a few methods in one setting, down a single column
        return "", [_Position("", label, None, "value") for _, label in keys]

    if axis == "method" and len(settings.table.columns) == 1:
        (row_axis,) = settings.table
        positions = [
            _Position("", settings.format_value(setting, row_axis), label, label) for setting, label in keys
        ]
        return settings.heading(row_axis), positions

    if axis == "method":
        return "", [_Position("", settings.title(setting), label, label) for setting, label in keys]

    if axis in settings.table:
        values = settings.table[axis].to_dict()
        positions = [
            _Position(
                settings.title(setting, axis), label, values[setting], settings.format_value(setting, axis)
            )
            for setting, label in keys
        ]
        return settings.heading(axis), positions

    # The axis is a parameter of the methods, so the points of a sweep share their rows.
    names = labels_without(experiment, axis)
    positions = []
    for number, cell in cells.items():
        heading = format_parameter(cell[axis]) or "tuned"  # TUNED is the empty text
        positions.append(_Position(settings.title(cell["setting"]), names[number], cell[axis], heading))
    return symbol(axis), positions


def _arrange_with_measures_across(
    experiment: Study, cells: dict[int, Cell], specs: list[RowSpec], title: str
) -> Table:
    """Lay out the cells with a column for each of `specs`, a block for each setting, and a row each."""
    by_stubs = {(experiment.settings.title(cell["setting"]), cell["label"]): cell for cell in cells.values()}
    headings = []
    columns = []
    for spec in specs:
        entries = [spec.make_entry(cell) for cell in by_stubs.values()]
        if spec.is_worth_showing(by_stubs.values(), entries):
            headings.append(spec.heading)
            columns.append(entries)
    if not columns:
        return Table(title, "", [], [])
    rows = [
        Row(block, label, "", [column[position] for column in columns])
        for position, (block, label) in enumerate(by_stubs)
    ]
    return Table(title, "", headings, rows)
