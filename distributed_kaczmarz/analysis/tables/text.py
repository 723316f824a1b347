"""Tables as aligned text."""

from dataclasses import replace

from rich.cells import cell_len
from rich.text import Text

from .layout import Table

_GAP = 2


def plain(text: str, style: str = "") -> Text:
    """One line of text that cannot act on the terminal."""
    return Text("".join(character if character.isprintable() else " " for character in text), style)


def _grid(table: Table) -> tuple[list[list[Text]], list[int]]:
    """The table's texts, header first, and each column's width."""
    lines = [
        [
            plain(text, "dim" * (row.minor and position == len(stubs) - 1))
            for position, text in enumerate(stubs)
        ]
        + [plain(entry.text, "bold" if entry.best else "dim" * row.minor) for entry in row.entries]
        for stubs, row in table.stubs()
    ]
    header = [*table.corners(), *table.columns]
    lines.insert(0, [plain(text, "bold") for text in header])
    return lines, [max(cell_len(text.plain) for text in column) for column in zip(*lines, strict=True)]


def width(table: Table) -> int:
    """In characters."""
    widths = _grid(table)[1]
    return sum(widths) + _GAP * (len(widths) - 1)


def fitted(table: Table, room: int) -> list[Table]:
    """The table, split between columns where it is too wide, so that no figure is cut or wrapped."""
    widths = _grid(table)[1]
    stubs = len(widths) - len(table.columns)
    starts, used = [0], 0
    for column, own in enumerate(widths[stubs:]):
        if used and sum(widths[:stubs]) + _GAP * (stubs - 1) + used + _GAP + own > room:
            starts.append(column)
            used = 0
        used += _GAP + own
    return [
        replace(
            table,
            columns=table.columns[start:end],
            rows=[replace(row, entries=row.entries[start:end]) for row in table.rows],
        )
        for start, end in zip(starts, [*starts[1:], None], strict=True)
    ]


def text_lines(table: Table) -> Text:
    # rich.table would shorten figures to fit, and takes seconds over a few thousand rows.
    lines, widths = _grid(table)
    stubs = len(widths) - len(table.columns)
    rule = Text("─" * (sum(widths) + _GAP * (len(widths) - 1)), "dim")
    shown = [rule]
    for number, line in enumerate(lines):
        if number == 1 or (number and stubs == 3 and line[0].plain):
            shown.append(rule)
        for column, text in enumerate(line):
            text.align("left" if column < stubs else "right", widths[column])
        shown.append(Text(" " * _GAP).join(line))
    return Text("\n").join([*shown, rule])
