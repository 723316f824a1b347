"""Write tables as HTML, Markdown and CSV. In each, a name from the user's job stays text, and never acts."""

import re
from collections.abc import Iterable
from html import escape
from itertools import chain

import numpy as np
import pandas as pd

from ..text.markup import Markup
from .layout import Entry, Row, Stubs, Table

# A spreadsheet would run a field that begins like this, such as =1+1, unless it is only a dash or a number.
_SPREADSHEET_FORMULA = re.compile(r"\s*[=+@-]|[\t\r]")
_DASH_OR_NUMBER = re.compile(r"-|[+-]?[\d.]+(e[+-]?\d+)?")
_NEEDS_QUOTES = re.compile(r'[",;\t\r\n]')


def table_as_html(table: Table, markup: Markup) -> str:
    """Return a `<table>` without its notes. The classes in it are styled by the report's `page.css`."""
    corner_class = "stub" if table.has_methods_across else ""
    corner = f'<th colspan="{table.stub_count}" class="{corner_class}">{markup.html(table.corner)}</th>'
    columns = "".join(f'<th scope="col"><span>{markup.html(column)}</span></th>' for column in table.columns)
    lines = [f"<thead><tr>{corner}{columns}</tr></thead>"]
    for stubs, row in table.rows_with_stubs():
        headings = "".join(f'<th scope="row">{markup.html(text)}</th>' for text in stubs.texts)
        entries = "".join(map(_entry_as_html, row.entries))
        lines.append(f'<tr class="{_row_class(stubs, row)}">{headings}{entries}</tr>')
    is_shaded = any(entry.shade for row in table.rows for entry in row.entries)
    table_class = "grid" if is_shaded else ""
    return f'<table class="{table_class}">' + "\n".join(lines) + "</table>"


def _row_class(stubs: Stubs, row: Row) -> str:
    if row.is_minor:
        return "minor"
    if stubs.starts_block:
        return "block"
    return "method" if stubs.starts_method else ""


def _entry_as_html(entry: Entry) -> str:
    text = escape(entry.text)
    if entry.is_best:
        text = f"<b>{text}</b>"
    if entry.shade:
        opacity = entry.shade**2
        return f'<td style="background:rgb(86 180 233/{opacity:.2f})">{text}</td>'
    return f"<td>{text}</td>"


def table_as_markdown(table: Table, caption: str, markup: Markup) -> str:
    """Return the caption, the table in GitHub's Markdown, and its notes."""
    header = [markup.markdown(text) for text in [*table.stub_headings(), *table.columns]]
    alignments = [":--"] * table.stub_count + ["--:"] * len(table.columns)
    lines = [header, alignments]
    for stubs, row in table.rows_with_stubs():
        line = [markup.markdown(text) for text in stubs.texts]
        for entry in row.entries:
            text = markup.markdown(entry.text)
            line.append(f"**{text}**" if entry.is_best else text)
        lines.append(line)
    body = "\n".join(f"| {' | '.join(line)} |" for line in lines)
    notes = markup.markdown(" ".join(table.notes))
    return f"{markup.markdown(caption)}\n\n{body}\n\n{notes}\n"


def table_as_csv(table: Table, unfinished_note: str) -> str:
    """Return the table as CSV, in which every row has all its headings, and the best values end in `*`.

    CSV has no corner, so the axis is named beside each of its values, as in "m = 3000". It has no notes
    either, but `unfinished_note` gets a last row, unless it is empty.
    """
    axis_prefix = f"{table.corner} = " if table.corner else ""
    columns = table.columns
    if not table.has_methods_across:
        columns = [axis_prefix + column for column in columns]
    header = ["setting", "method", "measure", *columns]

    lines = [header]
    for row in table.rows:
        if table.has_methods_across:
            headings = [axis_prefix + row.method, "", row.measure]
        else:
            headings = [row.block, row.method, row.measure]
        lines.append(headings + [f"{entry.text}*" if entry.is_best else entry.text for entry in row.entries])
    if unfinished_note:
        lines.append([unfinished_note] + [""] * (len(header) - 1))
    return _join_csv(map(_csv_field, line) for line in lines)


def frame_as_csv(frame: pd.DataFrame) -> bytes:
    """Return a DataFrame as CSV, without its index.

    This is several times faster than `to_csv`, since it formats each distinct value of a column only once.
    """
    columns = []
    for _, column in frame.items():
        codes, values = pd.factorize(column)
        fields = [_csv_field(value) for value in values.tolist()]
        fields.append("")  # a missing value has the code -1, which selects this last field
        columns.append(np.array(fields, dtype=object)[codes])
    header = [_csv_field(name) for name in frame.columns]
    return _join_csv(chain([header], zip(*columns, strict=True))).encode()


def _join_csv(lines: Iterable[Iterable[str]]) -> str:
    return "\n".join(map(",".join, lines)) + "\n"


def _csv_field(value: object) -> str:
    if not isinstance(value, str):
        return str(value).removesuffix(".0")
    if _SPREADSHEET_FORMULA.match(value) and not _DASH_OR_NUMBER.fullmatch(value):
        value = f"'{value}"  # a spreadsheet takes a leading apostrophe to mean text
    if _NEEDS_QUOTES.search(value):
        return '"' + value.replace('"', '""') + '"'
    return value
