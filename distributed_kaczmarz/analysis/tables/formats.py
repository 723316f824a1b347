"""Tables as HTML, Markdown and CSV, in which a user's text stays text."""

import re
from collections.abc import Iterable
from html import escape
from itertools import chain

import numpy as np
import pandas as pd

from ..markup import Markup
from .layout import Entry, Table

_FORMULA = re.compile(r"\s*[=+@-]|[\t\r]")
_HARMLESS = re.compile(r"-|[+-]?[\d.]+(e[+-]?\d+)?")


def html(table: Table, markup: Markup) -> str:
    text, stubs = markup.html, list(table.stubs())
    corner = f'<th colspan="{len(stubs[0][0])}" class="{"stub" * table.by_setting}">{text(table.corner)}</th>'
    columns = "".join(f'<th scope="col"><span>{text(column)}</span></th>' for column in table.columns)
    lines = [f"<thead><tr>{corner}{columns}</tr></thead>"]
    for headings, row in stubs:
        kind = "block" if headings[0] and headings[2:] else "method" * bool(headings[-2] and row.measure)
        named = "".join(f'<th scope="row">{text(heading)}</th>' for heading in headings)
        entries = "".join(map(_html_entry, row.entries))
        lines.append(f'<tr class="{"minor" if row.minor else kind}">{named}{entries}</tr>')
    shaded = any(entry.shade for row in table.rows for entry in row.entries)
    return f'<table class="{"grid" * shaded}">' + "\n".join(lines) + "</table>"


def _html_entry(entry: Entry) -> str:
    text = f"<b>{escape(entry.text)}</b>" if entry.best else escape(entry.text)
    shade = f' style="background:rgb(86 180 233/{entry.shade**2:.2f})"' if entry.shade else ""
    return f"<td{shade}>{text}</td>"


def markdown(table: Table, caption: str, markup: Markup) -> str:
    text, corners = markup.markdown, table.corners()
    lines = [
        [*map(text, corners), *map(text, table.columns)],
        [":--"] * len(corners) + ["--:"] * len(table.columns),
    ]
    for headings, row in table.stubs():
        entries = (f"**{text(entry.text)}**" if entry.best else text(entry.text) for entry in row.entries)
        lines.append([*map(text, headings), *entries])
    body = "\n".join(f"| {' | '.join(line)} |" for line in lines)
    return f"{text(caption)}\n\n{body}\n\n{text(' '.join(table.notes))}\n"


def table_csv(table: Table, unfinished: str) -> str:
    """Every row has all its headings, and the best values end in an asterisk."""
    named = f"{table.corner} = " * bool(table.corner)
    lines = [
        ["setting", "method", "measure", *(named * (not table.by_setting) + one for one in table.columns)]
    ]
    for row in table.rows:
        place = [named + row.method, ""] if table.by_setting else [row.block, row.method]
        lines.append([*place, row.measure, *(entry.text + "*" * entry.best for entry in row.entries)])
    if unfinished:
        lines.append([unfinished, *[""] * (len(lines[0]) - 1)])
    return _csv(map(_field, line) for line in lines)


def frame_csv(frame: pd.DataFrame) -> bytes:
    """Several times faster than `to_csv`, since it formats each distinct value once."""
    columns = []
    for _, column in frame.items():
        codes, values = pd.factorize(column)
        columns.append(np.array([*map(_field, values.tolist()), ""], dtype=object)[codes])
    return _csv(chain([map(_field, frame.columns)], zip(*columns, strict=True))).encode()


def _csv(lines: Iterable[Iterable[str]]) -> str:
    return "\n".join(map(",".join, lines)) + "\n"


def _field(value: object) -> str:
    if not isinstance(value, str):
        return str(value).removesuffix(".0")
    if _FORMULA.match(value) and not _HARMLESS.fullmatch(value):
        value = f"'{value}"  # or a spreadsheet would run text such as =1+1
    return '"' + value.replace('"', '""') + '"' if re.search(r'[",;\t\r\n]', value) else value
