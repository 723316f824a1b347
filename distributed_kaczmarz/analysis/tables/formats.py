"""Tables as HTML, Markdown and CSV, in which a user's text stays text."""

import re
from collections.abc import Iterable
from html import escape
from itertools import chain

import numpy as np
import pandas as pd

from .layout import Entry, Table

_FORMULA = re.compile(r"\s*[=+@-]|[\t\r]")
_HARMLESS = re.compile(r"-|[+-]?[\d.]+(e[+-]?\d+)?")


def html(table: Table) -> str:
    stubs = list(table.stubs())
    columns = "".join(f'<th scope="col"><span>{escape(column)}</span></th>' for column in table.columns)
    lines = [f'<thead><tr><th colspan="{len(stubs[0][0])}">{escape(table.corner)}</th>{columns}</tr></thead>']
    for headings, row in stubs:
        kind = (
            "minor"
            if row.minor
            else "block"
            if headings[0] and headings[2:]
            else "method" * bool(headings[-2])
        )
        named = "".join(f'<th scope="row">{escape(heading)}</th>' for heading in headings)
        lines.append(f'<tr class="{kind}">{named}{"".join(map(_html_entry, row.entries))}</tr>')
    return f'<table class="{"grid" * table.by_setting}">' + "\n".join(lines) + "</table>"


def _html_entry(entry: Entry) -> str:
    text = f"<b>{escape(entry.text)}</b>" if entry.best else escape(entry.text)
    shade = f' style="background:rgb(86 180 233/{entry.shade**2:.2f})"' if entry.shade else ""
    return f"<td{shade}>{text}</td>"


def markdown(table: Table, caption: str) -> str:
    stubs = list(table.stubs())
    width = len(stubs[0][0])
    lines = [
        [*[""] * (width - 1), _escaped(table.corner), *map(_escaped, table.columns)],
        [*[":--"] * width, *["--:"] * len(table.columns)],
    ]
    for headings, row in stubs:
        entries = (
            f"**{_escaped(entry.text)}**" if entry.best else _escaped(entry.text) for entry in row.entries
        )
        lines.append([*map(_escaped, headings), *entries])
    body = "\n".join(f"| {' | '.join(line)} |" for line in lines)
    return f"{_escaped(caption)}\n\n{body}\n\n{_escaped(' '.join(table.notes))}\n"


def table_csv(table: Table, unfinished: str) -> str:
    """Every row has all its headings, and the best values end in an asterisk."""
    columns = [f"{table.corner} = {column}" if table.corner else column for column in table.columns]
    lines = [["setting", "method", "measure", *columns]]
    for row in table.rows:
        place = [row.method, ""] if table.by_setting else [row.block, row.method]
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


def _escaped(text: str) -> str:
    return re.sub(r"([\\`*_\[\]<>|&~$#])", r"\\\1", " ".join(text.split()))
