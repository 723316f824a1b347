"""Write a table as aligned text for a terminal, and measure and split a table that is too wide.

The alignment is done here because `rich.table` would shorten figures to make them fit, and takes seconds
over a few thousand rows. Widths are in the character cells of a terminal.
"""

from dataclasses import replace

from rich.cells import cell_len
from rich.text import Text

from .layout import Table

_COLUMN_GAP = 2


def safe_text(text: str, style: str = "") -> Text:
    """Return a text as one line that cannot act on the terminal: each control character becomes a space."""
    return Text("".join(character if character.isprintable() else " " for character in text), style)


def table_as_text(table: Table) -> Text:
    """Return the table's lines, with rules around it, below its header and between its blocks."""
    header, *body = lines = _styled_lines(table)
    widths = _column_widths(lines)
    stub_count = table.stub_count
    rule = Text("─" * _total_width(widths), "dim")

    def align(line: list[Text]) -> Text:
        for column, text in enumerate(line):
            text.align("left" if column < stub_count else "right", widths[column])
        return Text(" " * _COLUMN_GAP).join(line)

    shown = [rule, align(header)]
    for number, ((stubs, _), line) in enumerate(zip(table.rows_with_stubs(), body, strict=True)):
        if number == 0 or stubs.starts_block:
            shown.append(rule)
        shown.append(align(line))
    return Text("\n").join([*shown, rule])


def table_width(table: Table) -> int:
    """Return the width of the table as text."""
    return _total_width(_column_widths(_styled_lines(table)))


def split_to_fit(table: Table, max_width: int) -> list[Table]:
    """Split a table between its columns into parts that fit, so that no figure is cut or wrapped.

    Each part has all the stubs, and at least one column.
    """
    widths = _column_widths(_styled_lines(table))
    stubs_width = _total_width(widths[: table.stub_count])
    starts = [0]  # the first column of each part
    part_width = stubs_width
    for column, width in enumerate(widths[table.stub_count :]):
        if column > 0 and part_width + _COLUMN_GAP + width > max_width:
            starts.append(column)
            part_width = stubs_width
        part_width += _COLUMN_GAP + width

    parts = []
    for start, end in zip(starts, [*starts[1:], len(table.columns)], strict=True):
        rows = [replace(row, entries=row.entries[start:end]) for row in table.rows]
        parts.append(replace(table, columns=table.columns[start:end], rows=rows))
    return parts


def _styled_lines(table: Table) -> list[list[Text]]:
    """Return the texts of each line, with the header first. The best is bold, and a minor row is dim."""
    lines = [[safe_text(text, "bold") for text in [*table.stub_headings(), *table.columns]]]
    for stubs, row in table.rows_with_stubs():
        row_style = "dim" if row.is_minor else ""
        line = [safe_text(text) for text in stubs.texts[:-1]]
        line.append(safe_text(stubs.measure, row_style))
        line += [safe_text(entry.text, "bold" if entry.is_best else row_style) for entry in row.entries]
        lines.append(line)
    return lines


def _column_widths(lines: list[list[Text]]) -> list[int]:
    return [max(cell_len(text.plain) for text in column) for column in zip(*lines, strict=True)]


def _total_width(widths: list[int]) -> int:
    return sum(widths) + _COLUMN_GAP * (len(widths) - 1)
